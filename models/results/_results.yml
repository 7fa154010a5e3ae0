# A column is described where it first appears, and aliased wherever it means the same.
models:
  - name: int_results__choices
    description: One row per study that this build fitted, with its published method.
    config: {meta: {grain: [study]}}
    columns:
      - &study {name: study, description: "The study's name."}
      - {name: method, description: "The published method. Null if the fit refused the study."}
      - {name: meets_margins, description: "Whether that method is held to the margins."}
      - {name: critical_value, description: "The normal quantile for the study's confidence."}

  - name: int_results__cells
    description: >-
      One row per method and cell, and one per total of the published method, with its area's name, CV and quality grade. Only
      a total has a level.
    config: {meta: {grain: [study, method, level, area, stratum, category, period]}}
    columns:
      - *study
      - {name: level, description: "Null for a cell. For a total: area, a column of the areas input, or all."}
      - &method {name: method, description: "The method that gave the figure."}
      - &area {name: area, description: "The area's code, or a larger area's label."}
      - &stratum {name: stratum, description: "The stratum. Null without strata, or where they are summed over."}
      - &category {name: category, description: "The category. Null in a trend, or where categories are summed over."}
      - &period {name: period, description: "The period that the figure describes."}
      - &estimate {name: estimate, description: "The estimated count."}
      - {name: estimate_rmse, description: "The root mean square error of the count."}
      - &estimate_lower {name: estimate_lower, description: "The lower end of the count's interval."}
      - &estimate_upper {name: estimate_upper, description: "The upper end of the count's interval."}
      - {name: share, description: "The count over its area and stratum's total. In a trend, the proportion."}
      - {name: share_rmse, description: "The root mean square error of the share."}
      - {name: share_lower, description: "The lower end of the share's interval."}
      - {name: share_upper, description: "The upper end of the share's interval."}
      - {name: sample_size, description: "The respondents behind the figure."}
      - &area_name {name: area_name, description: "The area's name, from the areas input."}
      - {name: is_published, description: "Whether the method is the study's published one."}
      - {name: cv, description: "The coefficient of variation of the count, or of the share where there is no count."}
      - {name: quality, description: "good up to a CV of 16.5%, caution up to 33.3%, else unreliable. Null without an error."}

  - name: int_results__changes
    description: One row per published cell or total of a study over time, and period that its change is measured from.
    config: {meta: {grain: [study, level, area, stratum, category, period, since]}}
    columns:
      - *study
      - *method
      - {name: level, description: "area for cells and an area's totals; else a column of the areas input, or all."}
      - *area
      - *area_name
      - *stratum
      - *category
      - *period
      - {name: change, description: "The count in this period less that in from_period."}
      - {name: change_rmse, description: "The root mean square error of change."}
      - {name: change_lower, description: "The lower end of the interval for change."}
      - {name: change_upper, description: "The upper end of the interval for change."}
      - name: change_direction
        description: "up or down if that interval leaves out zero, none for an exact zero, and else unclear."
      - {name: share_change, description: "The share in this period less that in from_period."}
      - {name: share_change_rmse, description: "The root mean square error of share_change."}
      - {name: share_change_lower, description: "The lower end of the interval for share_change."}
      - {name: share_change_upper, description: "The upper end of the interval for share_change."}
      - {name: share_change_direction, description: "As change_direction, for the share."}
      - {name: since, description: "census or previous: what the change is measured from."}
      - {name: from_period, description: "The period that the change is measured from."}

  - name: int_results__compared
    description: >-
      One row per study, method, period, stratum, area and category that has a truth, with the estimate beside the true count.
      Trend studies are scored in their own folder.
    config: {meta: {grain: [study, method, period, stratum, area, category]}}
    columns:
      - *study
      - *method
      - &area_in_compared {name: area, description: "The area's code."}
      - &stratum_in_compared {name: stratum, description: "The stratum, or '' where the study or its truth has none."}
      - {name: category, description: "The category."}
      - *estimate
      - {name: first_margin_estimate, description: "In a crosstab, the count when raked to the first margin alone."}
      - *estimate_lower
      - *estimate_upper
      - &period_in_compared {name: period, description: "The period, in a composition over time. Otherwise null."}
      - {name: truth, description: "The true count. A cell that the truth lacks, in an area that it has, is 0."}

  - name: int_results__scores
    description: One row per study, method, period and statistic, overall or for a category, with the error against truth.
    config: {meta: {grain: [study, method, period, category, statistic]}}
    columns:
      - *study
      - *method
      - *period_in_compared
      - &statistic {name: statistic, description: "The statistic's name."}
      - &value {name: value, description: "The statistic's value."}
      - &category_in_scores {name: category, description: "The category, or null for all."}

  - name: int_results__samples
    description: >-
      One row per statistic of a sample and its keys. It holds direct shares and their errors by cell, and effective sizes and
      design effects by area and overall.
    config: {meta: {grain: [study, area, stratum, category, period, statistic, term]}}
    columns:
      - *study
      - {name: area, description: "The area or group that was sampled. Null for the whole sample."}
      - *stratum_in_compared
      - {name: category, description: "The category of a direct share, outside a trend."}
      - {name: period, description: "The sample's period, if it has one."}
      - {name: term, description: "In a crosstab, the sample's level."}
      - *statistic
      - *value

  - name: int_results__checks
    description: One row per statistic of the checks against the survey's direct estimates, and one for each check that failed.
    config: {meta: {grain: [study, method, area, category, period, statistic, term]}}
    columns:
      - *study
      - {name: method, description: "The method that was checked."}
      - {name: area, description: "A larger area, or null for all."}
      - {name: category, description: "The category, in a kind that has any."}
      - {name: period, description: "The period, in a study over time."}
      - *statistic
      - {name: term, description: "The level of a larger area or of a crosstab's sample, or the name of a failed check."}
      - *value

  - name: int_results__diagnostics
    description: >-
      One row per finite statistic and its keys, gathered from the fits, the scores, the samples and each kind's diagnostics.
    config: {meta: {grain: [study, method, area, stratum, category, period, statistic, term]}}
    columns:
      - *study
      - {name: method, description: "The method that the statistic is of, if it is of one."}
      - {name: area, description: "The area or group, or null for all."}
      - *stratum_in_compared
      - *category_in_scores
      - {name: period, description: "The period, if the statistic is of one."}
      - *statistic
      - {name: term, description: "What else the statistic belongs to, such as a level or a group."}
      - *value

  - name: int_results__problems
    description: >-
      One row per problem of a changed study, found in staging, in its kind's models or by the package's own checks of the
      results.
    config: {meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - {name: input, description: "The input at fault, if it is one input."}
      - {name: severity, description: "error, which refuses the study, or warning."}
      - {name: code, description: "The problem's code, listed in docs/reference/problems.md."}
      - {name: message, description: "What was found, and what to do."}
      - {name: file, description: "The input's file, as the settings give it."}
      - {name: line, description: "The first line or row that shows the problem, if one does."}

  - name: int_results__areas
    description: One row per area of each changed study, with its name, groups, centre and the key of its shape.
    config: {meta: {grain: [study, area]}}
    columns:
      - *study
      - *area_in_compared
      - *area_name
      - name: larger_level
        description: "The level of the smallest groups in roll_up, or else in nesting, or else in the areas input."
      - {name: larger_area, description: "The area's group at that level."}
      - {name: groups, description: "The area's group at each level, as JSON."}
      - {name: longitude, description: "The centre, in degrees east. Null if unknown, or on a plane."}
      - {name: latitude, description: "The centre, in degrees north."}
      - {name: x, description: "The centre's first coordinate on a plane."}
      - {name: y, description: "The centre's second coordinate on a plane."}
      - {name: shape, description: "A hash of the area's outline, which is its key in the history's table of shapes."}

  - name: int_results__censuses
    description: One row per cell of the census that a changed study starts from. The report shows it beside the estimate.
    config: {meta: {grain: [study, area, stratum, category]}}
    columns:
      - *study
      - *area_in_compared
      - {name: stratum, description: "The stratum. Null without strata."}
      - {name: category, description: "The category. Null in a trend."}
      - {name: count, description: "The census count. Null if it is unknown."}
      - {name: total, description: "The census total of the area and stratum. Null if any of its counts is unknown."}
