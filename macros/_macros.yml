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
  - {name: format_version, description: Private to the package., docs: {show: false}}
  - {name: history_columns, description: Private to the package., docs: {show: false}}
  - {name: history, description: Private to the package., docs: {show: false}}
  - {name: open_history, description: Private to the package., docs: {show: false}}
  - {name: append_releases, description: Private to the package., docs: {show: false}}
  - {name: public, description: Private to the package., docs: {show: false}}
  - {name: latest, description: Private to the package., docs: {show: false}}
  - {name: cell_columns, description: Private to the package., docs: {show: false}}
  - {name: text_literal, description: Private to the package., docs: {show: false}}
  - {name: quoted_name, description: Private to the package., docs: {show: false}}
  - {name: exact_sum, description: Private to the package., docs: {show: false}}
  - {name: listed, description: Private to the package., docs: {show: false}}
  - {name: no_rows, description: Private to the package., docs: {show: false}}
  - {name: no_problems, description: Private to the package., docs: {show: false}}
  - {name: of_kind, description: Private to the package., docs: {show: false}}
  - {name: described_problems, description: Private to the package., docs: {show: false}}
  - {name: create_study_views, description: Private to the package., docs: {show: false}}
  - {name: study_keys, description: Private to the package., docs: {show: false}}
  - {name: create_table_macros, description: Private to the package., docs: {show: false}}
  - {name: package_version, description: Private to the package., docs: {show: false}}
  - {name: studies, description: Private to the package., docs: {show: false}}
  - {name: relations_in, description: Private to the package., docs: {show: false}}
  - {name: from_kinds, description: Private to the package., docs: {show: false}}
  - {name: model_hashes, description: Private to the package., docs: {show: false}}
  - {name: with_stratum, description: Private to the package., docs: {show: false}}
  - {name: oversized_survey, description: Private to the package., docs: {show: false}}
  - {name: verdict, description: Private to the package., docs: {show: false}}
  - {name: verdict_if_left_out, description: Private to the package., docs: {show: false}}
