"""Standard errors and margins of error, as statistical offices publish them beside their estimates.

`shape` lists the roles that an input takes, `names` has each role's column, and `named` those that the user set.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from statistics import NormalDist

from intercensal.common import sql
from intercensal.common.problems import RefusalError
from intercensal.intake.reading import Reading
from intercensal.intake.roles import unnamed
from intercensal.settings import Input
from intercensal.settings.traits import ERROR_ROLES, Shape

# Errors are refused if their sum is more than this many times that of the totals.
_FAR_ABOVE = 2
_LEVELS = "margin_confidence: 0.90  or  margin_confidence: 0.95, as its publisher states"


def with_errors(reading: Reading, shape: Shape, spec: Input, names: Mapping[str, str], named: Collection[str]) -> Shape:
    """Return the shape with the role of the table's errors, if it has any. A sample then needs no respondents."""
    role = _error_role(reading, shape, spec, names, named)
    if spec.margin_confidence is not None and role != "margin_of_error":
        reading.warn("unused_setting", "has no margin_of_error, so margin_confidence changes no figure.")
    if role is None:
        return shape
    if spec.records or spec.replicate_weights or (spec.wide is not None and "*" not in names[role]):
        raise RefusalError(
            "invalid_setting",
            f"has a {role}, which cannot go with records or replicate_weights. "
            "With wide, name its columns by a pattern with a *.",
        )
    if role == "margin_of_error" and spec.margin_confidence is None:
        raise RefusalError("invalid_setting", f"has margins of error, but not their level. Add  {_LEVELS}.")
    if not shape.is_sample:
        return replace(shape, optional_values=(*shape.optional_values, role))
    if names["weighted"] == "weighted" and reading.table.find("weighted") is None:
        raise RefusalError(
            "missing_column",
            f"has a {role}, but no column for the estimates that it belongs to. Name it with  "
            "columns: {weighted: ...}  and keep count for the respondents, if you know them.",
        )
    # The weighted estimates become the required values and the respondents optional, and no design is looked for.
    estimates = tuple(optional for optional in shape.optional_values if optional.startswith("weighted"))
    others = (optional for optional in shape.optional_values if optional not in estimates)
    return replace(shape, values=estimates, optional_values=(*shape.values, *others, role), is_sample=False)


def drop_signs(reading: Reading) -> None:
    """Remove the sign from errors that are printed as ±400 or +/-400."""
    for column in (reading.values[role] for role in reading.values.keys() & ERROR_ROLES):
        if reading.fetch(f"describe select {column} from {reading.rows}")[0][1] == "VARCHAR":
            reading.change(column, f"regexp_replace({column}, '^ *(±|[+]/?-) *([0-9.,])', '\\2')")


def to_variances(reading: Reading, spec: Input) -> None:
    """Turn standard errors or margins of error into the role `error_variance`, which adds up when rows do.

    An error that is not given becomes zero, since neither says anything of precision.
    """
    for role in reading.values.keys() & ERROR_ROLES:
        column = reading.values["error_variance"] = reading.values.pop(role)
        estimate = estimates_of(reading)
        # A survey of means has a warning of its own, which names the areas.
        if "mean" not in reading.values and (found := reading.first_line(f"{column} is null and {estimate} > 0")):
            text = f"has no {role} in {found[1]:,} of its rows. Those say nothing of precision, as if they were exact."
            reading.warn("unknown_figure", text, found[0])
        z = NormalDist().inv_cdf((1 + (spec.margin_confidence or 0)) / 2) if role == "margin_of_error" else 1
        reading.change(column, f"(coalesce({column}, 0) / {z!r}::double) ** 2")
        # A sample's errors are judged in staging, as those of shares.
        too_large = f"select sum(sqrt({column})) > {_FAR_ABOVE} * sum({estimate}) from {reading.rows}"
        if estimate == reading.values.get("count") and reading.fetch(too_large)[0][0]:
            text = f'has errors in "{reading.headers[column]}" that are far larger than its totals.'
            raise RefusalError("invalid_variance", f"{text} Give each error in the unit of its total.")


def added_up(variance: str, estimate: str) -> str:
    """Return the SQL of the variance of a sum.

    Among estimates of zero, only the largest variance counts, as the US Census Bureau advises.
    """
    others = sql.exact_sum(f"if({estimate} = 0, 0, {variance})")
    return f"{others} + coalesce(max({variance}) filter ({estimate} = 0), 0)"


def estimates_of(reading: Reading) -> str:
    """Return the column that the published errors belong to."""
    return reading.values.get("weighted") or next(iter(reading.values.values()))


def _error_role(
    reading: Reading, shape: Shape, spec: Input, names: Mapping[str, str], named: Collection[str]
) -> str | None:
    """Return the role of the table's errors, standard_error or margin_of_error, or None if it has none to use.

    `names` has each role's column, and `named` the roles that the user set. A column that merely has such a name is
    taken only where it cannot be mistaken.
    """
    set_by_input = [role for role in shape.error_roles if spec.columns.get(role)]
    if len(set_by_input) > 1:
        raise RefusalError("invalid_setting", "names both standard_error and margin_of_error. Keep one.")
    table = reading.table
    spoken_for = [*(names[key] for key in (*shape.keys, *shape.optional_keys)), *spec.sum_over, *spec.filter]
    if "variance" in names and "variance" in named:
        spoken_for.append(names["variance"])
    found = [
        role
        for role in shape.error_roles
        if table.has_one(names[role]) and table.find(names[role]) not in map(table.find, spoken_for)
    ]
    if set_by_input or not found or shape.errors_of is None:
        return next(iter(set_by_input), None)
    # If the table has both, `margin_confidence` chooses the margin of error, which comes last.
    role = found[-1 if spec.margin_confidence else 0]
    index = table.require(names[role], "")
    if role in named:
        return role
    is_plain = spec.wide is None and not spec.records
    # `count` is the index of a column of counts, if any. Beside one, the errors need their column of estimates too.
    count = table.find(names["count"]) if "count" in names and not shape.rates else None
    if not is_plain or (count is not None and not table.has_one(names[shape.errors_of])):
        return None
    # A table of counts is complete without such a column, so it is still read if the column cannot be used.
    if count is not None:
        if role == "margin_of_error" and spec.margin_confidence is None:
            reading.warn("unused_setting", f"has a column margin_of_error, which is left out until you add  {_LEVELS}.")
            return None
        estimates, respondents = table.require(names[shape.errors_of], ""), count if shape.is_sample else None
        doubt = not spec.margin_confidence and unnamed.doubt_of_errors(reading, spec, index, estimates, respondents)
        if doubt:
            unnamed.left_out(reading, role, table.headers[index], doubt)
            return None
    unnamed.taken(reading, role, table.headers[index])
    return role
