"""Decides which labels are the same: in another case, width or punctuation, or as a spreadsheet rewrote them."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping

from intercensal.common.problems import RefusalError, listed

# Zero-width and direction marks, and the soft hyphen. `_VARIANTS` makes dashes, quotes and East Asian stops plain.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))
_VARIANTS = str.maketrans("\u2010\u2011\u2012\u2013\u2014\u2212\u2018\u2019\u201c\u201d\u3001\u3002", "------''\"\",.")
# Marks and spaces that are not between digits, and hyphens that are between letters.
_PUNCTUATION = re.compile(r"""(?<!\d)[ ,:;'"()_/!?]|[ .,:;'"()_/!?](?!\d)|(?<=[^\W\d])(?:-(?=[^\W\d])|\.)""")
# Captures a number's whole and decimal digits, without the zeros that pad them.
_NUMBER = re.compile(r"0*(\d+?)(?:\.(\d*?)0*)?")
# A span such as 16..64 is a user's pattern. A range such as 5-15 is a label, which a spreadsheet may turn into a date.
_SPAN = re.compile(r"(\d*)\.\.(\d*)")
_RANGE = re.compile(r"(\d{1,2}) ?[-/\u2013] ?(\d{1,2})")
_ISO_DATE = re.compile(r"\d\d(\d\d)-(\d\d)-(\d\d)(?:[ t]00:00(?::00)?)?")
_SHORT_DATE = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-](?:\d\d)?(\d\d)")
_NAMED_DATE = re.compile(r"(?:(\d\d?)[- ])?([a-z]{3})(?:[- ](?:\d\d)?(\d\d))?")
_MONTHS = {
    name: number
    for number, name in enumerate(
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"], 1
    )
}


def fold(label: str) -> str:
    """Return a key that is equal for labels that differ only in case, spacing, character width or Unicode form."""
    if not label.isascii():
        label = unicodedata.normalize("NFKC", label.translate(_INVISIBLE))
    return " ".join(label.casefold().split())


def skeleton(label: str) -> str:
    """Return a key like `fold`'s that ignores punctuation too.

    Signs that tell classes apart stay, as in 1.5, 0-4, 65+, A- and A*.
    """
    plain = fold(label).translate(_VARIANTS)
    return _PUNCTUATION.sub("", re.sub(r" ?([-/]) ?", r"\1", plain)) or plain


def wildcard(pattern: str) -> re.Pattern[str]:
    """Compile a pattern in which * stands for any text. Case and the amount of white space do not matter."""
    parts = (r"\s+".join(map(re.escape, re.split(r"\s+", part))) for part in pattern.strip().split("*"))
    return re.compile("(.*)".join(parts), re.IGNORECASE | re.DOTALL)


def labels_like(pattern: str, labels: Iterable[str]) -> list[str]:
    """Return the labels that a pattern matches, or none if it is no pattern.

    A * stands for any text, a ? for one character, and 16..64 or 65.. for a range of whole numbers.
    """
    if span := _SPAN.fullmatch(pattern):
        lowest, highest = int(span[1] or 0), int(span[2]) if span[2] else float("inf")
        return [label for label in labels if label.isdecimal() and lowest <= int(label) <= highest]
    if "*" not in pattern and "?" not in pattern:
        return []
    form = wildcard(pattern)
    form = re.compile(form.pattern.replace(re.escape("?"), "."), form.flags)
    return [label for label in labels if form.fullmatch(label.strip())]


def header_key(header: str) -> str:
    """Return a key that is equal for headers that differ only in case, spacing or underscores."""
    return fold(header.replace("_", " "))


def one_spelling(labels: Iterable[str], same: Callable[[str], str] = fold) -> dict[str, str]:
    """Return the changes, from old to new, that give each label of one input a single spelling.

    Labels are alike if `same` gives them one key. The tidiest form wins, and among those the earliest.
    """
    chosen: dict[str, str] = {}
    keys = {label: same(label) for label in labels}
    for label, key in keys.items():
        if key not in chosen or _untidiness(label) < _untidiness(chosen[key]):
            chosen[key] = label
    return {label: tidy for label, key in keys.items() if (tidy := chosen[key].strip()) != label}


def reconcile(labels: Mapping[str, Collection[str]], what: str) -> dict[str, dict[str, str]]:
    """Return, for each input, the changes that give its labels the spelling of the other inputs.

    The commonest form wins, then the tidiest, then the earliest. `what` is the labels' role. Raises RefusalError where
    a label that a spreadsheet rewrote could have been more than one.
    """
    votes = Counter(label for held in labels.values() for label in held)
    keys = _matching_keys(labels, votes)
    spelling: dict[str, str] = {}
    for label, key in keys.items():
        best = spelling.setdefault(key, label)
        if best is not label and (-votes[label], _untidiness(label)) < (-votes[best], _untidiness(best)):
            spelling[key] = label
    common = {label: spelling[key] for label, key in keys.items()}
    respelt = {name: {common[label] for label in held} for name, held in labels.items()}
    every = set(spelling.values())
    changes = {}
    for name, held in labels.items():
        restored = _restored(name, respelt[name], every - respelt[name], respelt.values(), what)
        final = {label: restored.get(common[label], common[label]) for label in held}
        changes[name] = {label: new for label, new in final.items() if new != label}
    return changes


def matched_to(settled: Collection[str], name: str, labels: Collection[str], what: str) -> dict[str, str]:
    """Return the changes that give the labels of the input `name` the `settled` spelling, which stays as it is."""
    # The settled labels take part as an input named "". Any change to them is then undone on both sides.
    changes = reconcile({"": settled, name: labels}, what)
    to_settled = {new: old for old, new in changes[""].items()}
    common = {label: changes[name].get(label, label) for label in labels}
    return {
        label: to_settled.get(shared, shared)
        for label, shared in common.items()
        if to_settled.get(shared, shared) != label
    }


def respelling(what: str, changes: Mapping[str, str]) -> str:
    """Return the text of the warning that labels were read with another spelling."""
    return (
        f"has the {what} {listed(changes, 5)}, read as {listed(changes.values(), 5)}. "
        "Correct it if they are not the same."
    )


def _matching_keys(labels: Mapping[str, Collection[str]], votes: Mapping[str, int]) -> dict[str, str]:
    """Return a key for each label, which is equal for those that are the same across inputs.

    Punctuation is ignored, except between labels that one input has side by side. `votes` counts the inputs that have
    each label.
    """
    keys = {label: fold(label) for label in votes}
    if all(count == len(labels) for count in votes.values()):
        return keys
    bare = {label: skeleton(label) for label in votes}
    apart = {key for held in labels.values() for key, count in Counter(map(bare.get, held)).items() if count > 1}
    # The NUL keeps a key without punctuation from equalling one with it.
    return {label: key if bare[label] in apart else f"\0{bare[label]}" for label, key in keys.items()}


def _untidiness(label: str) -> tuple[bool, bool, bool, bool]:
    """Rank a spelling, with the tidiest lowest. Odd characters or spaces count most, then a final stop, then case."""
    bare = label.strip()
    return (
        not unicodedata.is_normalized("NFKC", bare) or " ".join(bare.split()) != bare,
        bare.endswith((".", ",", ":", ";")),
        bare.islower(),
        bare.isupper(),
    )


def _restored(name: str, held: set[str], lacked: set[str], inputs: Collection[set[str]], what: str) -> dict[str, str]:
    """Return the original of each label of one input that a spreadsheet rewrote, such as 5 for 005 or a date for 5-15.
    `held` has this input's labels, and `lacked` those that only other inputs have.

    Two labels that any of the `inputs` has side by side, such as 1.1 and 1.10, are different.
    """
    # The lacked labels by what survives a spreadsheet: a number's digits, or the two ends of a range.
    originals: dict[object, list[str]] = defaultdict(list)
    for label in sorted(lacked):
        if (number := _as_number(label)) is not None:
            originals[number].append(label)
        elif span := _RANGE.fullmatch(label):
            originals[frozenset(map(int, span.groups()))].append(label)
    if not originals:
        return {}
    restored: dict[str, str] = {}
    for label in sorted(held):
        number = _as_number(label)
        meanings: Collection[object] = _as_date(label) if number is None else [number]
        matches = [
            original
            for meaning in meanings
            for original in originals.get(meaning, [])
            if (number is None or _fidelity(original) > _fidelity(label))
            and not any(original in labels and label in labels for labels in inputs)
        ]
        if len(matches) > 1 or (matches and matches[0] in restored.values()):
            raise RefusalError(
                "ambiguous_label",
                f'has the {what} "{label}", which a spreadsheet could have made of {listed(matches)} and cannot be '
                "restored. Format the column as text and enter the labels again.",
                input=name,
            )
        if matches:
            restored[label] = matches[0]
    return restored


def _as_number(label: str) -> tuple[str, str] | None:
    """Return a numeric label's whole and decimal digits without their padding zeros, or None for any other label."""
    number = _NUMBER.fullmatch(label) if label[:1].isdigit() else None
    return (number[1], number[2] or "") if number else None


def _fidelity(label: str) -> tuple[int, bool, int]:
    """Rank the forms of one number, with the likeliest original highest.

    Spreadsheets drop leading and trailing zeros, and data frames add a ".0".
    """
    return len(label) - len(label.lstrip("0")), not label.endswith(".0"), len(label)


def _as_date(label: str) -> set[frozenset[int]]:
    """Return the pairs of numbers that a spreadsheet could have made this date of: day and month, or month and year."""
    text = label.lower()
    if date := _ISO_DATE.fullmatch(text):
        year, month, day = map(int, date.groups())
        return {frozenset((month, day))} | ({frozenset((month, year))} if day == 1 else set())
    if date := _SHORT_DATE.fullmatch(text):
        first, second, year = map(int, date.groups())
        # Either number may be the day. If one is 1, their product is the other, which may be a month beside a year.
        return {frozenset((first, second))} | ({frozenset((first * second, year))} if 1 in (first, second) else set())
    if (date := _NAMED_DATE.fullmatch(text)) and date[2] in _MONTHS:
        return {frozenset((_MONTHS[date[2]], int(part))) for part in (date[1], date[3]) if part}
    return set()
