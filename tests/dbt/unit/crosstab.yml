# Expected values are worked by hand, as each description shows. Doubles are compared to six decimal places.
unit_tests:
  - name: groups_count_toward_the_national_table_by_their_weights
    description: The sample's effective size is 40. The North has 3/4 of that but 1/4 of the weight, so it adds 10.
    model: int_crosstab__tables
    config: &demo_only
      enabled: "{{ (project_name == 'intercensal' and var('intercensal_studies', none) is none) | as_bool }}"
    given:
      - &study
        input: ref('intercensal', 'stg_accepted_studies')
        rows: [{study: s, kind: crosstab, settings: '{"dimensions": ["tenure", "car", "sex"]}'}]
      - input: ref('intercensal', 'stg_inputs')
        format: sql
        rows: |
          select 's' as study, *
          from (values ('sample', 'county', ['area', 'car']), ('margin', null, ['car'])) as inputs (input, level, roles)
      - input: ref('intercensal', 'stg_rows')
        rows: [{study: s, input: margin, setting: margins, count: 500}]
      - input: ref('intercensal', 'stg_samples')
        format: csv
        rows: |
          study,input,area,effective_count,weighted
          s,sample,North,30,100
          s,sample,South,10,300
    expect:
      format: csv
      rows: |
        input,level,area,count,national_count
        margin,all,,500,500
        sample,county,North,30,10
        sample,county,South,10,30

  - name: an_odds_ratio_is_of_the_first_two_dimensions_summed_over_the_rest
    description: >-
      The published table gives 30 x (15 + 25) / (10 x 20) = 6, and A's true one 10 x 20 / (10 x 10) = 2. B's true table has a
      zero below the line, and so no ratio. The method that is not published has none either.
    model: int_crosstab__odds_ratios
    config: *demo_only
    given:
      - *study
      - input: ref('intercensal', 'int_results__fitted')
        format: sql
        rows: |
          with cells (labels, estimate) as (
              values (['own', 'car', 'f'], 30), (['own', 'none', 'f'], 10), (['rent', 'car', 'f'], 20),
              (['rent', 'none', 'f'], 15), (['rent', 'none', 'm'], 25)
          )
          select 's' as study, 'study' as record, 'm' as method, null::varchar as level
          union all by name
          select 's' as study, 'labels' as record, labels::varchar as category, labels from cells
          union all by name
          select 's' as study, 'cell' as record, method, 'A' as area, labels::varchar as category, estimate
          from cells, unnest(['m', 'other']) as methods (method)
      - input: ref('intercensal', 'stg_rows')
        format: sql
        rows: |
          select 's' as study, 'truth' as setting, area, [tenure, car, 'f'] as labels, count
          from (
              values ('A', 'own', 'car', 10), ('A', 'own', 'none', 10), ('A', 'rent', 'car', 10), ('A', 'rent', 'none', 20),
              ('B', 'own', 'car', 10), ('B', 'own', 'none', 0), ('B', 'rent', 'car', 10), ('B', 'rent', 'none', 20)
          ) as cells (area, tenure, car, count)
    expect:
      format: csv
      rows: |
        method,statistic,area,category,term,value
        m,odds_ratio,A,rent | none,own | car,6
        ,true_odds_ratio,A,rent | none,own | car,2

  - name: proportions_are_scored_within_the_first_margin_and_odds_ratios_are_summarised
    description: >-
      Owners are truly 8 and 2, estimated as 6 and 4, and as 5 and 5 from the first margin alone. Renters are exact. Over four
      cells, the errors are the roots of 2 x 0.2^2 / 4, 2 x 0.3^2 / 4 and 2 x 3^2 / 4. The odds ratios 1, 2 and 6 have
      quartiles halfway between neighbours, and the variance (4 + 1 + 9) / 2.
    model: int_crosstab__diagnostics
    config: *demo_only
    given:
      - *study
      - input: ref('intercensal', 'stg_inputs')
        format: sql
        rows: |
          select 's' as study, 0 as position, ['area', 'tenure'] as roles
      - input: ref('intercensal', 'stg_areas')
        format: csv
        rows: |
          study,area,level,label
          s,A,area,A
          s,B,area,B
          s,C,area,C
      - input: ref('intercensal', 'int_results__fitted')
        format: sql
        rows: |
          select 's' as study, 'labels' as record, tenure || ' ' || car as category, [tenure, car, 'f'] as labels
          from unnest(['own', 'rent']) as tenures (tenure), unnest(['car', 'none']) as cars (car)
      - input: ref('intercensal', 'int_results__compared')
        format: csv
        rows: |
          study,method,area,category,estimate,first_margin_estimate,truth
          s,m,A,own car,6,5,8
          s,m,A,own none,4,5,2
          s,m,A,rent car,10,10,10
          s,m,A,rent none,10,10,10
      - input: ref('intercensal', 'int_crosstab__odds_ratios')
        format: csv
        rows: |
          study,method,statistic,area,value
          s,m,odds_ratio,A,1
          s,m,odds_ratio,B,2
          s,m,odds_ratio,C,6
    expect:
      format: csv
      rows: |
        statistic,area,term,value
        proportion_rmse,,,0.141421
        proportion_rmse_first_margin_only,,,0.212132
        rmse_first_margin_only,,,2.121320
        odds_ratio,A,,1
        odds_ratio,B,,2
        odds_ratio,C,,6
        minimum_odds_ratio,,all,1
        lower_quartile_odds_ratio,,all,1.5
        median_odds_ratio,,all,2
        upper_quartile_odds_ratio,,all,4
        maximum_odds_ratio,,all,6
        std_dev_odds_ratio,,all,2.645751
