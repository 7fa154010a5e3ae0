"""What readers are told of a study's rules and withdrawals, in every target that has room for words."""

from typing import Any

from intercensal.settings import KINDS, Disclosure


def withdrawal_in_words(release: dict[str, Any]) -> str:
    when = f"{release['withdrawn_at']:%Y-%m-%d}"
    return f"Release {release['release']} of {release['study']} was withdrawn on {when}: {release['note']}"


def in_words(rule: Disclosure, release: dict[str, Any]) -> str:
    is_mean = KINDS[release["kind"]].is_mean
    figures, whole = ("Means", "whole numbers") if is_mean else ("Counts", "whole people")
    small = "Means of populations" if is_mean else "Figures"
    parts = [
        f"{figures} are rounded to {whole if rule.round_to == 1 else f'multiples of {rule.round_to}'}."
        if rule.round_to
        else "",
        f"{small} under {rule.withhold_below:g} are withheld." if rule.withhold_below else "",
        f"Figures with a CV above {rule.withhold_cv_above:.1%} are withheld." if rule.withhold_cv_above else "",
        "Further figures are withheld, so that none can be found by subtraction." if rule.protect else "",
    ]
    return " ".join(filter(None, parts))
