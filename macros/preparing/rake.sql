{#
    A select of `initial`'s dimensions and `value`, raked to the margins. It needs the plugin intercensal.plugin.
    Each margin is {'relation': ..., 'by': [its dimensions]}, and has the same `value` column.
#}
{% macro rake(initial, dimensions, margins, value='count') -%}
    with rake_margins as (
        {%- for margin in margins %}
        {%- set unknown = margin['by'] | reject('in', dimensions) | list %}
        {%- if unknown %}
            {{ exceptions.raise_compiler_error(
                'intercensal.rake: a margin is by ' ~ unknown[0] ~ ', which is not among the dimensions.'
            ) }}
        {%- endif %}
        select {'labels': [
            {%- for name in dimensions %}
            {%- if name in margin['by'] %}
                coalesce({{ name }}::varchar, error({{ intercensal.text_literal('A margin has no ' ~ name ~ '.') }})),
            {%- else %}
                null::varchar,
            {%- endif %}
            {%- endfor %}
        ], 'total': {{ value }}::double} as cell
        from {{ margin['relation'] }}
        {{ 'union all' if not loop.last }}
        {%- endfor %}
    ),

    rake_table as (
        select list({
            'keys': struct_pack({{ dimensions | join(', ') }}),
            'labels': [{{ dimensions | join('::varchar, ') }}::varchar],
            'initial': {{ value }}::double
        }) as cells
        from {{ initial }}
    )

    select unnest(cell_keys), {{ value }}
    from (
        select
            unnest(cells).keys as cell_keys,
            unnest(rake_cells(
                list_transform(cells, lambda cell: cell.labels),
                list_transform(cells, lambda cell: cell.initial),
                (select list(cell) from rake_margins)
            )) as {{ value }}
        from rake_table
    )
{%- endmacro %}
