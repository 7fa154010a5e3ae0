"""All that may leave the warehouse. A table, column, method, statistic or message is withheld until it is listed.

Before you list something, ask whether it gives back a count of the survey or of a census, alone or with the rest.
"""

from intercensal.common.problem_codes import ErrorCode, WarningCode
from intercensal.warehouse.definitions import macro

_CELL = (
    "study release method area area_name stratum category period estimate estimate_rmse estimate_lower estimate_upper "
    "share share_rmse share_lower share_upper cv quality sample_size"
)
_PROBLEM = "input severity code message file line"
_AREA = "study release area area_name larger_level larger_area groups longitude latitude x y"

# Each published table, with the private table that it comes from, and its columns. With None, tables.py derives it.
TABLES = {
    "releases": (
        "releases",
        "study release released_at reason published_method fingerprint package_version settings kind retired_at "
        "made_from status note public_from withdrawn_at is_current caveat title description unit sources",
    ),
    "estimate_history": ("estimates", f"{_CELL} is_published"),
    "total_history": ("totals", f"{_CELL} level"),
    "change_history": (
        "changes",
        "study release method area area_name stratum category period level since from_period "
        "change change_rmse change_lower change_upper change_direction "
        "share_change share_change_rmse share_change_lower share_change_upper share_change_direction",
    ),
    "parameter_history": ("parameters", "study release method stratum parameter term value std_error"),
    "diagnostic_history": ("diagnostics", "study release method area stratum category period statistic term value"),
    "input_problems": ("input_problems", f"study {_PROBLEM}"),
    "area_lookup": (None, _AREA),
    "explanations": (None, "study release area stratum category period position step contribution"),
}
# These are read by the report and the map files, and are not published as tables.
FOR_MAPS = {
    "stored_areas": ("areas", f"{_AREA} shape"),
    "stored_censuses": ("censuses", "study release area stratum category count total"),
    "stored_coordinate_systems": ("coordinate_systems", "study release in_degrees definition"),
    "stored_warnings": ("warnings", f"study release {_PROBLEM}"),
}
# These leave only for a study with no disclosure rule, because draws would undo rounding and withholding.
DRAWS = {
    "intercensal_packed_draws": (
        "packed_draws",
        "study release area area_name stratum category period estimate sample_size is_outlying "
        "cell part lowest step steps floor households",
    ),
    "intercensal_draw_sets": ("draw_sets", "study release method message confidence multipliers is_bounded has_places"),
}
# So do the explanations, because they start from the census's counts and end at the unrounded estimate.
STEPS = {"stored_explanations": ("explanations", "study release area stratum category period columns('^step_')")}
# A DuckDB copy gets these columns of the events that retired or restored a study, which estimates_as_of reads.
REVIEW_EVENT_COLUMNS = "study, position, act, acted_at"
# Views read only the tables above, as they leave.
VIEWS = ("candidate_estimates", "estimates", "totals", "changes", "parameters", "diagnostics", "revisions")

# The gate's SQL reads the lists below from the table `listed`. The first ones say what may leave under a rule.

# Methods whose figures may leave beside the published method's. They use no area's own sample. They do keep the
# census's odds ratios, so they leave only where counts are rounded and none is withheld.
ROUNDED_CANDIDATES = (
    *("spree", "gspree", "gspree_pooled", "gspree_combined", "gspree_glsm", "mspree"),
    *("independence", "national", "synthetic"),
)
# Methods that blend an area's sample with other evidence, or do not use it. Under any other, a share times the size of
# the sample could be a count of respondents, so the size is withheld.
WITH_SAMPLE_SIZE = (
    *ROUNDED_CANDIDATES,
    *("census", "mixed_gspree", "mixed_mspree", "hierarchical", "initial", "multilevel", "updated"),
    *("saep", "yearly", "linear", "ar1", "random_walk", "uprated", "composite", "local_fixed", "hybrid", "logistic"),
    "fay_herriot",
)
# Statistics that may leave in rows that name no area.
STATISTICS = (
    *(
        "aic",
        "bic",
        "deviance",
        "log_likelihood",
        "likelihood_ratio",
        "degrees_of_freedom",
        "critical_value",
        "p_value",
    ),
    *("replicates", "closure_replicates", "simulations"),
    *("failed_replicates", "failed_closure_replicates", "failed_simulations"),
    *("respondents", "effective_size", "design_effect", "extra_binomial_variance", "survey_weight", "change_explained"),
    *("assumed_variance", "areas_compared", "failed_check", "sensitivity", "folds_scored"),
    *("cross_validation", "cross_validation_gap", "cross_validation_gap_std_error"),
    *("misallocated", "rmse", "share_rmse", "interval_coverage", "mean_difference", "mean_relative_difference"),
    *("proportion_rmse", "rmse_first_margin_only", "proportion_rmse_first_margin_only"),
    *("closure_misallocated", "closure_share_rmse", "closure_interval_coverage", "fp_bias", "root_fp_mse", "median_cv"),
    *("bias_intercept", "bias_slope", "calibration_ratio", "goodness_of_fit", "goodness_of_fit_p_value"),
    *("interval_overlap", "outside_direct_interval", "correlation", "areas_without_own_trend", "sample_size_factor"),
    *("local_trend_variance", "trend_sampling_variance", "trend_correlation", "trend_weighted_mse"),
    *("national_weight", "national_weight_after_enlarging"),
    *("coverage_rate", "area_total_rrmse", "area_total_interval_coverage"),
)
# Statistics that may leave for an area or a group, if it has no withheld cell.
AREA_STATISTICS = (
    *("effective_size", "design_effect", "survey_weight", "relative_bias", "rrmse"),
    *("bic", "adjusted_r2", "f_statistic", "p_value", "area_effect_p_value", "uses_local_effects"),
)
# The published method's odds ratios leave if the only rule is to round to whole people. Its cells then give them too.
WITH_WHOLE_PEOPLE = tuple(
    f"{summary}{ratio}"
    for ratio in ("odds_ratio", "true_odds_ratio")
    for summary in ("", "minimum_", "lower_quartile_", "median_", "upper_quartile_", "maximum_")
)
PARAMETERS = (
    *("beta", "delta", "slope", "gamma", "intercept", "rho", "coefficient", "change_coefficient", "national_weight"),
    *("variance", "stratum_variance", "term_variance", "within_variance", "population_variance"),
    *("dispersion", "survey_difference", "wave_overlap"),
)
# Parameters whose term is an area. They leave only if that area has no withheld cell.
AREA_PARAMETERS = ("area_effect",)
# Problems whose text states no figure of a cell. Any other keeps its code alone.
MESSAGES: tuple[ErrorCode | WarningCode, ...] = (
    *("unknown_setting", "version_mismatch", "missing_file", "missing_table", "missing_sheet", "several_sheets"),
    *("encoding_assumed", "label_respelt", "labels_repeated", "unmatched_label", "unlisted_label", "unknown_figure"),
    *("role_assumed", "waves_pooled", "unused_setting", "not_sampled", "not_covered", "no_place", "totals_filled"),
    *("no_cluster", "single_cluster", "few_clusters", "thin_sample", "unequal_weights", "unweighted_totals"),
    *("awaiting_approval", "withdrawn_inputs", "source_withdrawn", "failed_check"),
    *("partial_survey", "survey_differs", "not_settled", "zero_variance", "groups_alike", "level_from_survey"),
    *("no_intervals", "replicates_failed", "covariate_filled", "covariate_unused"),
    *("circular_studies", "unknown_study", "study_unavailable", "waiting", "no_draws", "rule_kept"),
)

# The rest is for `min_respondents`, which holds with or without another rule. A sample is thin if it has fewer
# respondents than that, or a cell of one or two.

# Methods whose figure for an area does not use that area's sample.
IGNORING_AREA_SAMPLE = (*ROUNDED_CANDIDATES, "census", "initial", "saep", "uprated")
# Methods whose figure for an area is its sample, scaled.
DIRECT_METHODS = ("direct", "direct_area", "local")
# Methods whose published figures may be withheld to hide a thin sample, though the study has no rule.
SHOWING_SAMPLES = tuple(macro("methods_showing_samples"))
# Statistics that add up the samples of many areas.
SUMS_OF_SAMPLES = ("calibration_ratio", "bias_intercept", "bias_slope", "goodness_of_fit", "goodness_of_fit_p_value")
# Statistics that tell how far an estimate follows its area's sample.
WEIGHTS_OF_SAMPLES = ("survey_weight", "mse", "smoothed_std_error")

LISTS = {
    "rounded_candidates": ROUNDED_CANDIDATES,
    "keeping_odds_ratios": (*ROUNDED_CANDIDATES, "census", "uprated"),
    "with_sample_size": WITH_SAMPLE_SIZE,
    "statistics": STATISTICS,
    "area_statistics": AREA_STATISTICS,
    "with_whole_people": WITH_WHOLE_PEOPLE,
    "parameters": PARAMETERS,
    "area_parameters": AREA_PARAMETERS,
    "messages": MESSAGES,
    "ignoring_area_sample": IGNORING_AREA_SAMPLE,
    "direct_methods": DIRECT_METHODS,
    "showing_samples": SHOWING_SAMPLES,
    "sums_of_samples": SUMS_OF_SAMPLES,
    "weights_of_samples": WEIGHTS_OF_SAMPLES,
}
