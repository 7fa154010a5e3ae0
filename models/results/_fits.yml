# Every kind's fit returns the columns of the macro no_fitted_rows, so they are described together.
# A column that a record does not use is null. Each fit is enabled as the other models of its kind are.
models:
  - name: int_results__fitted
    description: One row per record that the fit of any kind returned, in one shape. Results of older inputs are left out.
    config: {meta: {grain: &grain [record, study, method, level, area, stratum, category, period, since, name, term, input, code, message, part]}}
    columns: &columns
      - {name: record, description: "What the row holds: study, cell, change, labels, parameter, diagnostic, problem, draws or draw_set."}
      - {name: study, description: "The study's name."}
      - {name: fingerprint, description: "On the study's record, the fingerprint of what was fitted."}
      - {name: meets_margins, description: "On the study's record, whether the published method is held to the margins."}
      - {name: critical_value, description: "On the study's record, the normal quantile for its level of confidence."}
      - {name: level, description: "Null for a cell. For a total or a change: area, a column of the areas input, or all."}
      - {name: labels, description: "The labels that a crosstab's category stands for, one for each dimension."}
      - {name: method, description: "The method. On the study's record the published one, or null if the fit refused the study."}
      - {name: area, description: "The area's code, or a larger area's label."}
      - {name: stratum, description: "The stratum. Null without strata, or where they are summed over."}
      - {name: category, description: "The category. Null in a trend, or where categories are summed over."}
      - {name: period, description: "The period that the figure describes."}
      - {name: estimate, description: "The estimated count, or its change."}
      - {name: estimate_rmse, description: "The root mean square error of estimate."}
      - {name: estimate_lower, description: "The lower end of the interval for estimate."}
      - {name: estimate_upper, description: "The upper end of the interval for estimate."}
      - {name: share, description: "The estimated share, or its change."}
      - {name: share_rmse, description: "The root mean square error of share."}
      - {name: share_lower, description: "The lower end of the interval for share."}
      - {name: share_upper, description: "The upper end of the interval for share."}
      - {name: sample_size, description: "The respondents behind a cell or total."}
      - {name: first_margin_estimate, description: "In a crosstab with a truth, the count when raked to the first margin alone."}
      - {name: step_census, description: &step "What this step adds to a published cell. See explanations."}
      - {name: step_growth, description: *step}
      - {name: step_margins, description: *step}
      - {name: step_closing_census, description: *step}
      - {name: step_national_change, description: *step}
      - {name: step_shared_pattern, description: *step}
      - {name: step_neighbours_and_covariates, description: *step}
      - {name: step_own_sample, description: *step}
      - {name: step_corrections, description: *step}
      - {name: step_raking, description: *step}
      - {name: since, description: "What a change is measured from: census or previous."}
      - {name: from_period, description: "The period that a change is measured from."}
      - {name: name, description: "The name of a parameter or diagnostic."}
      - {name: term, description: "What a parameter or diagnostic belongs to."}
      - {name: value, description: "The value of a parameter or diagnostic."}
      - {name: std_error, description: "A parameter's standard error."}
      - {name: input, description: "The input at fault in a problem, if it is one input."}
      - {name: severity, description: "error, which refuses the study, or warning."}
      - {name: code, description: "The problem's code, listed in docs/reference/problems.md."}
      - {name: message, description: "What was found, and what to do."}
      - {name: cell, description: "The number of a row of draws within its study."}
      - {name: part, description: "What its draws are of: count, share, rest, mean or log_mean. See macros/shared_with_python/questions/draws.sql."}
      - {name: lowest, description: "Its lowest draw."}
      - {name: step, description: "The unit in which its draws are stored."}
      - {name: steps, description: "Each draw, in steps above the lowest."}
      - {name: floor, description: "The least that the cell can be, in a coverage study."}
      - {name: households_seen, description: "How many households the census and the survey saw in the cell of a composition."}
      - {name: population, description: "The population that weights a mean in larger areas."}
      - {name: confidence, description: "The level of a draw_set's intervals."}
      - {name: multipliers, description: "From a root mean square error to half an interval, as its bias rises from none to all."}
      - {name: is_bounded, description: "Whether each area's total is the same in every draw."}
      - {name: why_no_draws, description: "Why a draw_set has no draws, as the end of a sentence."}
      - {name: has_places, description: "Whether the model behind the draws knows that neighbours err together."}

  - name: int_composition__fit
    description: >-
      One row per record of a study's fit, which is the study itself, a cell or total, a change, a parameter, a diagnostic or
      a problem. A Python model that fits each method, rakes it and draws the replicates.
    config:
      tags: [intercensal_composition]
      enabled: >-
        {{ ('composition' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
        .values() | map(attribute='kind') | list) | as_bool }}
      meta: {grain: *grain}
    columns: *columns

  - name: int_crosstab__fit
    description: >-
      One row per record of a study's fit, which is the study itself, a cell or total, a parameter, a diagnostic, a problem or
      a category's labels. A Python model that finds initial values, rakes them and draws the replicates.
    config:
      tags: [intercensal_crosstab]
      enabled: >-
        {{ ('crosstab' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
        .values() | map(attribute='kind') | list) | as_bool }}
      meta: {grain: *grain}
    columns: *columns

  - name: int_trend__fit
    description: >-
      One row per record of a study's fit, which is the study itself, a cell or total, a change, a parameter, a diagnostic or
      a problem. A Python model that fits each method and draws the replicates.
    config:
      tags: [intercensal_trend]
      enabled: >-
        {{ ('trend' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
        .values() | map(attribute='kind') | list) | as_bool }}
      meta: {grain: *grain}
    columns: *columns

  - name: int_coverage__fit
    description: >-
      One row per record of a study's fit, which is the study itself, a cell or total, a parameter, a diagnostic or a problem.
      A Python model that fits the estimators, tests area effects, and runs the replicates and simulations.
    config:
      tags: [intercensal_coverage]
      enabled: >-
        {{ ('coverage' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
        .values() | map(attribute='kind') | list) | as_bool }}
      meta: {grain: *grain}
    columns: *columns

  - name: int_mean__fit
    description: >-
      One row per record of a study's fit, which is the study itself, a cell or total, a change, a parameter, a diagnostic or
      a problem. A Python model that fits each method and draws the replicates.
    config:
      tags: [intercensal_mean]
      enabled: >-
        {{ ('mean' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
        .values() | map(attribute='kind') | list) | as_bool }}
      meta: {grain: *grain}
    columns: *columns
