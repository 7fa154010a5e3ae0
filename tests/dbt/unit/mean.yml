# Expected values are worked by hand, as each description shows. Doubles are compared to six decimal places.
unit_tests:
  - name: a_published_variance_is_drawn_toward_what_its_count_implies
    description: >-
      A and B have 51 respondents each, so the variance between people is 51 x (2 + 4) / 2 = 153, which implies 3. With 50 degrees
      of freedom each keeps half of its own. C's error is rounding noise, so it takes 153 / 17.
    model: int_mean__survey
    config: &demo_only
      enabled: "{{ (project_name == 'intercensal' and var('intercensal_studies', none) is none) | as_bool }}"
    given:
      - &accepted
        input: ref('intercensal', 'stg_accepted_studies')
        rows:
          - {study: s, kind: mean, settings: '{"periods": [], "survey": {"records": false, "allow": []}, "benchmarks": {"allow": []}}'}
      - input: ref('intercensal', 'stg_studies')
        rows: [{study: s, settings: '{"transform": "none"}'}]
      - &areas
        input: ref('intercensal', 'stg_areas')
        format: csv
        rows: |
          study,area,level,label
          s,A,area,A
          s,B,area,B
          s,C,area,C
      - {input: "ref('intercensal', 'stg_sample_sizes')", rows: []}
      - input: ref('intercensal', 'stg_rows')
        format: csv
        rows: |
          study,setting,area,mean,count,error_variance
          s,survey,A,10,51,2
          s,survey,B,20,51,4
          s,survey,C,30,17,1e-24
    expect:
      format: csv
      rows: |
        area,design_variance,smoothed_variance,textbook_variance,precision
        A,2,2.5,2,0.4
        B,4,3.5,4,0.285714
        C,,9,9,0.111111

  - name: a_mean_spans_the_periods_of_its_survey_and_of_its_settings
    description: The survey of `asked` is of 2020, and its settings reach back to 2018 and on to 2023. `undated` has no period.
    model: int_mean__periods
    config: *demo_only
    given:
      - input: ref('intercensal', 'stg_accepted_studies')
        rows:
          - {study: surveyed, kind: mean, settings: '{"periods": []}'}
          - {study: asked, kind: mean, settings: '{"period": 2023, "periods": [2018]}'}
          - {study: undated, kind: mean, settings: '{"periods": []}'}
      - input: ref('intercensal', 'int_mean__survey')
        rows: [{study: surveyed, period: 2020}, {study: surveyed, period: 2022}, {study: asked, period: 2020}, {study: undated}]
    expect:
      format: csv
      rows: |
        study,first_period,last_period
        surveyed,2020,2022
        asked,2018,2023
        undated,,

  - name: a_mean_has_every_period_with_the_nearest_population_and_an_undated_benchmark_in_the_last
    description: The survey spans 2020 to 2022. The totals of 2020 and 2022 are equally near 2021, which takes the earlier.
    model: int_mean__cells
    config: *demo_only
    given:
      - *accepted
      - input: ref('intercensal', 'stg_areas')
        rows: [{study: s, area: A, level: area, label: A}]
      - input: ref('intercensal', 'stg_inputs')
        rows: [{study: s, input: benchmarks}]
      - input: ref('intercensal', 'int_mean__periods')
        rows: [{study: s, first_period: 2020, last_period: 2022}]
      - input: ref('intercensal', 'int_mean__survey')
        rows:
          - {study: s, area: A, period: 2020, direct: 10, sample_size: 5}
          - {study: s, area: A, period: 2022, direct: 12, sample_size: 6}
      - input: ref('intercensal', 'stg_rows')
        format: csv
        rows: |
          study,input,setting,area,period,count,mean,error_variance
          s,area_totals,area_totals,A,2020,100,,
          s,area_totals,area_totals,A,2022,120,,
          s,benchmarks,benchmarks,,,,11,4
    expect:
      format: csv
      rows: |
        period,direct,sample_size,population,benchmark,benchmark_error
        2020,10,5,100,,
        2021,,0,100,,
        2022,12,6,120,11,2

  - name: a_mean_studys_missing_covariate_is_the_mean_of_the_others
    description: C takes (1 + 4) / 2.
    model: int_mean__covariates
    config: *demo_only
    given:
      - *accepted
      - *areas
      - input: ref('intercensal', 'stg_inputs')
        rows: [{study: s, setting: covariates}]
      - input: ref('intercensal', 'int_mean__cells')
        rows: [{study: s, area: A}, {study: s, area: B}, {study: s, area: C}]
      - input: ref('intercensal', 'stg_rows')
        rows:
          - {study: s, setting: covariates, covariate: x, area: A, covariate_value: 1}
          - {study: s, setting: covariates, covariate: x, area: B, covariate_value: 4}
    expect:
      rows: [{area: A, value: 1, is_filled: false}, {area: B, value: 4, is_filled: false}, {area: C, value: 2.5, is_filled: true}]

  - name: a_benchmark_is_set_beside_the_surveys_mean_over_its_people
    description: >-
      The survey has (100 x 40 + 300 x 60) / 400 = 55, with the variance (1 x 16 + 9 x 16) / 16 = 10. The benchmark is under a third
      of that, and over five errors away. Two means that are 20 apart have the standard deviation 20 / √2.
    model: int_mean__scales
    config: *demo_only
    given:
      - *accepted
      - input: ref('intercensal', 'stg_inputs')
        rows: [{study: s, setting: survey}]
      - input: ref('intercensal', 'int_mean__survey')
        format: csv
        rows: |
          study,area,direct,design_variance,smoothed_variance
          s,A,40,16,16
          s,B,60,16,16
      - input: ref('intercensal', 'int_mean__cells')
        rows: [{study: s, area: A, population: 100, benchmark: 5}, {study: s, area: B, population: 300, benchmark: 5}]
    expect:
      format: csv
      rows: |
        input,survey_mean,median_error,gap_error,spread,fault
        survey,,4,,14.142136,
        benchmarks,55,,3.162278,14.142136,other unit

  - name: on_logs_a_direct_means_variance_is_taken_at_the_estimate
    description: A's squared CV is 1 / 100, and its estimate is 30, so its variance is 9. B is not on logs, and keeps 1 / 0.25.
    model: int_mean__comparisons
    config: *demo_only
    given:
      - input: ref('intercensal', 'stg_studies')
        rows: [{study: s, kind: mean, settings: '{"evidence": true}'}]
      - input: ref('intercensal', 'int_results__choices')
        rows: [{study: s, method: m}]
      - &fitted
        input: ref('intercensal', 'int_results__fitted')
        format: csv
        rows: |
          record,study,method,area,estimate,estimate_rmse,estimate_lower,estimate_upper
          cell,s,m,A,30,2,26,34
          cell,s,m,B,12,3,6,18
      - input: ref('intercensal', 'int_mean__survey')
        format: csv
        rows: |
          study,area,direct,precision,on_logs
          s,A,20,100,true
          s,B,15,0.25,false
      - &cells
        input: ref('intercensal', 'int_mean__cells')
        rows: [{study: s, area: A, population: 100}, {study: s, area: B, population: 300}]
    expect:
      rows: [{area: A, people: 100, mse: 4, variance: 9}, {area: B, people: 300, mse: 9, variance: 4}]

  - name: means_are_scored_against_the_truth
    description: >-
      The misses are 7 and -1, so their root mean square is 5 and their mean 3, which is a sixth of the true mean of 18. Only B's
      interval holds its truth.
    model: int_mean__diagnostics
    config: *demo_only
    given:
      - *areas
      - *cells
      - *fitted
      - input: ref('intercensal', 'int_mean__survey')
        rows: [{study: s, area: A, direct: 20, design_variance: 9, smoothed_variance: 16}]
      - input: ref('intercensal', 'stg_rows')
        rows: [{study: s, setting: truth, area: A, mean: 23}, {study: s, setting: truth, area: B, mean: 13}]
    expect:
      format: csv
      rows: |
        area,statistic,value
        A,direct_mean,20
        A,direct_mean_std_error,3
        A,smoothed_std_error,4
        A,population,100
        B,population,300
        all,population,400
        ,rmse,5
        ,mean_difference,3
        ,mean_relative_difference,16.666667
        ,interval_coverage,0.5
