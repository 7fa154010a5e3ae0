{# The methods whose published figures may be withheld to hide a thin sample, even in a study that has no rule. #}
{% macro methods_showing_samples() %}
    {{ return(['direct', 'direct_area', 'local', 'fay_herriot']) }}
{% endmacro %}
