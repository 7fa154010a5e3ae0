# A column is described where it first appears, and aliased wherever it means the same.
models:
  - name: int_coverage__clusters
    description: One row per study, stratum, area, cluster and category of the coverage survey, with its dual-system estimate.
    config:
      # Every model of the kind has these two settings. It is built only if some study is of this kind.
      # Macros are not available here, hence the long expression.
      <<: &of_this_kind
        tags: [intercensal_coverage]
        enabled: >-
          {{ ('coverage' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
          .values() | map(attribute='kind') | list) | as_bool }}
      meta: {grain: [study, stratum, area, cluster, category]}
    columns:
      - &study {name: study, description: "The study's name."}
      - &stratum {name: stratum, description: "The stratum, or '' without strata."}
      - &area {name: area, description: "The area's code."}
      - {name: cluster, description: "The sampled cluster."}
      - &category {name: category, description: "The category."}
      - {name: matched, description: "Those whom both the census and the survey found."}
      - &line {name: line, description: "The first line or row of the input that it comes from."}
      - {name: counted, description: "Those whom the census found."}
      - {name: surveyed, description: "Those whom the survey found."}
      - name: estimated
        description: >-
          Chapman's estimate of the population. With dual_system: plain and any match, counted times surveyed over matched.

  - name: int_coverage__census
    description: >-
      One row per study, stratum, area and category, with the census count and the category's group, age and sex. A study with
      simulations also has the true count.
    config: {<<: *of_this_kind, meta: {grain: [study, stratum, area, category]}}
    columns:
      - *study
      - *stratum
      - *area
      - *category
      - {name: count, description: "The census count."}
      - {name: simulated_population, description: "The true count, from which simulations draw. Null without simulations."}
      - {name: category_group, description: "The group that the category is pooled with, or the category itself."}
      - {name: age, description: "The category's label, less any word for a sex at its start or end."}
      - {name: sex, description: "male or female, from the categories input or else the label. Otherwise null."}

  - name: int_coverage__corrections
    description: One row per study, input and cell of overcount or dependence, with its rate or odds ratio.
    config: {<<: *of_this_kind, meta: {grain: [study, setting, stratum, area, category]}}
    columns:
      - *study
      - {name: setting, description: "overcount or dependence."}
      - {name: stratum, description: "The stratum, or '' if the row is for all."}
      - {name: area, description: "The area's code, or '' if the row is for all."}
      - {name: category, description: "The category, or '' if the row is for all."}
      - {name: rate, description: "The rate of overcount."}
      - {name: odds_ratio, description: "The odds ratio of dependence."}
      - *line
      - {name: standard_error, description: "The standard error of the rate or odds ratio, or 0 if none is given."}

  - name: int_coverage__problems
    description: One row per problem of a coverage study that shows before its fit.
    config: {<<: *of_this_kind, meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - {name: input, description: "The input at fault, if it is one input."}
      - {name: severity, description: "error, which refuses the study, or warning."}
      - {name: code, description: "The problem's code, listed in docs/reference/problems.md."}
      - {name: message, description: "What was found and what to do, after the study's and the input's names."}
      - {name: file, description: "The input's file, as the settings give it."}
      - {name: line, description: "The first line or row that shows the problem, if one does."}

  - name: int_coverage__diagnostics
    description: >-
      One row per statistic and its keys. It holds national totals, coverage rates, sex ratios, and the errors of area totals
      against truth.
    config: {<<: *of_this_kind, meta: {grain: [study, method, area, stratum, category, statistic, term]}}
    columns:
      - *study
      - {name: method, description: "The method that the statistic is of."}
      - {name: statistic, description: "The statistic's name."}
      - {name: value, description: "The statistic's value."}
      - {name: area, description: "The area, or null for all."}
      - {name: stratum, description: "The stratum, or null for all."}
      - {name: category, description: "The category, or null for all."}
      - {name: term, description: "The age of a sex ratio, or null for all."}

  - name: int_coverage__comparisons
    description: One row per sampled cell, with the share that the census missed by the published method and by the survey.
    config: {<<: *of_this_kind, meta: {grain: [study, method, area, stratum, category]}}
    columns:
      - {name: study, description: "The study's name."}
      - {name: method, description: "The method."}
      - {name: area, description: "The area's code."}
      - {name: stratum, description: "The stratum, or '' without strata."}
      - {name: category, description: "The category."}
      - {name: people, description: "The population that the share is of."}
      - {name: estimate, description: "The share that the census missed, by the method."}
      - {name: mse, description: "The mean squared error of estimate, for the published method."}
      - {name: direct, description: "The share that the census missed among those surveyed."}
      - {name: size, description: "The effective sample size."}
