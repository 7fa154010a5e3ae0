{# The steps from the census to an estimate. The history has a column for each, which is null where a study lacks the step. #}

{% macro explanation_steps() %}
    {{ return([
        'census', 'growth', 'margins', 'closing_census', 'national_change', 'shared_pattern', 'neighbours_and_covariates',
        'own_sample', 'corrections', 'raking',
    ]) }}
{% endmacro %}


{% macro step_columns() -%}
    {% for step in intercensal.explanation_steps() %}step_{{ step }} double{{ ', ' if not loop.last }}{% endfor %}
{%- endmacro %}


{# One row for each cell and step. `cells` has a column for each step, as the history's table `explanations` does. #}
{% macro unpacked_steps(cells) -%}
    select
        study, release, area, stratum, category, period,
        unnest(range(1, len(steps) + 1))::integer as position, unnest(steps, recursive := true)
    from (
        select
            *,
            list_filter([
                {%- for step in intercensal.explanation_steps() %}
                {'step': '{{ step }}', 'contribution': step_{{ step }}},
                {%- endfor %}
            ], lambda entry: entry.contribution is not null) as steps
        from {{ cells }}
    )
{%- endmacro %}


{#
    The body of the table macro explain_revision(study_name, from_release, to_release): how each step's contribution
    to each cell changed between two public releases. `stored` is the prefix of the history's tables.
#}
{% macro select_explain_revision(stored) %}
    with _releases as (
        select study, release, {{ intercensal.has_census_period('settings') }} as is_series
        from {{ intercensal.public('releases') }}
        where study = study_name and release in (from_release, to_release) and status = 'approved' and public_from <= {{ intercensal.utc_now() }}
    ),

    _cells as (
        select * from {{ stored }}explanations semi join _releases using (study, release)
    ),

    _steps as ({{ intercensal.unpacked_steps('_cells') }})

    select
        study, area, stratum, category, max(period) as period, step,
        coalesce(max(contribution) filter (release = from_release), 0) as previous_contribution,
        coalesce(max(contribution) filter (release = to_release), 0) as contribution,
        coalesce(sum(contribution * ((release = to_release)::integer - (release = from_release)::integer)), 0) as change
    from _steps, (select bool_or(is_series) as is_series from _releases)
    where (select count(*) filter (release = from_release) * count(*) filter (release = to_release) from _cells) > 0
    -- Outside a series a period only labels its release, so cells are matched whatever their periods.
    group by study, area, stratum, category, case when category is null or is_series then period end, step
    order by area, stratum, category, max(period), list_position({{ intercensal.explanation_steps() }}, step)
{% endmacro %}
