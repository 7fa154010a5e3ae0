"""Writes the sentences on a study's rules, withdrawals and caveats, for its readers and for whoever publishes it."""

from typing import Any

from intercensal.publishing.outgoing import Outgoing
from intercensal.settings import KINDS, Disclosure


def withdrawal_in_words(release: dict[str, Any]) -> str:
    when = f"{release['withdrawn_at']:%Y-%m-%d}"
    return f"Release {release['release']} of {release['study']} was withdrawn on {when}: {release['note']}"


def what_is_outdated(edition: Outgoing) -> list[str]:
    """Return a line for each current release that has a caveat, which says what to build or approve to lift it."""
    lines = []
    for release in edition.releases:
        if not release["caveat"]:
            continue
        study = release["study"]
        # The standing release is the latest that is approved or awaits approval. If it is later, it is not public yet.
        later = edition.rows("from states where study = ? and is_standing and release > ?", study, release["release"])
        if not later:
            remedy = f"Build {study} again, and then publish."
        elif later[0]["is_awaiting"]:
            remedy = f"Approve release {later[0]['release']} of {study}, and then publish."
        else:
            remedy = f"Publish again when the embargo on release {later[0]['release']} of {study} ends."
        lines.append(f"release {release['release']} of {study} has a caveat. {release['caveat']} {remedy}")
    return lines


def rule_in_words(rule: Disclosure, release: dict[str, Any]) -> str:
    """Tell readers how the release's figures were rounded and withheld. With no rule, this is empty."""
    wording = KINDS[release["kind"]].measure.wording
    sentences = []
    if rule.round_to:
        step = wording.whole_units if rule.round_to == 1 else f"multiples of {rule.round_to:.15g}"
        sentences.append(f"{wording.figure.capitalize()}s are rounded to {step}.")
    if rule.withhold_below:
        sentences.append(f"{wording.small_figures} under {rule.withhold_below:g} are withheld.")
    if rule.withhold_cv_above:
        sentences.append(f"Figures with a CV above {rule.withhold_cv_above:.1%} are withheld.")
    if rule.protect and (rule.withhold_below or rule.withhold_cv_above):
        sentences.append("Further figures are withheld, so that none can be found by subtraction.")
    return " ".join(sentences)
