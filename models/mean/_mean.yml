# A column is described where it first appears, and aliased wherever it means the same.
models:
  - name: int_mean__survey
    description: One row per study, area and period that the survey has a mean for, with its variances.
    config:
      # Every model of the kind has these two settings. It is built only if some study is of this kind.
      # Macros are not available here, hence the long expression.
      <<: &of_this_kind
        tags: [intercensal_mean]
        enabled: >-
          {{ ('mean' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
          .values() | map(attribute='kind') | list) | as_bool }}
      meta: {grain: [study, area, period]}
    columns:
      - &study {name: study, description: "The study's name."}
      - &area {name: area, description: "The area's code."}
      - &period {name: period, description: "The period. Null in a study that has none."}
      - &line {name: line, description: "The first line or row of the input that this comes from."}
      - &direct {name: direct, description: "The survey's direct estimate of the mean."}
      - &sample_size {name: sample_size, description: "The respondents, if they are known."}
      - {name: design_variance, description: "The variance of direct, by the design or the publisher. Null if they show none."}
      - &fold_weights {name: fold_weights, description: "The weighted values in each fold of clusters, and then the weights."}
      - {name: on_logs, description: "Whether the study sets transform: log."}
      - &smoothed_variance
        name: smoothed_variance
        description: "The variance of direct, shrunk toward the one that its sample size implies."
      - &textbook_variance
        name: textbook_variance
        description: "The variance that fay_herriot uses: the published one, or else the smoothed one."
      - &precision {name: precision, description: "1 over the smoothed variance or, on logs, over the squared CV."}

  - name: int_mean__periods
    description: One row per mean study, with its first and last period. Both are null in a study without periods.
    config: {<<: *of_this_kind, meta: {grain: [study]}}
    columns:
      - *study
      - {name: first_period, description: "The first period that the survey or the settings name."}
      - {name: last_period, description: "The last period that the survey or the settings name."}

  - name: int_mean__cells
    description: One row per study, area and period, with the survey, the census, the population and the benchmark.
    config: {<<: *of_this_kind, meta: {grain: [study, area, period]}}
    columns:
      - *study
      - *area
      - *period
      - *direct
      - *smoothed_variance
      - *textbook_variance
      - *precision
      - *fold_weights
      - *sample_size
      - {name: population, description: "The area's total, from the nearest period that has one."}
      - {name: census, description: "The earlier mean."}
      - {name: census_period, description: "The period of that earlier mean, if it has one."}
      - {name: benchmark, description: "The mean that the area's larger area must have."}
      - {name: benchmark_error, description: "The standard error of benchmark."}

  - name: int_mean__covariates
    description: One row per study, covariate, area and period, with gaps filled.
    config: {<<: *of_this_kind, meta: {grain: [study, term, area, period]}}
    columns:
      - *study
      - {name: term, description: "The covariate's name."}
      - {name: position, description: "The covariate's place among the study's covariates."}
      - *area
      - *period
      - {name: value, description: "The given value, or else the area's nearest in time, or else the mean of the other areas."}
      - {name: is_filled, description: "Whether no value was given for this area and period."}

  - name: int_mean__scales
    description: One row per survey of published means, and per benchmark, with the sizes that show a wrong unit.
    config: {<<: *of_this_kind, meta: {grain: [study, input, period, benchmark, area]}}
    columns:
      - *study
      - {name: input, description: "survey or benchmarks."}
      - *period
      - {name: benchmark, description: "The benchmark."}
      - {name: area, description: "The first of the areas that the benchmark covers."}
      - {name: survey_mean, description: "The survey's mean over those areas."}
      - {name: gap_error, description: "The standard error of the gap between survey_mean and the benchmark."}
      - {name: median_error, description: "For the survey, the median of its published standard errors."}
      - {name: spread, description: "The standard deviation of the survey's means between areas."}
      - name: fault
        description: "What the sizes suggest, if anything: too large, too small, not variances, doubtful or other unit."

  - name: int_mean__problems
    description: One row per fault in the inputs of a mean study.
    config: {<<: *of_this_kind, meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - {name: input, description: "The input at fault."}
      - {name: severity, description: "error, which refuses the study, or warning."}
      - {name: code, description: "The problem's code."}
      - {name: message, description: "What was found, and what to do."}
      - {name: file, description: "The input's file."}
      - *line

  - name: int_mean__comparisons
    description: One row per method and sampled area and period, with its mean beside the survey's.
    config: {<<: *of_this_kind, meta: {grain: [study, method, area, period]}}
    columns:
      - *study
      - &method {name: method, description: "The method."}
      - *area
      - *period
      - {name: people, description: "The area's total, or 1 without area_totals."}
      - {name: estimate, description: "The method's mean."}
      - {name: mse, description: "The mean squared error of estimate, for the published method."}
      - *direct
      - {name: variance, description: "The smoothed variance of direct."}

  - name: int_mean__diagnostics
    description: One row per direct figure, population and score against truth.
    config: {<<: *of_this_kind, meta: {grain: [study, method, area, period, statistic, term]}}
    columns:
      - *study
      - *method
      - *area
      - *period
      - {name: statistic, description: "The statistic's name."}
      - {name: term, description: "The level of a larger area."}
      - {name: value, description: "The statistic's value."}
