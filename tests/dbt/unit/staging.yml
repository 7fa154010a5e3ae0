# Expected values are worked by hand, as each description shows. Doubles are compared to six decimal places.
unit_tests:
  - name: a_direct_share_is_the_cells_weight_over_its_domains
    description: >-
      A has weights of 30 and 10 out of 40. B has none, so its counts of 2 and 6 serve. C is empty. The trend has 30 out of a
      weighted total of 100, from 10 respondents. A census is no sample.
    model: stg_sample_cells
    config: &demo_only
      enabled: "{{ (project_name == 'intercensal' and var('intercensal_studies', none) is none) | as_bool }}"
    given:
      - input: ref('intercensal', 'stg_inputs')
        format: csv
        rows: |
          study,input,is_sample,share_of,has_shares
          s,survey,true,categories,true
          s,census,false,categories,true
          trend,survey,true,total,true
      - input: ref('intercensal', 'stg_rows')
        format: csv
        rows: |
          study,input,area,category,count,weighted,total,weighted_total
          s,survey,A,x,1,30,,
          s,survey,A,y,3,10,,
          s,survey,B,x,2,,,
          s,survey,B,y,6,,,
          s,survey,C,x,0,0,,
          s,census,A,x,500,,,
          trend,survey,A,,2,30,10,100
    expect:
      format: csv
      rows: |
        study,area,category,respondents,whole,share,is_weighed
        s,A,x,1,40,0.75,true
        s,A,y,3,40,0.25,true
        s,B,x,2,8,0.25,true
        s,B,y,6,8,0.75,true
        s,C,x,0,0,0,false
        trend,A,,10,100,0.3,true

  - name: unequal_weights_give_kishs_effective_size
    description: >-
      Records with the weights 1, 1, 2 and 4 count as 8^2 / 22. A table of 30 whose weights have a spread of 0.5 counts as
      30 / 1.5. A stated design effect replaces Kish's, so the size before it is the 4 respondents.
    model: stg_sample_sizes
    config: *demo_only
    given:
      - input: ref('intercensal', 'stg_studies')
        rows:
          - {study: records, settings: "{}"}
          - {study: table, settings: "{}"}
          - {study: stated, settings: '{"design_effect": 2}'}
      - input: ref('intercensal', 'stg_inputs')
        rows: [{study: records, input: survey}, {study: table, input: survey}, {study: stated, input: survey}]
      - input: ref('intercensal', 'stg_weight_spreads')
        rows: [{study: table, input: survey, spread: 0.5}]
      - input: ref('intercensal', 'stg_sample_cells')
        format: csv
        rows: |
          study,input,area,category,respondents,is_weighed,whole,share,weight_concentration
          records,survey,A,x,3,true,8,0.5,0.34375
          records,survey,A,y,1,true,8,0.5,0.34375
          table,survey,A,x,10,true,900,0.5,
          table,survey,A,y,20,true,900,0.5,
          stated,survey,A,x,3,true,8,0.5,0.34375
          stated,survey,A,y,1,true,8,0.5,0.34375
    expect:
      format: csv
      rows: |
        study,sample_size,derived_size
        records,4,2.909091
        table,30,20
        stated,4,4

  - name: published_errors_give_the_size_whose_binomial_variance_they_are
    description: >-
      A share of 0.5 with a standard error of 50 in 1,000 implies 0.25 / 0.05^2 = 100. In `alone`, B's errors are zero, so it
      takes A's sampling fraction, 0.1, of its 3,000. In `capped`, A is held to ten times its 5 respondents. In `too_small`
      the whole sample is beyond that limit, so its respondents set the size.
    model: stg_sample_sizes
    config: *demo_only
    given:
      - &one_study
        input: ref('intercensal', 'stg_studies')
        rows: [{study: s, settings: "{}"}]
      - &no_spreads {input: "ref('intercensal', 'stg_weight_spreads')", rows: []}
      - input: ref('intercensal', 'stg_inputs')
        rows: [{study: s, input: alone}, {study: s, input: capped}, {study: s, input: too_small}]
      - input: ref('intercensal', 'stg_sample_cells')
        format: csv
        rows: |
          study,input,area,respondents,is_weighed,whole,share,error_variance
          s,alone,A,,true,1000,0.5,2500
          s,alone,B,,true,3000,0.5,0
          s,capped,A,5,true,1000,0.5,2500
          s,capped,B,95,true,1000,0.5,2500
          s,too_small,A,5,true,1000,0.5,2500
    expect:
      format: csv
      rows: |
        input,area,errors_fit,derived_size
        alone,A,true,100
        alone,B,true,300
        capped,A,true,50
        capped,B,true,100
        too_small,A,false,5

  - name: a_designs_variance_is_pooled_and_shrunk_before_it_sets_the_size
    description: >-
      Four clusters of five have the shares 0.2, 0.2, 0.8 and 0.8, so their mean has the variance 0.03, and p (1 - p) is
      estimated as 0.28. The design effect 0.03 / (0.28 / 20) = 1 + 4 rho gives rho = 2/7. With 0.1 at the weight of two
      clusters that is (4 x 2/7 + 0.2) / 6 = 47/210, and the size is 20 / (1 + 4 x 47/210). One cluster of ten shows nothing,
      so it counts as 10 / (1 + 9 x 0.1). Replicate weights that give 20 respondents the variance 0.025 show a design effect
      of 0.025 / (0.275 / 20) = 1 + 9/11, so the size is 20 / (1 + 20/22 x 9/11).
    model: stg_sample_sizes
    config: *demo_only
    given:
      - *one_study
      - *no_spreads
      - input: ref('intercensal', 'stg_inputs')
        format: csv
        rows: |
          study,input,has_design_strata,has_replicate_weights
          s,four,false,false
          s,one,false,false
          s,replicates,false,true
      - input: ref('intercensal', 'stg_sample_cells')
        format: csv
        rows: |
          study,input,respondents,is_weighed,whole,share,design_variance,variance_kept,weight_concentration,cluster_concentration,cluster_concentration_kept
          s,four,20,true,20,0.5,0.03,1,0.05,0.25,0.25
          s,one,10,true,10,0.5,0,0,0.1,1,0
          s,replicates,20,true,20,0.5,0.025,1,0.05,,
    expect:
      format: csv
      rows: |
        input,intraclass_correlation,cluster_freedom,derived_size
        four,0.223810,4,10.552764
        one,0.1,0,5.263158
        replicates,,,11.469194

  - name: the_spread_of_weights_is_their_variance_within_areas_beyond_each_answers_usual_weight
    description: >-
      Twenty areas each have two respondents, whose weights are 0.5 and 1.5 times their mean: a sample variance of 0.5. In
      `mixed`, each answer is the heavier in half of the areas. In `by_answer` it is always the same one, which leaves nothing.
    model: stg_weight_spreads
    config: *demo_only
    given:
      - *one_study
      - input: ref('intercensal', 'stg_rows')
        format: sql
        rows: |
          select
              's' as study, input, area, '' as stratum, 1 as period, null::varchar[] as labels, category, 1 as count,
              if((category = 'x') = (input = 'by_answer' or area < 10), 1, 3) as weighted,
              null::double as total, null::double as weighted_total,
              null::double as weight_concentration, null::double as error_variance
          from range(20) as areas (area), unnest(['x', 'y']) as answers (category), unnest(['mixed', 'by_answer']) as inputs (input)
    expect:
      rows: [{input: mixed, spread: 0.5}]

  - name: a_shares_error_is_the_designs_or_else_published_or_else_given_or_else_binomial
    description: >-
      In turn: the root of 0.0001, the root of 400 over 1,000, the root of 0.0009, and the root of 0.2 x 0.8 / 100. E's
      published errors do not fit its counts, so it is binomial too.
    model: stg_samples
    config: *demo_only
    given:
      - *one_study
      - input: ref('intercensal', 'stg_sample_sizes')
        format: csv
        rows: |
          study,input,stratum,area,derived_size,errors_fit
          s,survey,all,A,100,true
          s,survey,all,B,100,true
          s,survey,all,C,100,true
          s,survey,all,D,100,true
          s,survey,all,E,100,false
      - input: ref('intercensal', 'stg_sample_cells')
        format: csv
        rows: |
          study,input,stratum,area,share,whole,design_variance,error_variance,variance
          s,survey,all,A,0.2,1000,0.0001,400,0.0009
          s,survey,all,B,0.2,1000,,400,0.0009
          s,survey,all,C,0.2,1000,,,0.0009
          s,survey,all,D,0.2,1000,,,
          s,survey,all,E,0.2,1000,,400,
    expect:
      format: csv
      rows: |
        area,share_error
        A,0.01
        B,0.02
        C,0.03
        D,0.04
        E,0.04

  - name: growth_is_suspect_past_a_factor_of_one_and_a_half_overall_or_far_from_the_other_areas
    description: >-
      `doubled` grows by a factor of 2, and `grown` by 1.4. In `uneven`, C grows by (350 + 50) / (50 + 50) = 4 and the
      others not at all, so the threshold is at its lowest, a factor of 1.8.
    model: stg_growth_problems
    config: *demo_only
    given:
      - input: ref('intercensal', 'stg_inputs')
        format: csv
        rows: |
          study,input,position,population
          doubled,census,0,then
          doubled,area_totals,1,now
          grown,census,0,then
          grown,area_totals,1,now
          uneven,census,0,then
          uneven,area_totals,1,now
      - input: ref('intercensal', 'stg_rows')
        format: csv
        rows: |
          study,input,area,count
          doubled,census,A,1000
          doubled,area_totals,A,2000
          grown,census,A,1000
          grown,area_totals,A,1400
          uneven,census,A,1000
          uneven,census,B,1000
          uneven,census,C,50
          uneven,area_totals,A,1000
          uneven,area_totals,B,1000
          uneven,area_totals,C,350
    expect:
      rows: [{study: doubled, code: totals_far_apart}, {study: uneven, code: totals_far_apart}]

  - name: effective_counts_are_the_sample_size_times_weighted_shares_over_the_design_effect
    description: x has 8 x 0.25 / 1, and y has 8 x 0.75 / 2.
    model: stg_samples
    config: *demo_only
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
