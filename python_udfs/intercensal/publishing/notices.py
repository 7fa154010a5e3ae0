"""What is said of a study's rules, withdrawals and caveats: to its readers, and to whoever publishes it."""

from typing import Any

from intercensal.publishing.outgoing import Outgoing
from intercensal.settings import KINDS, Disclosure


def withdrawal_in_words(release: dict[str, Any]) -> str:
    when = f"{release['withdrawn_at']:%Y-%m-%d}"
    return f"Release {release['release']} of {release['study']} was withdrawn on {when}: {release['note']}"


def what_is_outdated(figures: Outgoing) -> list[str]:
    """For each current release that has a caveat, what to build or approve."""
    lines = []
    for release in (one for one in figures.releases if one["caveat"]):
        study = release["study"]
        later = figures.rows("from states where study = ? and is_standing and release > ?", study, release["release"])
        if not later:
            remedy = f"Build {study} again, and then publish."
        elif later[0]["is_awaiting"]:
            remedy = f"Approve release {later[0]['release']} of {study}, and then publish."
        else:
            remedy = f"Publish again when the embargo on release {later[0]['release']} of {study} ends."
        lines.append(f"release {release['release']} of {study} has a caveat. {release['caveat']} {remedy}")
    return lines


def in_words(rule: Disclosure, release: dict[str, Any]) -> str:
    is_mean = not KINDS[release["kind"]].measure.is_additive
    figures, whole = ("Means", "whole numbers") if is_mean else ("Counts", "whole people")
    small = "Means of populations" if is_mean else "Figures"
    parts = [
        f"{figures} are rounded to {whole if rule.round_to == 1 else f'multiples of {rule.round_to:.15g}'}."
        if rule.round_to
        else "",
        f"{small} under {rule.withhold_below:g} are withheld." if rule.withhold_below else "",
        f"Figures with a CV above {rule.withhold_cv_above:.1%} are withheld." if rule.withhold_cv_above else "",
        "Further figures are withheld, so that none can be found by subtraction."
        if rule.protect and (rule.withhold_below or rule.withhold_cv_above)
        else "",
    ]
    return " ".join(filter(None, parts))
