-- The problems of a coverage study's survey, corrections and truth.
-- One row per problem. `clusters` has a row for each cluster and category. There, `counted` is the people whom the census
-- found, `surveyed` those whom the survey found, `matched` those whom both did, and `estimated` the dual-system estimate of
-- them all.
-- An estimation area is a group of areas that pool their samples. simulated_population is the true count, if simulations use
-- it.
{% set unit = intercensal.with_stratum('area') %}

with clusters as (
    select * from {{ ref('intercensal', 'int_coverage__clusters') }}
),

census as (
    select * from {{ ref('intercensal', 'int_coverage__census') }}
),

cells as (
    select study, stratum, area, category, sum(counted) as counted, min(line) as line
    from clusters
    group by all
),

populated as (
    select study, stratum, area from census
    group by all
    having sum(count) > 0
),

sampled as (
    select study, stratum, area, count(distinct cluster) as clusters, sum(counted) as counted from clusters
    group by all
),

-- A unit is an area within a stratum. `counted` is the people in its clusters whom the census found.
units as (
    select
        study, stratum, area, areas.label as estimation_area,
        coalesce(sampled.clusters, 0) as clusters,
        sum(sampled.counted) over (partition by study, areas.label) as counted_in_estimation_area,
        sum(sampled.counted) over (partition by study, areas.label, stratum) as counted_in_stratum
    from populated
    inner join {{ ref('intercensal', 'stg_areas') }} as areas using (study, area)
    left join sampled using (study, stratum, area)
    where areas.level = 'estimation_area'
),

split_clusters as (
    select study, cluster, string_agg(distinct {{ unit }}, ' and ' order by {{ unit }}) as places, min(line) as line
    from clusters
    group by all
    having count(distinct [area, stratum]) > 1
),

unsampled_estimation_areas as (
    select distinct study, estimation_area from units
    where coalesce(counted_in_estimation_area, 0) = 0
),

true_populations as (
    select study, area, stratum, sum(count) as count, sum(simulated_population) as population from census
    group by all
),

-- Those whom both the census and the survey missed, estimated from the pooled counts and cluster by cluster.
missed_by_both as (
    select
        study,
        sum(surveyed - matched) as survey_only,
        sum(counted - matched) * survey_only / greatest(sum(matched), 1) as pooled,
        sum(estimated - counted) - survey_only as by_cluster
    from clusters
    group by study, stratum, category
),

-- `shortfall` is how many fewer the estimate by cluster finds. `unseen` were missed by both, and `missed` by the census.
shortfalls as (
    select study, sum(pooled - by_cluster) as shortfall, sum(pooled) as unseen, sum(pooled + survey_only) as missed
    from missed_by_both
    group by study
),

problems as (
    select
        study, 'survey' as input, 'error' as severity, 'split_cluster' as code,
        'has the cluster ' || {{ intercensal.listed('cluster') }} || ' in more than one area or stratum: '
        || arg_min(places, cluster) || '. Give each cluster a label of its own.' as message,
        min(line) as line
    from split_clusters
    group by study

    union all

    select
        study, setting, 'error', 'invalid_rate',
        format('has the value {:g}. ', arg_min(coalesce(rate, odds_ratio), line)) || if(
            setting = 'overcount',
            'A rate of overcount is the part of the census count that is in error, from 0 to 1: write 1.5% as 0.015.',
            'An odds ratio must be above 0, and is 1 where the census and the survey are independent.'
        ),
        min(line)
    from {{ ref('intercensal', 'int_coverage__corrections') }}
    where rate not between 0 and 1 or odds_ratio <= 0
    group by study, setting

    union all

    select
        study, 'survey', 'error', 'thin_survey',
        'has no census person in any cluster of the estimation area ' || {{ intercensal.listed('estimation_area') }}
        || '. Join it to another.', null
    from unsampled_estimation_areas
    group by study

    union all

    select
        study, 'truth', 'error', 'missing_column',
        'must give every area, by stratum as the census does, for simulations to draw from it.', null
    from true_populations
    group by study
    having count(population) > 0 and bool_or(count > 0 and population is null)

    union all

    select
        study, 'survey', 'warning', 'survey_exceeds_census',
        'found more census people than the census has in ' || {{ intercensal.listed(unit ~ " || ', ' || category") }}
        || '. They are used as they are: check the matching.', min(line)
    from cells
    left join census using (study, stratum, area, category)
    where cells.counted > coalesce(census.count, 0)
    group by study

    union all

    select
        study, 'survey', 'warning', 'no_match',
        format('has people but no match in {:,} cells, such as ', count(*)) || min(cluster || ', ' || category)
        || '. Chapman''s form keeps their estimates finite.', min(line)
    from clusters
    where matched = 0 and counted + surveyed > 0
    group by study

    union all

    select
        study, 'survey', 'warning', 'sparse_cells',
        printf('has so few people in a cluster and category that ratio methods leave out about %.0f%% ', 100 * shortfall / missed)
        || 'of those whom the census missed, and their intervals do not allow for it. The method logistic does not. '
        || 'For the others, merge categories or clusters with  recode:',
        null
    from shortfalls
    -- It is over 3% of those missed, and over three Poisson standard errors.
    where shortfall > greatest(0.03 * missed, 3 * sqrt(unseen))

    union all

    select
        study, 'survey', 'warning',
        if(clusters = 0, 'no_cluster', 'single_cluster') as code,
        if(clusters = 0, 'has no cluster in ', 'has a single cluster in ') || {{ intercensal.listed(unit) }} || case
            when clusters = 1 then '. Its variance is borrowed from the other clusters of its stratum.'
            when coalesce(min(counted_in_stratum), 0) > 0 then '. The ratios of its estimation area serve.'
            else '. The ratios of its estimation area serve, or the national ones where that has none in the stratum.'
        end,
        null
    from units
    where clusters <= 1
    group by study, clusters
)

{{ intercensal.described_problems('problems') }}
