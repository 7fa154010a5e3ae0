"""What readers must know of a study's figures, in plain words. The warnings themselves are for whoever built it."""

import re

from intercensal.common.problem_codes import WarningCode
from intercensal.report.study import Reported

_THIN = "The survey is small, so the estimates and their intervals rest largely on what is usual elsewhere."
_FILLED = "Some figures that went into the estimates were missing, and were filled in."
_LEVEL = "The overall level comes from the survey alone. If the survey is too high or too low, so is every area."
# A warning that is not here concerns how the inputs were read, and not how far to trust the figures.
_PLAIN: dict[WarningCode, str] = {
    "not_sampled": "The survey has nobody in some areas. Their figures rest on the other inputs.",
    "partial_survey": "The survey covers only a part of the areas.",
    "thin_sample": _THIN,
    "few_clusters": "The survey was taken in few places within each area, so its precision is uncertain.",
    "level_from_survey": _LEVEL,
    "survey_differs": "The survey differs much from the census as a whole. That is taken for a difference of "
    "definition, and not for change.",
    "outlying_area": "In some areas the survey is far from what everything else predicts. Their profiles say so.",
    "local_failure": "In some areas the census missed far more people than nearby. Their profiles say so.",
    "failed_check": "The estimates fail a check against the survey. The evidence below says which.",
    "totals_far_apart": "Some populations differ greatly from the census, as they would if boundaries had changed.",
    "totals_filled": "The populations of some periods were not given, and were filled in from the others.",
    "unknown_figure": _FILLED,
    "covariate_filled": _FILLED,
    "no_intervals": "These estimates have no intervals, so how sure they are is not known.",
    "replicates_failed": "The intervals rest on fewer simulations than were planned.",
    "not_settled": "The model's calculation did not settle fully, so its figures are approximate.",
    "survey_exceeds_census": "The survey and the census disagree about who was counted in some places.",
    "no_draws": "These figures build on earlier estimates, whose errors are allowed for only roughly.",
}
# Each completes "The intervals rest on an assumption ...". The keys are the terms of the statistic assumed_variance.
_ASSUMED = {
    "dispersion": "that the survey's scatter beyond its design is real",
    "usual_change": "about how far areas usually differ, since this survey shows little of that",
    "survey_bias": "about how far a whole survey usually stands from the truth",
    "other_tables": "about how far the areas of a group differ, taken from other tables",
    "older_table": "about how much has changed since the older table",
    "groups": "that areas differ within their groups as much as the groups do",
}
# The warnings that name an area, with what its profile then says.
OF_AREAS = {
    "outlying_area": "The survey here is far from what everything else predicts, so treat this figure with care.",
    "local_failure": "The census seems to have missed far more people here than nearby.",
}


def cautions(study: Reported) -> list[str]:
    """Return a sentence for each sort of warning that bears on the study's figures, after one for a failed build."""
    found = [_PLAIN.get(problem["code"]) for problem in study.problems if problem["severity"] == "warning"]
    if any(problem["severity"] == "error" for problem in study.problems):
        found.insert(0, "The latest update could not be made, so these figures may be out of date.")
    return list(dict.fromkeys(filter(None, found)))


def flagged_areas(study: Reported) -> dict[str, str]:
    """Map each area that is outlying, or where the census failed, to the sentence that its profile shows."""
    outlying = study.diagnostics.filter(statistic="outlying_area")["area"]
    flagged = dict.fromkeys(outlying, OF_AREAS["outlying_area"])
    failures = [problem["message"] for problem in study.problems if problem["code"] == "local_failure"]
    for message in failures:
        if named := re.search(r'in the area "(.*?)"', message):
            flagged[named[1]] = OF_AREAS["local_failure"]
    return flagged


def limits(study: Reported) -> list[str]:
    """Return a sentence for each limit of the method and the evidence that applies to the study, then its cautions."""
    inputs = [given.traits for given in study.settings.inputs()]
    found = []
    # An input is a survey if an area that it lacks counts as unsampled.
    if any(traits.if_lacking == "unsampled" for traits in inputs):
        found.append(
            "The checks and the cross-validation compare the estimates with the survey. They cannot see a bias that "
            "the whole survey shares, such as a question that is worded otherwise than in the census."
        )
    else:
        found.append("There is no survey, so nothing here tests the estimates against present-day data.")
    # `is_met` says that the estimates add up to the input.
    if any(traits.is_met for traits in inputs):
        found.append("The estimates are made to agree with the given totals. An error in those passes into them.")
    assumed = study.diagnostics.filter(statistic="assumed_variance")["term"]
    found += [f"The intervals rest on an assumption {_ASSUMED[term]}." for term in assumed]
    return found + cautions(study)
