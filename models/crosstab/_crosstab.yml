models:
  - name: int_crosstab__tables
    description: "Margins, initial values and samples, each keyed by a level."
    config: &when_used
      enabled: >-
        {{ ('crosstab' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
        .values() | map(attribute='kind') | list) | as_bool }}
  - name: int_crosstab__problems
    description: "Faults of crosstab studies that show in SQL."
    config: *when_used
  - name: int_crosstab__fit
    description: "Initial values, raking and replicates, in Python."
    config: *when_used
  - name: int_crosstab__odds_ratios
    description: "Each area's odds ratios."
    config: *when_used
  - name: int_crosstab__diagnostics
    description: "Errors against truth, odds ratios and their spread."
    config: *when_used
