"""A table as DuckDB sees it, and how its columns are found by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from intercensal.common import sql
from intercensal.common.problems import Problem, RefusalError, listed, suggestion
from intercensal.intake.files.headers import JOINER
from intercensal.intake.labels.spelling import header_key

_NUMERIC = ("INT", "DOUBLE", "FLOAT", "DECIMAL")


@dataclass(frozen=True)
class Column:
    """One column of a user's table.

    `parts` are its header's cells from top to bottom, and `aliases` are those that can name it alone. `labels` gives
    the value labels of its codes, and `missing` the ranges of codes that its file declares missing.
    """

    name: str
    type: str = "VARCHAR"
    parts: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict, compare=False)
    missing: tuple[tuple[float | str, float | str], ...] = ()

    @property
    def spellings(self) -> list[str]:
        """The other names by which a pattern may match it."""
        return [*self.aliases, *(joiner.join(self.parts) for joiner in (JOINER, ": ", " - ", ", ", " "))]


@dataclass(frozen=True)
class Table:
    """A user's file or warehouse table, opened in DuckDB. `relation` has the user's columns as c0, c1, ... and then
    `line`, which is null for a warehouse table.

    `facts` tells `inspect` how a file was read, and `notes` has the sentences for a build's summary. `second_table` is
    the line at which another table starts.
    """

    relation: str
    columns: list[Column]
    # The character between fields, in a text file.
    separator: str | None = None
    warnings: list[Problem] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    second_table: int | None = None

    @property
    def headers(self) -> list[str]:
        return [column.name for column in self.columns]

    def find(self, name: str) -> int | None:
        """Return the index of the column with this name, or None.

        Refuses a name that fits several. An exact name is tried first, then any case or spacing, then any one row of
        the header, and then all its rows together.
        """
        key, numbered = header_key(name), list(enumerate(self.columns))
        matches = (
            [k for k, column in numbered if column.name == name]
            or [k for k, column in numbered if header_key(column.name) == key]
            or [k for k, column in numbered if key in map(header_key, column.aliases)]
            or [k for k, column in numbered if column.parts[1:] and _words(column.parts) == _words([name])]
        )
        if len(matches) > 1:
            names = list(dict.fromkeys(self.columns[k].name for k in matches))
            advice = "Rename or remove one."
            if len(names) == len(matches):
                block = self.columns[matches[0]].parts[:1] or ("...",)
                advice = f'Name one in full: {listed(names)}. A whole block is named as in  wide: "{block[0]} / *"'
            raise RefusalError("duplicate_column", f'has {len(matches)} columns named "{name}". {advice}')
        return matches[0] if matches else None

    def has_one(self, name: str) -> bool:
        """Return whether exactly one column has this name. Unlike `find`, it does not refuse several."""
        try:
            return self.find(name) is not None
        except RefusalError:
            return False

    def require(self, name: str, purpose: str, remedy: str = "") -> int:
        """Return the index of the column with this name, or refuse the input, saying the column's `purpose`."""
        found = self.find(name)
        if found is None:
            advice = suggestion(name, self.headers).replace("The choices are", "It has")
            raise RefusalError("missing_column", f'has no column "{name}" {purpose}. {advice} {remedy}'.strip())
        return found

    def is_numeric(self, index: int) -> bool:
        kind = self.columns[index].type
        return (
            any(word in kind for word in _NUMERIC)
            and kind != "INTERVAL"
            and not kind.endswith("]")
            and "STRUCT" not in kind
        )

    def is_missing(self, index: int) -> str:
        """Return the SQL condition that the file declares a value missing. It is then a label, but no number."""
        kind = "double" if self.is_numeric(index) else "varchar"
        ranges = [
            f"c{index} between {sql.text(str(low))}::{kind} and {sql.text(str(high))}::{kind}"
            for low, high in self.columns[index].missing
        ]
        return f"coalesce({' or '.join(ranges) or 'false'}, false)"

    def as_figure(self, index: int) -> str:
        """Return the SQL of a column of figures: a double if it is typed as a number, and else its text."""
        is_typed = self.is_numeric(index) or self.columns[index].type == "BOOLEAN"
        figure = f"c{index}::double" if is_typed else self.as_text(index, labelled=False)
        return f"if({self.is_missing(index)}, null, {figure})" if self.columns[index].missing else figure

    def as_text(self, index: int, *, labelled: bool = True) -> str:
        """Return the SQL of a column as text. With `labelled`, a code that has a value label gives way to it."""
        column = self.columns[index]
        text = f"c{index}" if column.type == "VARCHAR" else f"c{index}::varchar"
        if self.is_numeric(index) and "INT" not in column.type:
            # So that the code 5.0 reads as 5.
            text = rf"regexp_replace({text}, '\.0+$', '')"
        if labelled and column.labels:
            return f"coalesce(map([{sql.texts(column.labels)}], [{sql.texts(column.labels.values())}])[{text}], {text})"
        return text


def _words(parts: Sequence[str]) -> list[str]:
    """Return the words of a header in lower case, without punctuation."""
    return re.findall(r"[^\W_]+", header_key(" ".join(parts)))
