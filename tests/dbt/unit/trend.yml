# Expected values are worked by hand, as each description shows. Doubles are compared to six decimal places.
unit_tests:
  - name: census_logits_are_finite_and_populations_fall_back_on_what_is_known
    description: >-
      A has ln(20 / 80). B has none of 10, so ln(0.5 / 10.5). C is empty, and takes the national ln(20.5 / 90.5). The totals
      of 2001 have only A, so the others are empty then. In 2002 there are none: A keeps its last, B takes its census, and C
      the least, 1. The benchmark is 30 of 100, with a standard error of 2.
    model: int_trend__cells
    config: &demo_only
      enabled: "{{ (project_name == 'intercensal' and var('intercensal_studies', none) is none) | as_bool }}"
    given:
      - &study
        input: ref('intercensal', 'stg_accepted_studies')
        rows: [{study: s, kind: trend, settings: '{"nesting": ["county"], "roll_up": ["county", "all"]}'}]
      - &areas
        input: ref('intercensal', 'stg_areas')
        format: csv
        rows: |
          study,area,level,label
          s,A,area,A
          s,B,area,B
          s,C,area,C
      - input: ref('intercensal', 'int_trend__periods')
        rows: [{study: s, first_period: 2001, last_period: 2002, census_periods: 1, is_within_limit: true}]
      - input: ref('intercensal', 'stg_samples')
        rows: [{study: s, area: A, period: 2002, sample_size: 50, effective_size: 25, effective_count: 5}]
      - input: ref('intercensal', 'stg_rows')
        format: csv
        rows: |
          study,setting,area,period,count,total,error_variance
          s,census,A,2001,20,100,
          s,census,B,2001,0,10,
          s,census,C,2001,0,0,
          s,area_totals,A,2001,200,,16
          s,benchmarks,,2002,30,100,4
    expect:
      format: csv
      rows: |
        area,period,census_share,census_logit,sample_size,effective_count,area_total,total_error,population,benchmark,benchmark_error
        A,2001,0.2,-1.386294,0,,200,4,200,,
        B,2001,0,-3.044522,0,,0,,0,,
        C,2001,,-1.484925,0,,0,,0,,
        A,2002,0.2,-1.386294,50,5,,,200,0.3,0.02
        B,2002,0,-3.044522,0,,,,10,0.3,0.02
        C,2002,,-1.484925,0,,,,1,0.3,0.02

  - name: a_trend_runs_from_its_census_and_may_span_the_limit_of_periods_but_no_more
    description: >-
      The periods 1 to 200 are 200, and 1 to 201 are one too many. Totals from before the census do not move the start, and
      nor does a truth move the end. Without a census, the survey's first period is the start.
    model: int_trend__periods
    config: *demo_only
    given:
      - input: ref('intercensal', 'stg_accepted_studies')
        rows:
          - {study: longest, kind: trend, settings: '{"periods": []}'}
          - {study: too_long, kind: trend, settings: '{"periods": [201]}'}
          - {study: no_census, kind: trend, settings: '{"periods": []}'}
      - input: ref('intercensal', 'stg_rows')
        format: csv
        rows: |
          study,setting,period
          longest,area_totals,-5
          longest,census,1
          longest,survey,200
          longest,truth,300
          too_long,census,1
          too_long,survey,5
          no_census,survey,3
          no_census,area_totals,7
    expect:
      format: csv
      rows: |
        study,first_period,last_period,is_within_limit
        longest,1,200,true
        too_long,1,201,false
        no_census,3,7,true

  - name: a_trends_features_are_centred_over_its_areas
    description: >-
      In s, the logits have the mean 1. The log sizes are ln 100, ln 100 and ln 800, which standardise to -1, -1 and 2 over the
      root of 2. Only C's growth departs from the median, by some d, so the 80th percentile is 0.6 d and its score is
      1.28 / 0.6. That is damped to 480/289, and a third of it is taken from each. In `calm` the departures are
      ln(101 / 99) / 2, so the least scale, 0.05, gives scores of 0.200007, damped to 0.199508.
    model: int_trend__features
    config: *demo_only
    given:
      - input: ref('intercensal', 'int_trend__cells')
        format: csv
        rows: |
          study,area,period,census_logit,population
          s,A,2001,-1,90
          s,A,2002,-1,90
          s,B,2001,0,90
          s,B,2002,0,90
          s,C,2001,4,790
          s,C,2002,4,3160
          calm,A,2001,,80
          calm,A,2002,,79
          calm,B,2001,,80
          calm,B,2002,,81
    expect:
      format: csv
      rows: |
        study,area,centred_logit,size,growth
        s,A,-2,-0.707107,-0.553633
        s,B,-1,-0.707107,-0.553633
        s,C,3,1.414214,1.107266
        calm,A,0,0,-0.199508
        calm,B,0,0,0.199508

  - name: a_groups_contrast_leaves_the_area_itself_out_of_the_mean
    description: A has (2 + 6) / 2 - 1, B has (1 + 6) / 2 - 2, and C has (1 + 2) / 2 - 6. D is alone. E and F have no county.
    model: int_trend__contrasts
    config: *demo_only
    given:
      - *study
      - input: ref('intercensal', 'stg_areas')
        format: csv
        rows: |
          study,area,level,label
          s,A,county,North
          s,B,county,North
          s,C,county,North
          s,D,county,South
          s,E,county,
      - input: ref('intercensal', 'int_trend__features')
        format: csv
        rows: |
          study,area,centred_logit
          s,A,1
          s,B,2
          s,C,6
          s,D,-2
          s,E,-3
          s,F,-4
    expect:
      format: csv
      rows: |
        level,area,contrast
        county,A,3
        county,B,1.5
        county,C,-4.5
        county,D,0
        county,E,0
        county,F,0

  - name: a_missing_covariate_takes_the_nearest_in_time_or_else_that_periods_mean
    description: >-
      A's 2002 is as near 2001 as 2003, and takes the earlier. B has one value, for 2003. C has none, and takes (10 + 50) / 2
      and then (30 + 50) / 2.
    model: int_trend__covariates
    config: *demo_only
    given:
      - *study
      - *areas
      - input: ref('intercensal', 'stg_inputs')
        rows: [{study: s, setting: covariates}]
      - input: ref('intercensal', 'int_trend__cells')
        format: sql
        rows: |
          select 's' as study, * from unnest(['A', 'B', 'C']) as areas (area), unnest([2002, 2003]) as periods (period)
      - input: ref('intercensal', 'stg_rows')
        format: csv
        rows: |
          study,setting,covariate,area,period,covariate_value
          s,covariates,rent,A,2001,10
          s,covariates,rent,A,2003,30
          s,covariates,rent,B,2003,50
    expect:
      format: csv
      rows: |
        area,period,value,is_filled
        A,2002,10,true
        A,2003,30,false
        B,2002,50,true
        B,2003,50,false
        C,2002,30,true
        C,2003,40,true

  - name: local_trends_are_scored_on_the_logit_per_period
    description: >-
      Every area starts at 0.5, two periods before. With L = ln 2, the estimated trends are L, 0 and -L, and the true ones L, -L
      and 0. Their correlation is L^2 / (2 L^2). B and C hold 3/4 of the census, so the weighted error is 3/4 L^2. The shares
      are out by 0, 0.3 and 0.3, and only A's interval holds its truth.
    model: int_trend__diagnostics
    config: *demo_only
    given:
      - input: ref('intercensal', 'int_trend__periods')
        rows: [{study: s, first_period: 2000}]
      - input: ref('intercensal', 'int_trend__cells')
        format: csv
        rows: |
          study,area,period,census_share,census_logit,census_total
          s,A,2002,0.5,0,100
          s,B,2002,0.5,0,100
          s,C,2002,0.5,0,200
      - input: ref('intercensal', 'int_results__fitted')
        format: csv
        rows: |
          record,study,method,area,period,share,share_lower,share_upper
          study,s,m,,,,,
          cell,s,m,A,2002,0.8,0.7,0.9
          cell,s,m,B,2002,0.5,0.4,0.6
          cell,s,m,C,2002,0.2,0.1,0.3
      - input: ref('intercensal', 'stg_rows')
        format: csv
        rows: |
          study,setting,area,period,count,total
          s,truth,A,2002,8,10
          s,truth,B,2002,2,10
          s,truth,C,2002,5,10
    expect:
      format: csv
      rows: |
        area,statistic,value
        ,trend_correlation,0.5
        ,trend_weighted_mse,0.360340
        ,share_rmse,0.244949
        ,interval_coverage,0.333333
        A,change,0.3
        A,change_lower,0.2
        A,change_upper,0.4
        B,change,0
        B,change_lower,-0.1
        B,change_upper,0.1
        C,change,-0.3
        C,change_lower,-0.4
        C,change_upper,-0.2
