"""An auditor of what was published, which shares no code with the package's disclosure control.

A secret is a cell that a rule says to withhold, and a leak is a sentence that says what was given away. The attacks
read only published copies and reports. The warehouse says what was secret, and tells the attacker which sums are the
same in two releases or studies, which a real one would have to guess.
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
    """Yield each study's data in an HTML report, with its packed `arrays` decoded into their real units."""
    for text in re.findall(r'<script type="application/json"[^>]*>(.*?)</script>', page.read_text()):
        data = json.loads(text)
        content = gzip.decompress(base64.b64decode(data["packed"]))
        texts, content = json.loads(content[: data["textBytes"]]), content[data["textBytes"] :]
        arrays = {}
        for name, count, width in data["layout"]:
            # An array is stored a byte at a time, lowest bytes first. 0 is null, and the signs of the rest alternate.
            planes, content = np.frombuffer(content[: count * width], np.uint8), content[count * width :]
            folded = 256 ** np.arange(width) @ planes.reshape(width, count) - 1
            whole = np.where(folded < 0, np.nan, np.where(folded % 2, -(folded + 1) // 2, folded // 2))
            arrays[name] = whole / data["scales"].get(name, 1)
        yield data | texts | {"arrays": arrays}


@dataclass
class Edition:
    """What readers get from one publication: a DuckDB copy of the tables, and the report."""

    copy: Path
    report: Path

    @cached_property
    def tables(self):
        names = query(self.copy, "select table_name from duckdb_tables()")["table_name"]
        return {name: query(self.copy, f'from "{name}"') for name in names}

    @cached_property
    def figures(self):
        """Every published cell and total that has an estimate, in every release, as dicts."""
        cells = self.tables["estimate_history"].filter("is_published")
        return pl.concat([cells, self.tables["total_history"]], how="diagonal").drop_nulls("estimate").to_dicts()

    @cached_property
    def numbers(self):
        """Every number in the tables, written to nine digits, with the set of studies that have it."""
        found = defaultdict(set)
        for table in self.tables.values():
            if "study" not in table.columns:
                continue
            for study, *values in table.select("study", pl.col(pl.Float64)).rows():
                for value in filter(None, values):
                    found[digits(value)].add(study)
        return found

    def in_report(self):
        """Yield (study, area, stratum, arrays) for all of the report. Each array has the shape (period, category)."""
        for data in report_studies(self.report):
            labels = data["labels"]
            shape = [*(len(labels[key]) for key in ("period", "stratum", "category")), len(data["codes"])]
            by_cell = {name: array for name, array in data["arrays"].items() if array.size == np.prod(shape)}
            arrays = {name: array.reshape(shape) for name, array in by_cell.items()}
            kept = [label is not None or len(labels["category"]) == 1 for label in labels["category"]]
            for place, area in enumerate(data["codes"][: data["areas"]]):
                for k, stratum in enumerate(labels["stratum"]):
                    slices = {name: array[:, k, kept, place] for name, array in arrays.items()}
                    yield data["study"], area, stratum, slices


def digits(value):
    """Write a number to nine significant digits, so that it can be looked up."""
    return f"{value:.8e}"


def is_telling(value):
    """Say whether a number has so many decimals that it would not turn up in a table by chance."""
    return abs(value * 1e4 - round(value * 1e4)) > 1e-3


def labels_of(row):
    """Return the set of a row's stratum and categories. A crosstab's row has a category in each dimension."""
    return frozenset(filter(None, [row["stratum"], *(row["category"] or "").split(" | ")]))


def subsets(labels):
    return [frozenset(some) for size in range(len(labels) + 1) for some in combinations(labels, size)]


@dataclass
class Auditor:
    """Looks for leaks from a warehouse. `merges` gives the parts of each area that was made by a merger."""

    warehouse: Path
    merges: dict

    def private(self, table):
        """Return a table of the warehouse's history, which readers never see."""
        return query(self.warehouse, f"from {HISTORY}.{table}")

    @cached_property
    def settings(self):
        """The settings of each (study, release)."""
        return {
            row[:2]: json.loads(row[2]) for row in self.private("all_releases")["study", "release", "settings"].rows()
        }

    @cached_property
    def cells(self):
        """The true cells of every release by its published method. A cell's number is its place in this list."""
        return self.private("all_estimates").filter("is_published").drop_nulls("estimate").to_dicts()

    @cached_property
    def families(self):
        """For each study, the set of all that read it or that it reads, directly or not, and itself.

        Only these must keep its secrets. An unrelated study may have the same files and no rule.
        """
        families = {study: frozenset([study]) for study, _ in self.settings}
        for pair in self.private("sources")["study", "source_study"].rows():
            joined = families[pair[0]] | families[pair[1]]
            families |= dict.fromkeys(joined, joined)
        return families

    def leaks(self, edition, allowed):
        """Return all that an edition gives away. `allowed` are the (study, release) that readers may have."""
        return [
            *self.narrowed_down([edition]),
            *self.copied_secrets(edition),
            *self.through_covariates(edition),
            *self.census_in_report(edition),
            *self.respondents(edition),
            *self.not_approved(edition, allowed),
        ]

    def secrets(self, edition):
        """Yield (cell number, threshold) for each cell of an approved release that is under its threshold."""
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
        """The population behind each mean, by (study, release, area)."""
        rows = self.private("all_diagnostics").filter(pl.col("term").is_null(), statistic="population")
        return {row[:3]: row[3] for row in rows["study", "release", "area", "value"].rows()}

    @cached_property
    def sums(self):
        """Every sum of a release's cells, as {cell number: weight} by (study, release, period, place, labels).

        Counts have the weight 1. Means are weighted by their populations.
        """
        larger_areas = {
            row[:3]: json.loads(row[3] or "{}")
            for row in self.private("areas")["study", "release", "area", "groups"].rows()
        }
        found = defaultdict(dict)
        for number, cell in enumerate(self.cells):
            study, release, area = cell["study"], cell["release"], cell["area"]
            weight = self.populations.get((study, release, area), 1.0)
            merged = [whole for whole, parts in self.merges.items() if area in parts]
            labels = labels_of(cell)
            for place in [area, "all", *larger_areas[study, release, area].values(), *merged]:
                for kept in subsets(labels):
                    found[study, release, cell["period"], place, kept][number] = weight
        for key, weights in found.items():
            if self.settings[key[:2]]["kind"] == "mean":
                found[key] = {number: weight / sum(weights.values()) for number, weight in weights.items()}
        return found

    def true_value(self, weights):
        return sum(weight * self.cells[number]["estimate"] for number, weight in weights.items())

    def known_sums(self, editions):
        """Return what the editions tell of sums of cells, as a list of ({cell: weight}, value, slack)."""
        known = []
        for edition in editions:
            for figure in edition.figures:
                key = figure["study"], figure["release"], figure["period"], figure["area"]
                told = [(labels_of(figure), figure["estimate"])]
                # A count over its share is the total of all categories.
                if figure["share"] and figure["category"]:
                    told.append((frozenset(filter(None, [figure["stratum"]])), figure["estimate"] / figure["share"]))
                for labels, value in told:
                    # The attacker is told how far each rounded figure is from the true one.
                    weights = self.sums[*key, labels]
                    known.append((weights, value, abs(value - self.true_value(weights)) + 1e-7))
        equal_sums = defaultdict(list)
        for (study, *_, place, labels), weights in self.sums.items():
            equal_sums[self.families[study], place, labels, digits(self.true_value(weights))].append(weights)
        for alike in equal_sums.values():
            for first, second in pairwise(alike):
                difference = {k: first.get(k, 0) - second.get(k, 0) for k in first | second}
                known.append((difference, 0.0, 1e-5))
        return known

    def narrowed_down(self, editions):
        """Yield each secret of the first edition that all the editions together show to be under its threshold.

        A linear program finds the highest value that the cell could have. A mean must be able to be a tenth higher.
        """
        known = self.known_sums(editions)
        matrix = dok_array((len(known), len(self.cells)))
        for row, (weights, _, _) in enumerate(known):
            matrix[row, list(weights)] = list(weights.values())
        values, slacks = np.array([(value, slack) for _, value, slack in known]).reshape(-1, 2).T
        is_mean = [self.settings[cell["study"], cell["release"]]["kind"] == "mean" for cell in self.cells]
        constraints = {"A_ub": vstack([matrix, -matrix]), "b_ub": np.concatenate([values + slacks, slacks - values])}
        tried = set()
        for number, threshold in self.secrets(editions[0]):
            cell = self.cells[number]
            key = cell["area"], labels_of(cell), digits(cell["estimate"]), threshold
            if key in tried:
                continue
            tried.add(key)
            wanted = cell["estimate"] + 0.1 * abs(cell["estimate"]) if is_mean[number] else threshold
            bounds = [(None if mean else 0, wanted if k == number else None) for k, mean in enumerate(is_mean)]
            highest = linprog(-np.eye(1, len(self.cells), number)[0], **constraints, bounds=bounds)
            assert highest.success, highest.message
            if -highest.fun < wanted - 1e-3:
                yield f"withheld: {describe(cell)} is at most {-highest.fun:.2f}"

    def copied_secrets(self, edition):
        """Yield a leak for each secret that stands, to nine digits, in a table of a related study."""
        for number, _ in self.secrets(edition):
            cell = self.cells[number]
            studies_with_it = edition.numbers.get(digits(cell["estimate"]), set())
            if is_telling(cell["estimate"]) and self.families[cell["study"]] & studies_with_it:
                yield f"withheld: {describe(cell)} is in a table"

    def through_covariates(self, edition):
        """Yield a leak for each secret that is a regression's one covariate, and follows from its figure."""
        secrets = {digits(self.cells[number]["estimate"]): self.cells[number] for number, _ in self.secrets(edition)}
        for row, (intercept, slope) in regressions(edition):
            if cell := secrets.get(digits((row["estimate"] - intercept) / slope)):
                yield f"withheld: {describe(cell)} follows from {row['study']}"

    def census_in_report(self, edition):
        """Yield a leak for each small census count that the report shows, or that its shares and other counts give
        away.
        """
        current = dict(edition.tables["releases"].filter("is_current")["study", "release"].rows())
        counts = self.private("censuses").drop_nulls("category").to_dicts()
        for study, area, stratum, arrays in edition.in_report():
            threshold = self.settings[study, current[study]]["disclosure"]["withhold_below"] or 0
            small = [
                row["count"]
                for row in counts
                if (row["study"], row["release"], row["area"], row["stratum"]) == (study, current[study], area, stratum)
                and 0 < row["count"] < threshold
            ]
            if "census_count" not in arrays or not small:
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
        """Each (study, release, area) with too few respondents or a cell of one or two.

        Its value is the respondent's answer if there is only one, and otherwise None.
        """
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
        """Yield a leak for each thin sample that is published, and each lone answer that can be recovered."""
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
        """Yield a leak for each release, figure or description that is published although it is not among the
        `allowed`.
        """
        for study, release in {(row["study"], row["release"]) for row in edition.figures} - allowed:
            yield f"not approved: release {release} of {study}"
        public = {digits(cell["estimate"]) for cell in self.cells if (cell["study"], cell["release"]) in allowed}
        copied = {
            (cell["study"], cell["release"])
            for cell in self.cells
            if is_telling(cell["estimate"])
            and digits(cell["estimate"]) in edition.numbers
            and digits(cell["estimate"]) not in public
        }
        for study, release in copied:
            yield f"not approved: a figure of release {release} of {study}"
        if "UNAPPROVED" in str(edition.tables["releases"].rows()) + edition.report.read_text():
            yield "not approved: a description"


def regressions(edition):
    """Yield each figure of a mean whose regression on one covariate is published, with [intercept, slope]."""
    parameters = edition.tables["parameter_history"].filter(method="fay_herriot")
    given = {row[:3]: row[3] for row in parameters["study", "release", "parameter", "value"].rows()}
    for row in edition.tables["estimate_history"].to_dicts():
        line = [given.get((row["study"], row["release"], name)) for name in ("intercept", "coefficient")]
        if None not in line:
            yield row, line


def describe(cell):
    keys = (cell[key] for key in ("study", "release", "area", "stratum", "category", "period"))
    return f"{', '.join(str(key) for key in keys if key is not None)} ({cell['estimate']:.2f})"
