# A column is described where it first appears, and aliased wherever it means the same.
models:
  - name: int_crosstab__tables
    description: >-
      One row per cell of each margin, table of initial values and sample, with the level that keys its areas. Samples are in
      effective counts.
    config:
      # Every model of the kind has these two settings. It is built only if some study is of this kind.
      # Macros are not available here, hence the long expression.
      <<: &of_this_kind
        tags: [intercensal_crosstab]
        enabled: >-
          {{ ('crosstab' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
          .values() | map(attribute='kind') | list) | as_bool }}
      meta: {grain: [study, input, area, labels]}
    columns:
      - &study {name: study, description: "The study's name."}
      - {name: fold_weights, description: "The survey's weight in each fold of clusters, as in stg_samples."}
      - {name: input, description: "The input's name within its study."}
      - {name: setting, description: "margins, initial or samples."}
      - {name: area, description: "The area's code or its group's label. Null at the level all."}
      - {name: labels, description: "A label for each dimension, and '' for one that is summed over."}
      - {name: count, description: "The given count, or a sample's effective count."}
      - {name: error_variance, description: "The variance of a count that has a published error. Null for a sample."}
      - name: national_count
        description: "What the cell adds to the national table: count, or a sample's weights scaled to its effective size."
      - {name: level, description: "area, a column of the areas input, or all."}

  - name: int_crosstab__problems
    description: One row per problem of a crosstab study that shows before its fit.
    config: {<<: *of_this_kind, meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - {name: input, description: "The input at fault, if it is one input."}
      - {name: severity, description: "error, which refuses the study, or warning."}
      - {name: code, description: "The problem's code, listed in docs/reference/problems.md."}
      - {name: message, description: "What was found and what to do, after the study's and the input's names."}
      - {name: file, description: "The input's file, as the settings give it."}
      - {name: line, description: "The first line or row that shows the problem, if one does."}

  - name: int_crosstab__odds_ratios
    description: One row per study, area, contrast and table (published or true), with the odds ratio between two dimensions.
    config: {<<: *of_this_kind, meta: {grain: [study, statistic, area, category]}}
    columns:
      - *study
      - {name: method, description: "The published method. Null for the true table."}
      - {name: statistic, description: "odds_ratio or true_odds_ratio."}
      - {name: area, description: "The area's code."}
      - &category {name: category, description: "The row and column that are contrasted with the base, joined by ' | '."}
      - {name: term, description: "The base row and column, joined by ' | '."}
      - name: value
        description: "The cell times the base cell, over the two cells that share a row with one and a column with the other."

  - name: int_crosstab__diagnostics
    description: >-
      One row per statistic and its keys. It holds each area's odds ratios, their spread by group, and each method's errors
      against truth.
    config: {<<: *of_this_kind, meta: {grain: [study, method, area, category, statistic, term]}}
    columns:
      - *study
      - {name: method, description: "The method that the statistic is of. Null for the true table."}
      - {name: statistic, description: "The statistic's name."}
      - {name: area, description: "The area of an odds ratio, or the group of a spread. Null for all areas."}
      - *category
      - {name: term, description: "The base of an odds ratio, or the level of a spread."}
      - {name: value, description: "The statistic's value."}

  - name: int_crosstab__comparisons
    description: One row per method, sampled group and cell, with its share beside the sample's.
    config: {<<: *of_this_kind, meta: {grain: [study, method, term, area, category]}}
    columns:
      - {name: study, description: "The study's name."}
      - {name: method, description: "The method."}
      - {name: term, description: "The sample's level."}
      - {name: area, description: "The area's code, or the label of a sample's group."}
      - {name: category, description: "The category."}
      - {name: people, description: "The population that the share is of."}
      - {name: estimate, description: "The method's share."}
      - {name: mse, description: "The mean squared error of estimate, for the published method."}
      - {name: direct, description: "The survey's share."}
      - {name: size, description: "The effective sample size."}
