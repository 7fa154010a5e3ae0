{# Each study's own view, which has the user's names for its keys. #}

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
