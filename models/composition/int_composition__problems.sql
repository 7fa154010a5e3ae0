-- Faults that show once a composition study's margins, proxies and survey are derived.
with inputs as (
    select * from {{ intercensal.of_kind('stg_inputs', 'composition') }}
),

margins as (
    select * from {{ ref('intercensal', 'int_composition__margins') }}
),

survey as (
    select * from {{ ref('intercensal', 'int_composition__survey') }}
),

strata as (
    select
        margins.study,
        if(margins.stratum = '', '', ' in the stratum "' || margins.stratum || '"') as place,
        sum(margins.total) filter (margins.area is not null) as population,
        coalesce(max(margins.given_population), 0) as given,
        abs(given - population) as gap,
        greatest((studies.settings ->> 'margin_tolerance')::double * population, 10) as allowed,
        studies.settings ->> 'category_totals' is null as is_from_survey
    from margins
    inner join {{ ref('intercensal', 'stg_accepted_studies') }} as studies on margins.study = studies.study
    group by margins.study, margins.stratum, studies.settings
),

findings as (
    select
        study,
        'category_totals' as input,
        if(gap > allowed or given = 0, 'error', 'warning') as severity,
        if(severity = 'error', 'totals_disagree', 'totals_scaled') as code,
        printf('adds to %.12g%s, and area_totals to %.12g. ', given, place, population) || if(
            severity = 'error',
            'Check that both cover the same people, or raise margin_tolerance.',
            'It is scaled to agree.'
        ) as message,
        null::bigint as line
    from strata
    where not is_from_survey and gap > 1e-9 * population

    union all

    select
        study, 'survey', 'error', 'thin_survey',
        'has no respondent' || place || ', so it cannot give category totals. Supply category_totals.', null
    from strata
    where is_from_survey and given = 0 and population > 0

    union all

    select
        study, input, 'warning', 'unweighted_totals',
        'has no weighted column, so category totals assume that everyone had the same chance of selection.', null
    from inputs
    where role = 'survey' and not list_contains(found, 'weighted') and study in (select study from strata where is_from_survey)

    union all

    select
        margins.study, 'survey', 'warning', 'category_zero',
        'has nobody in the category ' || {{ intercensal.listed(intercensal.with_stratum('category')) }}
        || ', so it is estimated at zero in every area. Supply category_totals, or merge it with another.', null
    from (
        select distinct study, stratum from margins
        where area is not null and total > 0 and study in (select study from strata where is_from_survey and given > 0)
    ) as margins
    inner join (
        select distinct study, label as category from {{ ref('intercensal', 'stg_labels') }}
        where axis = 'category' and role = 'proxies'
    ) as categories using (study)
    anti join (select * from survey where weighted > 0) as sampled using (study, stratum, category)
    group by margins.study

    union all

    select
        study, 'area_totals', 'warning', 'empty_area',
        'has nobody in the area ' || {{ intercensal.listed(intercensal.with_stratum('area')) }}
        || ', where the survey has respondents. It is estimated at zero.', null
    from (
        select distinct study, stratum, area from survey
        anti join (select * from margins where total > 0) as peopled using (study, stratum, area)
        where count > 0
    )
    group by study

    union all

    select
        study, 'survey', 'warning', 'large_sample',
        format('has {:,.0f} respondents among {:,.0f} people. ', respondents, population)
        || 'If those are weighted totals, the intervals are far too narrow: give them as weighted, and respondents as count.',
        null
    from (select study, sum(count) as respondents from survey group by study) as sampled
    inner join (select study, sum(population) as population from strata group by study) as everyone using (study)
    where respondents > population / 2

    union all

    select
        study, 'survey', 'error', 'invalid_variance',
        printf('has a variance of %g, too large for a share. Give the variance of each share, not of its total.', max(variance)),
        arg_max(line, variance)
    from survey
    where variance > 1
    group by study

    union all

    select
        study, 'survey', 'error', 'invalid_weights',
        'has respondents with a weighted total of zero, or the reverse, in the area '
        || {{ intercensal.listed('area') }} || '. Correct the weights.',
        min(line)
    from (select study, area, min(line) as line from survey where (count > 0) <> (weighted > 0) group by all)
    group by study

    union all

    select
        study, input, 'warning', 'empty_proxy',
        'has nobody in the area ' || {{ intercensal.listed('area') }} || ', or in a stratum of it. Its overall shares stand in.',
        null
    from (
        select distinct proxy.study, proxy.input, proxy.area
        from {{ ref('intercensal', 'int_composition__interactions') }} as proxy
        inner join margins on proxy.study = margins.study and proxy.area = margins.area
        where proxy.is_empty and proxy.stratum in ('', margins.stratum) and margins.total > 0
    )
    group by study, input
)

{{ intercensal.described_problems('findings') }}
