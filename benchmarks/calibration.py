"""Prints the tables of docs/methods/calibration.md.

Name kinds, or the part developed or set_aside, to print only those.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
import polars as pl
from accuracy import percent, scored
from calibration_studies import designs
from measuring import SHARED

SAMPLES, REPLICATES = 3, 100
# One national error decides nearly all the cells of a category here, so three samples would be three coin tosses.
MORE_SAMPLES = {"coverage: few areas": 12, "mean: few areas": 12, "mean: thin": 6, "mean: thin, no transform": 6}
KINDS, PARTS = ("composition", "trend", "crosstab", "coverage", "mean"), ("developed", "set_aside")

# A row for each design, with the means over its samples. "held" is the part of the true figures in their intervals.
REPORT = """
with scores as (
    select study, method, statistic, category, period, value, kind, method = published_method as is_published
    from diagnostics join releases using (study, release)
    where area is null and stratum is null and term is null
), widths as (
    select study, avg(coalesce(share_upper - share_lower, estimate_upper - estimate_lower)) as width
    from (from estimates qualify period is not distinct from max(period) over (partition by study)) group by study
), people as (
    select study, sum(count) filter (setting = 'census') as counted, sum(count) filter (setting = 'truth') as everyone
    from main_intercensal_work.stg_rows group by study
), by_study as (
    select
        study,
        avg(value) filter (statistic = 'interval_coverage' and category is null) as held,
        any_value(width)
        / arg_max(value, coalesce(period, 0)) filter (
            is_published and statistic = if(kind = 'mean', 'rmse', 'share_rmse')
        ) as wide,
        avg(value) filter (is_published and kind = 'mean' and statistic = 'mean_relative_difference') / 100 as bias,
        max(value) filter (statistic = 'area_total_interval_coverage') as totals_held,
        max(value) filter (is_published and statistic = 'area_total_rrmse') / max(value) filter (
            method = 'hybrid' and statistic = 'area_total_rrmse'
        ) as over_hybrid,
        (max(value) filter (is_published and statistic = 'national_total') - any_value(counted))
        / any_value(everyone - counted) - 1 as undercount
    from scores join widths using (study) join people using (study) group by study
), categories as (
    select split_part(study, '-', 1) as name, avg(value) as held from scores
    where statistic = 'interval_coverage' and category is not null group by name, category
), warned as (
    select split_part(study, '-', 1) as name, string_agg(distinct code, ', ' order by code) as warnings
    from (select study, code from input_problems union select study, statistic from diagnostics)
    where code in ('assumed_variance', 'no_intervals', 'thin_sample', 'single_cluster', 'not_sampled', 'outlying_area')
        or code = 'failed_check'
    group by name
)
select * from (
    select split_part(study, '-', 1) as name, avg(columns(* exclude (study))) from by_study group by name
)
left join (select name, min(held) as least_held from categories group by name) using (name)
left join warned using (name)
"""


def written(settings: Any, path: Path) -> Any:
    """Return the settings with each frame saved as a file, and replaced by {"file": its path}.

    {"rows": frame, ...} is an input with further keys. A setting that is None is left out, except within `columns`.
    """
    if isinstance(settings, pl.DataFrame):
        settings.write_parquet(path)
        return {"file": str(path)}
    if isinstance(settings, list):
        return [written(item, Path(f"{path}.{number}")) for number, item in enumerate(settings)]
    if not isinstance(settings, dict) or path.suffix == ".columns":
        return settings
    saved = {key: written(value, Path(f"{path}.{key}")) for key, value in settings.items() if value is not None}
    return saved.pop("rows", {}) | saved


def print_part(part: str, kinds: list[str], folder: Path) -> None:
    """Draw samples for each design of these kinds, build them all, and print a row of scores for each design.

    The part `developed` has the tables on which the methods were developed, and `set_aside` has others.
    """
    draws = {name: draw for name, draw in designs(set_aside=part == "set_aside").items() if name.split(":")[0] in kinds}
    studies = {}
    for number, (name, draw) in enumerate(draws.items()):
        for sample in range(MORE_SAMPLES.get(name, SAMPLES)):
            key, rng = f"d{number}-{sample}", np.random.default_rng([crc32(f"{part} {name}".encode()), sample])
            studies[key] = written(draw(rng) | {"replicates": REPLICATES}, folder / key)
    rows = {row["name"]: row for row in scored(studies, folder, REPORT)}
    heads = "Cells held | Lowest category | Width over RMSE | Area totals held | Over hybrid | Undercount | Bias"
    heads += " | Warnings"
    print(f"\n| {part} | {heads} |")
    print("|---" * 9 + "|")
    for number, name in enumerate(draws):
        row = rows[f"d{number}"]
        forms = {"wide": ".1f", "totals_held": ".1%", "over_hybrid": ".2f", "undercount": "+.1%", "bias": "+.1%"}
        forms["warnings"] = ""
        figures = ["" if row[key] is None else format(row[key], form) for key, form in forms.items()]
        print("|", " | ".join([name, percent(row["held"]), percent(row["least_held"]), *figures]), "|")
    widths = [row["wide"] for row in rows.values() if row["wide"]]
    print(f"\nMedian width over RMSE: {np.median(widths):.2f}", flush=True)


def main() -> None:
    if not SHARED.is_dir():
        sys.exit("The calibration grid needs the data in ../shared.")
    parts = [part for part in PARTS if part in sys.argv] or list(PARTS)
    kinds = [kind for kind in KINDS if kind in sys.argv] or list(KINDS)
    for part in parts:
        with tempfile.TemporaryDirectory() as scratch:
            print_part(part, kinds, Path(scratch))


if __name__ == "__main__":
    main()
