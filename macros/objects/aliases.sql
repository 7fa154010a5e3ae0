{# dbt prefers this to the project's own for the package's models, whose names the docs, views and publishing rely on. #}
{% macro generate_alias_name(custom_alias_name=none, node=none) -%}
    {{ (custom_alias_name or node.name) | trim }}
{%- endmacro %}
