# A column is described where it first appears, and aliased wherever it means the same.
models:
  - name: int_composition__periods
    description: One row per study over time, with its first and last period and that of any closing census.
    config:
      # Every model of the kind has these two settings. It is built only if some study is of this kind.
      # Macros are not available here, hence the long expression.
      <<: &of_this_kind
        tags: [intercensal_composition]
        enabled: >-
          {{ ('composition' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
          .values() | map(attribute='kind') | list) | as_bool }}
      meta: {grain: [study]}
    columns:
      - &study {name: study, description: "The study's name."}
      - {name: first_period, description: "The period of the census."}
      - {name: closing_period, description: "The period of the closing census, if there is one."}
      - {name: last_period, description: "The last period that the settings, the survey, the totals or a closing census name."}
      - {name: undated_period, description: "The period of an input that has no column for it."}
      - name: is_usable
        description: "Whether the last period and any closing census are after the census, and the span is within the limit."

  - name: int_composition__proxies
    description: >-
      One row per study, proxy, period, stratum, area and category, with zeros filled. A first proxy with strata comes once
      more, summed over them and marked is_pooled.
    config: {<<: *of_this_kind, meta: {grain: [study, input, is_pooled, period, stratum, area, category]}}
    columns:
      - *study
      - &input {name: input, description: "The name of the proxy or closing census."}
      - &position
        name: position
        description: "The input's place among its study's inputs. The first proxy, which is the census, has 0."
      - &is_pooled {name: is_pooled, description: "Whether the row is a sum over strata."}
      - &stratum {name: stratum, description: "The stratum, or '' for a table that stands for all strata."}
      - &area {name: area, description: "The area's code."}
      - &period {name: period, description: "The proxy's period, if it has one."}
      - &is_closing {name: is_closing, description: "Whether the row is of the closing census."}
      - &category {name: category, description: "The category."}
      - &count
        name: count
        description: "The proxy's count, or that of the area's group if it has a level. An absent cell is 0."
      - &is_suppressed {name: is_suppressed, description: "Whether the figure was unknown, and is a stand-in."}
      - &is_empty {name: is_empty, description: "Whether the proxy has nobody in this area and stratum."}
      - {name: zero_fill, description: "The setting that stands in for a zero."}
      - &filled_count
        name: filled_count
        description: "The count, with zero_fill for a zero. An empty area takes the category's total over all areas."

  - name: int_composition__interactions
    description: >-
      One row per study, proxy, period, stratum, area and category, as in int_composition__proxies, with the cell's log-linear
      interaction.
    config: {<<: *of_this_kind, meta: {grain: [study, input, is_pooled, period, stratum, area, category]}}
    columns:
      - *study
      - *input
      - *position
      - *is_pooled
      - *stratum
      - *area
      - *period
      - *is_closing
      - *category
      - *count
      - *is_suppressed
      - *is_empty
      - *filled_count
      - name: interaction
        description: "The log of filled_count, less its area's mean and its category's mean, plus the table's mean."

  - name: int_composition__census_cells
    description: >-
      One row per cell of the census, and of any closing census, in each stratum that has people. It is the hierarchical
      model's starting point: each cell's count and share, and whether it is known and possible. A census without strata is
      repeated in each.
    config: {<<: *of_this_kind, meta: {grain: [study, is_closing, stratum, area, category]}}
    columns:
      - *study
      - *is_closing
      - &stratum_in_census_cells {name: stratum, description: "The stratum, or '' without strata."}
      - *area
      - *category
      - &count_in_census_cells
        name: count
        description: "The census count. An empty area takes the overall shares, scaled to a millionth of a person."
      - name: share
        description: >-
          The cell's share of its area and stratum, with zeros filled. An area empty at the closing census keeps its share from the first.
      - &is_unknown {name: is_unknown, description: "Whether the count was suppressed, or the area was empty."}
      - {name: is_possible, description: "False for a structural zero."}

  - name: int_composition__structure
    description: >-
      One row per census cell, with the association structure that the hierarchical model has slopes on. A cell's departure is
      its log share, less the mean log share of its category over the areas where that was seen. Both interactions centre the
      departures within the area, so that a filled zero sets no mean.
    config: {<<: *of_this_kind, meta: {grain: [study, is_closing, stratum, area, category]}}
    columns:
      - *study
      - *is_closing
      - *stratum_in_census_cells
      - *area
      - *category
      - *count_in_census_cells
      - *is_unknown
      - {name: is_seen, description: "Whether the count is known, possible and above zero."}
      - name: zero_gap
        description: >-
          For a known and possible zero, how far its log share is below its category's mean, and at least 1. Otherwise 0.
      - name: centred_interaction
        description: "The departure, less the area's share-weighted sum of seen departures. It is 0 for a cell not seen."
      - name: floored_interaction
        description: >-
          The departure, less the area's plain mean. A zero takes its category's lowest departure, and any other cell not seen
          takes 0.

  - name: int_composition__area_features
    description: >-
      One row per census, area and category, with two predictors of the area's change in the hierarchical model: its make-up
      at the census over all strata, and its growth from then to the last period.
    config: {<<: *of_this_kind, meta: {grain: [study, is_closing, area, category]}}
    columns:
      - *study
      - *is_closing
      - *area
      - *category
      - {name: root_share, description: "The square root of the category's share of the area at the census."}
      - name: growth
        description: >-
          The area's log growth as a damped robust score, centred over areas. Null if the census lumps areas together.

  - name: int_composition__contrasts
    description: >-
      One row per census cell and source of comparison, with how far that source's interaction is from the census's. A source
      is a further proxy, or the rest of the area's group at a level of nesting or roll_up. The hierarchical model has a slope
      on each, which says how far areas have moved toward it.
    config: {<<: *of_this_kind, meta: {grain: [study, is_closing, position, level, stratum, area, category]}}
    columns:
      - *study
      - *is_closing
      - *stratum_in_census_cells
      - *category
      - *area
      - {name: level, description: "The further proxy's level, or the level of the group."}
      - {name: position, description: "The further proxy's place among the study's inputs, or 0 for a group."}
      - name: contrast
        description: >-
          The proxy's interaction less the mean floored_interaction of the areas that it lumps together, or 0 for a cell not
          seen. For a group, the mean floored_interaction of its other areas less this area's.

  - name: int_composition__survey
    description: >-
      One row per study, period, stratum, area and category that the survey gives within the study's areas, with its effective
      count.
    config: {<<: *of_this_kind, meta: {grain: [study, period, stratum, area, category]}}
    columns:
      - *study
      - *stratum_in_census_cells
      - *area
      - *category
      - {name: count, description: "The cell's respondents."}
      - {name: weighted, description: "The sum of their weights, or count itself without weights."}
      - {name: variance, description: "The variance of the cell's share, as the user gave it."}
      - {name: line, description: "The first line or row of the survey that the cell comes from."}
      - {name: period, description: "The survey's period. In a study over time, one that has none takes undated_period."}
      - {name: sample_size, description: "The respondents in the area, stratum and period. Null if any cell's are unknown."}
      - {name: effective_count, description: "The direct share times the effective sample size."}
      - {name: share, description: "The direct share."}
      - {name: derived_size, description: "The effective sample size, before any design_effect that the study gives."}
      - {name: fold_weights, description: "The survey's weight in each fold of clusters, as in stg_samples."}
      - *is_suppressed
      - {name: is_unbounded, description: "Whether the cell's figure was unknown, with no total of its area to bound it."}
      - name: implied_size
        description: "The sample size that the area's given variances imply: the sum of p (1 - p) over their sum."

  - name: int_composition__area_totals
    description: One row per study, stratum, area and period, with its population. Periods without one are filled.
    config: {<<: *of_this_kind, meta: {grain: [study, period, stratum, area]}}
    columns:
      - *study
      - *stratum_in_census_cells
      - *area
      - name: total
        description: "The population: a census's in its period, or else as given, interpolated, or taken from the nearest period."
      - name: error_variance
        description: "The variance of total: from a published error, or for a filled period from a random walk or a drift."
      - &period_in_area_totals {name: period, description: "The period. Null outside a study over time."}
      - &stated_total
        name: stated_total
        description: "In a study over time, the figure in area_totals, which a census of that period overrules."
      - &is_filled {name: is_filled, description: "In a study over time, whether no input gives this period's total."}

  - name: int_composition__margins
    description: >-
      One row per total to rake to, which is for a study, a period, a stratum and either an area or a category. Category
      totals are scaled to add up to the area totals within each larger_area, which is '' unless they have a level.
    config: {<<: *of_this_kind, meta: {grain: [study, period, stratum, larger_area, area, category]}}
    columns:
      - *study
      - *stratum_in_census_cells
      - *period_in_area_totals
      - {name: larger_area, description: "The group within which category totals hold, or '' for all areas."}
      - {name: category, description: "The category of a category total. Null for an area's total."}
      - {name: error_variance, description: "The variance of the total before any scaling, if it is not exact."}
      - name: is_binding
        description: >-
          Whether the estimates must meet it. A category total need not if it is the survey's, or a closing census overrules
          it.
      - name: given_population
        description: "For a category total, the sum of those of its period, stratum and larger area before scaling."
      - {name: total, description: "The total to rake to."}
      - {name: area, description: "The area of an area's total. Null for a category total."}
      - *stated_total
      - *is_filled

  - name: int_composition__covariates
    description: One row per study, covariate, area and period, with gaps filled.
    config: {<<: *of_this_kind, meta: {grain: [study, term, period, area]}}
    columns:
      - *study
      - {name: term, description: "The covariate's name."}
      - {name: position, description: "The covariate's place among the columns that were found in its input."}
      - *area
      - *period_in_area_totals
      - {name: value, description: "The given value, or else the area's nearest in time, or else the mean of the other areas."}
      - {name: is_filled, description: "Whether no value was given for this area and period."}

  - name: int_composition__series_problems
    description: One row per problem that only a study over time can have, such as a category that some waves lack.
    config: {<<: *of_this_kind, meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - &input_in_series_problems {name: input, description: "The input at fault, if it is one input."}
      - &severity {name: severity, description: "error, which refuses the study, or warning."}
      - &code {name: code, description: "The problem's code, listed in docs/reference/problems.md."}
      - {name: message, description: "What was found and what to do, as it follows the input's name."}
      - &line {name: line, description: "The first line or row that shows the problem, if one does."}

  - name: int_composition__problems
    description: One row per problem in a composition study's margins, proxies or survey, such as totals that disagree.
    config: {<<: *of_this_kind, meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - *input_in_series_problems
      - *severity
      - *code
      - {name: message, description: "What was found and what to do, after the study's and the input's names."}
      - {name: file, description: "The input's file, as the settings give it."}
      - *line

  - name: int_composition__comparisons
    description: One row per method and sampled cell, with its share beside the survey's.
    config: {<<: *of_this_kind, meta: {grain: [study, method, area, stratum, category, period]}}
    columns:
      - {name: study, description: "The study's name."}
      - {name: method, description: "The method."}
      - {name: area, description: "The area's code."}
      - {name: stratum, description: "The stratum, or '' without strata."}
      - {name: category, description: "The category."}
      - {name: period, description: "The period, in a study over time."}
      - {name: people, description: "The population that the share is of."}
      - {name: estimate, description: "The method's share."}
      - {name: mse, description: "The mean squared error of estimate, for the published method."}
      - {name: direct, description: "The survey's share."}
      - {name: size, description: "The effective sample size."}
