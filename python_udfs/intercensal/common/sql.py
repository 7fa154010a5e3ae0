"""Pieces of the SQL that Python writes. Users' labels and column names pass through here and stay text."""

from collections.abc import Iterable


def name(identifier: str) -> str:
    """Quote an identifier."""
    return '"' + identifier.replace('"', '""') + '"'


def text(value: str) -> str:
    """Write a string literal. NUL characters, which SQL cannot hold, are dropped."""
    return "'" + value.replace("'", "''").replace("\0", "") + "'"


def exact_sum(value: str, over: str = "") -> str:
    """Write a sum that does not depend on the order of the rows.

    Whole parts and fractions are added apart, both as whole numbers. `over` is an optional window clause.
    """
    fractions = f"((({value}) - floor({value})) * 2 ** 52)::bigint"
    return f"(sum(floor({value})) {over} + (sum({fractions}) {over})::double / 2 ** 52)"


def texts(values: Iterable[str]) -> str:
    """Write string literals for the inside of an `in (...)`, which matches nothing if there are no values."""
    return ", ".join(map(text, values)) or "select '' where false"
