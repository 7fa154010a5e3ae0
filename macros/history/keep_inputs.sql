{#
    The statements that keep the inputs of the releases in `cut`, which has their study, release and input_fingerprints.
    The first lists each input. The second stores its cells, unless the history has an input with that fingerprint already.
#}
{% macro keep_inputs(cut) %}
    {% set intake = intercensal.in_kept_form(ref('intercensal', 'stg_intake')) %}
    insert into {{ intercensal.history('inputs') }} by name
    select study, release, input, input_fingerprints[input] as fingerprint, {{ intercensal.kept_description() }} as described
    from (select * from {{ intake }} where record = 'input') inner join {{ cut }} using (study);
    insert into {{ intercensal.history('input_cells') }} by name
    select study, release, fingerprint, {{ intercensal.names_of(intercensal.input_cell_columns()) }}
    from (select *, md5(outline) as shape from {{ intake }} where record in ('row', 'shape'))
    inner join (
        select distinct on (fingerprint) study, release, input, fingerprint
        from {{ intercensal.history('inputs') }} semi join {{ cut }} using (study, release)
        where fingerprint not in (select fingerprint from {{ intercensal.history('input_cells') }})
        order by study
    ) using (study, input);
{% endmacro %}
