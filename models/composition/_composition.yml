models:
  - name: int_composition__proxies
    description: Every proxy on the study's full grid, with its zeros filled.
    # A kind that no study uses is not built. Macros are not available here, hence the long expression.
    config: &when_used
      enabled: >-
        {{ ('composition' in var('intercensal_studies', var('intercensal_demo') if project_name == 'intercensal' else {})
        .values() | map(attribute='kind') | list) | as_bool }}
  - name: int_composition__interactions
    description: The log-linear interactions of each proxy.
    config: *when_used
  - name: int_composition__survey
    description: The survey as effective counts.
    config: *when_used
  - name: int_composition__margins
    description: Area totals, and category totals scaled to them.
    config: *when_used
  - name: int_composition__problems
    description: Totals that disagree, and other faults of composition studies.
    config: *when_used
  - name: int_composition__fit
    description: Beta, variances, raking and replicates, in Python.
    config: *when_used
