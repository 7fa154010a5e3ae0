"""Quoting for the SQL that Python writes. Users' labels and column names pass through here and stay text."""

from collections.abc import Iterable


def name(identifier: str) -> str:
    return '"' + identifier.replace('"', '""') + '"'


def text(value: str) -> str:
    return "'" + value.replace("'", "''").replace("\0", "") + "'"


def texts(values: Iterable[str]) -> str:
    """The inside of an `in (...)`, which matches nothing when there are no values."""
    return ", ".join(map(text, values)) or "select '' where false"
