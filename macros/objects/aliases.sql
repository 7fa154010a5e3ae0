{#
    Keeps the names of the package's models, on which the docs, the views and publishing rely. For those models dbt uses this
    macro, and not a generate_alias_name of the user's project.
#}
{% macro generate_alias_name(custom_alias_name=none, node=none) -%}
    {{ (custom_alias_name or node.name) | trim }}
{%- endmacro %}
