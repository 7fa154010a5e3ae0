{# Views and table macros whose names or arguments a dbt model cannot express. They name tables without a schema,
   which DuckDB resolves beside the view, so `intercensal publish` can use the same text. #}

{# A hook that makes all of them beside `this`, but for those whose names the user has taken. #}
{% macro create_stored_objects() %}
    {% if execute %}
        {% set schema, taken = this.without_identifier().render(), intercensal.taken_beside(model) %}
        {# Of two names that differ only in case, the one in this build comes last and keeps the view. #}
        {% for study, settings, about, unit, _ in run_query(
            intercensal.settings_of_views(intercensal.history())
            ~ ' order by study in (select study from ' ~ ref('intercensal', 'stg_studies').render() ~ '), last_cut_at'
        ) %}
            {% if ('study_' ~ study) | lower in taken %}
                {{ log('Warning: ' ~ intercensal.name_is_taken('study_' ~ study), info=true) }}
            {% else %}
                {{ intercensal.remake_study_view(schema, study, fromjson(settings), about, unit) }}
            {% endif %}
        {% endfor %}
        {% set taken = run_query(intercensal.users_macros(this.database, this.schema)).columns[0].values() %}
        {% for name in taken if name in intercensal.table_macros() %}
            {{ log('Warning: ' ~ intercensal.name_is_taken(name), info=true) }}
        {% endfor %}
        {{ intercensal.create_table_macros(schema, intercensal.stored_draws(), taken) }}
    {% endif %}
{% endmacro %}


{# A select of the settings and words that shape each study's view: its current release's, or else its last's. #}
{% macro settings_of_views(history) -%}
    select
        study, arg_max(settings, (is_current, release)) as settings,
        arg_max_null({{ intercensal.about_study() }}, release + 1e9 * is_current::integer) as about,
        arg_max_null(unit, release + 1e9 * is_current::integer) as unit,
        max(released_at) as last_cut_at
    from {{ intercensal.states_in(history) }}
    left join {{ history }}.words using (study, release)
    where not is_retired
    group by study
{%- endmacro %}


{# With no settings, the view is dropped. #}
{% macro remake_study_view(schema, study, settings, about=none, unit=none) -%}
    {%- set view = schema ~ '.' ~ intercensal.quoted_name('study_' ~ study) %}
    {%- if settings %}
    create or replace view {{ view }} as {{ intercensal.study_view(study, settings) }};
    comment on view {{ view }} is
        {{ intercensal.text_literal((about or 'The estimates of one study, under its own column names.') ~ ' ' ~ intercensal.mark()) }};
    {%- for column, text in intercensal.figure_comments(about, unit).items() %}
    comment on column {{ view }}.{{ column }} is {{ intercensal.text_literal(text) }};
    {%- endfor %}
    {%- else %}
    drop view if exists {{ view }};
    {%- endif %}
{%- endmacro %}


{# A study's words for readers as one text, from the columns of the same names. #}
{% macro about_study() -%}
    nullif(concat_ws(' ', rtrim(title, '.') || '.', description, 'Sources: ' || rtrim(replace(sources, chr(10), '; '), '.') || '.'), '')
{%- endmacro %}


{# Column -> comment, for the figures of a study that has words for readers. #}
{% macro figure_comments(about, unit) %}
    {% set measure = ', in ' ~ unit if unit else '' %}
    {{ return({
        'estimate': ('The estimate' ~ measure ~ '. ' ~ (about or '')) | trim,
        'estimate_rmse': 'The root mean square error of estimate' ~ measure ~ '.',
        'estimate_lower': 'The lower end of its interval' ~ measure ~ '.',
        'estimate_upper': 'The upper end of its interval' ~ measure ~ '.',
    } if about or unit else {}) }}
{% endmacro %}


{% macro study_view(study, settings) -%}
    select
        release, method, {{ intercensal.study_keys(settings) | join(', ') }},
        {{ intercensal.names_of(intercensal.cell_figures()) }}
    from estimates
    where study = {{ intercensal.text_literal(study) }}
{%- endmacro %}


{# A study's keys under the user's own column names. A name that is taken gets "_label". #}
{% macro study_keys(settings) %}
    {% set keys = {'area': 'area', 'area_name': 'area_name'} %}
    {% set dimensions = settings.get('dimensions', []) %}
    {% for dimension in dimensions %}
        {% do keys.update({intercensal.stored_label(loop.index): dimension}) %}
    {% endfor %}
    {% for role in intercensal.kinds()[settings.kind].keys_after_area %}
        {% do keys.update({role: role}) %}
    {% endfor %}
    {% set taken = ['release', 'method'] + intercensal.names_of(intercensal.cell_figures()).split(', ') %}
    {% set columns = [] %}
    {% for expression, role in keys.items() %}
        {% set wanted = settings.columns.get(role, role) if expression == role else role %}
        {% set wanted = wanted if wanted is string else role %}
        {% set name = wanted ~ '_label' if wanted | lower in taken else wanted %}
        {% do taken.append(name | lower) %}
        {% do columns.append(expression ~ ' as ' ~ intercensal.quoted_name(name)) %}
    {% endfor %}
    {{ return(columns) }}
{% endmacro %}


{#
    Each table macro's parameters and select. `stored` is what stands before the names of private tables. A published copy
    has no inputs, and no figures or acts but those that readers get.
#}
{% macro table_macros(stored='', is_copy=false) %}
    {% set for_reviewers = {} if is_copy else {
        'compare_inputs': ['study_name, from_release, to_release', intercensal.select_compare_inputs(stored)],
        'explain_revision': ['study_name, from_release, to_release', intercensal.select_explain_revision(stored)],
        'release_log': ['study_name', intercensal.select_release_log(stored)],
    } %}
    {% set cells = intercensal.public('estimate_history') if is_copy else stored ~ 'all_estimates' %}
    {{ return(dict(for_reviewers, **{
        'estimates_as_of': ['moment', intercensal.select_estimates_as_of(cells, stored)],
        'compare_releases': ['study_name, from_release, to_release', intercensal.select_compare_releases()],
        'group_estimates': [
            'study, area_groups, category_groups := null',
            intercensal.select_group_estimates(stored, 'study', 'area_groups', 'category_groups'),
        ],
        'compare_areas': ['study, first, second', intercensal.select_compare_areas(stored, 'study', 'first', 'second')],
        'area_ranks': ['study, category := null', intercensal.select_area_ranks(stored, 'study', 'category')],
        'probability_above': ['study, category, share', intercensal.select_probability_above(stored, 'study', 'category', 'share')],
    })) }}
{% endmacro %}


{% macro create_table_macros(schema, stored, taken=[], is_copy=false) %}
    {% for name, (parameters, select) in intercensal.table_macros(stored, is_copy).items() if name not in taken %}
    create or replace macro {{ schema }}.{{ name }}({{ parameters }}) as table {{ select }};
    comment on macro table {{ schema }}.{{ name }} is '{{ intercensal.mark() }}';
    {% endfor %}
{% endmacro %}


{% macro select_estimates_as_of(cells, stored) %}
    -- A bare date means the end of that day. A time to come means now, so that it lifts no embargo.
    with _asked as (
        select least(
            case
                when length(moment::varchar) <= 10 then moment::date + interval 1 day - interval 1 microsecond
                else {{ intercensal.as_utc('moment') }}
            end,
            {{ intercensal.utc_now() }}
        ) as instant
        where moment is not null
    )

    select {{ intercensal.cell_columns() }}
    from {{ cells }}
    where is_published and (study, release) in (
        select (study, max(release))
        from {{ intercensal.public('releases') }}, _asked
        where public_from <= instant and coalesce(withdrawn_at > instant, true)
        group by study
    ) and study not in (
        select study from {{ stored }}acts, _asked
        where act in ('retire', 'restore') and acted_at <= instant
        group by study
        having arg_max(act, position) = 'retire'
    )
{% endmacro %}


{% macro select_release_log(stored) %}
    select * exclude (position) from (
        select study, release, 'cut' as act, released_at as acted_at, released_at as effective_at, reason as note, 0 as position
        from {{ stored }}all_releases
        union all by name
        select * from {{ stored }}acts where act <> 'draft'
    )
    where study = study_name
    order by acted_at, position
{% endmacro %}


{% macro select_compare_releases() %}
    select
        study, area, max(area_name) as area_name, stratum, category, max(period) as period,
        max(estimate) filter (release = from_release) as previous_estimate,
        max(estimate) filter (release = to_release) as estimate,
        max(estimate) filter (release = to_release) - max(estimate) filter (release = from_release) as change,
        max(share) filter (release = from_release) as previous_share,
        max(share) filter (release = to_release) as share
    from {{ intercensal.public('estimate_history') }}, (
        select bool_or({{ intercensal.has_census_period('settings') }}) as is_series
        from {{ intercensal.public('releases') }} where study = study_name and release in (from_release, to_release)
    )
    where is_published and study = study_name and release in (from_release, to_release)
        and (
            select count(*) filter (release = from_release) * count(*) filter (release = to_release)
            from {{ intercensal.public('estimate_history') }} where study = study_name
        ) > 0
    group by study, area, stratum, category, case when category is null or is_series then period end
{% endmacro %}
