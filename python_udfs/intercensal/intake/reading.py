"""The state of one input while it is read: its rows so far, as SQL, and what was found wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from intercensal.common import sql
from intercensal.common.problem_codes import WarningCode
from intercensal.common.problems import Problem
from intercensal.intake.files.columns import Table
from intercensal.intake.files.tables import Catalog
from intercensal.settings import Boundaries, Source

# The mean of the weights in a signature (see `Reading.slices`), which are the top 21 bits of a hash.
MEAN_SIGNATURE_WEIGHT = 1 << 20


@dataclass
class Reading:
    """One input on its way from a table to cells.

    Each step of intake changes it. `rows` is the SQL of a relation with the table's columns, `line`, and a column for
    each role found. A role is what a column means to the study, such as area or count. Those columns have generated
    names, because a crosstab's dimensions can be called anything. `keys`, `values`, `attributes`, `coordinates` and
    `design` map each role to its generated name, and `summed` does so for the user's columns that `sum_over` names.
    """

    catalog: Catalog
    folder: Path
    name: str
    source: Source
    table: Table
    problems: list[Problem]
    rows: str
    keys: dict[str, str] = field(default_factory=dict)
    summed: dict[str, str] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)
    attributes: dict[str, str] = field(default_factory=dict)
    coordinates: dict[str, str] = field(default_factory=dict)
    # A sample's design strata and clusters. They may be as many as its records, so their labels stay in DuckDB.
    design: dict[str, str] = field(default_factory=dict)
    # The roles that were found in the table, whatever became of them later.
    roles: set[str] = field(default_factory=set)
    # The user's column and the SQL behind each generated name, and the table's columns that are in use.
    headers: dict[str, str] = field(default_factory=dict)
    expressions: dict[str, str] = field(default_factory=dict)
    used: set[int] = field(default_factory=set)
    # The distinct labels of each column of keys, by its generated name.
    labels: dict[str, list[str]] = field(default_factory=dict)
    # The column that counts people, once it is read, and the largest value of each column of whole numbers.
    measure: str | None = None
    largest_whole: dict[str, int] = field(default_factory=dict)
    # What a sample's weights were divided by before they were squared.
    weight_unit: float = 1.0
    # The centre and spread by which a mean's values were standardised.
    value_scale: tuple[float, float] = (0.0, 1.0)
    # The factor of each replicate weight's squared difference.
    replicate_scales: list[float] = field(default_factory=list)
    # The keys that are a crosstab's dimensions, whatever they are called.
    dimensions: Sequence[str] = ()
    # Its counts of respondents have fractions or errors, as only estimates do.
    holds_estimates: bool = False
    # Sentences for the summary, on what was read in a way that needs no action.
    notes: list[str] = field(default_factory=list)
    # The column that lists the cells of an earlier study behind each row, if their draws pass on.
    origins: str | None = None
    _slices: dict[str, pl.DataFrame] = field(default_factory=dict)

    @property
    def domain(self) -> dict[str, str]:
        """The keys within which shares add up to one: area, stratum and period, as far as the input has them."""
        places = ("area", "stratum", "period")
        return {role: column for role, column in self.keys.items() if role in places and role not in self.dimensions}

    def trial(self) -> "Reading":
        """Return a copy on which a column can be tried, without adding to this one's problems or columns."""
        return replace(self, problems=[], headers=dict(self.headers), expressions={}, largest_whole={}, _slices={})

    def fetch(self, query: str) -> list[tuple[Any, ...]]:
        return self.catalog.connection.execute(query).fetchall()

    def first_line(self, condition: str, *columns: str) -> tuple[Any, ...] | None:
        """Return (line, number of rows, *columns) for the first row that meets the SQL condition, or None."""
        picked = "".join(f", first({column} order by line)" for column in columns)
        found = self.fetch(f"select min(line), count(*){picked} from {self.rows} where {condition}")[0]
        return found if found[1] else None

    def cell_named(self, labels: Sequence[str]) -> str:
        """Name a cell for a message, as in `area "001", category "A"`. `labels` start with those of the keys."""
        return ", ".join(f'{role} "{label}"' for role, label in zip(self.keys, labels, strict=False)) or "one cell"

    def distinct(self, column: str) -> list[str]:
        """Return a column's labels in order of first appearance, with "" for an empty one."""
        query = f"select coalesce({column}, '') as label from {self.rows} group by all order by min(line), label"
        return self.catalog.connection.sql(query).to_arrow_table()["label"].to_pylist()

    def slices(self, column: str) -> pl.DataFrame:
        """Return a row for each label of a column, with its first `line` and a summary of its counts.

        `size` is the sum of the `measure` column, and `cells` the number of its rows that are not zero. `signature` is
        a weighted sum of the counts, with a random weight for each cell. The signatures of some labels add up to
        another's only if their counts do so cell by cell.
        """
        if column not in self._slices:
            others = [key for key in (*self.keys.values(), *self.summed.values()) if key != column]
            weight, count = f"(hash({', '.join(others) or 0}) >> 43)::double", self.measure or "0::double"
            sums = (
                f"coalesce(sum({count}), 0) as size, count(nullif({count}, 0)) as cells, "
                f"least(coalesce(sum({weight} * floor({count})), 0), 1e18)::ubigint as signature"
            )
            query = f"select coalesce({column}, '') as label, min(line) as line, {sums} from {self.rows} group by all"
            found = pl.DataFrame(self.catalog.connection.sql(query).to_arrow_table())
            # Lines alone order the labels, unless a row has several or there are no lines.
            self._slices[column] = found.sort("line" if found["line"].n_unique() == found.height else ["line", "label"])
        return self._slices[column]

    def register(self, columns: Mapping[str, list[Any]]) -> str:
        """Make these Python columns a table in DuckDB, and return its name."""
        name = self.catalog.fresh_name()
        self.catalog.connection.register(name, pa.table(columns))
        return name

    def add(self, expression: str, header: str) -> str:
        """Add a column to `rows` and return its generated name. `header` is what messages call it."""
        return self.add_all([(expression, header)])[0]

    def add_all(self, columns: Sequence[tuple[str, str]]) -> list[str]:
        """Add (expression, header) pairs in one step, and return their generated names."""
        names = [f"r{number}" for number in range(len(self.headers), len(self.headers) + len(columns))]
        self.headers |= {name: header for name, (_, header) in zip(names, columns, strict=True)}
        self.expressions |= {name: expression for name, (expression, _) in zip(names, columns, strict=True)}
        added = "".join(f", {expression} as {name}" for name, (expression, _) in zip(names, columns, strict=True))
        self.rows = f"(select *{added} from {self.rows})"
        return names

    def change(self, column: str, expression: str) -> None:
        """Replace a column of `rows` by a SQL expression."""
        self.rows = f"(select * replace ({expression} as {column}) from {self.rows})"

    def keep(self, condition: str) -> None:
        """Keep only the rows that meet a SQL condition."""
        self._slices.clear()
        self.rows = f"(select * from {self.rows} where {condition})"

    def relabel(self, column: str, changes: Mapping[str, str]) -> None:
        """Replace labels in a column, by a map from old to new."""
        if changes:
            self._slices.clear()
            pairs = self.register({"old_label": list(changes), "new_label": list(changes.values())})
            self.rows = (
                f"(select kept.* replace (coalesce(new_label, {column}) as {column}) "
                f"from {self.rows} as kept left join {pairs} on {column} = old_label)"
            )
            self.labels[column] = list(
                dict.fromkeys(changes.get(label, label) for label in self.labels.get(column, []))
            )

    def store(self, query: str) -> None:
        """Run the query into a temporary table that becomes `rows`, so that later steps do not repeat the work."""
        name = self.catalog.fresh_name()
        self.catalog.connection.execute(f"create temp table {name} as {query}")
        self.rows = name

    def take_findings(self, table: Table) -> None:
        """Make the warnings and notes from opening a table those of this input."""
        self.problems += [located(warning, self.name, self.source) for warning in table.warnings]
        self.notes += table.notes

    def warn(self, code: WarningCode, text: str, line: int | None = None) -> None:
        self.problems.append(located(Problem("warning", code, text, line=line), self.name, self.source))

    def line_of(self, column: str, label: str) -> int | None:
        """Return the first line on which a column has this label."""
        return self.fetch(f"select min(line) from {self.rows} where {column} = {sql.text(label)}")[0][0]


def located(problem: Problem, name: str, source: Source | Boundaries) -> Problem:
    """Return the problem with the input's name, its file and the line put before its text, unless they are there."""
    if problem.input is not None and problem.text.startswith(problem.input):
        return problem
    # In an input that reads another study, `line` only numbers that study's cells.
    if getattr(source, "study", None) is not None:
        problem = replace(problem, line=None)
    line = f", line {problem.line}" if problem.line else ""
    return replace(problem, text=f"{name} ({source.origin}{line}) {problem.text}", input=name, file=source.file)
