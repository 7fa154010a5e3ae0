{#
    The history is the private tables that keep every release. dbt does not materialise them, so no flag or project setting
    can rebuild them. A table that is absent counts as empty.
#}

{#
    Each table's columns after study and release. `acts` holds the review events, and `words` each release's metadata.
    `shapes` has each outline once, and `input_cells` each input once, under the release that first used it.
#}
{% macro history_columns() %}
    {% set cell = intercensal.cell_keys() ~ ', ' ~ intercensal.cell_figures() %}
    {{ return({
        'estimates': cell ~ ', is_published boolean',
        'totals': cell ~ ', level varchar',
        'parameters': 'method varchar, stratum varchar, parameter varchar, term varchar, value double, std_error double',
        'diagnostics': 'method varchar, area varchar, stratum varchar, category varchar, period integer,
            statistic varchar, term varchar, value double',
        'warnings': intercensal.problem_columns(),
        'releases': 'released_at timestamp, reason varchar, published_method varchar, fingerprint varchar,
            package_version varchar, settings varchar, kind varchar,
            inputs_fingerprint varchar, settings_fingerprint varchar, code_fingerprint varchar',
        'changes': intercensal.change_columns(),
        'areas': intercensal.area_columns(),
        'censuses': 'area varchar, stratum varchar, category varchar, count double, total double',
        'explanations': 'area varchar, stratum varchar, category varchar, period integer, ' ~ intercensal.step_columns(),
        'coordinate_systems': 'in_degrees boolean, definition varchar',
        'shapes': 'shape varchar, outline blob',
        'refits': 'fingerprint varchar, inputs_fingerprint varchar, settings_fingerprint varchar, code_fingerprint varchar',
        'acts': 'position integer, act varchar, acted_at timestamp, effective_at timestamp, note varchar',
        'inputs': intercensal.input_columns(),
        'input_cells': 'fingerprint varchar, ' ~ intercensal.input_cell_columns(),
        'protected_cells': 'rule varchar, ' ~ cell ~ ', level varchar',
        'words': 'title varchar, description varchar, unit varchar, sources varchar',
        'protections': 'rule varchar',
        'withheld': 'withhold_below double, withhold_cv_above double, level varchar, area varchar, stratum varchar,
            category varchar, period integer',
        'sources': 'input varchar, source_study varchar, source_release integer',
        'draw_sets': 'method varchar, message varchar, ' ~ intercensal.draw_set_columns(),
        'packed_draws': 'area varchar, area_name varchar, stratum varchar, category varchar, period integer, estimate double,
            sample_size double, is_outlying boolean, ' ~ intercensal.packed_columns(),
    }) }}
{% endmacro %}


{#
    The tables that are stored as all_<table>, behind a view <table> that shows only the public releases. In format 1 they were
    stored under the plain names. So a view that an earlier version made cannot show a draft, even if no build has replaced it.
#}
{% macro screened_tables() %}
    {{ return(['estimates', 'totals', 'changes', 'parameters', 'diagnostics', 'releases']) }}
{% endmacro %}


{# The name under which a history table is stored. #}
{% macro stored_name(table) -%}
    {{ 'all_' if table in intercensal.screened_tables() }}{{ table }}
{%- endmacro %}


{# The name of the schema that holds the history of dbt's target. #}
{% macro history_schema() -%}
    {{ target.schema }}_intercensal_history
{%- endmacro %}


{#
    The SQL name of a history table, or of the history's schema if no table is given. For use `in_view` the name leaves the
    database out, so that the view still works when the file is renamed.
#}
{% macro history(table=none, in_view=false, database=none) -%}
    {% if not in_view %}{{ intercensal.quoted_name(database or this.database) }}.{% endif -%}
    {{ intercensal.quoted_name(intercensal.history_schema()) }}{% if table %}.{{ intercensal.stored_name(table) }}{% endif %}
{%- endmacro %}


{# The SQL name of the view that shows a screened table's public releases, for use in another view. #}
{% macro public_rows(table) -%}
    {{ intercensal.history(in_view=true) }}.{{ table }}
{%- endmacro %}
