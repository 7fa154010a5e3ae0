# A column is described where it first appears, and aliased wherever it means the same.
models:
  - name: int_trend__periods
    description: One row per trend study, with its first and last period.
    config:
      # Every model of the kind has these two settings. It is built only if some study is of this kind.
      # Macros are not available here, hence the long expression.
      <<: &of_this_kind
        tags: [intercensal_trend]
        enabled: >-
          {{ ('trend' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
          .values() | map(attribute='kind') | list) | as_bool }}
      meta: {grain: [study]}
    columns:
      - &study {name: study, description: "The study's name."}
      - {name: census_periods, description: "How many periods the census has. More than one is an error."}
      - {name: first_period, description: "The census_period setting, or else the census's period, or else the survey's first."}
      - &closing_period {name: closing_period, description: "The period of the closing census, if there is one."}
      - name: last_period
        description: "The last period that the survey, the totals, a closing census or the periods setting names."
      - {name: is_within_limit, description: "Whether the study is within the limit on periods, which is the macro most_periods."}

  - name: int_trend__cells
    description: >-
      One row per study, area and period, with the survey as effective counts, the census as a logit, the population and the
      benchmark.
    config: {<<: *of_this_kind, meta: {grain: [study, area, period]}}
    columns:
      - *study
      - {name: fold_weights, description: "The survey's weight in each fold of clusters, as in stg_samples."}
      - &area {name: area, description: "The area's code."}
      - *closing_period
      - &period {name: period, description: "The period."}
      - name: effective_size
        description: "The size of a simple random sample that is as precise as the survey. Null if not sampled."
      - {name: effective_count, description: "effective_size times the survey's direct share."}
      - {name: sample_size, description: "The respondents: 0 if not sampled, and null if unknown."}
      - {name: census_share, description: "The area's proportion at the census."}
      - name: census_logit
        description: "The logit of census_share, with a half added to both sides at 0 or 1. An empty area takes the national one."
      - {name: census_total, description: "The area's denominator at the census."}
      - {name: closing_share, description: "The area's proportion at the closing census."}
      - {name: closing_logit, description: "The logit of closing_share, made as census_logit is."}
      - {name: closing_total, description: "The area's denominator at the closing census."}
      - {name: total_error, description: "The standard error of area_total, if one was published."}
      - {name: benchmark, description: "The proportion over all areas that this period's estimates are held to, if one is given."}
      - {name: benchmark_error, description: "The standard error of benchmark, if one was published."}
      - name: area_total
        description: "The given population. It is 0 for an area that its period lacks, and null in a period with no totals."
      - name: population
        description: "The area's weight in sums: area_total, or else the last one given, the census's, or a million."

  - name: int_trend__features
    description: >-
      One row per study and area, with three predictors of the area's change in the hierarchical model: its census logit, its
      growth over the series and its size. Each is centred over the study's areas.
    config: {<<: *of_this_kind, meta: {grain: [study, area]}}
    columns:
      - *study
      - *area
      - {name: centred_logit, description: "The census logit, less its mean over areas. It is 0 without a census."}
      - name: growth
        description: "The log growth of the population from the first period to the last, as a damped robust score."
      - name: size
        description: >-
          The log of the first period's population plus 10, centred, over its standard deviation or 0.5 if that is more.

  - name: int_trend__contrasts
    description: >-
      One row per study, area and level of nesting or roll_up, with how far the rest of the area's group was from it at the
      census. The hierarchical model's slope on this says how far areas have moved toward their groups.
    config: {<<: *of_this_kind, meta: {grain: [study, level, area]}}
    columns:
      - *study
      - *area
      - {name: level, description: "The column of the areas input that gives the groups."}
      - name: contrast
        description: >-
          The mean census logit of the group's other areas, less this area's. It is 0 for an area alone or in no group.

  - name: int_trend__covariates
    description: One row per study, covariate, area and period, with missing values filled.
    config: {<<: *of_this_kind, meta: {grain: [study, term, area, period]}}
    columns:
      - *study
      - {name: term, description: "The covariate's name."}
      - {name: position, description: "The covariate's place among the columns that were found in its input."}
      - *area
      - *period
      - {name: value, description: "The given value, or else the area's nearest in time, or else the mean of the other areas."}
      - {name: is_filled, description: "Whether no value was given for this area and period."}

  - name: int_trend__problems
    description: >-
      One row per problem of a trend study that shows before its fit, such as a fault in its periods, survey or covariates.
    config: {<<: *of_this_kind, meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - {name: input, description: "The input at fault, if it is one input."}
      - {name: severity, description: "error, which refuses the study, or warning."}
      - {name: code, description: "The problem's code, listed in docs/reference/problems.md."}
      - {name: message, description: "What was found and what to do, after the study's and the input's names."}
      - {name: file, description: "The input's file, as the settings give it."}
      - {name: line, description: "The first line or row that shows the problem, if one does."}

  - name: int_trend__diagnostics
    description: >-
      One row per statistic and its keys. It holds each area's change since the census, and each method's scores against truth
      by period.
    config: {<<: *of_this_kind, meta: {grain: [study, method, area, period, statistic]}}
    columns:
      - *study
      - {name: method, description: "The method that the statistic is of."}
      - {name: area, description: "The area of a change. Null for a score."}
      - *period
      - {name: statistic, description: "The statistic's name."}
      - {name: value, description: "The statistic's value."}

  - name: int_trend__comparisons
    description: One row per method and sampled area and period, with its share beside the survey's.
    config: {<<: *of_this_kind, meta: {grain: [study, method, area, period]}}
    columns:
      - {name: study, description: "The study's name."}
      - {name: method, description: "The method."}
      - {name: area, description: "The area's code."}
      - {name: period, description: "The period, in a study over time."}
      - {name: people, description: "The population that the share is of."}
      - {name: estimate, description: "The method's share."}
      - {name: mse, description: "The mean squared error of estimate, for the published method."}
      - {name: direct, description: "The survey's share."}
      - {name: size, description: "The effective sample size."}
