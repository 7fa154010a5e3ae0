-- The problems that show once a composition study's margins, proxies and survey are derived.
-- One row per problem. A row of `margins` is an area's total or a category's, and the other key is null. Its period is null
-- outside a study over time. given_population is the sum of a set of category totals before they were scaled to the areas'.
-- In `survey`, `count` is a cell's respondents, `weighted` the sum of their weights, and `variance` that given for its share.
with inputs as (
    select * from {{ intercensal.of_kind('stg_inputs', 'composition') }}
),

margins as (
    select * from {{ ref('intercensal', 'int_composition__margins') }}
),

survey as (
    select * from {{ ref('intercensal', 'int_composition__survey') }}
),

-- Each set of category totals beside the sum of its area totals. `place` names the set in a message.
strata as (
    select
        margins.study,
        margins.stratum,
        if(margins.larger_area = '', '', ' for "' || margins.larger_area || '"') || coalesce(' in ' || margins.period, '')
        || if(margins.stratum = '', '', ' in the stratum "' || margins.stratum || '"') as place,
        sum(margins.total) filter (margins.area is not null) as population,
        coalesce(max(margins.given_population), 0) as given,
        abs(given - population) as gap,
        -- Five standard errors of random rounding, if the area totals are all multiples of 5.
        if(count(margins.area) >= 8 and bool_and(margins.area is null or margins.total % 5 = 0), 25 * sqrt(count(*) / 6), 0)
            as rounding,
        greatest((studies.settings ->> 'margin_tolerance')::double * population, 10, rounding) as allowed,
        studies.settings ->> 'category_totals' is null and margins.period is null as is_from_survey
    from margins
    inner join {{ ref('intercensal', 'stg_accepted_studies') }} as studies on margins.study = studies.study
    group by margins.study, margins.stratum, margins.period, margins.larger_area, studies.settings
    -- In a series, only the periods whose category totals the estimates must meet are checked.
    having margins.period is null or bool_or(margins.category is not null and margins.is_binding)
),

sampled_areas as (
    select survey.study, sum(survey.count) as respondents, sum(survey.effective_count) as effective_size, margins.total as people
    from survey
    inner join margins
        on
            survey.study = margins.study and survey.stratum = margins.stratum and survey.area = margins.area
            and survey.period is not distinct from margins.period
    where survey.weighted > 0 and margins.total > 0
    group by survey.study, survey.stratum, survey.area, survey.period, margins.total
),

proxy_categories as (
    select distinct study, label as category from {{ ref('intercensal', 'stg_labels') }}
    where axis = 'category' and setting = 'proxies'
),

-- Where the survey gives the category totals, the categories in which it has nobody.
unsampled_categories as (
    select study, strata.stratum, proxy_categories.category
    from strata
    inner join proxy_categories using (study)
    anti join (select * from survey where weighted > 0 or is_suppressed) as sampled using (study, stratum, category)
    where strata.is_from_survey and strata.given > 0 and strata.population > 0
),

sampled_empty_areas as (
    select distinct study, stratum, area from survey
    anti join (select * from margins where total > 0) as peopled using (study, stratum, area)
    where weighted > 0
),

-- The areas that have people now, and had none in a proxy.
empty_in_proxy as (
    select distinct proxy.study, proxy.input, proxy.area
    from {{ ref('intercensal', 'int_composition__interactions') }} as proxy
    inner join margins on proxy.study = margins.study and proxy.area = margins.area
    where proxy.is_empty and not proxy.is_closing and proxy.stratum in ('', margins.stratum) and margins.total > 0
),

problems as (
    select
        study,
        'category_totals' as input,
        if(gap > allowed or given = 0, 'error', 'warning') as severity,
        if(severity = 'error', 'totals_disagree', 'totals_scaled') as code,
        printf('adds to %.12g%s, and area_totals to %.12g. ', given, place, population) || if(
            severity = 'error',
            'Check that both cover the same people, once each. Raise margin_tolerance only if they do.',
            'It is scaled to agree.'
        ) || if(count(*) over alike > 1, format(' That is so of {:,} sets of totals.', count(*) over alike), '') as message,
        null::bigint as line
    from strata
    where not is_from_survey and gap > 1e-9 * population
    -- Each stratum reports only its largest gap of each severity, and counts the others.
    window alike as (partition by study, stratum, gap > allowed or given = 0)
    qualify row_number() over (alike order by gap desc, place asc) = 1

    union all

    select
        study, 'survey', 'error', 'thin_survey',
        'has no respondent, so it cannot give category totals. Supply category_totals.', null
    from strata
    where is_from_survey
    group by study
    having sum(given) = 0

    union all

    select
        study, input, 'warning', 'unweighted_totals',
        'has no weighted column, so category totals assume equal chances of selection.', null
    from inputs
    where setting = 'survey' and not list_contains(roles, 'weighted') and study in (select study from strata where is_from_survey)

    union all

    select
        study, 'survey', 'warning', 'category_zero',
        'has nobody in the category ' || {{ intercensal.listed(intercensal.with_stratum('category')) }}
        || ', so every method but hierarchical estimates it at zero. Supply category_totals, or merge it with another.', null
    from unsampled_categories
    group by study

    union all

    select
        study, 'area_totals', 'warning', 'empty_area',
        'has nobody in the area ' || {{ intercensal.listed(intercensal.with_stratum('area')) }}
        || ', where the survey has respondents. It is estimated at zero.', null
    from sampled_empty_areas
    group by study

    union all

    {{ intercensal.oversized_survey('sampled_areas', 'weighted: ...') }}

    union all

    select * from {{ ref('intercensal', 'int_composition__series_problems') }}

    union all

    {{ intercensal.covariate_problems(ref('intercensal', 'int_composition__covariates')) }}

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
        study, input, 'warning', 'empty_proxy',
        'has nobody in the area ' || {{ intercensal.listed('area') }} || ', or in a stratum of it. Its overall shares stand in.',
        null
    from empty_in_proxy
    group by study, input
)

{{ intercensal.described_problems('problems') }}
