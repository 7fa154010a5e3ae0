# Expected values are worked by hand, as each description shows. Doubles are compared to six decimal places.
unit_tests:
  - name: scores_summarise_the_differences_from_the_truth
    description: >-
      The differences are 2, -6 and 0 for x, and -2, 6 and 0 for y, among 100 people. So 16 / 2 are misallocated, and the RMSE
      is the root of 80 / 6. The shares are out by 0.1 in A and 0.15 in B, which gives the root of 0.065 / 6. In per cent, the
      differences are 20, -20 and 0 for x, and -20, 60 and 0 for y. Only B's x is outside its interval.
    model: int_results__scores
    config: &demo_only
      enabled: "{{ (project_name == 'intercensal' and var('intercensal_studies', none) is none) | as_bool }}"
    given:
      - input: ref('intercensal', 'int_results__compared')
        format: csv
        rows: |
          study,method,stratum,area,category,estimate,estimate_lower,estimate_upper,truth
          s,m,all,A,x,12,9,15,10
          s,m,all,A,y,8,5,11,10
          s,m,all,B,x,24,21,27,30
          s,m,all,B,y,16,10,22,10
          s,m,all,C,x,20,17,23,20
          s,m,all,C,y,20,17,23,20
    expect:
      format: csv
      rows: |
        category,statistic,value
        ,misallocated,0.08
        ,rmse,3.651484
        ,share_rmse,0.104083
        ,interval_coverage,0.833333
        x,interval_coverage,0.666667
        x,minimum_difference,-6
        x,lower_quartile_difference,-3
        x,median_difference,0
        x,mean_difference,-1.333333
        x,upper_quartile_difference,1
        x,maximum_difference,2
        x,minimum_relative_difference,-20
        x,lower_quartile_relative_difference,-10
        x,median_relative_difference,0
        x,mean_relative_difference,0
        x,upper_quartile_relative_difference,10
        x,maximum_relative_difference,20
        y,interval_coverage,1
        y,minimum_difference,-2
        y,lower_quartile_difference,-1
        y,median_difference,0
        y,mean_difference,1.333333
        y,upper_quartile_difference,3
        y,maximum_difference,6
        y,minimum_relative_difference,-20
        y,lower_quartile_relative_difference,-10
        y,median_relative_difference,0
        y,mean_relative_difference,13.333333
        y,upper_quartile_relative_difference,30
        y,maximum_relative_difference,60

  - name: a_truth_without_strata_is_compared_with_the_sum_over_strata_and_that_totals_interval
    description: In A, x is 4 + 6 and y is 1 + 2. The truth lacks y, which counts as 0, and all of B, which is not scored.
    model: int_results__compared
    config: *demo_only
    given:
      - input: ref('intercensal', 'stg_studies')
        rows: [{study: s, kind: composition, settings: "{}"}]
      - input: ref('intercensal', 'stg_labels')
        rows: [{study: s, axis: stratum, defines_axis: true}]
      - input: ref('intercensal', 'stg_rows')
        rows: [{study: s, setting: truth, stratum: "", area: A, category: x, count: 11}]
      - input: ref('intercensal', 'int_results__fitted')
        format: csv
        rows: |
          record,study,method,level,area,stratum,category,estimate,estimate_lower,estimate_upper
          cell,s,m,,A,young,x,4,1,7
          cell,s,m,,A,old,x,6,2,10
          cell,s,m,area,A,,x,10,5,15
          cell,s,m,,A,young,y,1,,
          cell,s,m,,A,old,y,2,,
          cell,s,m,,B,old,x,9,,
    expect:
      format: csv
      rows: |
        area,category,estimate,estimate_lower,estimate_upper,truth
        A,x,10,5,15,11
        A,y,3,,,0

  - name: a_design_effect_is_the_respondents_over_the_effective_size
    description: >-
      A has 20 respondents who count as 2.5 + 7.5, and B has 40 who count as 5 + 5. Together they are 60 who count as 20. B's y
      is suppressed, so it has no direct share. Z is outside the study.
    model: int_results__samples
    config: *demo_only
    given:
      - input: ref('intercensal', 'stg_inputs')
        rows: [{study: s, input: survey, if_surplus: leave_out}]
      - input: ref('intercensal', 'stg_areas')
        rows: [{study: s, area: A}, {study: s, area: B}]
      - input: ref('intercensal', 'stg_samples')
        format: csv
        rows: |
          has_shares,study,input,area,category,whole,share,share_error,sample_size,effective_count,suppressed,unbounded
          true,s,survey,A,x,100,0.25,0.1,20,2.5,0,0
          true,s,survey,A,y,100,0.75,0.1,20,7.5,0,0
          true,s,survey,B,x,100,0.5,0.2,40,5,0,0
          true,s,survey,B,y,100,0.5,0.2,40,5,1,0
          true,s,survey,Z,x,100,1,0,9,9,0,0
    expect:
      format: csv
      rows: |
        area,category,statistic,value
        A,x,direct_share,0.25
        A,y,direct_share,0.75
        B,x,direct_share,0.5
        A,x,direct_share_std_error,0.1
        A,y,direct_share_std_error,0.1
        B,x,direct_share_std_error,0.2
        A,,effective_size,10
        A,,design_effect,2
        B,,effective_size,10
        B,,design_effect,4
        ,,respondents,60
        ,,effective_size,20
        ,,design_effect,3

  - name: quality_is_graded_by_the_coefficient_of_variation
    description: >-
      A to D lie on either side of 16.5% and of 33.3%. E is a zero with an error. F has no count, so its share's 0.05 / 0.5
      serves. G has no error.
    model: int_results__cells
    config: *demo_only
    given:
      - &no_names {input: "ref('intercensal', 'stg_areas')", rows: []}
      - input: ref('intercensal', 'int_results__choices')
        rows: [{study: s, method: m}]
      - input: ref('intercensal', 'int_results__fitted')
        format: csv
        rows: |
          record,study,area,estimate,estimate_rmse,share,share_rmse
          cell,s,A,1000,165,0.5,0.5
          cell,s,B,1000,166,,
          cell,s,C,1000,333,,
          cell,s,D,1000,334,,
          cell,s,E,0,1,,
          cell,s,F,,,0.5,0.05
          cell,s,G,1000,,,
    expect:
      format: csv
      rows: |
        area,cv,quality
        A,0.165,good
        B,0.166,caution
        C,0.333,caution
        D,0.334,unreliable
        E,,unreliable
        F,0.1,good
        G,,

  - name: a_change_has_a_direction_only_if_its_interval_leaves_out_zero
    description: A's count rose while its share fell. B's intervals hold zero. C is exactly unchanged, and D has no interval.
    model: int_results__changes
    config: *demo_only
    given:
      - *no_names
      - input: ref('intercensal', 'int_results__fitted')
        format: csv
        rows: |
          record,area,estimate_rmse,estimate_lower,estimate_upper,share_rmse,share_lower,share_upper
          change,A,2,1,9,0.02,-0.09,-0.01
          change,B,2,-1,7,0.02,-0.07,0.01
          change,C,0,0,0,0,0,0
          change,D,,,,,,
    expect:
      format: csv
      rows: |
        area,change_direction,share_change_direction
        A,up,down
        B,unclear,unclear
        C,none,none
        D,,
