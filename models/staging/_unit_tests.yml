# Expected values are worked by hand from the formulas. The tests run only when this is the root project.
unit_tests:
  - name: effective_counts_are_the_sample_size_times_weighted_shares_over_the_design_effect
    model: stg_samples
    config:
      enabled: "{{ (project_name == 'intercensal' and var('intercensal_studies', none) is none) | as_bool }}"
    given:
      - input: ref('intercensal', 'stg_studies')
        rows: [{study: s, settings: '{"design_effect": {"x": 1, "y": 2}}'}]
      - input: ref('intercensal', 'stg_sample_sizes')
        rows: [{study: s, input: survey, stratum: "", area: A, derived_size: 8}]
      - input: ref('intercensal', 'stg_sample_cells')
        rows:
          - {study: s, input: survey, stratum: "", area: A, category: x, share: 0.25}
          - {study: s, input: survey, stratum: "", area: A, category: y, share: 0.75}
    expect:
      rows:
        - {area: A, category: x, effective_count: 2}
        - {area: A, category: y, effective_count: 3}
