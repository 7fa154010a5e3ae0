# Expected values are worked by hand, as each description shows. Doubles are compared to six decimal places.
unit_tests:
  - name: the_variances_of_an_areas_shares_imply_its_sample_size
    description: >-
      (0.2 x 0.8 + 0.8 x 0.2) / (0.004 + 0.004) = 40. The rows without a period are of 2020. A wave before the census and an
      area outside the study are left out.
    model: int_composition__survey
    config: &demo_only
      enabled: "{{ (project_name == 'intercensal' and var('intercensal_studies', none) is none) | as_bool }}"
    given:
      - &study
        input: ref('intercensal', 'stg_accepted_studies')
        rows: [{study: s, kind: composition, settings: '{"zero_fill": 0.5, "nesting": ["county"], "roll_up": ["all"]}'}]
      - &area_a
        input: ref('intercensal', 'stg_areas')
        rows: [{study: s, area: A, level: area, label: A}]
      - input: ref('intercensal', 'int_composition__periods')
        rows: [{study: s, first_period: 2010, undated_period: 2020}]
      - input: ref('intercensal', 'stg_samples')
        format: csv
        rows: |
          study,area,category,period,share,variance
          s,A,x,,0.2,0.004
          s,A,y,,0.8,0.004
          s,A,x,2009,1,0.1
          s,Z,x,,1,0.1
    expect:
      format: csv
      rows: |
        area,category,period,implied_size
        A,x,2020,40
        A,y,2020,40

  - name: area_totals_are_interpolated_between_known_periods_and_held_after_the_last
    description: >-
      The census's 60 + 40 overrules the stated 90, and the total then rises by 25 a period to 200. In between, the variance is
      a Brownian bridge's: (0.01 total)^2 x 3/4, 4/4 and 3/4. Afterwards it is (0.015 x 200 x periods)^2.
    model: int_composition__area_totals
    config: *demo_only
    given:
      - *study
      - *area_a
      - input: ref('intercensal', 'int_composition__periods')
        rows: [{study: s, first_period: 2010, last_period: 2016, undated_period: 2016, is_usable: true}]
      - input: ref('intercensal', 'stg_inputs')
        rows: [{study: s, input: census, position: 0}, {study: s, input: area_totals, position: 1}]
      - input: ref('intercensal', 'stg_rows')
        format: csv
        rows: |
          study,input,setting,stratum,area,category,period,count
          s,census,proxies,all,A,x,,60
          s,census,proxies,all,A,y,,40
          s,area_totals,area_totals,all,A,,2010,90
          s,area_totals,area_totals,all,A,,2014,200
    expect:
      format: csv
      rows: |
        period,total,stated_total,is_filled,error_variance
        2010,100,90,false,
        2011,125,,true,1.171875
        2012,150,,true,2.25
        2013,175,,true,2.296875
        2014,200,200,false,
        2015,200,,true,9
        2016,200,,true,36

  - name: filled_area_totals_grow_to_the_category_totals_unless_those_are_far_off
    description: >-
      Both periods have filled totals of 500 and 300. In 2011 the categories add to 880, so the areas grow by 1.1. In 2012 they
      add to 1,600, past the limit of 1.25, so the categories are halved instead.
    model: int_composition__margins
    config: *demo_only
    given:
      - *study
      - *area_a
      - {input: "ref('intercensal', 'stg_inputs')", rows: []}
      - {input: "ref('intercensal', 'int_composition__survey')", rows: []}
      - input: ref('intercensal', 'int_composition__periods')
        rows: [{study: s, first_period: 2010}]
      - input: ref('intercensal', 'int_composition__area_totals')
        format: csv
        rows: |
          study,stratum,period,area,total,is_filled
          s,all,2011,A,500,true
          s,all,2011,B,300,true
          s,all,2012,A,500,true
          s,all,2012,B,300,true
      - input: ref('intercensal', 'stg_rows')
        format: csv
        rows: |
          study,setting,stratum,period,category,count
          s,category_totals,all,2011,x,220
          s,category_totals,all,2011,y,660
          s,category_totals,all,2012,x,400
          s,category_totals,all,2012,y,1200
    expect:
      format: csv
      rows: |
        period,area,category,total
        2011,A,,550
        2011,B,,330
        2011,,x,220
        2011,,y,660
        2012,A,,500
        2012,B,,300
        2012,,x,200
        2012,,y,600

  - name: a_missing_covariate_takes_the_mean_of_the_other_areas
    description: C takes (1 + 5) / 2.
    model: int_composition__covariates
    config: *demo_only
    given:
      - *study
      - input: ref('intercensal', 'int_composition__margins')
        rows: [{study: s, area: A}, {study: s, area: B}, {study: s, area: C}, {study: s, category: x}]
      - input: ref('intercensal', 'stg_inputs')
        rows: [{study: s, setting: covariates}]
      - input: ref('intercensal', 'stg_areas')
        format: csv
        rows: |
          study,area,level,label
          s,A,area,A
          s,B,area,B
          s,C,area,C
      - input: ref('intercensal', 'stg_rows')
        format: csv
        rows: |
          study,setting,covariate,area,covariate_value
          s,covariates,rent,A,1
          s,covariates,rent,B,5
    expect:
      format: csv
      rows: |
        area,value,is_filled
        A,1,false
        B,5,false
        C,3,true

  - name: census_shares_are_of_the_filled_counts_and_an_empty_area_is_unknown
    description: >-
      A has 30 and 10 of 40. B's zero is filled, so it has 0.5 and 10 of 10.5, and a rule in the user's own column makes that
      zero structural. C is empty, and has a millionth of the overall shares, 30 and 20 of 50. The stratum without people and
      the further proxy are left out.
    model: int_composition__census_cells
    config: *demo_only
    given:
      - input: ref('intercensal', 'stg_accepted_studies')
        rows:
          - study: s
            kind: composition
            settings: '{"columns": {"area": "ward"}, "structural_zeros": [{"ward": ["B"], "category": ["x"]}]}'
      - input: ref('intercensal', 'int_composition__margins')
        rows: [{study: s, stratum: young, area: A, total: 40}, {study: s, stratum: old, area: A, total: 0}]
      - input: ref('intercensal', 'int_composition__interactions')
        format: csv
        rows: |
          study,position,is_closing,is_pooled,is_suppressed,stratum,area,category,count,filled_count,is_empty
          s,0,false,false,false,young,A,x,30,30,false
          s,0,false,false,false,young,A,y,10,10,false
          s,0,false,false,false,young,B,x,0,0.5,false
          s,0,false,false,false,young,B,y,10,10,false
          s,0,false,false,false,young,C,x,0,30,true
          s,0,false,false,false,young,C,y,0,20,true
          s,0,false,false,false,old,A,x,7,7,false
          s,1,false,false,false,young,A,x,7,7,false
    expect:
      format: csv
      rows: |
        area,category,count,share,is_unknown,is_possible
        A,x,30,0.75,false,true
        A,y,10,0.25,false,true
        B,x,0,0.047619,false,false
        B,y,10,0.952381,false,true
        C,x,0.0000006,0.6,true,true
        C,y,0.0000004,0.4,true,true

  - name: the_structure_is_centred_on_the_cells_that_were_seen
    description: >-
      With L = ln 2: only A and B are seen, so each category's mean log share is ln 0.4, and A departs by L and -L. Its
      share-weighted mean is 0.6 L, which leaves 0.4 L and -1.6 L. B is its mirror. C's zero is ln(0.4 / 0.05) = 3 L below the
      mean, and D's is less than the least gap, 1. Both are floored at -L, beside a 0 for the unknown or impossible cell.
    model: int_composition__structure
    config: *demo_only
    given:
      - input: ref('intercensal', 'int_composition__census_cells')
        format: csv
        rows: |
          study,area,category,count,share,is_unknown,is_possible
          s,A,x,8,0.8,false,true
          s,A,y,2,0.2,false,true
          s,B,x,2,0.2,false,true
          s,B,y,8,0.8,false,true
          s,C,x,0,0.05,false,true
          s,C,y,9.5,0.95,true,true
          s,D,x,0,0.5,false,true
          s,D,y,0,0.5,false,false
    expect:
      format: csv
      rows: |
        area,category,is_seen,zero_gap,centred_interaction,floored_interaction
        A,x,true,0,0.277259,0.693147
        A,y,true,0,-1.109035,-0.693147
        B,x,true,0,-1.109035,-0.693147
        B,y,true,0,0.277259,0.693147
        C,x,false,2.079442,0,-0.346574
        C,y,false,0,0,0.346574
        D,x,false,1,0,-0.346574
        D,y,false,0,0,0.346574

  - name: make_up_is_the_root_of_each_share_and_growth_is_a_damped_score
    description: >-
      Each area had 120 people, and A's shares over both strata are 1/4 and 3/4. Halved to the census's total and with 20 added,
      the last populations are 60, 120 and 240, so the logs depart from their median by -ln 2, 0 and ln 2. The 80th percentile
      of those sizes is ln 2, so the scores are 0 and 1.28 either way, damped to 1.28 / (1 + 0.32^2).
    model: int_composition__area_features
    config: *demo_only
    given:
      - *area_a
      - {input: "ref('intercensal', 'stg_inputs')", rows: []}
      - input: ref('intercensal', 'int_composition__structure')
        format: csv
        rows: |
          study,is_closing,is_unknown,stratum,area,category,count
          s,false,false,young,A,x,10
          s,false,false,old,A,x,20
          s,false,false,old,A,y,90
          s,false,false,old,B,x,120
          s,false,false,old,B,y,0
          s,false,false,old,C,x,60
          s,false,false,old,C,y,60
      - input: ref('intercensal', 'int_composition__margins')
        format: csv
        rows: |
          study,period,area,total
          s,2015,A,999
          s,2020,A,80
          s,2020,B,200
          s,2020,C,440
    expect:
      format: csv
      rows: |
        area,category,root_share,growth
        A,x,0.5,-1.161103
        A,y,0.866025,-1.161103
        B,x,1,0
        B,y,0,0
        C,x,0.707107,1.161103
        C,y,0.707107,1.161103

  - name: a_contrast_is_a_further_proxy_or_the_rest_of_the_group_less_the_census
    description: >-
      The census has 1 and 3 in the North, and 8 in the South. The proxy of 2018 is as near 2020 as that of 2022, and is the
      earlier. It gives A 5 - (1 + 3) / 2 and C 7 - 8, and B was not seen. In their county, A has 3 - 1 and B has 1 - 3. C is
      alone in its own.
    model: int_composition__contrasts
    config: *demo_only
    given:
      - *study
      - input: ref('intercensal', 'stg_inputs')
        rows: [{study: s, input: schools, level: county}]
      - input: ref('intercensal', 'int_composition__periods')
        rows: [{study: s, last_period: 2020}]
      - input: ref('intercensal', 'stg_areas')
        format: csv
        rows: |
          study,area,level,label
          s,A,county,North
          s,B,county,North
          s,C,county,South
      - input: ref('intercensal', 'int_composition__structure')
        format: csv
        rows: |
          study,is_closing,stratum,category,area,is_seen,floored_interaction
          s,false,all,x,A,true,1
          s,false,all,x,B,false,3
          s,false,all,x,C,true,8
      - input: ref('intercensal', 'int_composition__interactions')
        format: csv
        rows: |
          study,input,position,is_closing,is_pooled,stratum,category,period,area,interaction
          s,schools,1,false,false,all,x,2018,A,5
          s,schools,1,false,false,all,x,2018,B,5
          s,schools,1,false,false,all,x,2018,C,7
          s,schools,1,false,false,all,x,2022,A,99
    expect:
      format: csv
      rows: |
        position,level,area,contrast
        1,county,A,3
        1,county,B,0
        1,county,C,-1
        0,county,A,2
        0,county,B,-2
        0,county,C,0

  - name: interactions_are_logs_centred_by_area_and_category
    description: The logs are 4, 0, 0 and 0, so every interaction is 1 or -1.
    model: int_composition__interactions
    config: *demo_only
    given:
      - input: ref('intercensal', 'int_composition__proxies')
        format: sql
        rows: |
          select 's' as study, 0 as position, false as is_pooled, '' as stratum, 0.5 as zero_fill, 1 as period, *
          from (values ('A', 'x', exp(4)), ('A', 'y', 1), ('B', 'x', 1), ('B', 'y', 1)) as cells (area, category, filled_count)
    expect:
      rows:
        - {area: A, category: x, interaction: 1}
        - {area: A, category: y, interaction: -1}
        - {area: B, category: x, interaction: -1}
        - {area: B, category: y, interaction: 1}

  - name: a_proxy_with_a_level_is_spread_to_its_areas_and_its_zeros_are_filled
    description: Both areas take their county's 7, and the absent cell takes zero_fill.
    model: int_composition__proxies
    config: *demo_only
    given:
      - *study
      - input: ref('intercensal', 'stg_inputs')
        format: sql
        rows: select 's' as study, 'p' as input, 'proxies' as setting, 0 as position, 'county' as level, ['area'] as roles
      - input: ref('intercensal', 'stg_labels')
        rows:
          - {study: s, axis: category, label: x, defines_axis: true}
          - {study: s, axis: category, label: y, defines_axis: true}
      - input: ref('intercensal', 'stg_areas')
        rows:
          - {study: s, area: A, level: county, label: North}
          - {study: s, area: B, level: county, label: North}
      - input: ref('intercensal', 'stg_rows')
        rows: [{study: s, input: p, setting: proxies, stratum: "", area: North, category: x, count: 7}]
    expect:
      rows:
        - {area: A, category: x, filled_count: 7}
        - {area: A, category: y, filled_count: 0.5}
        - {area: B, category: x, filled_count: 7}
        - {area: B, category: y, filled_count: 0.5}

  - name: the_surveys_totals_are_scaled_to_the_sum_of_the_area_totals
    description: The areas add to 800 and the survey to 400, so its totals are doubled.
    model: int_composition__margins
    config: *demo_only
    given:
      - *study
      - {input: "ref('intercensal', 'stg_areas')", rows: []}
      - {input: "ref('intercensal', 'stg_inputs')", format: sql, rows: "select '' as study, '' as level, '' as setting"}
      - {input: "ref('intercensal', 'stg_rows')", rows: []}
      - {input: "ref('intercensal', 'int_composition__periods')", rows: []}
      - input: ref('intercensal', 'int_composition__area_totals')
        rows:
          - {study: s, stratum: "", area: A, total: 500}
          - {study: s, stratum: "", area: B, total: 300}
      - input: ref('intercensal', 'int_composition__survey')
        rows:
          - {study: s, stratum: "", category: x, weighted: 100}
          - {study: s, stratum: "", category: y, weighted: 300}
    expect:
      rows:
        - {area: A, category: null, total: 500}
        - {area: B, category: null, total: 300}
        - {area: null, category: x, total: 200}
        - {area: null, category: y, total: 600}
