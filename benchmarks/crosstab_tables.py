"""Real two-way tables by area, as rows of (area, group, row, column, count). Some have a year for a dimension."""

import polars as pl
from datasets import table

# These had no part in the prior of the variance within groups.
SET_ASIDE = ("age_2011_2021", "tenure", "qualifications_elsewhere")


def _rows(cells: pl.DataFrame, areas: pl.DataFrame, area: str, group: str, row: str, column: str) -> pl.DataFrame:
    """Join the cells to their areas' groups, and add them up by the four named columns, which take standard names."""
    names = {"area": area, "group": group, "row": row, "column": column}
    joined = cells.join(areas.select(area, group), on=area)
    keys = [pl.col(column_name).cast(pl.String).alias(name) for name, column_name in names.items()]
    return joined.group_by(keys).agg(pl.col("count").sum()).sort(*names)


def _years(*names: str) -> pl.DataFrame:
    """Stack the named files, and number them from 0 in a column `year`."""
    years = (table(name).with_columns(year=pl.lit(number)) for number, name in enumerate(names))
    return pl.concat(years, how="diagonal_relaxed")


def _some_groups(rows: pl.DataFrame, every: int = 1, first: int = 0) -> pl.DataFrame:
    """Keep one group in `every`: those whose rank leaves the remainder `first`."""
    return rows.filter(pl.col("group").rank("dense") % every == first)


def real_tables() -> dict[str, pl.DataFrame]:
    """Return every table by name."""
    districts, neighbourhoods = table("undercount/areas.csv"), table("qualifications/areas.csv")
    qualifications = table("qualifications/census_2011.csv.gz")
    by_district = qualifications.join(neighbourhoods, on="area").with_columns(area="district")
    register = table("finland/register.csv").filter(pl.col("year").is_in([1997, 2002, 2007]))
    register = register.with_columns(other=pl.col("population") - pl.col("employed")).unpivot(
        ["employed", "other"], index=["municipality_code", "year"], value_name="count"
    )
    real, small = "real_surveys/{}.csv".format, "england_neighbourhoods/msoa_{}.csv.gz".format
    ethnic = ("year", "ethnic_group")
    # The arguments of `_rows` for each table.
    found = {
        "age_by_ethnicity": (
            *map(table, ("england_2021/census_2011_by_age.csv", "england_2021/areas.csv")),
            *("area_code", "region", "age_band", "ethnic_group"),
        ),
        "qualifications": (qualifications, neighbourhoods, "area", "district", "age", "qualification"),
        "sex_by_age": (
            table("undercount/population_2011.csv").drop("region"),
            districts,
            "area",
            "region",
            "sex",
            "age",
        ),
        "ethnicity_2011_2021": (
            *(_years(small("census_2011"), small("census_2021")), table(small("areas"))),
            *("area_code", "district", *ethnic),
        ),
        "us_race": (
            _years(*(real(f"us_race/census_{year}") + ".gz" for year in (2010, 2020))),
            *(table(real("us_race/areas")), "area", "state", "year", "category"),
        ),
        "employment": (register, table("finland/areas.csv"), "municipality_code", "region", "year", "variable"),
        "qualifications_by_district": (by_district, districts, "area", "region", "age", "qualification"),
        "votes": (
            _years(*(real(f"us_votes/result_{year}") for year in (2012, 2016, 2020, 2024))),
            *(table(real("us_tenure/areas")), "area", "division", "year", "category"),
        ),
        "country_of_birth": (
            _years(*(real(f"country_of_birth/census_{year}") for year in (2011, 2021))),
            *(table(real("country_of_birth/areas")), "area", "region", "year", "category"),
        ),
        "ethnicity_2001_2011": (
            *(_years("england_2011/census_2001.csv", "england_2011/census_2011.csv"), table("england_2011/areas.csv")),
            *("area_code", "region", *ethnic),
        ),
        "age_2011_2021": (
            _years("england_2021/census_2011_by_age.csv", "england_2021/population_2021_by_age.csv"),
            *(table("england_2021/areas.csv"), "area_code", "region", "year", "age_band"),
        ),
        "tenure": (
            _years(*(real(f"us_tenure/census_{year}") for year in (2000, 2010))),
            *(table(real("us_tenure/areas")), "area", "division", "year", "category"),
        ),
    }
    found["qualifications_elsewhere"] = found["qualifications"]
    tables = {name: _rows(*arguments) for name, arguments in found.items()}
    # The largest tables keep only some of their groups.
    every = {"qualifications": (8,), "qualifications_elsewhere": (8, 4), "ethnicity_2011_2021": (8,), "us_race": (4,)}
    return {name: _some_groups(rows, *every.get(name, ())) for name, rows in tables.items()}
