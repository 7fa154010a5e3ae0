"""Columns that a study does not name, columns of errors, replicate weights, and the codes of statistical files."""

import numpy as np
import polars as pl
import pyreadstat
import pytest
from support import made_up
from support.intake import notes, problems, staged

BASE = made_up.composition(truth=None)
PEOPLE = BASE["survey"].select(pl.col("area", "category").repeat_by("count").explode()).drop_nulls()
ROW = pl.int_range(pl.len())


def survey(folder, rows, study=BASE, **spec):
    given = {"rows": rows} if isinstance(rows, pl.DataFrame) else {"file": rows}
    return staged(folder, study | {"survey": given | spec})


def cells(records, *columns):
    return records.filter(record="row", setting="survey").sort("area", "category").select(columns)


def is_clustered(records):
    return cells(records, "cluster_concentration").to_series().count() > 0


def test_sampling_units_are_taken_for_their_name_and_classes_are_not(tmp_path):
    units = survey(tmp_path, PEOPLE.with_columns(cluster=pl.concat_str("area", ROW % 4)), records=True)
    assert (is_clustered(units), problems(units, "warning")[:12]) == (True, "role_assumed")
    assert '"cluster" is read as the survey\'s primary sampling unit' in notes(units)
    classes = survey(tmp_path, rows := PEOPLE.with_columns(cluster=ROW % 4), records=True)
    assert (is_clustered(classes), "columns: {cluster: null}" in problems(classes, "warning")) == (False, True)
    named = survey(tmp_path, rows, records=True, columns={"cluster": "cluster"})
    assert (is_clustered(named), problems(named, "warning")) == (True, "")


def test_null_says_that_no_column_has_a_role(tmp_path):
    rows = PEOPLE.with_columns(cluster=pl.concat_str("area", ROW % 4))
    records = survey(tmp_path, rows, records=True, columns={"cluster": None})
    assert (is_clustered(records), problems(records, "warning"), notes(records)) == (False, "", "")


@pytest.mark.parametrize(("error", "is_taken"), [(400, True), (1.2, False), ("1.2%", False), (-1, False), (1e6, False)])
def test_a_totals_standard_error_is_taken_only_if_it_could_be_in_people(tmp_path, error, is_taken):
    records = staged(tmp_path, BASE | {"area_totals": BASE["area_totals"].with_columns(standard_error=pl.lit(error))})
    variances = records.filter(record="row", setting="area_totals")["error_variance"].to_list()
    assert variances == [160_000 if is_taken else None] * 24
    assert ("standard_error" in notes(records), "standard_error" in problems(records, "warning")) == (
        is_taken,
        not is_taken,
    )


def test_an_outer_label_given_once_is_repeated_for_a_filter(tmp_path):
    rows = BASE["survey"].select(pl.when(ROW % 24 == 0).then(pl.format("R{}", ROW // 24)).alias("region"), pl.all())
    assert cells(survey(tmp_path, rows, filter={"region": "R1"}), "count").equals(
        rows[24:48].select("count").cast(float)
    )


HEADERS = {
    "codes": ("B01001_{}E", "B01001_{}M", ["001", "010", "100"]),
    "nested labels": ("Estimate!!{}", "Margin of Error!!{}", ["Total:", "Total:!!Male:", "Total:!!Male:!!Young"]),
    "words within words": ("{}_est", "{}_moe", ["male", "female", "ale"]),
    "bare names": ("{}", "se {}", ["1", "11", "111"]),
}


def test_annotations_are_no_estimates_and_a_margin_may_have_its_sign(tmp_path):
    columns = {"B1_002E": 5000, "B1_002EA": "", "B1_002M": "±1,645", "B1_002MA": ""}
    columns |= {"B1_003E": 7000, "B1_003EA": "", "B1_003M": "+/-329", "B1_003MA": ""}
    spec = {"wide": {"c0": "B1_002E", "c1": "B1_003E"}, "columns": {"standard_error": "B1_*M"}}
    records = survey(tmp_path, pl.DataFrame({"area": made_up.codes(2), **columns}), **spec)
    assert cells(records, "error_variance").to_series().to_list() == [1645**2, 329**2] * 2


@pytest.mark.parametrize("form", HEADERS)
def test_each_estimate_takes_the_error_at_its_own_place_or_none(tmp_path, form):
    estimate, error, parts = HEADERS[form]
    columns = {estimate.format(part): 5000 + 7 * k for k, part in enumerate(parts)}
    columns |= {error.format(part): 100 * (k + 1) for k, part in reversed(list(enumerate(parts)))}
    rows = pl.DataFrame({"area": made_up.codes(2), **columns})
    spec = {
        "wide": {f"c{k}": estimate.format(part) for k, part in enumerate(parts)},
        "columns": {"standard_error": error.format("*")},
    }
    assert cells(survey(tmp_path, rows, **spec), "error_variance").to_series().to_list() == [1e4, 4e4, 9e4] * 2
    lacking = problems(survey(tmp_path, rows.drop(error.format(parts[-1])), **spec), "error")
    assert f'has no column of errors for "{estimate.format(parts[-1])}"' in lacking


def test_errors_that_tie_are_refused(tmp_path):
    rows = pl.DataFrame({"area": made_up.codes(2), "x a b y": 500, "se_a": 9, "se_b": 8})
    records = survey(tmp_path, rows, wide={"c0": "x a b y"}, columns={"standard_error": "se_*"})
    assert '"x a b y": "se_a", "se_b"' in problems(records, "error")


def test_each_replicate_may_have_its_own_scale_in_the_order_of_their_numbers(tmp_path):
    rng = np.random.default_rng(0)
    weights = rng.uniform(5, 50, PEOPLE.height)
    replicates = weights * rng.choice([0.5, 1.5], (11, PEOPLE.height))
    rows = PEOPLE.with_columns(weighted=weights, **{f"r{k + 1}": replicate for k, replicate in enumerate(replicates)})
    scales = np.arange(1, 12) / 10
    records = survey(tmp_path, rows, records=True, replicate_weights={"columns": "r*", "scale": scales.tolist()})
    here, yes = (PEOPLE["area"] == "001").to_numpy(), (PEOPLE["category"] == "c0").to_numpy()
    shares = [weight[here & yes].sum() / weight[here].sum() for weight in (weights, *replicates)]
    assert cells(records, "design_variance")[0, 0] == pytest.approx(scales @ (np.array(shares[1:]) - shares[0]) ** 2)


def test_a_code_that_is_declared_missing_is_a_label_but_no_number(tmp_path):
    rows = pl.DataFrame({"area": "001", "category": [1.0, 2, 9, 9], "weighted": [2.0, 3, 4, 999]})
    labels = {"category": {1: "c0", 2: "c1", 9: "c2"}}
    missing = {"category": [9], "weighted": [999]}
    pyreadstat.write_sav(rows, str(tmp_path / "s.sav"), variable_value_labels=labels, missing_ranges=missing)
    assert problems(survey(tmp_path, "s.sav", records=True), "error").startswith("not_a_number")
    known = {"records": True, "marks": {"": None}}
    assert cells(survey(tmp_path, "s.sav", **known), "category", "weighted").rows() == [("c0", 2), ("c1", 3), ("c2", 4)]
    for name in ("", "9", "c2"):
        records = survey(tmp_path, "s.sav", records=True, exclude={"category": name})
        assert (cells(records, "category").to_series().to_list(), problems(records, "warning")) == (["c0", "c1"], "")


def test_statas_lettered_missing_values_keep_their_labels_and_its_quarters_their_names(tmp_path):
    rows = pl.DataFrame({"area": "001", "category": pl.Series([1, 2, "a"], dtype=pl.Object), "wave": 244})
    pyreadstat.write_dta(
        rows,
        str(tmp_path / "s.dta"),
        variable_value_labels={"category": {1: "c0", 2: "c1", "a": "c2"}},
        missing_user_values={"category": ["a"]},
        variable_format={"wave": "%tq"},
    )
    records = survey(tmp_path, "s.dta", records=True, filter={"wave": "2021q1"})
    assert cells(records, "category").to_series().to_list() == ["c0", "c1", "c2"]


def test_clusters_that_share_a_label_stay_apart(tmp_path):
    rows = PEOPLE.with_columns(psu=(ROW % 6).cast(float))
    found = []
    for labels in ({}, {"psu": dict.fromkeys(range(6), "Village")}):
        pyreadstat.write_sav(rows, str(tmp_path / "s.sav"), variable_value_labels=labels)
        found.append(cells(survey(tmp_path, "s.sav", records=True, columns={"cluster": "psu"}), "design_variance"))
    assert found[0].equals(found[1])


def test_a_sas_files_catalog_counts_among_the_files_that_were_looked_for(tmp_path, monkeypatch):
    """No library writes a sas7bdat file, so a transport file stands in for one."""
    pyreadstat.write_xport(PEOPLE, str(tmp_path / "s.sas7bdat"))
    monkeypatch.setattr(
        "intercensal.intake.files.tables.format_of", lambda path: "SAS" if "sas" in path.suffix else "text"
    )
    monkeypatch.setattr(
        pyreadstat, "read_sas7bdat", lambda *given, user_missing, **more: pyreadstat.read_xport(*given, **more)
    )
    looked_for = survey(tmp_path, "s.sas7bdat", records=True).filter(record="file", file_state="absent")["file"]
    assert {str(tmp_path / name) for name in ("s.sas7bcat", "formats.sas7bcat")} <= set(looked_for)
