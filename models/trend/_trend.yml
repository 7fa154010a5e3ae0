models:
  - name: int_trend__periods
    description: "The span of each trend study."
    config: &when_used
      enabled: >-
        {{ ('trend' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
        .values() | map(attribute='kind') | list) | as_bool }}
  - name: int_trend__cells
    description: "The survey, census and totals on the grid of areas and periods."
    config: *when_used
  - name: int_trend__covariates
    description: "Covariates with their gaps filled."
    config: *when_used
  - name: int_trend__problems
    description: "Faults of trend studies that show in SQL."
    config: *when_used
  - name: int_trend__fit
    description: "Multilevel models and replicates, in Python."
    config: *when_used
  - name: int_trend__diagnostics
    description: "Changes since the census, and scores against truth."
    config: *when_used
