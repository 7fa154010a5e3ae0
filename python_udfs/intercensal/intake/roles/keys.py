"""Handles keys that are not one whole column: several in one, one in several, or given once and then left blank.

A key is a column that names a cell, such as its area. A packed column holds several, as Eurostat's `unit,sex,geo` does.
A labelled column holds codes with value labels. In SQL, the table's column at index k is ck.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from intercensal.common import sql
from intercensal.common.problems import RefusalError, listed
from intercensal.intake.files.columns import Column
from intercensal.intake.files.headers import JOINER, packed_names
from intercensal.intake.labels.spelling import skeleton
from intercensal.intake.reading import Reading

# Blank labels are looked for in this many first rows, and then in all.
_ROWS_GLANCED = 2000


def add_column(reading: Reading, column: Column, expression: str) -> None:
    """Add a column to the table itself, as if the file had it."""
    table = reading.table
    reading.rows = f"(select *, {expression} as c{len(table.columns)} from {reading.rows})"
    reading.table = replace(table, columns=[*table.columns, column])


def unpack(reading: Reading, wanted: Collection[str] | None) -> None:
    """Give each key of a packed column, and the codes of a labelled one, a column of its own if that is `wanted`.

    With None for `wanted`, every packed column is split.
    """
    table = reading.table

    def is_lacked(names: Sequence[str]) -> bool:
        """Return whether one of these names is wanted, and is not yet a column of the table."""
        only_these = replace(table, columns=[Column(name) for name in dict.fromkeys(names)])
        return wanted is None or any(only_these.find(name) is not None and table.find(name) is None for name in wanted)

    for k, column in enumerate(table.columns):
        if column.labels and wanted is not None and is_lacked([f"{column.name} code"]):
            add_column(reading, Column(f"{column.name} code"), table.as_text(k, labelled=False))
            reading.used.add(k)
        separator, names = packed_names(column.name)
        if names and column.type == "VARCHAR" and is_lacked(names):
            pieces = f"string_split(c{k}, {sql.text(separator)})"
            if reading.fetch(f"select bool_and(len({pieces}) = {len(names)}) from {reading.rows}")[0][0]:
                for position, name in enumerate(names, 1):
                    add_column(reading, Column(name), f"trim({pieces}[{position}])")
                reading.used.add(k)


def joined(reading: Reading, headers: Sequence[str]) -> str:
    """Add the key that these columns make together, and return its name.

    Codes of digits with a fixed width run together, as a state's and a county's do. Any others keep a separator.
    """
    indexes = [reading.table.require(header, "for a key in several columns") for header in headers]
    parts = [f"nullif(trim({reading.table.as_text(k)}), '')" for k in indexes]
    fixed = " and ".join(
        f"bool_and(regexp_full_match({part}, '[0-9]+')) and min(length({part})) = max(length({part}))" for part in parts
    )
    separator = "" if reading.fetch(f"select {fixed} from {reading.rows}")[0][0] else JOINER
    name = " + ".join(headers)
    add_column(reading, Column(name), f" || {sql.text(separator)} || ".join(parts))
    reading.used.update(indexes)
    return name


def fill_down(reading: Reading, indexes: Collection[int]) -> None:
    """Repeat the label above in the blanks of these columns of keys, where they are laid out as in a pivot table."""
    for k in sorted(indexes):
        line = _first_gap(reading, k)
        if line:
            _fill(reading, k, line)


def fill_down_to_choose(reading: Reading, settings: Mapping[int, str], cell: Collection[int]) -> None:
    """Repeat the label above in the blanks of columns that only filter or exclude names, where that is what they mean.

    `settings` has each such column with the setting that names it, and `cell` has the columns of keys.
    Such a column may as well mark single rows. It is filled if that tells more rows apart, or if it heads whole groups
    of the keys. Where nothing shows which is meant, the reading that drops fewer rows is taken.
    """
    # The line of each column's first blank, if it is laid out as in a pivot table.
    first_gaps = {k: _first_gap(reading, k) for k in sorted(settings)}
    gaps = {k: line for k, line in first_gaps.items() if line}
    for k, line in gaps.items():
        others = [_filled(reading, j) if j in gaps else f"c{j}" for j in {*cell, *settings} - {k}]
        first = min(cell, default=k)
        # `plain` is the column as given, and `repeated` is it filled. It heads groups if it lies left of the keys, no
        # row repeats without it, each label is written once, and each label of the first key falls under one of them.
        ((cells_as_given, cells_if_filled, labels, heads_groups),) = reading.fetch(f"""
            select
                count(distinct (others, plain)), count(distinct (others, repeated)), count(distinct repeated),
                {k < first} and count(distinct others) = count(*) and count(label) = count(distinct label)
                and count(distinct first_key) = count(distinct (first_key, repeated))
            from (
                select
                    hash(0, {", ".join(others)}) as others, c{k} as plain, {_filled(reading, k)} as repeated,
                    {_label(reading, k)} as label, c{first} as first_key
                from {reading.rows}
            )
        """)
        breaks_tie = labels > 1 and (heads_groups or settings[k] == "filter")
        if cells_if_filled > cells_as_given or (cells_if_filled == cells_as_given and breaks_tie):
            _fill(reading, k, line, f', or add "" to the labels that {settings[k]} names')
            continue
        name = reading.table.headers[k]
        text = (
            f'has blanks in "{name}", which were left blank, so {settings[k]} applies only to the rows that carry a '
            "label. If a blank repeats the label above, fill it in. If not, say which rows to keep, as in  "
            f'filter: {{"{name}": ["", ...]}}'
        )
        reading.warn("labels_repeated", text, line)


def check_namesakes(reading: Reading, role: str, headers: Sequence[str], among: str = "true") -> None:
    """Refuse areas whose different codes share a value label, and so would become one. For other roles, warn.

    `headers` are the columns of the key, and `among` is a SQL condition on the rows to look at.
    """
    table = reading.table
    indexes = [k for k in map(table.find, headers) if k is not None]
    labelled = [k for k in indexes if table.columns[k].labels]
    if not labelled:
        return
    label_parts = ", ".join(table.as_text(k) for k in indexes)
    code_parts = ", ".join(table.as_text(k, labelled=False) for k in indexes)
    alike = defaultdict(list)
    for label, code, line in reading.fetch(f"""
        select concat_ws(' / ', {label_parts}), concat_ws(' / ', {code_parts}), min(line)
        from {reading.rows} where {among} group by all order by 2
    """):
        alike[skeleton(label)].append((label, code, line))
    shared = [group for _, group in sorted(alike.items()) if len(group) > 1]
    if not shared:
        return
    labels, codes, lines = zip(*shared[0], strict=True)
    header, first_line = table.headers[labelled[0]], min(lines, key=lambda line: line or 0)
    more = f", and {len(shared) - 1:,} more labels are shared" if len(shared) > 1 else ""
    text = (
        f'has the codes {listed(codes)} in "{header}", which share the label "{labels[0]}"{more}. '
        f'To keep them apart, name the column "{header} code" in its place, and recode those codes to your labels.'
    )
    if role == "area":
        raise RefusalError("ambiguous_label", text, line=first_line)
    reading.warn("ambiguous_label", f"{text} Until then they count as one.", first_line)


def _label(reading: Reading, index: int) -> str:
    """Return the SQL of a column's trimmed text, which is null where it is blank."""
    return f"nullif(trim({reading.table.as_text(index)}), '')"


def _filled(reading: Reading, index: int) -> str:
    """Return the SQL of a column in which each blank repeats the value above it."""
    return f"last(if({_label(reading, index)} is null, null, c{index}) ignore nulls) over (order by line)"


def _first_gap(reading: Reading, index: int) -> int | None:
    """Return the line of a column's first blank, if it is laid out as in a pivot table.

    There a label starts each block, no two blocks in a row have the same label, and several blocks have blanks.
    """
    label = _label(reading, index)
    first = f"(select * from {reading.rows} limit {_ROWS_GLANCED})"
    if not reading.fetch(f"select 1 from {first} where {label} is null and line is not null limit 1"):
        return None
    # `starts`: the first row has a label. `repeats`: labels that equal the last one above, while no column to the left
    # changes. `gaps`: runs of blanks under a label. `blanks`: the share of rows that are blank.
    above = "over (order by line rows between unbounded preceding and 1 preceding)"
    outer = " or ".join(f"c{j} is distinct from lag(c{j}) over (order by line)" for j in range(index)) or "false"
    ((starts, repeats, gaps, blanks, line),) = reading.fetch(f"""
        select
            first(label is not null order by line), count(*) filter (label = latest and not is_new_block),
            count(*) filter (label is null and previous is not null), avg((label is null)::int),
            min(line) filter (label is null)
        from (
            select
                line, {label} as label, lag(label) over (order by line) as previous,
                last(label ignore nulls) {above} as latest, {outer} as is_new_block
            from {reading.rows}
        )
    """)
    return line if starts and not repeats and gaps > 1 and blanks > 0.25 else None


def _fill(reading: Reading, index: int, line: int, way_out: str = "") -> None:
    """Fill a column's blanks from above, with a warning. `way_out` is further advice for that warning."""
    reading.store(f"select * replace ({_filled(reading, index)} as c{index}) from {reading.rows}")
    text = f'has blanks in "{reading.table.headers[index]}", each of which was read as the label above it.'
    reading.warn("labels_repeated", f"{text} Fill them in if that is not what they mean{way_out}.", line)
