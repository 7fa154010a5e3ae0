{# For each history table that a release is appended to, a select of this build's rows. #}
{% macro new_rows() %}
    {% set cells = ref('intercensal', 'int_results__cells') %}
    {% set steps = intercensal.names_of(intercensal.step_columns()) %}
    {{ return({
        'warnings': "select * from " ~ ref('intercensal', 'int_results__problems'),
        'parameters': "select study, method, stratum, name as parameter, term, value, std_error from "
            ~ ref('intercensal', 'int_results__fitted') ~ " where record = 'parameter'",
        'totals': "select * exclude (is_published) from " ~ cells ~ " where level is not null",
        'estimates': "select * exclude (level) from " ~ cells ~ " where level is null",
        'changes': "select * from " ~ ref('intercensal', 'int_results__changes'),
        'diagnostics': "select * from " ~ ref('intercensal', 'int_results__diagnostics'),
        'areas': "select * from " ~ ref('intercensal', 'int_results__areas'),
        'censuses': "select * from " ~ ref('intercensal', 'int_results__censuses'),
        'explanations': "select study, area, stratum, category, period, " ~ steps ~ " from "
            ~ ref('intercensal', 'int_results__fitted') ~ " where coalesce(" ~ steps ~ ") is not null",
        'sources': "select study, input, source_study, source_release from " ~ ref('intercensal', 'stg_intake')
            ~ " where source_release is not null",
        'coordinate_systems': "select study, in_degrees, coordinate_system as definition from "
            ~ ref('intercensal', 'stg_intake') ~ " where record = 'shape' and area is null",
    }) }}
{% endmacro %}
