{#
    A step of the migration. The package knows its own public objects by a mark in their comment, which 1.0.0 and 1.1.0 did
    not write. This step recognises what they made, and marks it, so that a build may replace it.
#}

{#
    Marks those objects in one schema. Their views took a study's highest release for its current one, so those that choose
    a release are also remade from the release states. They then follow a withdrawal or a retirement before any new build.
#}
{% macro adopt_unmarked_objects(query, database, schema, history_schema, has_comments) %}
    {% set public = intercensal.qualified_name(database, schema) %}
    {% for found in query(intercensal.unmarked_relations(database, schema, has_comments)) %}
        {% set relation = public ~ '.' ~ intercensal.quoted_name(found['name']) %}
        {% set select = intercensal.select_from_states(found['name'], found['column_names'], history_schema) | trim %}
        {% if select and found['type'] == 'view' %}
            {% do query('create or replace view ' ~ relation ~ ' as ' ~ select) %}
        {% endif %}
        {% set comment = ((found['comment'] or '') ~ ' ' ~ intercensal.mark()) | trim %}
        {% do query('comment on ' ~ found['type'] ~ ' ' ~ relation ~ ' is ' ~ intercensal.text_literal(comment)) %}
    {% endfor %}
    {% for found in query(intercensal.unmarked_macros(database, schema)) %}
        {% set comment = intercensal.text_literal(intercensal.mark()) %}
        {% do query('comment on macro table ' ~ public ~ '.' ~ found['name'] ~ ' is ' ~ comment) %}
    {% endfor %}
{% endmacro %}


{# The signatures of the public tables of 1.0.0, and then of 1.1.0: name, last column and number of columns. #}
{% macro unmarked_signatures() -%}
    'estimates sample_size 19', 'candidate_estimates is_published 20', 'estimate_history is_published 20',
    'totals level 20', 'total_history level 20', 'parameters std_error 8', 'parameter_history std_error 8',
    'diagnostics value 10', 'diagnostic_history value 10', 'releases kind 9', 'revisions share 13', 'input_problems line 7',

    'releases retired_at 10', 'changes share_change_direction 21', 'change_history share_change_direction 21', 'area_lookup y 11'
{%- endmacro %}


{#
    A select of the tables and views that 1.0.0 or 1.1.0 made in a schema. A public table is known by its signature, and a
    study's view by its SQL. A user's copy of a public table has the same signature but no comment, which tells it apart
    unless the project writes no comments.
#}
{% macro unmarked_relations(database, schema, has_comments) -%}
    with signatures as (
        select
            table_name as name,
            concat_ws(' ', table_name, arg_max(column_name, column_index), count(*)) as signature,
            string_agg('"' || column_name || '"', ', ' order by column_index) as column_names
        from duckdb_columns()
        where {{ intercensal.is_in_schema(database, schema) }}
        group by table_name
    )

    select type, name, comment, column_names
    from {{ intercensal.relations_of(database, schema) }}
    inner join signatures using (name)
    where
        not {{ intercensal.is_marked('comment') }}
        and (
            signature in ({{ intercensal.unmarked_signatures() }}) and (comment is not null or not {{ has_comments }})
            or starts_with(name, 'study_')
            and contains(replace(sql, '"', ''), ' AS SELECT release, method, area AS ')
            and ends_with(
                replace(sql, '"', ''),
                ', estimate, estimate_rmse, estimate_lower, estimate_upper, share, share_rmse, share_lower, share_upper, cv, '
                || 'quality, sample_size FROM estimates WHERE (study = ''' || name[7:] || ''');'
            )
        )
{%- endmacro %}


{# A select of the table macros that 1.0.0 or 1.1.0 made in a schema. Each is known by its parameters and a piece of its SQL. #}
{% macro unmarked_macros(database, schema) -%}
    select function_name as name
    from duckdb_functions()
    where
        {{ intercensal.is_in_schema(database, schema) }} and not {{ intercensal.is_marked('comment') }}
        and case function_name
            when 'estimates_as_of'
                then parameters = ['moment'] and contains(macro_definition, 'estimate_history WHERE (is_published AND ')
            when 'compare_releases'
                then parameters = ['study_name', 'from_release', 'to_release']
                and contains(macro_definition, 'AS previous_estimate')
        end
{%- endmacro %}


{# The new select of such a view, with the columns that it has. It is empty for a view that can stay as it is. #}
{% macro select_from_states(view, column_names, history_schema) -%}
    {%- set history = intercensal.quoted_name(history_schema) %}
    {%- set tables = {
        'candidate_estimates': 'estimates', 'totals': 'totals', 'changes': 'changes', 'parameters': 'parameters',
        'diagnostics': 'diagnostics',
    } %}
    {%- if view == 'releases' %}
    select {{ column_names }}
    from (select * replace (max(retired_at) over (partition by study) as retired_at) from {{ history }}.release_states)
    where is_public
    {%- elif view in tables %}
    select {{ column_names }}
    from {{ history }}.{{ tables[view] }}
    semi join (select study, release from {{ history }}.release_states where is_current) using (study, release)
    {%- endif %}
{%- endmacro %}
