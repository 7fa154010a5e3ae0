{#
    The methods whose figures can reveal an area's own sample. Where that has too few respondents they may be withheld,
    even in a study that has no disclosure rule.
#}
{% macro methods_showing_samples() %}
    {{ return(['direct', 'direct_area', 'local', 'fay_herriot']) }}
{% endmacro %}
