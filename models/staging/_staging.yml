# A column is described where it first appears, and aliased wherever it means the same.
models:
  - name: stg_request
    # dbt does not compare vars, but it does a persisted description, so this lets state:modified see the settings.
    description: >-
      One row per build, which hands Python the studies' settings and the relations that they name.
      The settings' digest is {{ local_md5(var('intercensal_studies', {}) | string) }}.
    config:
      persist_docs: {relation: true}
      meta: {grain: []}
    columns:
      - {name: studies, description: "Each study's settings as the user gave them, in YAML."}
      - {name: relations, description: "The relation behind each ref and source that the settings name, in JSON."}
      - {name: folders, description: "The folder of each study's file of settings, in JSON. Only the command line gives these."}
      - {name: project_folder, description: "The dbt project's folder, in which the files of every other study are looked for."}
      - &scheduler {name: scheduler, description: "The address of a Dask scheduler, or '' for none."}
      - {name: sources, description: "The text of the package's models and macros, in JSON, for the code's fingerprint."}
      - &check_only {name: check_only, description: "Whether each study stops before it is fitted."}
      - {name: history, description: "The schema of the private tables, in which intake finds the studies that inputs name."}
      - name: previous_run
        description: "The table of intake's records, when the command line runs again for studies that waited. Otherwise ''."
      - {name: package_version, description: "The dbt package's version, which the Python package must match."}

  - name: stg_intake
    description: >-
      One row per record, which is a study, an input, a row of an input, a shape, an input that waits for another study, the
      settings of an earlier release, a problem found in reading, or a file that was opened. A Python model that validates the
      settings and reads every input. A column that a record does not use is null.
    config:
      meta:
        grain: [
          record, study, input, area, stratum, category, labels, period, cluster, attribute, covariate, coordinate,
          settings_fingerprint, file, code, message
        ]
    columns:
      - {name: record, description: "What the row holds: study, input, row, shape, wait, settings, problem or file."}
      - {name: study, description: "The study's name. It is '' for a file."}
      - &kind {name: kind, description: "The kind of study, such as composition. Null if the settings are not valid."}
      - &settings {name: settings, description: "The study's settings with their defaults filled in, as JSON."}
      - {name: metadata, description: "The study's title, description, unit and sources, as JSON."}
      - &code_fingerprint {name: code_fingerprint, description: "A hash of the code that can move a figure."}
      - {name: uses_neighbours, description: "Whether the study's kind lets an area's estimate learn from the areas near it."}
      - &input {name: input, description: "The input's name within its study, such as survey or proxies[census]."}
      - &setting {name: setting, description: "The setting that gives the input, such as survey or proxies."}
      - &level {name: level, description: "The column of the areas input whose groups key this input. Null if it has none."}
      - {name: file, description: "The input's file as the settings give it, or the path of a file that was opened."}
      - {name: file_state, description: "A file's inode, size and times of change when intake looked for it, or absent."}
      - &name_and_origin
        name: name_and_origin
        description: "The input's name and then, in brackets, its file, table or study, as a message gives them."
      - &position {name: position, description: "The input's place among its study's inputs, from 0."}
      - &roles {name: roles, description: "The roles that were found among the input's columns, and any covariates' names."}
      - &has_design_strata {name: has_design_strata, description: "Whether the input is a sample that names its design strata."}
      - &has_replicate_weights {name: has_replicate_weights, description: "Whether the input is a sample with replicate weights."}
      - &holds_estimates
        name: holds_estimates
        description: "Whether the input's counts of respondents have fractions or errors, as only estimates do."
      - {name: traits, description: "What the study's kind declares of the input. stg_inputs has a column for each trait."}
      - {name: notes, description: "Sentences for the summary on how the input was read."}
      - {name: waits_for, description: "What a waiting input needs of source_study: a fit, or a first approval."}
      - {name: settings_fingerprint, description: "The hash of an earlier release's settings."}
      - {name: changed_settings, description: "The names of the settings that now differ from that release's."}
      - &severity {name: severity, description: "error, which refuses the study, or warning."}
      - &code {name: code, description: "The problem's code, listed in docs/reference/problems.md."}
      - {name: message, description: "The problem's text."}
      - &line {name: line, description: "The first line or row of the input that the record comes from."}
      - &area {name: area, description: "The area's code, or a group's label in an input with a level."}
      - {name: stratum, description: "The stratum. Null in an input without strata."}
      - &category {name: category, description: "The category. A crosstab has labels instead."}
      - &cluster {name: cluster, description: "The cluster of a coverage survey. Other surveys' clusters are already added up."}
      - &labels {name: labels, description: "A crosstab's cell: a label for each dimension, and '' for one that is summed over."}
      - &period {name: period, description: "The period. Null in an input without periods."}
      - &attribute
        name: attribute
        description: "In a lookup such as areas, the column that attribute_label is from. It is '' if the lookup has only keys."
      - &attribute_label
        name: attribute_label
        description: "The lookup's text in that column, such as an area's name or group."
      - &covariate {name: covariate, description: "The name of a covariate."}
      - &covariate_value {name: covariate_value, description: "The covariate's value."}
      - &coordinate
        name: coordinate
        description: "Which coordinate of an area's centre the row has: longitude, latitude, x or y."
      - &coordinate_value {name: coordinate_value, description: "The coordinate's value."}
      - &count
        name: count
        description: "The cell's count. In a sample it counts respondents, and in a proportion those who answer yes."
      - &weighted {name: weighted, description: "The sum of the weights of those in count."}
      - &total {name: total, description: "The denominator of count, in a proportion."}
      - &weighted_total {name: weighted_total, description: "The sum of the weights of those in total."}
      - &variance
        name: variance
        description: >-
          The variance of the cell's share or mean as the user gave it. For records of a mean, that between respondents.
      - &matched {name: matched, description: "Those whom both the census and the coverage survey found."}
      - &census_only {name: census_only, description: "Those whom only the census found."}
      - &survey_only {name: survey_only, description: "Those whom only the coverage survey found."}
      - &mean {name: mean, description: "The cell's mean, in an input of means."}
      - &rate {name: rate, description: "The part of a census count that is in error, in a coverage study's overcount."}
      - &odds_ratio
        name: odds_ratio
        description: "The odds ratio between the census and the survey, in a coverage study's dependence."
      - &error_variance
        name: error_variance
        description: "The variance of the cell's figure, from its published standard error or margin of error."
      - &design_variance
        name: design_variance
        description: "The variance of the cell's share, by linearisation or from replicate weights."
      - &variance_kept
        name: variance_kept
        description: "The expected ratio of design_variance to the true variance, if respondents answer independently."
      - &weight_concentration
        name: weight_concentration
        description: "The sum of the respondents' squared shares of the domain's weight: 1 over Kish's effective size."
      - &cluster_concentration
        name: cluster_concentration
        description: "The sum of the clusters' squared shares of the domain's weight. Null without clusters."
      - &cluster_concentration_kept
        name: cluster_concentration_kept
        description: "The part of cluster_concentration that linearisation keeps, if each cluster answers as one."
      - &suppressed {name: suppressed, description: "How many of the figures in the cell were unknown, and have a stand-in."}
      - &unbounded {name: unbounded, description: "How many of those unknown figures had no total of their area to bound them."}
      - {name: outline, description: "The area's boundary, encoded for the map."}
      - name: coordinate_system
        description: "On the one shape record that has no area, the outlines' system, or '' if unknown."
      - {name: in_degrees, description: "On that record, whether the outlines are in longitude and latitude."}
      - {name: source_study, description: "The earlier study that an input names."}
      - {name: source_release, description: "The release of that study that was read."}
      - &count_errors
        name: count_errors
        description: "Each of the earlier study's draws of count, less count. Null if it is exact."
      - &total_errors
        name: total_errors
        description: "Each of the earlier study's draws of total, less total. Null if it is exact."
      - &fold_weights
        name: fold_weights
        description: >-
          For cross-validation, the cell's weight in each of five folds of clusters, and then its total's. Null without
          clusters.

  - name: stg_studies
    description: One row per study, with its fingerprint and whether that differs from its latest release's.
    config: {meta: {grain: [study]}}
    columns:
      - &study {name: study, description: "The study's name."}
      - *kind
      - *settings
      - {name: metadata, description: "The study's metadata as a list: its title, description, unit and sources."}
      - {name: inputs_fingerprint, description: "A hash of the staged inputs that does not depend on the order of their rows."}
      - *code_fingerprint
      - {name: settings_fingerprint, description: "A hash of the settings."}
      - &fingerprint
        name: fingerprint
        description: "A hash of the inputs, the settings and the code. Null if intake refused the study."
      - {name: input_fingerprints, description: "A hash of each staged input, by its name."}
      - name: withdrawn_release
        description: "A withdrawn release that had these inputs and settings, which are then not fitted."
      - name: is_changed
        description: "Whether the study is fitted: its fingerprint differs from that of the release that stands."
      - name: reason
        description: >-
          What has changed since the last approved release, as the view releases gives it. Read it only if is_changed.

  - name: stg_draws
    description: One row per cell of an input that an earlier study gave, with that study's errors in each of its draws.
    config: {meta: {grain: [study, input, area, stratum, category, labels, period]}}
    columns:
      - *study
      - *input
      - *area
      - {name: stratum, description: "The stratum. Null in an input without strata."}
      - *category
      - *labels
      - *period
      - *count
      - *total
      - *count_errors
      - *total_errors

  - name: stg_inputs
    description: One row per input of each changed study, with the traits that its kind declares for it.
    config: {meta: {grain: [study, input]}}
    columns:
      - *study
      - *kind
      - *input
      - *setting
      - *position
      - *level
      - &file {name: file, description: "The input's file, as the settings give it. Null for a table."}
      - *name_and_origin
      - *roles
      - *has_design_strata
      - *has_replicate_weights
      - *holds_estimates
      - {name: defines, description: "The axes whose labels it sets for the study, unless an earlier input does."}
      - {name: may_lack, description: "The attributes that an area may lack."}
      - name: if_lacking
        description: "What follows if it lacks one of the study's labels: refuse, unsampled, unscored, unnamed or ignore."
      - {name: if_surplus, description: "What follows if it has an area that the study lacks: refuse, leave_out, pool or ignore."}
      - {name: population, description: "then if it counts the population at the census, now if at present, and else null."}
      - name: defines_jointly
        description: "Whether it shares the defining of its axes with other inputs, as a crosstab's margins do."
      - {name: needs_strata, description: "Whether it must be by stratum if any input is."}
      - {name: is_sample, description: "Whether it is a sample, and so has an effective size."}
      - {name: measure, description: "What its figures are: proportion, mean, or else count. See settings/measures.py."}
      - &share_of
        name: share_of
        description: "What a figure is a share of: categories for the sum over those, total for the row's total, or null."
      - &has_shares
        name: has_shares
        description: "False if the figures are no shares of anything: they have a unit, and may be negative."

  - name: stg_rows
    description: >-
      One row per cell of every input of each changed study, in one long shape. An input without strata has the stratum ''.
    config: {meta: {grain: [study, input, area, stratum, category, labels, period, cluster, attribute, covariate, coordinate]}}
    columns:
      - *study
      - *input
      - *setting
      - *line
      - *area
      - &stratum {name: stratum, description: "The stratum, or '' without strata."}
      - *category
      - *cluster
      - *labels
      - *period
      - *attribute
      - *attribute_label
      - *covariate
      - *covariate_value
      - *coordinate
      - *coordinate_value
      - *count
      - *weighted
      - *total
      - *weighted_total
      - *variance
      - *matched
      - *census_only
      - *survey_only
      - *mean
      - *rate
      - *odds_ratio
      - *error_variance
      - *design_variance
      - *variance_kept
      - *weight_concentration
      - *cluster_concentration
      - *cluster_concentration_kept
      - *fold_weights
      - *suppressed
      - *unbounded

  - name: stg_sample_cells
    description: >-
      One row per cell of each sample, with its direct share. A sample of proportions has one cell in each area and period,
      which is those who answer yes.
    config: {meta: {grain: [study, input, area, stratum, category, labels, period]}}
    columns:
      - *study
      - *input
      - *setting
      - *line
      - *area
      - *stratum
      - *category
      - *labels
      - *period
      - *share_of
      - *has_shares
      - *count
      - &weighted_in_sample_cells
        name: weighted
        description: "The sum of the weights of those in count, or count itself without weights."
      - *total
      - *weighted_total
      - *variance
      - *error_variance
      - *design_variance
      - *variance_kept
      - *weight_concentration
      - *cluster_concentration
      - *cluster_concentration_kept
      - *fold_weights
      - *suppressed
      - *unbounded
      - &within_variance
        name: within_variance
        description: >-
          For figures that are no shares, the variance between the domain's respondents. Both it and design_variance are divided
          by the largest such variance in the sample.
      - &respondents
        name: respondents
        description: "The respondents that the row stands for: total in a proportion, and otherwise count."
      - &whole {name: whole, description: "The weighted total of the domain, which is an area within a stratum and period."}
      - &is_weighed {name: is_weighed, description: "Whether the row's respondents have any weight."}
      - &share {name: share, description: "The direct estimate: weighted over whole, or 0 in an empty domain."}

  - name: stg_samples
    description: One row per cell of each sample, with its effective count and the standard error of its direct share.
    config: {meta: {grain: [study, input, area, stratum, category, labels, period]}}
    columns:
      - *study
      - *input
      - *setting
      - *line
      - *area
      - *stratum
      - *category
      - *labels
      - *period
      - *share_of
      - *has_shares
      - *count
      - *weighted_in_sample_cells
      - *total
      - *weighted_total
      - *variance
      - *error_variance
      - *design_variance
      - *variance_kept
      - *weight_concentration
      - *cluster_concentration
      - *cluster_concentration_kept
      - *fold_weights
      - *suppressed
      - *unbounded
      - *within_variance
      - *respondents
      - *whole
      - *is_weighed
      - *share
      - &sample_size {name: sample_size, description: "The domain's respondents. Null if any cell's are unknown."}
      - &derived_size
        name: derived_size
        description: "The size of a simple random sample that is as precise as the domain's, before the design_effect setting."
      - &errors_fit
        name: errors_fit
        description: "False if the sample has counts, and no published errors that are plausible beside them."
      - {name: given_design_effect, description: "The design_effect setting for the cell's category, or 1."}
      - {name: effective_size, description: "derived_size over given_design_effect."}
      - {name: effective_count, description: "effective_size times share."}
      - name: share_error
        description: "The share's standard error: from the design, a published error or a given variance, or else binomial."

  - name: stg_sample_sizes
    description: >-
      One row per sample, area, stratum and period, with the effective size that its weights, clusters or published errors
      imply.
    config: {meta: {grain: [study, input, area, stratum, period]}}
    columns:
      - *study
      - *input
      - *area
      - *stratum
      - *period
      - *sample_size
      - {name: is_published, description: "Whether the domain has published standard errors or margins of error."}
      - *errors_fit
      - *derived_size
      - name: intraclass_correlation
        description: "The correlation within clusters, pooled over the sample and shrunk toward 0.1. Null without clusters."
      - name: cluster_freedom
        description: "The degrees of freedom behind that correlation. Null where the domain's size does not depend on it."

  - name: stg_weight_spreads
    description: One row per sample that is a table with clearly unequal weights, with a rough estimate of Kish's factor, less 1.
    config: {meta: {grain: [study, input]}}
    columns:
      - *study
      - *input
      - {name: spread, description: "The estimated squared coefficient of variation of the weights: Kish's factor, less 1."}

  - name: stg_labels
    description: One row per study, input, axis and label, with whether that input defines the axis for its study.
    config: {meta: {grain: [study, input, axis, label]}}
    columns:
      - *study
      - *input
      - *setting
      - {name: label, description: "A label that the input has on this axis."}
      - {name: axis, description: "area, stratum, category, a crosstab's dimension, or the input's level."}
      - {name: is_group, description: "Whether the label is that of a group of areas."}
      - *line
      - {name: defines_axis, description: "Whether this input sets the axis's labels for the study."}

  - name: stg_areas
    description: >-
      One row per study, area and level. The label is the area itself at the level area, its name at the level area_name, and
      its group at any other.
    config: {meta: {grain: [study, area, level]}}
    columns:
      - *study
      - &area_in_areas {name: area, description: "The area's code."}
      - {name: level, description: "area, area_name, or another column of the areas input."}
      - {name: label, description: "The area's code, name or group at that level. Null if the areas input leaves it empty."}

  - name: stg_centres
    description: >-
      One row per study and area whose centre is known, as x and y. Those are a longitude and latitude if in_degrees.
    config: {meta: {grain: [study, area]}}
    columns:
      - *study
      - *area_in_areas
      - {name: in_degrees, description: "Whether x and y are a longitude and a latitude."}
      - {name: x, description: "The centre's longitude, or its first coordinate on a plane."}
      - {name: y, description: "The centre's latitude, or its second coordinate on a plane."}

  - name: stg_input_summaries
    description: >-
      One row per input of every study that was read, changed or not, with its total and its numbers of areas, strata,
      categories and periods.
    config: {meta: {grain: [study, input]}}
    columns:
      - *study
      - *input
      - *position
      - {name: areas, description: "The number of distinct areas or groups."}
      - {name: strata, description: "The number of distinct strata."}
      - {name: categories, description: "The number of distinct categories, or of a crosstab's cells."}
      - {name: periods, description: "The number of distinct periods."}
      - name: total
        description: "The sum of its counts, or else of its weighted totals, or of all whom a coverage survey's rows count."
      - {name: out_of, description: "The sum of the denominators, in an input of proportions."}
      - {name: notes, description: "What intake noted of how it read the input."}

  - name: stg_place_problems
    description: One row per pair of levels that do not nest, and per list of areas that lack a centre or a group.
    config: {meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - *input
      - &line_in_place_problems {name: line, description: "The first line or row that shows the problem, if one does."}
      - *severity
      - *code
      - &message {name: message, description: "What was found and what to do, as it follows the input's name."}

  - name: stg_sample_problems
    description: One row per problem with a sample whose effective size is in doubt, or cannot be found.
    config: {meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - *input
      - *line_in_place_problems
      - *severity
      - *code
      - *message

  - name: stg_growth_problems
    description: One row per warning that a census and the present totals differ by a large factor, overall or in some areas.
    config: {meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - *input
      - *line_in_place_problems
      - *severity
      - *code
      - *message

  - name: stg_problems
    description: >-
      One row per problem of inputs that do not fit together, whatever the study's kind. It includes the sample, growth and
      place problems.
    config: {meta: {grain: [study, input, code, message]}}
    columns:
      - *study
      - *input
      - *severity
      - *code
      - {name: message, description: "What was found and what to do, after the study's and the input's names."}
      - *file
      - *line_in_place_problems

  - name: stg_accepted_studies
    description: One row per changed study that has no error so far, and so goes on to its kind's models.
    config: {meta: {grain: [study]}}
    columns:
      - *study
      - *kind
      - *settings
      - *fingerprint
      - *scheduler
      - *check_only
