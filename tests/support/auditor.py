"""An auditor of what was published, which shares no code with the gate.

Its attacks read only published copies and reports. The warehouse says what was secret, and tells the attacker which
sums are the same in two releases or studies, which a real one would have to guess.
"""

import base64
import gzip
import json
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import polars as pl
from scipy.optimize import linprog
from scipy.sparse import dok_array, vstack

from support.builds import query

HISTORY = "main_intercensal_history"
FEWEST_RESPONDENTS = 10


def report_studies(page):
    """Each study's data in a report, with its `arrays` in their own units."""
    for text in re.findall(r'<script type="application/json"[^>]*>(.*?)</script>', page.read_text()):
        data = json.loads(text)
        content, arrays = gzip.decompress(base64.b64decode(data["packed"])), {}
        texts, content = json.loads(content[: data["textBytes"]]), content[data["textBytes"] :]
        for name, count, width in data["layout"]:
            planes, content = np.frombuffer(content[: count * width], np.uint8), content[count * width :]
            folded = 256 ** np.arange(width) @ planes.reshape(width, count) - 1
            whole = np.where(folded < 0, np.nan, np.where(folded % 2, -(folded + 1) // 2, folded // 2))
            arrays[name] = whole / data["scales"].get(name, 1)
        yield data | texts | {"arrays": arrays}


@dataclass
class Edition:
    copy: Path
    report: Path

    @cached_property
    def tables(self):
        names = query(self.copy, "select table_name from duckdb_tables()")["table_name"]
        return {name: query(self.copy, f'from "{name}"') for name in names}

    @cached_property
    def figures(self):
        cells = self.tables["estimate_history"].filter("is_published")
        return pl.concat([cells, self.tables["total_history"]], how="diagonal").drop_nulls("estimate").to_dicts()

    @cached_property
    def numbers(self):
        """Every number of every table, to nine digits, with the studies that have it."""
        found = defaultdict(set)
        for table in (one for one in self.tables.values() if "study" in one.columns):
            for study, *values in table.select("study", pl.col(pl.Float64)).rows():
                for value in filter(None, values):
                    found[digits(value)].add(study)
        return found

    def in_report(self):
        """Each study's name, area and stratum, with that row of each array: (period, category)."""
        for data in report_studies(self.report):
            labels = data["labels"]
            shape = [*(len(labels[key]) for key in ("period", "stratum", "category")), len(data["codes"])]
            arrays = {name: one.reshape(shape) for name, one in data["arrays"].items() if one.size == np.prod(shape)}
            kept = [label is not None or len(labels["category"]) == 1 for label in labels["category"]]
            for place, area in enumerate(data["codes"][: data["areas"]]):
                for k, stratum in enumerate(labels["stratum"]):
                    yield data["study"], area, stratum, {name: one[:, k, kept, place] for name, one in arrays.items()}


def digits(value):
    return f"{value:.8e}"


def is_telling(value):
    """A round number may turn up anywhere by chance."""
    return abs(value * 1e4 - round(value * 1e4)) > 1e-3


def labels_of(row):
    return frozenset(filter(None, [row["stratum"], *(row["category"] or "").split(" | ")]))


@dataclass
class Auditor:
    """`merges` gives the parts of each merged area."""

    warehouse: Path
    merges: dict

    def private(self, table):
        return query(self.warehouse, f"from {HISTORY}.{table}")

    @cached_property
    def settings(self):
        return {
            row[:2]: json.loads(row[2]) for row in self.private("all_releases")["study", "release", "settings"].rows()
        }

    @cached_property
    def cells(self):
        return self.private("all_estimates").filter("is_published").drop_nulls("estimate").to_dicts()

    @cached_property
    def families(self):
        """Each study, with all that are linked to it by reading. Others may have the same files, and no rule."""
        families = {study: frozenset([study]) for study, _ in self.settings}
        for pair in self.private("sources")["study", "source_study"].rows():
            joined = families[pair[0]] | families[pair[1]]
            families |= dict.fromkeys(joined, joined)
        return families

    def leaks(self, edition, allowed):
        """All that an edition gives away. `allowed` are the releases (study, number) that readers may have."""
        return [
            *self.narrowed_down([edition]),
            *self.copied_secrets(edition),
            *self.through_covariates(edition),
            *self.census_in_report(edition),
            *self.respondents(edition),
            *self.not_approved(edition, allowed),
        ]

    def secrets(self, edition):
        """The cells, by number, that are under their own release's threshold, with that threshold."""
        released = {
            (row["study"], row["release"]) for row in edition.tables["releases"].filter(status="approved").to_dicts()
        }
        populations = self.populations
        for number, cell in enumerate(self.cells):
            key = cell["study"], cell["release"]
            threshold = self.settings[key]["disclosure"]["withhold_below"]
            size = populations.get((*key, cell["area"])) if self.settings[key]["kind"] == "mean" else cell["estimate"]
            if key in released and threshold and 0 < size < threshold:
                yield number, threshold

    @cached_property
    def populations(self):
        rows = self.private("all_diagnostics").filter(pl.col("term").is_null(), statistic="population")
        return {row[:3]: row[3] for row in rows["study", "release", "area", "value"].rows()}

    @cached_property
    def sums(self):
        """Every sum of a release's cells over a place and some labels, as {cell: weight}."""
        homes = {
            row[:3]: json.loads(row[3] or "{}")
            for row in self.private("areas")["study", "release", "area", "groups"].rows()
        }
        found = defaultdict(dict)
        for number, cell in enumerate(self.cells):
            study, release, area = own = cell["study"], cell["release"], cell["area"]
            merged = [whole for whole, parts in self.merges.items() if area in parts]
            labels = labels_of(cell)
            for place in [area, "all", *homes[own].values(), *merged]:
                for kept in (some for size in range(len(labels) + 1) for some in combinations(labels, size)):
                    found[study, release, cell["period"], place, frozenset(kept)][number] = self.populations.get(
                        own, 1.0
                    )
        for key, weights in found.items():
            if self.settings[key[:2]]["kind"] == "mean":
                found[key] = {number: weight / sum(weights.values()) for number, weight in weights.items()}
        return found

    def true_value(self, weights):
        return sum(weight * self.cells[number]["estimate"] for number, weight in weights.items())

    def narrowed_down(self, editions):
        """The first edition's secrets that linear programming on all of them keeps under their threshold."""
        ranges, same = [], defaultdict(list)
        for figure in (one for edition in editions for one in edition.figures):
            key = figure["study"], figure["release"], figure["period"], figure["area"]
            wholes = (
                [(frozenset(filter(None, [figure["stratum"]])), figure["estimate"] / figure["share"])]
                if figure["share"] and figure["category"]
                else []
            )
            for labels, value in [(labels_of(figure), figure["estimate"]), *wholes]:
                # A reader of rounded figures is let know how far each is off.
                weights = self.sums[*key, labels]
                ranges.append((weights, value, abs(value - self.true_value(weights)) + 1e-7))
        for (study, *_, place, labels), weights in self.sums.items():
            same[self.families[study], place, labels, digits(self.true_value(weights))].append(weights)
        for first, second in (pair for alike in same.values() for pair in pairwise(alike)):
            ranges.append(({k: first.get(k, 0) - second.get(k, 0) for k in first | second}, 0.0, 1e-5))
        matrix = dok_array((len(ranges), len(self.cells)))
        for row, (weights, _, _) in enumerate(ranges):
            matrix[row, list(weights)] = list(weights.values())
        values, slacks = np.array([one[1:] for one in ranges]).reshape(-1, 2).T
        is_mean = [self.settings[cell["study"], cell["release"]]["kind"] == "mean" for cell in self.cells]
        known = {"A_ub": vstack([matrix, -matrix]), "b_ub": np.concatenate([values + slacks, slacks - values])}
        tried = set()
        for number, threshold in self.secrets(editions[0]):
            cell = self.cells[number]
            if (key := (cell["area"], labels_of(cell), digits(cell["estimate"]), threshold)) in tried:
                continue
            tried.add(key)
            wanted = cell["estimate"] + 0.1 * abs(cell["estimate"]) if is_mean[number] else threshold
            bounds = [(None if mean else 0, wanted if k == number else None) for k, mean in enumerate(is_mean)]
            highest = linprog(-np.eye(1, len(self.cells), number)[0], **known, bounds=bounds)
            assert highest.success, highest.message
            if -highest.fun < wanted - 1e-3:
                yield f"withheld: {describe(cell)} is at most {-highest.fun:.2f}"

    def copied_secrets(self, edition):
        for number, _ in self.secrets(edition):
            cell = self.cells[number]
            if is_telling(cell["estimate"]) and self.families[cell["study"]] & edition.numbers.get(
                digits(cell["estimate"]), set()
            ):
                yield f"withheld: {describe(cell)} is in a table"

    def through_covariates(self, edition):
        """A regression's figure for an area, turned back into its one covariate."""
        secrets = {digits(self.cells[number]["estimate"]): self.cells[number] for number, _ in self.secrets(edition)}
        for row, (intercept, slope) in regressions(edition):
            if cell := secrets.get(digits((row["estimate"] - intercept) / slope)):
                yield f"withheld: {describe(cell)} follows from {row['study']}"

    def census_in_report(self, edition):
        """An area's total, less the counts that are shown, bounds the rest."""
        current = dict(edition.tables["releases"].filter("is_current")["study", "release"].rows())
        counts = self.private("censuses").drop_nulls("category").to_dicts()
        for study, area, stratum, arrays in edition.in_report():
            threshold = self.settings[study, current[study]]["disclosure"]["withhold_below"] or 0
            own = [
                one["count"]
                for one in counts
                if (one["study"], one["release"], one["area"], one["stratum"]) == (study, current[study], area, stratum)
            ]
            if "census_count" not in arrays or not (small := [count for count in own if 0 < count < threshold]):
                continue
            shown, shares = arrays["census_count"][0], arrays["census_share"][0]
            if ((shown > 0) & (shown < threshold - 5)).any():
                yield f"withheld: the report has a small census count of {study}, {area}"
            elif np.nansum(shares) > 0 and (
                np.isnan(shown).sum() == 1 or np.nansum(shown) * (1 / np.nansum(shares) - 1) < threshold - 5
            ):
                yield f"withheld: the report's census shares give {small} of {study}, {area}"

    @cached_property
    def thin_samples(self):
        """(study, release, area) with too few respondents or a cell of one or two, and any lone respondent's value."""
        samples = query(
            self.warehouse,
            f"""
            select inputs.study, inputs.release, area, if(sum(count) = 1, max(value), null)
            from {HISTORY}.inputs inner join {HISTORY}.input_cells using (fingerprint)
            where input = 'survey' group by inputs.study, inputs.release, area, stratum, period
            having count(error_variance) = 0
                and (sum(coalesce(total, count)) between 1 and {FEWEST_RESPONDENTS - 1} or bool_or(count in (1, 2)))
            """,
        )
        return {row[:3]: row[3] for row in samples.rows()}

    def respondents(self, edition):
        thin, tables = self.thin_samples, edition.tables
        direct = tables["diagnostic_history"].filter(pl.col("statistic").is_in(["direct_share", "direct_mean"]))
        # A study over time may have other samples of the area that are large enough.
        waves = {key for key, settings in self.settings.items() if settings["kind"] == "trend"}
        for rows in (direct, tables["estimate_history"].filter(method="direct")):
            for key in set(rows["study", "release", "area"].rows()) & thin.keys():
                if key[:2] not in waves:
                    yield f"respondent: the sample of {key} is published"
        current = dict(tables["releases"].filter("is_current")["study", "release"].rows())
        for study, area, _, arrays in edition.in_report():
            is_shown = np.isfinite(arrays.get("survey", np.nan)).any()
            if is_shown and (study, current[study], area) in thin and (study, current[study]) not in waves:
                yield f"respondent: the report has the sample of {study}, {area}"
        weights = tables["diagnostic_history"].filter(statistic="survey_weight")
        weights = {row[:3]: row[3] for row in weights["study", "release", "area", "value"].rows()}
        for key, value in thin.items():
            if value and digits(value) in edition.numbers:
                yield f"respondent: the one answer of {key} is in a table"
            if (
                value
                and key in weights
                and any((row["study"], row["release"], row["area"]) == key for row, _ in regressions(edition))
            ):
                yield f"respondent: the one answer of {key} follows from its estimate, its weight and the regression"

    def not_approved(self, edition, allowed):
        for study, release in {(row["study"], row["release"]) for row in edition.figures} - allowed:
            yield f"not approved: release {release} of {study}"
        public = {digits(cell["estimate"]) for cell in self.cells if (cell["study"], cell["release"]) in allowed}
        for study, release in {
            (cell["study"], cell["release"])
            for cell in self.cells
            if is_telling(cell["estimate"])
            and digits(cell["estimate"]) in edition.numbers
            and digits(cell["estimate"]) not in public
        }:
            yield f"not approved: a figure of release {release} of {study}"
        if "UNAPPROVED" in str(edition.tables["releases"].rows()) + edition.report.read_text():
            yield "not approved: a description"


def regressions(edition):
    """Each figure of a mean whose regression on one covariate is published, with its intercept and slope."""
    parameters = edition.tables["parameter_history"].filter(method="fay_herriot")
    given = {row[:3]: row[3] for row in parameters["study", "release", "parameter", "value"].rows()}
    for row in edition.tables["estimate_history"].to_dicts():
        line = [given.get((row["study"], row["release"], name)) for name in ("intercept", "coefficient")]
        if None not in line:
            yield row, line


def describe(cell):
    keys = (cell[key] for key in ("study", "release", "area", "stratum", "category", "period"))
    return f"{', '.join(str(key) for key in keys if key is not None)} ({cell['estimate']:.2f})"
