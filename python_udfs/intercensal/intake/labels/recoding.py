"""Gives a role new labels, inline or from a lookup. With weights, that is a change of boundaries."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from intercensal.common.problems import QUOTING_ADVICE, RefusalError, listed, suggestion
from intercensal.intake.checks.row_checks import report_respelling, tidy_labels
from intercensal.intake.figures.numbers import read_numbers
from intercensal.intake.files.headers import Wanted
from intercensal.intake.labels.spelling import fold, labels_like, reconcile
from intercensal.intake.reading import Reading, located
from intercensal.settings import Lookup, Unquoted

# Published weights are rounded. Within this of 1 they are rescaled, so that nobody is lost.
_WEIGHT_SLACK = 1e-3

# For each old label, the share of it that goes to each new label.
Parts = dict[str, dict[str, float]]


def recode(
    reading: Reading, role: str, column: str, rule: Lookup | Mapping[str, str | list[str]], rates: Collection[str]
) -> None:
    """Give a column new labels, by a lookup table or an inline rule.

    A label that is split shares out its counts. Each piece keeps the figures that `rates` names, and its variance grows
    as it has less of the sample.
    """
    if column not in reading.labels:
        tidy_labels(reading, role, column)
    parts = (
        _from_lookup(reading, role, column, rule) if isinstance(rule, Lookup) else _inline(reading, role, column, rule)
    )
    triples = [(old, new, weight) for old, targets in parts.items() for new, weight in targets.items()]
    if not triples:
        raise RefusalError(
            "no_rows", f"has no {role} that its lookup lists, such as {listed(reading.labels[column], 3)}."
        )
    olds, news, weights = map(list, zip(*triples, strict=True))
    pairs = reading.register({"old_label": olds, "new_label": news, "part": weights})
    scaled = ""
    for name, value in reading.values.items():
        if name in rates:
            continue
        # `part` is the share of the old label that goes to the new. `variance` is that of a share, so a piece's is
        # capped at 1, unless it was more than that already.
        piece = f"{value} / greatest(part, least({value}, 1), 1e-9)" if name == "variance" else f"{value} * part"
        scaled += f", {piece} as {value}"
    # `origins` lists the cells of an earlier study behind each row, with the share of each that the row holds.
    if origins := reading.origins:
        split = "{cell: origin.cell, estimate: origin.estimate * part, total: origin.total * part}"
        scaled += f", [{split} for origin in {origins}] as {origins}"
    reading.rows = (
        f"(select kept.* replace (new_label as {column}{scaled}) from {reading.rows} as kept join {pairs} on {column} "
        "= old_label)"
    )
    reading.labels[column] = list(dict.fromkeys(news))


def _inline(reading: Reading, role: str, column: str, rule: Mapping[str, str | list[str]]) -> Parts:
    """Return the new labels by a rule of `old: new` or `new: [old, ...]`. Labels that it does not name stay."""
    labels = reading.labels[column]
    by_fold = {fold(label): label for label in labels}
    chosen: dict[str, str] = {}
    pairs: list[tuple[str, str]] = []
    for key, value in rule.items():
        pairs += [(old, key) for old in value] if isinstance(value, list) else [(key, value)]
    unmatched = []
    for old, new in pairs:
        matches = [by_fold[fold(old)]] if fold(old) in by_fold else labels_like(old, labels)
        if not matches:
            unmatched.append(old)
        for label in matches:
            if chosen.setdefault(label, str(new)) != new:
                raise RefusalError(
                    "invalid_recode",
                    f'has the {role} "{label}" recoded to both "{chosen[label]}" and "{new}". Keep one.',
                )
    if unmatched:
        text = f"has no {role} {listed(unmatched)}, which recode names. {suggestion(unmatched[0], labels, 12)}"
        if any(isinstance(old, Unquoted) for old in unmatched):
            raise RefusalError("unmatched_label", f"{text} {QUOTING_ADVICE}")
        reading.warn("unmatched_label", text)
    return {label: {chosen.get(label, label): 1.0} for label in labels}


def _from_lookup(reading: Reading, role: str, column: str, lookup: Lookup) -> Parts:
    """Return the new labels from a lookup table. Its `unlisted` setting says what becomes of labels that it lacks."""
    name = f"{reading.name}.recode.{role}"
    with _faults_of(reading, name, lookup):
        rows, columns = _open_lookup(reading, name, lookup)
    changes = reconcile({name: rows.labels[columns["from"]], reading.name: reading.labels[column]}, role)
    rows.relabel(columns["from"], changes[name])
    report_respelling(reading, role, column, changes[reading.name])
    reading.relabel(column, changes[reading.name])
    # A fault in a row that nobody uses loses nobody.
    rows.keep(f"{columns['from']} in (from {reading.register({'label': reading.labels[column]})})")
    with _faults_of(reading, name, lookup):
        parts = _parts(rows, columns, lookup)
    unlisted = [label for label in reading.labels[column] if label not in parts]
    if unlisted:
        text = f"has the {role} {listed(unlisted)}, which {lookup.origin} does not list."
        line = reading.line_of(column, unlisted[0])
        if lookup.unlisted == "refuse":
            raise RefusalError(
                "unlisted_label",
                f"{text} Add it there, or set  unlisted: keep  to leave it as it is. "
                "Only if its people are outside the study, set  unlisted: drop",
                line=line,
            )
        if lookup.unlisted == "drop":
            reading.warn("unlisted_label", f"{text} Its rows are left out.", line)
    kept = {label: {label: 1.0} for label in unlisted if lookup.unlisted == "keep"}
    return {label: parts[label] for label in reading.labels[column] if label in parts} | kept


@contextmanager
def _faults_of(reading: Reading, name: str, lookup: Lookup) -> Iterator[None]:
    """Report a refusal within the block as a fault of the lookup's file, under the input that uses it."""
    try:
        yield
    except RefusalError as refusal:
        problem = located(refusal.problem, name, lookup)
        raise RefusalError(refusal.code, problem.text, input=reading.name, line=problem.line) from None


def _open_lookup(parent: Reading, name: str, lookup: Lookup) -> tuple[Reading, dict[str, str]]:
    """Return a lookup table's rows, and the names of their columns "from", "to" and any "weight"."""
    headers = {"from": lookup.old, "to": lookup.new, **({"weight": lookup.weight} if lookup.weight else {})}
    table = parent.catalog.open(lookup, parent.folder, Wanted(tuple(headers.values())))
    reading = Reading(parent.catalog, parent.folder, name, lookup, table, parent.problems, table.relation)
    reading.take_findings(table)
    columns = {
        key: reading.add(table.as_text(table.require(header, f"for {key}")), header) for key, header in headers.items()
    }
    reading.keep(f"trim({columns['from']}) <> ''")
    if not reading.fetch(f"select 1 from {reading.rows} limit 1"):
        raise RefusalError("no_rows", "has no rows.")
    tidy_labels(reading, "label", columns["from"])
    return reading, columns


def _parts(reading: Reading, columns: Mapping[str, str], lookup: Lookup) -> Parts:
    """Return the shares in which a lookup splits each old label. Refuses weights that do not add up to 1."""
    if not reading.fetch(f"select 1 from {reading.rows} limit 1"):
        return {}
    tidy_labels(reading, "label", columns["to"])
    if lookup.weight:
        read_numbers(reading, columns["weight"], {}, whole=False)
    rows = reading.fetch(
        f"select {columns['from']}, {columns['to']}, {columns.get('weight', '1.0::double')} from {reading.rows}"
    )
    pieces: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    # Without weights, a repeated row counts once.
    for old, new, weight in sorted(rows if lookup.weight else set(rows)):
        pieces[old][new].append(weight)
    totals = {old: sum(map(sum, targets.values())) for old, targets in pieces.items()}
    if wrong := [old for old, total in totals.items() if abs(total - 1) > _WEIGHT_SLACK]:
        if lookup.weight:
            fault = f"has weights for {listed(wrong)} that do not add to 1: "
            fault += f'those of "{wrong[0]}" add to {totals[wrong[0]]:g}. People would be lost or counted twice.'
        else:
            fault = f'sends "{wrong[0]}" to {listed(pieces[wrong[0]])}. '
            fault += "Name a column of weights that split it, with  weight:"
        line = reading.line_of(columns["from"], wrong[0])
        raise RefusalError("invalid_weights", fault, line=line)
    return {
        old: {new: sum(weights) / totals[old] for new, weights in targets.items()} for old, targets in pieces.items()
    }
