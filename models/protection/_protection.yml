# These models are kept out of models/releases. Its hooks begin a transaction, which would hide a Python model's table from dbt.
# The gate is the Python code that applies the disclosure rules.
models:
  - name: int_protection__releases
    description: One row per current or later release that the gate may round or withhold, and whose figures are not yet stored.
    config: {meta: {grain: [study, release]}}
    columns:
      - &study {name: study, description: "The study's name."}
      - &release {name: release, description: "The release."}
      - &rule {name: rule, description: "A hash of the disclosure rules that bear on the release."}
      - {name: stage, description: "What the release is now: public, embargoed or draft."}
      - {name: history, description: "The schema of the private tables."}

  - name: int_protection__cells
    description: >-
      One row per published or withheld figure of the releases in int_protection__releases, and one row per release. The model's
      hook stores the rows in the history, for published_estimates, published_totals and later editions.
    config:
      meta: {grain: [record, study, release, level, area, stratum, category, period]}
      post_hook: "{{ intercensal.keep_protected_cells() }}"
    columns:
      - {name: record, description: "The private table that keeps the row: protected_cells, withheld or protections."}
      - *study
      - *release
      - *rule
      - {name: withhold_below, description: "That setting of the disclosure rule under which a figure is withheld."}
      - {name: withhold_cv_above, description: "That setting of the disclosure rule under which a figure is withheld."}
      - {name: level, description: "As in totals. Null for a cell."}
      - {name: method, description: "As in estimates, after rounding."}
      - {name: area, description: "As in estimates, after rounding."}
      - {name: area_name, description: "As in estimates, after rounding."}
      - {name: stratum, description: "As in estimates, after rounding."}
      - {name: category, description: "As in estimates, after rounding."}
      - {name: period, description: "As in estimates, after rounding."}
      - {name: estimate, description: "As in estimates, after rounding."}
      - {name: estimate_rmse, description: "As in estimates, after rounding."}
      - {name: estimate_lower, description: "As in estimates, after rounding."}
      - {name: estimate_upper, description: "As in estimates, after rounding."}
      - {name: share, description: "As in estimates, after rounding."}
      - {name: share_rmse, description: "As in estimates, after rounding."}
      - {name: share_lower, description: "As in estimates, after rounding."}
      - {name: share_upper, description: "As in estimates, after rounding."}
      - {name: cv, description: "As in estimates, after rounding."}
      - {name: quality, description: "As in estimates, after rounding."}
      - {name: sample_size, description: "As in estimates, after rounding."}
