# The public contract. A column is described once, where it first appears, and aliased after that.
models:
  - name: estimates
    description: "One row per cell, for the published method of each study's current release. Filter to one study, and sums are right."
    latest_version: 1
    versions: [{v: 1, config: {alias: estimates}}]
    config:
      meta: {grain: [study, area, stratum, category, period]}
      # A hook of this model, so that any selection that builds it makes the study views and table macros too.
      post_hook: "{{ intercensal.create_stored_objects() }}"
    columns: &estimate_columns
      - &study
        name: study
        data_type: varchar
        description: "The study's name."
      - &release
        name: release
        data_type: integer
        description: "The release, numbered from 1 within the study."
      - &method
        name: method
        data_type: varchar
        description: "The method that gave the figure."
      - &area
        name: area
        data_type: varchar
        description: "The area's code. In a total for a larger area, that area's label."
      - &area_name
        name: area_name
        data_type: varchar
        description: "The area's name, from the areas input."
      - &stratum
        name: stratum
        data_type: varchar
        description: "The stratum, such as an age band. Null without strata, or where they are summed over."
      - &category
        name: category
        data_type: varchar
        description: "The category. In a crosstab, its labels joined by ' | ' in the order of dimensions."
      - &period
        name: period
        data_type: integer
        description: "The period that the figure describes."
      - &estimate
        name: estimate
        data_type: double
        description: "The estimated count. Null in a trend study without area_totals."
      - &estimate_rmse
        name: estimate_rmse
        data_type: double
        description: "The root mean square error of the count. Null where it cannot be estimated."
      - &estimate_lower
        name: estimate_lower
        data_type: double
        description: "The lower end of the count's interval, at the study's confidence."
      - &estimate_upper
        name: estimate_upper
        data_type: double
        description: "The upper end of the count's interval."
      - &share
        name: share
        data_type: double
        description: "The count over its area and stratum's total. In a trend study, the proportion."
      - &share_rmse
        name: share_rmse
        data_type: double
        description: "The root mean square error of the share."
      - &share_lower
        name: share_lower
        data_type: double
        description: "The lower end of the share's interval."
      - &share_upper
        name: share_upper
        data_type: double
        description: "The upper end of the share's interval."
      - &cv
        name: cv
        data_type: double
        description: "The coefficient of variation, as a fraction: RMSE over estimate."
      - &quality
        name: quality
        data_type: varchar
        description: "good up to a CV of 16.5%, caution up to 33.3%, else unreliable. An outlying area is at best caution."
      - &sample_size
        name: sample_size
        data_type: double
        description: "Respondents in the area and stratum, or in the area and period."

  - name: candidate_estimates
    description: "One row per cell and method, for each study's current release. Only the published method has intervals."
    latest_version: 1
    versions: [{v: 1, config: {alias: candidate_estimates}}]
    config: {meta: {grain: [study, method, area, stratum, category, period]}}
    columns: &candidate_columns
      - *study
      - *release
      - *method
      - *area
      - *area_name
      - *stratum
      - *category
      - *period
      - *estimate
      - *estimate_rmse
      - *estimate_lower
      - *estimate_upper
      - *share
      - *share_rmse
      - *share_lower
      - *share_upper
      - *cv
      - *quality
      - *sample_size
      - &is_published
        name: is_published
        data_type: boolean
        description: "Whether this is the release's published method."

  - name: estimate_history
    description: "The rows of candidate_estimates for every public release."
    latest_version: 1
    versions: [{v: 1, config: {alias: estimate_history}}]
    config: {meta: {grain: [study, release, method, area, stratum, category, period]}}
    columns: *candidate_columns

  - name: totals
    description: "Sums of published cells with their own intervals, for each study's current release. A key that was summed over is null."
    latest_version: 1
    versions: [{v: 1, config: {alias: totals}}]
    config: {meta: {grain: [study, level, area, stratum, category, period]}}
    columns: &total_columns
      - *study
      - *release
      - *method
      - *area
      - *area_name
      - *stratum
      - *category
      - *period
      - *estimate
      - *estimate_rmse
      - *estimate_lower
      - *estimate_upper
      - *share
      - *share_rmse
      - *share_lower
      - *share_upper
      - *cv
      - *quality
      - *sample_size
      - &level
        name: level
        data_type: varchar
        description: "What kind of area the row is for: area, a column of the areas input, or all."

  - name: total_history
    description: "The rows of totals for every public release."
    latest_version: 1
    versions: [{v: 1, config: {alias: total_history}}]
    config: {meta: {grain: [study, release, level, area, stratum, category, period]}}
    columns: *total_columns

  - name: changes
    description: "Change over time with its own interval, for the cells and totals of each study's current release."
    latest_version: 1
    versions: [{v: 1, config: {alias: changes}}]
    config: {meta: {grain: [study, level, area, stratum, category, period, since]}}
    columns: &change_columns
      - *study
      - *release
      - *method
      - *area
      - *area_name
      - *stratum
      - *category
      - *period
      - name: level
        data_type: varchar
        description: "area for cells and an area's totals; else a roll_up column, or all."
      - name: since
        data_type: varchar
        description: "census or previous: what the change is measured from. Filter to one."
      - name: from_period
        data_type: integer
        description: "The period that the change is measured from."
      - name: change
        data_type: double
        description: "The count in this period less that in from_period."
      - name: change_rmse
        data_type: double
        description: "The root mean square error of the change in the count."
      - name: change_lower
        data_type: double
        description: "The lower end of the interval for the change in the count."
      - name: change_upper
        data_type: double
        description: "The upper end of the interval for the change in the count."
      - name: change_direction
        data_type: varchar
        description: "up or down if that interval leaves out zero, none for an exact zero, and else unclear."
      - name: share_change
        data_type: double
        description: "The share in this period less that in from_period."
      - name: share_change_rmse
        data_type: double
        description: "The root mean square error of the change in the share."
      - name: share_change_lower
        data_type: double
        description: "The lower end of the interval for the change in the share."
      - name: share_change_upper
        data_type: double
        description: "The upper end of the interval for the change in the share."
      - name: share_change_direction
        data_type: varchar
        description: "up or down if that interval leaves out zero, none for an exact zero, and else unclear."

  - name: change_history
    description: "The rows of changes for every public release."
    latest_version: 1
    versions: [{v: 1, config: {alias: change_history}}]
    config: {meta: {grain: [study, release, level, area, stratum, category, period, since]}}
    columns: *change_columns

  - name: parameters
    description: "One row per fitted value, for each study's current release."
    latest_version: 1
    versions: [{v: 1, config: {alias: parameters}}]
    config: {meta: {grain: [study, method, stratum, parameter, term]}}
    columns: &parameter_columns
      - *study
      - *release
      - *method
      - *stratum
      - &parameter
        name: parameter
        data_type: varchar
        description: "The parameter's name."
      - &term
        name: term
        data_type: varchar
        description: "What the value belongs to, such as a proxy, a category or a group."
      - &value
        name: value
        data_type: double
        description: "The value."
      - &std_error
        name: std_error
        data_type: double
        description: "Its standard error. Null where there is none, as for a variance at zero."

  - name: parameter_history
    description: "The rows of parameters for every public release."
    latest_version: 1
    versions: [{v: 1, config: {alias: parameter_history}}]
    config: {meta: {grain: [study, release, method, stratum, parameter, term]}}
    columns: *parameter_columns

  - name: diagnostics
    description: "One row per statistic, for each study's current release."
    latest_version: 1
    versions: [{v: 1, config: {alias: diagnostics}}]
    config: {meta: {grain: [study, method, area, stratum, category, period, statistic, term]}}
    columns: &diagnostic_columns
      - *study
      - *release
      - *method
      - *area
      - *stratum
      - *category
      - *period
      - &statistic
        name: statistic
        data_type: varchar
        description: "The statistic's name."
      - *term
      - *value

  - name: diagnostic_history
    description: "The rows of diagnostics for every public release."
    latest_version: 1
    versions: [{v: 1, config: {alias: diagnostic_history}}]
    config: {meta: {grain: [study, release, method, area, stratum, category, period, statistic, term]}}
    columns: *diagnostic_columns

  - name: releases
    description: "One row per study and release."
    latest_version: 1
    versions: [{v: 1, config: {alias: releases}}]
    config: {meta: {grain: [study, release]}}
    columns:
      - *study
      - *release
      - &released_at
        name: released_at
        data_type: timestamp
        description: "When the release was cut, in UTC."
      - &reason
        name: reason
        data_type: varchar
        description: "first release, or which of inputs, settings and code changed since the last approved release, with their names."
      - &published_method
        name: published_method
        data_type: varchar
        description: "The method whose figures are in estimates."
      - &fingerprint
        name: fingerprint
        data_type: varchar
        description: "A hash of the staged inputs, the settings and the package's code."
      - &package_version
        name: package_version
        data_type: varchar
        description: "The version of intercensal that cut the release."
      - &settings
        name: settings
        data_type: varchar
        description: "The study's settings with their defaults filled in, as JSON."
      - &kind
        name: kind
        data_type: varchar
        description: "The kind of study, as its setting kind gives it."
      - name: retired_at
        data_type: timestamp
        description: "On the last release of a retired study, when it was retired, in UTC. Otherwise null."
      - name: made_from
        data_type: varchar
        description: "The release of each other study that an input was read from, as JSON. Null if there is none."
      - {name: status, data_type: varchar, description: "draft, approved or withdrawn."}
      - {name: note, data_type: varchar, description: "Why it was withdrawn, or else the note of its approval."}
      - {name: public_from, data_type: timestamp, description: "When readers first get it, in UTC. Null if they never do."}
      - {name: withdrawn_at, data_type: timestamp, description: "When it was withdrawn, in UTC."}
      - {name: is_current, data_type: boolean, description: "Whether its figures are those in estimates."}
      - {name: caveat, data_type: varchar, description: "Names any withdrawn or replaced release of another study that this one rests on."}
      - {name: title, data_type: varchar, description: "The study's title for readers."}
      - {name: description, data_type: varchar, description: "The study's description for readers."}
      - {name: unit, data_type: varchar, description: "What the study's figures count or measure."}
      - {name: sources, data_type: varchar, description: "Where the study's inputs come from, one to a line."}

  - name: area_lookup
    description: "One row per area of each study's current release, with its name, groups and centre, for maps."
    latest_version: 1
    versions: [{v: 1, config: {alias: area_lookup}}]
    config: {meta: {grain: [study, area]}}
    columns:
      - *study
      - *release
      - {name: area, data_type: varchar, description: "The area's code."}
      - *area_name
      - {name: larger_level, data_type: varchar, description: "The kind of larger area that this one is compared with, such as district."}
      - {name: larger_area, data_type: varchar, description: "The larger area of that kind that holds this one."}
      - {name: groups, data_type: varchar, description: "Each column of the areas input that the study uses, with this area's label, as JSON."}
      - {name: longitude, data_type: double, description: "The centre, in degrees east. Null if unknown, or on a plane."}
      - {name: latitude, data_type: double, description: "The centre, in degrees north."}
      - {name: x, data_type: double, description: "The centre on a plane, in the units of the coordinates or boundaries."}
      - {name: y, data_type: double, description: "The centre's second coordinate on that plane."}

  - name: draws
    description: >-
      One row per cell and draw, for each study's current release. The rows with the same draw form one posterior draw or
      bootstrap replicate of the whole table.
    latest_version: 1
    versions: [{v: 1, config: {alias: draws}}]
    config: {meta: {grain: [study, area, stratum, category, period, draw]}}
    columns:
      - *study
      - *release
      - *area
      - *stratum
      - *category
      - *period
      - {name: draw, data_type: integer, description: "The posterior draw or bootstrap replicate, numbered from 1."}
      - {name: value, data_type: double, description: "The cell's count in that draw. In a trend without area_totals, its share."}

  - name: explanations
    description: >-
      One row per cell and step from the census to its estimate, for each study's current release. A cell's contributions add
      up to its estimate.
    latest_version: 1
    versions: [{v: 1, config: {alias: explanations}}]
    config: {meta: {grain: [study, area, stratum, category, period, position]}}
    columns:
      - *study
      - *release
      - *area
      - *stratum
      - *category
      - *period
      - {name: position, data_type: integer, description: "The step's place in their order, from 1."}
      - name: step
        data_type: varchar
        description: >-
          census, growth, margins, closing_census, national_change, shared_pattern, neighbours_and_covariates, own_sample,
          corrections or raking.
      - name: contribution
        data_type: double
        description: "What the step adds, in the unit of the estimate. In a trend without area_totals, to the share."

  - name: revisions
    description: "One row per published cell and pair of consecutive public releases."
    latest_version: 1
    versions: [{v: 1, config: {alias: revisions}}]
    config: {meta: {grain: [study, release, area, stratum, category, period]}}
    columns:
      - *study
      - *release
      - &previous_release
        name: previous_release
        data_type: integer
        description: "The public release before."
      - *area
      - *area_name
      - *stratum
      - *category
      - *period
      - &previous_estimate
        name: previous_estimate
        data_type: double
        description: "The count in the release before. Null for a new cell."
      - *estimate
      - &change
        name: change
        data_type: double
        description: "estimate minus previous_estimate."
      - &previous_share
        name: previous_share
        data_type: double
        description: "The share in the release before."
      - *share

  - name: input_problems
    description: "One row per finding of the last build."
    latest_version: 1
    versions: [{v: 1, config: {alias: input_problems}}]
    config: {meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - &input
        name: input
        data_type: varchar
        description: "The input at fault, if it is one input."
      - &severity
        name: severity
        data_type: varchar
        description: "error, which refuses the study, or warning."
      - &code
        name: code
        data_type: varchar
        description: "A stable name for the problem, listed in docs/reference/problems.md."
      - &message
        name: message
        data_type: varchar
        description: "What was found, and what to do."
      - &file
        name: file
        data_type: varchar
        description: "The input's file, as the settings give it."
      - &line
        name: line
        data_type: bigint
        description: "The first line or row of the file that shows the problem."

  - name: published_estimates
    description: "The rows of estimates as they may be published: rounded, and without those that are withheld."
    latest_version: 1
    versions: [{v: 1, config: {alias: published_estimates}}]
    config: {meta: {grain: [study, area, stratum, category, period]}}
    columns: *estimate_columns

  - name: published_totals
    description: "The rows of totals as they may be published: rounded, and without those that are withheld."
    latest_version: 1
    versions: [{v: 1, config: {alias: published_totals}}]
    config: {meta: {grain: [study, level, area, stratum, category, period]}}
    columns: *total_columns

  - name: draft_estimates
    description: "One row per cell of each draft that awaits approval, beside the current figure. It is never published."
    latest_version: 1
    versions: [{v: 1, config: {alias: draft_estimates}}]
    config: {meta: {grain: [study, area, stratum, category, period]}}
    columns:
      - *study
      - *release
      - *method
      - *area
      - *area_name
      - *stratum
      - *category
      - *period
      - *estimate
      - *estimate_rmse
      - *estimate_lower
      - *estimate_upper
      - *share
      - *share_rmse
      - *share_lower
      - *share_upper
      - *cv
      - *quality
      - *sample_size
      - {name: current_release, data_type: integer, description: "The release that readers get now. Null if there is none."}
      - {name: current_estimate, data_type: double, description: "The count in that release. Null for a new cell."}
      - {name: change, data_type: double, description: "estimate minus current_estimate."}
      - {name: current_share, data_type: double, description: "The share in that release."}
