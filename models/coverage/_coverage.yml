models:
  - name: int_coverage__clusters
    description: "Dual-system estimates by cluster and category."
    config: &when_used
      enabled: >-
        {{ ('coverage' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
        .values() | map(attribute='kind') | list) | as_bool }}
  - name: int_coverage__census
    description: "The census, with each category's group and sex."
    config: *when_used
  - name: int_coverage__problems
    description: "Faults and oddities of coverage surveys."
    config: *when_used
  - name: int_coverage__fit
    description: "Ratio estimators, the test of area effects, replicates and simulations, in Python."
    config: *when_used
  - name: int_coverage__diagnostics
    description: "Coverage rates, sex ratios, and area totals against truth."
    config: *when_used
