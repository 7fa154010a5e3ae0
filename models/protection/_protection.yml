# Apart from models/releases, whose hooks begin a transaction that would hide a Python model's table from dbt.
models:
  - name: int_protection__releases
    description: One row per current or later release that has a disclosure rule, and whose figures are not yet stored under it.
    config: {meta: {grain: [study, release]}}
    columns:
      - &study {name: study, description: "The study's name."}
      - &release {name: release, description: "The release."}
      - {name: round_to, description: "The rule's setting of that name."}
      - {name: withhold_below, description: "The rule's setting of that name."}
      - {name: withhold_cv_above, description: "The rule's setting of that name."}
      - {name: protect, description: "The rule's setting of that name."}
      - &rule {name: rule, description: "The rule's settings as one text."}
      - {name: history, description: "The schema of the private tables."}

  - name: int_protection__cells
    description: >-
      One row per cell or total of those releases that is not withheld, and one with no area for each release. A Python model,
      whose hook stores them for published_estimates and published_totals.
    config:
      meta: {grain: [study, release, level, area, stratum, category, period]}
      post_hook: "{{ intercensal.keep_protected_cells() }}"
    columns:
      - *study
      - *release
      - *rule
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
