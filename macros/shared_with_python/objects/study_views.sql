{# The view study_<name>, which shows one study's estimates under the user's names for its keys. #}

{#
    A select of the settings and metadata that shape the view of each study that is not retired. They are those of its current
    release, or of its last release if none is current. Adding 1e9 puts the current release above all others.
#}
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


{# The statements that make a study's view, with comments from its metadata. `about` is the text of about_study. #}
{% macro create_study_view(schema, study, settings, about, unit) -%}
    {%- set view = schema ~ '.' ~ intercensal.quoted_name('study_' ~ study) %}
    {%- set comment = (about or 'The estimates of one study, under its own column names.') ~ ' ' ~ intercensal.mark() %}
    create or replace view {{ view }} as {{ intercensal.study_view(study, settings) }};
    comment on view {{ view }} is {{ intercensal.text_literal(comment) }};
    {%- for column, text in intercensal.figure_comments(about, unit).items() %}
    comment on column {{ view }}.{{ column }} is {{ intercensal.text_literal(text) }};
    {%- endfor %}
{%- endmacro %}


{#
    Remakes one study's view after a review event, or drops it if the study is retired. `query` is a function that runs SQL
    and returns its rows, and `parse_json` one that reads JSON.
#}
{% macro refresh_study_view(query, parse_json, history, schema, study) %}
    {% set is_this_study = 'study = ' ~ intercensal.text_literal(study) %}
    {% set views = query('from (' ~ intercensal.settings_of_views(history) ~ ') where ' ~ is_this_study) %}
    {% if views | length %}
        {% set view = views[0] %}
        {% do query(intercensal.create_study_view(schema, study, parse_json(view['settings']), view['about'], view['unit'])) %}
    {% else %}
        {% do query('drop view if exists ' ~ schema ~ '.' ~ intercensal.quoted_name('study_' ~ study)) %}
    {% endif %}
{% endmacro %}


{# An expression that joins the columns title, description and sources into one text, or null if all are empty. #}
{% macro about_study() -%}
    nullif(concat_ws(
        ' ', rtrim(title, '.') || '.', description, 'Sources: ' || rtrim(replace(sources, chr(10), '; '), '.') || '.'
    ), '')
{%- endmacro %}


{# The comment for each column of figures in a study's view. A study with no metadata gets none. #}
{% macro figure_comments(about, unit) %}
    {% set measure = ', in ' ~ unit if unit else '' %}
    {{ return({
        'estimate': ('The estimate' ~ measure ~ '. ' ~ (about or '')) | trim,
        'estimate_rmse': 'The root mean square error of estimate' ~ measure ~ '.',
        'estimate_lower': 'The lower end of its interval' ~ measure ~ '.',
        'estimate_upper': 'The upper end of its interval' ~ measure ~ '.',
    } if about or unit else {}) }}
{% endmacro %}


{# The select of a study's view. #}
{% macro study_view(study, settings) -%}
    select
        release, method, {{ intercensal.study_keys(settings) | join(', ') }},
        {{ intercensal.names_of(intercensal.cell_figures()) }}
    from estimates
    where study = {{ intercensal.text_literal(study) }}
{%- endmacro %}


{# The key columns of a study's view, each as `expression as name`. A name that another column has gets the suffix _label. #}
{# `keys` maps each expression to its role, or to a crosstab's dimension. The setting `columns` has the user's name for a role. #}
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
