{#
    The release states as they will be at a `stage`. The stage public is now, embargoed is once every embargo has ended, and
    draft is once the waiting drafts are approved too.
#}
{% macro states_at_stage(states, stage) -%}
    {%- set conditions = {
        'public': 'is_public',
        'embargoed': "is_public or status = 'approved'",
        'draft': "is_public or status = 'approved' or is_awaiting",
    } -%}
    (
        select * replace (
            coalesce(release = max(release) filter (is_public) over (partition by study), false) and not is_retired as is_current
        )
        from (select * replace ({{ conditions[stage] }} as is_public) from {{ states }})
    )
{%- endmacro %}
