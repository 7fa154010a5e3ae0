# dbt reads selectors only in the root project, so copy these into yours.
selectors:
  - name: composition
    description: Fit and release only the composition studies.
    definition:
      union: ["tag:intercensal_shared", "tag:intercensal_composition", "+stg_request"]
  - name: crosstab
    description: Fit and release only the crosstab studies.
    definition:
      union: ["tag:intercensal_shared", "tag:intercensal_crosstab", "+stg_request"]
  - name: trend
    description: Fit and release only the trend studies.
    definition:
      union: ["tag:intercensal_shared", "tag:intercensal_trend", "+stg_request"]
  - name: coverage
    description: Fit and release only the coverage studies.
    definition:
      union: ["tag:intercensal_shared", "tag:intercensal_coverage", "+stg_request"]
  - name: mean
    description: Fit and release only the mean studies.
    definition:
      union: ["tag:intercensal_shared", "tag:intercensal_mean", "+stg_request"]
