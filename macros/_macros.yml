macros:
  - name: rake
    description: >-
      A select of a table's dimensions and value, raked to any set of margins. It needs the dbt-duckdb plugin
      intercensal.plugin in the profile.
    arguments:
      - {name: initial, type: relation, description: "One row per cell. An absent cell is zero."}
      - {name: dimensions, type: "list[string]", description: The columns that name a cell.}
      - {name: margins, type: "list[any]", description: "Each is {'relation': ..., 'by': [its dimensions]}."}
      - {name: value, type: string, description: "The column of counts, in every relation. Default: count."}
  - name: interaction
    description: >-
      A window expression for each row's log-linear interaction: the log of its count, less the area and category
      effects. Every area needs a row with a positive count for every category.
    arguments:
      - {name: count, type: string, description: The column or expression of counts.}
      - {name: area, type: string, description: The column of areas.}
      - {name: category, type: string, description: The column of categories.}
      - {name: within, type: "list[string]", description: "Columns that separate tables, such as a stratum."}
  - name: group_estimates
    description: A select of a study's estimates for groups of areas and of categories, with intervals from its draws.
    arguments:
      - &study {name: study, type: string, description: The study's name.}
      - {name: area_groups, type: relation, description: "Has area, group_name and an optional weight. With none, each area is a group."}
      - {name: category_groups, type: relation, description: "Has category and group_name. Default: each category is a group."}
  - name: compare_areas
    description: A select of the difference between two areas' shares in each cell, with its interval and the chance that it is positive.
    arguments:
      - *study
      - {name: first, type: string, description: An area's code.}
      - {name: second, type: string, description: The code of the area whose share is subtracted.}
  - name: area_ranks
    description: A select of each area's rank by a category's share, with its interval. Rank 1 has the highest share.
    arguments:
      - *study
      - &category {name: category, type: string, description: "The category, or none in a trend."}
  - name: probability_above
    description: A select of the chance that a category's share in each area is above a threshold.
    arguments:
      - *study
      - *category
      - {name: share, type: float, description: "The threshold, from 0 to 1."}
  - name: retire
    description: >-
      An operation that takes a study out of the latest views, reports and publishes. Its history stays, and building it
      again brings it back.
    arguments:
      - *study
      - &note {name: note, type: string, description: A text that is kept with the act.}
  - name: approve
    description: An operation that makes a study's latest draft current, now or from a given time.
    arguments:
      - *study
      - *note
      - {name: at, type: string, description: "The end of its embargo, as an ISO time or now. It is in UTC unless a zone is given."}
      - {name: release, type: integer, description: "The draft or embargoed release that you mean."}
  - name: withdraw
    description: An operation that takes one release out of all that readers get. They see the note in its place.
    arguments:
      - *study
      - {name: release, type: integer, description: The release to withdraw.}
      - *note
  - name: exact_mean
    description: Private to the package. A mean that leaves nulls out, and does not depend on the order of the rows.
    arguments:
      - {name: value, type: string, description: The column or expression to average.}
      - {name: over, type: string, description: "A window clause. Default: none, for an aggregate."}
  - name: growth
    description: >-
      Private to the package. A select of each area's growth, as a predictor for the hierarchical model. It scales the present
      counts to the earlier total, adds 20 to both, and takes the log of their ratio. The score z is that log's departure from
      the median, over a robust standard deviation: the 80th percentile of the absolute departures over 1.28, and at least
      0.05. The growth is z / (1 + (z / 4)^2), which damps outliers, less its mean over the areas.
    arguments:
      - {name: areas, type: string, description: "A relation or CTE with the columns in within, and area, before and now."}
      - {name: within, type: string, description: "The columns that separate sets of areas, joined by commas."}
  - name: group_contrasts
    description: >-
      Private to the package. A select of how far the rest of an area's group is from the area, for each level of nesting or
      roll_up: the mean of a value over the group's other areas, less the area's own. It is 0 for an area that is alone in its
      group, or has none.
    arguments:
      - {name: cells, type: any, description: "A relation or CTE with the columns in within, area and the value."}
      - {name: value, type: string, description: The column to compare.}
      - {name: within, type: string, description: "The columns that separate tables, joined by commas. They include study."}
  - name: materialization_own_view_duckdb
    description: >-
      Private to the package. Makes a public model a view, without replacing an object of the user's that has its name. The
      view is then left out with a warning, as are the views that read it. If it is one that release 1.0.0 had, the build
      fails instead.
  - &private {name: cell_keys, description: Private to the package., docs: {show: false}}
  - {<<: *private, name: fitted_figures}
  - {<<: *private, name: cell_figures}
  - {<<: *private, name: names_of}
  - {<<: *private, name: cell_columns}
  - {<<: *private, name: no_fitted_rows}
  - {<<: *private, name: label_separator}
  - {<<: *private, name: category_of}
  - {<<: *private, name: stored_labels}
  - {<<: *private, name: stored_label}
  - {<<: *private, name: format_version}
  - {<<: *private, name: history_columns}
  - {<<: *private, name: history}
  - {<<: *private, name: open_history}
  - {<<: *private, name: standing_releases}
  - {<<: *private, name: public}
  - {<<: *private, name: latest}
  - {<<: *private, name: new_rows}
  - {<<: *private, name: repeated_in}
  - {<<: *private, name: append_releases}
  - {<<: *private, name: oversized_survey}
  - {<<: *private, name: filled_covariates}
  - {<<: *private, name: covariate_problems}
  - {<<: *private, name: change_columns}
  - {<<: *private, name: period_problems}
  - {<<: *private, name: has_census_period}
  - {<<: *private, name: series_of_tables}
  - {<<: *private, name: text_literal}
  - {<<: *private, name: quoted_name}
  - {<<: *private, name: exact_sum}
  - {<<: *private, name: listed}
  - {<<: *private, name: no_rows}
  - {<<: *private, name: problem_columns}
  - {<<: *private, name: of_kind}
  - {<<: *private, name: described_problems}
  - {<<: *private, name: with_stratum}
  - {<<: *private, name: create_stored_objects}
  - {<<: *private, name: study_keys}
  - {<<: *private, name: create_table_macros}
  - {<<: *private, name: package_version}
  - {<<: *private, name: kinds}
  - {<<: *private, name: input_settings}
  - {<<: *private, name: studies}
  - {<<: *private, name: relations_in}
  - {<<: *private, name: from_kinds}
  - {<<: *private, name: sources}
  - {<<: *private, name: verdict}
  - {<<: *private, name: verdict_if_left_out}
  - {<<: *private, name: area_columns}
  - {<<: *private, name: generate_alias_name}
  - {<<: *private, name: open_history_if_left_out}
  - {<<: *private, name: latest_releases}
  - {<<: *private, name: area_lookup}
  - {<<: *private, name: mark}
  - {<<: *private, name: unmarked_tables}
  - {<<: *private, name: users_tables}
  - {<<: *private, name: users_macros}
  - {<<: *private, name: name_is_taken}
  - {<<: *private, name: name_is_needed}
  - {<<: *private, name: taken_beside}
  - {<<: *private, name: refuse_if_taken}
  - {<<: *private, name: refuse_if_essentials_are_taken}
  - {<<: *private, name: rests_on}
  - {<<: *private, name: keep_users_object}
  - {<<: *private, name: mark_as_own}
  - {<<: *private, name: study_view}
  - {<<: *private, name: table_macros}
  - {<<: *private, name: select_estimates_as_of}
  - {<<: *private, name: select_compare_releases}
  - {<<: *private, name: packed_columns}
  - {<<: *private, name: draw_set_columns}
  - {<<: *private, name: replace_draws}
  - {<<: *private, name: unpacked_draws}
  - {<<: *private, name: stored_draws}
  - {<<: *private, name: asked_study}
  - {<<: *private, name: drawn_figures}
  - {<<: *private, name: reach}
  - {<<: *private, name: as_odds}
  - {<<: *private, name: as_count}
  - {<<: *private, name: limits}
  - {<<: *private, name: question}
  - {<<: *private, name: select_group_estimates}
  - {<<: *private, name: select_compare_areas}
  - {<<: *private, name: one_category}
  - {<<: *private, name: select_area_ranks}
  - {<<: *private, name: select_probability_above}
  - {<<: *private, name: grades}
  - {<<: *private, name: outlying_areas}
  - {<<: *private, name: run_act}
  - {<<: *private, name: asked_act}
  - {<<: *private, name: append_act}
  - {<<: *private, name: withdrawn_source_problems}
  - {<<: *private, name: outcome_of_act}
  - {<<: *private, name: copies_of_views}
  - {<<: *private, name: copies_are_stale}
  - {<<: *private, name: waiting_problems}
  - {<<: *private, name: read_from_replaced_releases}
  - {<<: *private, name: made_from}
  - {<<: *private, name: log_waiting_studies}
  - {<<: *private, name: screened_tables}
  - {<<: *private, name: stored_name}
  - {<<: *private, name: public_rows}
  - {<<: *private, name: migration}
  - {<<: *private, name: acts_of_format_1}
  - {<<: *private, name: input_columns}
  - {<<: *private, name: input_keys}
  - {<<: *private, name: input_figures}
  - {<<: *private, name: input_cell_columns}
  - {<<: *private, name: keep_inputs}
  - {<<: *private, name: select_compare_inputs}
  - {<<: *private, name: keep_protected_cells}
  - {<<: *private, name: published}
  - {<<: *private, name: append_acts}
  - {<<: *private, name: release_states}
  - {<<: *private, name: states_in}
  - {<<: *private, name: described_releases}
  - {<<: *private, name: utc_now}
  - {<<: *private, name: as_utc}
  - {<<: *private, name: settings_of_views}
  - {<<: *private, name: remake_study_view}
  - {<<: *private, name: select_release_log}
  - {<<: *private, name: fingerprints}
  - {<<: *private, name: study_changes}
  - {<<: *private, name: comparison_columns}
  - {<<: *private, name: cells_to_check}
  - {<<: *private, name: given_design_effects}
  - {<<: *private, name: column_comments}
  - {<<: *private, name: studies_with_evidence}
  - {<<: *private, name: chi_squared_tail}
  - {<<: *private, name: explanation_steps}
  - {<<: *private, name: step_columns}
  - {<<: *private, name: unpacked_steps}
  - {<<: *private, name: select_explain_revision}
  - {<<: *private, name: replace_words}
  - {<<: *private, name: about_study}
  - {<<: *private, name: figure_comments}
  - {<<: *private, name: all_sources}
  - {<<: *private, name: has_review}
  - {<<: *private, name: held_draft_problems}
  - {<<: *private, name: how_to_write_a_time}
  - {<<: *private, name: kept_rule_problems}
  - {<<: *private, name: releases_to_protect}
  - {<<: *private, name: resting_on_replaced}
  - {<<: *private, name: resting_on_withdrawn}
  - {<<: *private, name: stands}
  - {<<: *private, name: states_at_stage}
  - {<<: *private, name: with_same_estimates}
  - {<<: *private, name: withdraw_undermined_embargoes}
  - {<<: *private, name: word_names}
  - {<<: *private, name: words_as_list}
