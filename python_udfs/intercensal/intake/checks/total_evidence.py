"""The names, codes and arithmetic that show a label to be a total or subtotal of others.

`key` is the column whose labels are examined, and a cell is one combination of the other keys. `slices` has a row for
each label in the file's order, with the fields of `_Slice`. The whole is a suspected total, and its parts are the
labels that it would sum. A run is a stretch of neighbouring labels. `is_place` says that the labels are areas.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from intercensal.common import sql
from intercensal.common.problems import listed
from intercensal.intake.reading import MEAN_SIGNATURE_WEIGHT, Reading

_TOTAL = (
    r"(?i)^((grand |sub-? ?)?totals?\b.*|.*[ :(](sub-? ?)?total\)?|all|both sexes|whole country"
    r"|all (categories|usual residents|people|persons|households|residents|ages|areas|groups|tenures)(:.*)?)$"
)
# Words for a total in other languages. They also name true things, so they count only where the arithmetic agrees.
_TOTAL_ABROAD = (
    r"(?i)^(_?t|tot\.?|tota(l[et]?|al|is|ux|les|ali)|sum|summ[ae]|suma|soma|in ?s?gesamt|gesamt\w*|zusammen|ensemble"
    r"|everyone|everybody"
    r"|tous|toutes|tod[oa]s|tutt[ie]|ambos sexos|alle?|allt|samtliga|i ?alt|yhteensä|kaikki|kokku|kopā|iš viso"
    r"|ogółem|razem|celkem|spolu|skupaj|ukupno|összesen|gjithsej|toplam|jumlah|tổng số"
    r"|σύνολο|всего|итого|усього|всього|общо|укупно"
    r"|総数|総計|合計|計|总计|合计|總計|总数|계|합계|총계|전체|รวม|कुल|المجموع|الإجمالي|סך הכל)"
    r"([ ,:(].*)?$"
)
# Words such as "other", which make a label a remainder and no total.
_THE_REST = r"(?i)\b(others?|else|autres|anderen?|übrigen?|otr[oa]s|outr[oa]s|demás|altr[ie])\b"
# A total may exceed its parts by those not stated, and perturbation moves it by a few people either way.
# The first three are the fractions by which it may fall short, exceed, and exceed if it is named like a total.
_BELOW, _ABOVE, _NAMED_ABOVE, _FEW_PEOPLE = 0.02, 0.05, 0.25, 15
# Subsets of this many labels can be searched in full, by meeting in the middle.
_MOST_SEARCHED = 24
# The part of a table that a doubtful subtotal must hold to be worth a warning.
_NOTICEABLE = 0.05
# A match in fewer cells than this may be chance.
_TELLING_CELLS = 8
# The most levels of a hierarchy of codes, and so the most labels that can rightly have the same counts.
_DEEPEST_CODE = 5


@dataclass(frozen=True)
class _Slice:
    """All the rows of one label: their first line, their sum, the number that are not zero, and their signature.

    A signature is a randomly weighted sum of the counts, so signatures add up only where counts do so cell by cell.
    """

    label: str
    line: int | None
    size: float
    cells: int
    signature: int


@dataclass(frozen=True)
class _Match:
    """How closely a label's counts follow the sum of some others, cell by cell.

    Four fields are shares of the cells. In them the label is within 1% of the sum (`tight`), within a few people of it
    (`perturbed`), within the slack allowed for a total (`near`), or equal to it or a little above (`above`). `scatter`
    is Pearson's statistic for the label's ratio to the sum, and `usual_scatter` is that for one part's share of the
    sum.
    """

    cells: int
    tight: float
    perturbed: float
    near: float
    above: float
    scatter: float
    usual_scatter: float

    @property
    def is_steady(self) -> bool:
        """Whether the label follows the sum too steadily to be a true category.

        One that holds half the people mostly varies as the others do, and falls on both sides of a half.
        """
        from scipy.special import chdtr

        is_steadier = self.cells > 2 and self.usual_scatter > max(10 * self.scatter, self.cells / 4)
        is_one_sided = self.cells >= _TELLING_CELLS and self.above >= 0.98
        # Sampling noise alone would give a scatter near the number of cells. `chdtr` is the chi-squared distribution.
        is_too_steady = self.scatter < self.cells / 4 and chdtr(self.cells - 1, self.scatter) < 1e-3
        return is_steadier and (is_one_sided or is_too_steady)

    @property
    def is_beyond_doubt(self) -> bool:
        """Whether the match is too close even for a steady half of the people, such as women."""
        return self.is_steady and (self.perturbed == 1 or self.scatter < self.cells / 100)


class Suspect(NamedTuple):
    """A label that seems to be a total, with the reason."""

    label: str
    reason: str
    is_sure: bool


def suspects_in(reading: Reading, key: str, column: str, *, is_place: bool) -> list[Suspect]:
    """Return the labels of one key that seem to be totals of the counts in `column`, on the best evidence there is."""
    if (slices := reading.slices(key)).height < 2:
        return []
    if named := _named(slices):
        return named
    slices = slices.filter(pl.col("size") > 0)
    coded = _by_code(slices)
    if any(suspect.is_sure for suspect in coded):
        return coded
    if found := _sums_of_others(reading, key, column, is_place=is_place) or coded:
        return found
    return _twins(slices) if is_place else []


def named_like_totals(slices: pl.DataFrame) -> pl.DataFrame:
    return slices.filter(pl.col("label").str.contains(_TOTAL))


def _named(slices: pl.DataFrame) -> list[Suspect]:
    """Return the labels that have a total's name and are large enough to hold the others, or some of them."""
    sizes, found = slices["size"].to_numpy(), []
    smallest = slices.filter(pl.col("size") > 0).bottom_k(3, by="size").select("label", "size").rows()
    for label, size in named_like_totals(slices).select("label", "size").rows():
        two_smallest = sorted(other_size for other, other_size in smallest if other != label)[:2]
        if size >= (1 - _BELOW) * sum(two_smallest):
            found.append(Suspect(label, "is named like a total", is_sure=True))
    # The largest label may also be a total by a name in another language, if its size agrees.
    label, size = slices["label"][int(sizes.argmax())], sizes.max()
    rest = max(sizes.sum() - size, 1e-9)
    # Subtotals beside it may double or treble the rest. A name of one letter proves little.
    fits = any(1 - _BELOW <= times * size / rest <= 1 + _NAMED_ABOVE for times in (1, 2, 3)[: len(label)])
    is_named = re.match(_TOTAL_ABROAD, label) and not re.search(_THE_REST, label)
    if not found and is_named and (sizes == size).sum() == 1 and (fits or (size >= rest and len(label) > 1)):
        return [Suspect(label, "is named like a total, is as large as one,", is_sure=True)]
    return found


def _by_code(slices: pl.DataFrame) -> list[Suspect]:
    """Return the labels that are the sum of those that begin with them, as DE1 is of DE11 to DE14."""
    label = pl.col("label")
    if slices["label"].str.len_bytes().n_unique() < 2:
        return []
    ordered = slices.sort("label")
    if not ordered.select(label.shift(-1).str.starts_with(label).any()).item():
        return []
    # Each label with its children: the labels of which it is the longest prefix.
    families: dict[_Slice, list[_Slice]] = defaultdict(list)
    ancestors: list[_Slice] = []
    for current in _listed(ordered):
        while ancestors and not current.label.startswith(ancestors[-1].label):
            ancestors.pop()
        if ancestors:
            families[ancestors[-1]].append(current)
        ancestors.append(current)
    same_counts = Counter(slices["signature"].to_list())
    found, near_matches = {}, 0
    for whole, parts in families.items():
        gap = abs(sum(part.signature for part in parts) / max(whole.signature, 1) - 1)
        # Small counts, and counts that are rounded to 5, often add up by chance.
        is_unrounded = whole.size >= 100 and any(part.size % 5 for part in parts)
        # Made-up tables have many equal rows. A chain of only children has a few.
        if (
            is_unrounded
            and same_counts[whole.signature] <= _DEEPEST_CODE
            and abs(_size(parts) / whole.size - 1) <= _BELOW
        ):
            near_matches += gap <= _BELOW
            if gap == 0:
                found[whole.label] = Suspect(whole.label, _sum_of(parts), is_sure=whole.cells > 1 or len(parts) > 1)
    if near_matches >= max(3, len(families) / 2):
        # The codes are a hierarchy, so a label is a subtotal even where some of its parts are absent.
        large = {whole: parts for whole, parts in families.items() if whole.size >= (1 - _ABOVE) * _size(parts)}
        return [Suspect(whole.label, f"holds {_names(parts)}", is_sure=True) for whole, parts in large.items()]
    return list(found.values())


def _twins(slices: pl.DataFrame) -> list[Suspect]:
    """Return the areas that have the very counts of the next, as a region with one district has."""
    signature = pl.col("signature")
    twins = slices.with_columns(twin=pl.col("label").shift(-1)).filter(
        signature == signature.shift(-1), pl.col("cells") > 1, pl.col("size") >= 100, pl.col("size") % 5 != 0
    )
    if twins.height:
        twins = twins.join(slices.group_by("signature").len().filter(len=2), on="signature", how="semi").sort("line")
    return [
        Suspect(area, f'has the very counts of "{twin}"', is_sure=False) for area, twin in twins["label", "twin"].rows()
    ]


def _sums_of_others(reading: Reading, key: str, column: str, *, is_place: bool) -> list[Suspect]:
    """Return the labels that arithmetic shows to be the sum of all the others or of some, exactly or nearly."""
    slices = reading.slices(key).filter(pl.col("size") > 0)
    if slices.height < 3:
        return []
    largest = _Slice(*slices.row(int(slices["size"].to_numpy().argmax())))
    rest = float(slices["size"].sum()) - largest.size
    others = slices.remove(label=largest.label)
    doubtful = []
    # First try the largest label as the total of all the others. If that is in doubt, look for subtotals too.
    if _is_near(largest.size, rest, largest.cells):
        second = others["label"][int(others["size"].to_numpy().argmax())]
        match = _cell_by_cell(reading, key, column, largest.label, parts=None, part=second)
        parts = _listed(others.head(10))
        is_exact = abs(largest.size - rest) <= 0.001 * rest and match.tight >= 0.8
        if is_exact and (len(parts) >= 5 or _is_telling(largest, parts)):
            return [Suspect(largest.label, "is the sum of all the others", is_sure=True)]
        if match.near >= 0.8 and (is_exact or match.cells > 3 or len(parts) >= 3):
            reason = f"is within {abs(largest.size / rest - 1):.1%} of the sum of all the others"
            doubtful = [Suspect(largest.label, reason, match.is_beyond_doubt)]
            if match.is_beyond_doubt or is_exact:
                return doubtful
    found = _exact_subtotals(slices, rest + largest.size) or _near_subtotals(slices) or doubtful
    if found or is_place:
        return found
    return _loose_subtotal(reading, key, column, slices)


def _exact_subtotals(slices: pl.DataFrame, table_size: float) -> list[Suspect]:
    """Return the labels that are surely the exact sum of some others, or else the first that may be."""
    exact = []
    for whole, parts in _subtotals(slices):
        if whole.cells >= 3 and whole.size >= 100 and abs(_size(parts) - whole.size) < 0.5:
            is_sure = _is_telling(whole, parts)
            # Among many labels, some small one is always the sum of its neighbours.
            if is_sure or whole.size >= _NOTICEABLE * table_size:
                exact.append(Suspect(whole.label, _sum_of(parts), is_sure))
    return [suspect for suspect in exact if suspect.is_sure] or exact[:1]


def _names(parts: list[_Slice]) -> str:
    return listed([part.label for part in parts], 5)


def _sum_of(parts: list[_Slice]) -> str:
    return f"is the sum of {_names(parts)}" if len(parts) > 1 else f"has the very counts of {_names(parts)}"


def _is_near(total: float, parts: float, cells: int) -> bool:
    """Return whether a total is the sum of its parts, allowing for perturbation and for people not stated."""
    slack = min(_FEW_PEOPLE * cells**0.5, _ABOVE * parts)
    return (1 - _BELOW) * parts - slack <= total <= (1 + _ABOVE) * parts + slack


def _loose_subtotal(reading: Reading, key: str, column: str, slices: pl.DataFrame) -> list[Suspect]:
    """Among few labels, find one that in every cell is the sum of those beside it, but for people not stated."""
    if slices.height > _MOST_SEARCHED:
        return []
    every = _listed(slices)
    for k, whole in enumerate(every):
        if whole.cells < _TELLING_CELLS:
            continue
        for beside in (every[k + 1 :], every[:k][::-1]):
            runs = [beside[:length] for length in range(2, len(beside) + 1)]
            run = min(runs, key=lambda run: abs(_size(run) - whole.size), default=[])
            if run and _is_near(whole.size, _size(run), whole.cells):
                labels, largest = [part.label for part in run], max(run, key=lambda part: part.size)
                match = _cell_by_cell(reading, key, column, whole.label, labels, largest.label)
                if match.near >= 0.8 and match.is_steady:
                    return [Suspect(whole.label, f"is all but the sum of {_names(run)}", match.is_beyond_doubt)]
    return []


def _size(slices: list[_Slice]) -> float:
    return sum(part.size for part in slices)


def _near_subtotals(slices: pl.DataFrame) -> list[Suspect]:
    """Return the labels that are the sum of those beside them but for a few people, as perturbed subtotals are.

    A gap is the difference between a label and the sum of a run, in size or in signature. It is measured against the
    run's `typical` label, so that it is also the chance of so close a match.

    One match must be very close to earn a warning. Only several that cover much of the table are beyond chance.
    """
    sizes, cells = slices["size"].to_numpy(), slices["cells"].to_numpy()
    # This puts the signatures on the scale of the sizes, in people.
    signatures = slices["signature"].to_numpy() / MEAN_SIGNATURE_WEIGHT
    running_sizes, running_signatures, here = (
        np.append(0, sizes.cumsum()),
        np.append(0, signatures.cumsum()),
        np.arange(len(sizes)),
    )
    # For all labels at once, find the run after each, and then before each, whose sum is nearest to its size.
    for start, direction in ((here + 1, 1), (here, -1)):
        other = np.rint(
            np.interp(running_sizes[start] + direction * sizes, running_sizes, np.arange(len(running_sizes)))
        ).astype(int)
        # Each label's run is the rows from `first` up to, but not including, `last`.
        first, last = np.minimum(start, other), np.maximum(start, other)
        typical = sizes / np.maximum(last - first, 1)
        gaps = np.maximum(
            np.abs(running_sizes[last] - running_sizes[first] - sizes),
            np.abs(running_signatures[last] - running_signatures[first] - signatures),
        )
        # Rows with the same shares add up whenever their sizes do.
        proportional = np.isclose((signatures / sizes)[np.minimum(first, here[-1])], signatures / sizes, rtol=1e-9)
        near = (last - first >= 2) & (typical >= 100) & (gaps <= 0.01 * typical) & ~proportional
        close = near & (gaps <= 0.001 * typical) & (cells >= 3) & (sizes >= _NOTICEABLE * running_sizes[-1])
        sure = bool(near.sum() >= 3 and sizes[near].sum() >= 0.2 * running_sizes[-1])
        found = np.flatnonzero(near).tolist() if sure else np.flatnonzero(close).tolist()[:1]
        if found:
            runs = {k: _listed(slices[int(first[k]) : int(last[k])]) for k in found}
            return [
                Suspect(slices["label"][k], f"is all but the sum of {_names(run)}", sure) for k, run in runs.items()
            ]
    return []


def _listed(slices: pl.DataFrame) -> list[_Slice]:
    return [_Slice(*row) for row in slices.iter_rows()]


def _is_telling(whole: _Slice, parts: list[_Slice]) -> bool:
    """Return whether an exact sum is beyond chance. Tables with round or proportional rows add up by accident."""
    rates = np.array([member.signature / member.size for member in (whole, *parts)])
    proportional = np.isclose(rates[1:], rates[0], rtol=1e-9).any()
    return whole.cells >= 3 and whole.size >= 100 and not proportional and any(part.size % 5 for part in parts)


def _cell_by_cell(reading: Reading, key: str, column: str, label: str, parts: list[str] | None, part: str) -> _Match:
    """Compare a label with the sum of `parts`, or of all others. `part`, one of those, shows how much shares vary."""
    others = [name for name in (*reading.keys.values(), *reading.summed.values()) if name != key]
    among = f"{key} <> {sql.text(label)}" if parts is None else f"{key} in ({sql.texts(parts)})"
    of_label, of_parts, of_one_part = (
        f"coalesce(sum({column}) filter ({condition}), 0)"
        for condition in (f"{key} = {sql.text(label)}", among, f"{key} = {sql.text(part)}")
    )
    # `times` is the label's overall ratio to the sum, and `share` is that of `part`. The result has `_Match`'s fields.
    slack = f"least({_FEW_PEOPLE}, 0.1 * rest + 3)"
    found = reading.fetch(f"""
        with cells as (
            select {of_label} as suspect, {of_parts} as rest, {of_one_part} as part
            from {reading.rows} group by {", ".join(others) or "()"}
        ),
        pooled as (
            select *, sum(suspect) over () / sum(rest) over () as times, sum(part) over () / sum(rest) over () as share
            from cells where suspect + rest > 0
        )
        select
            count(*),
            avg((abs(suspect - rest) <= 0.01 * suspect)::int),
            avg((abs(suspect - rest) <= {_FEW_PEOPLE})::int),
            avg((suspect - rest between -{_BELOW} * rest - {slack} and {_ABOVE} * rest + {slack})::int),
            avg((suspect - rest between -0.001 * rest and {2 * _ABOVE} * rest)::int),
            sum((suspect - times * rest) ** 2 / (suspect + rest)),
            coalesce(sum((part - share * rest) ** 2 / nullif(share * (1 - share) * rest, 0)), 0)
        from pooled
    """)
    return _Match(*found[0])


def _subtotals(slices: pl.DataFrame) -> Iterator[tuple[_Slice, list[_Slice]]]:
    """Yield (label, parts) where a label is the exact sum of those beside it or, among few labels, of any others."""
    signatures = slices["signature"].to_numpy()
    running, here = np.append(np.uint64(0), signatures.cumsum()), np.arange(len(signatures))
    # Search below each label, and then above it, for a run of two or more whose signatures add up to the label's.
    for start, wanted in ((here + 1, running[1:] + signatures), (here, running[:-1] - signatures)):
        other = np.minimum(np.searchsorted(running, wanted), len(signatures))
        for k in np.flatnonzero((running[other] == wanted) & (np.abs(other - start) >= 2))[:100].tolist():
            first, last = sorted((int(start[k]), int(other[k])))
            yield _Slice(*slices.row(k)), _listed(slices[first:last])
    every = _listed(slices) if slices.height <= _MOST_SEARCHED else []
    for whole in every:
        smaller = [other_slice for other_slice in every if other_slice.size < whole.size]
        # Meet in the middle: any subset of the smaller labels joins a subset of each half of them.
        left, right = _subset_sums(smaller[::2]), _subset_sums(smaller[1::2])
        for total, some in left.items():
            if whole.signature - total in right:
                yield whole, some + right[whole.signature - total]


def _subset_sums(slices: list[_Slice]) -> dict[int, list[_Slice]]:
    """Return every sum of signatures that a subset of these labels has, with that subset."""
    sums: dict[int, list[_Slice]] = {0: []}
    for added in slices:
        sums |= {total + added.signature: [*members, added] for total, members in sums.items()}
    return sums
