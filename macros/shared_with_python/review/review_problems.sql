{# The warnings in input_problems that follow from the release states. `history` and `public` are the SQL names of schemas. #}

{# The statements that bring those warnings up to date after a review event, and remove the problems of retired studies. #}
{% macro replace_review_problems(history, public) -%}
    delete from {{ public }}.input_problems
    where
        code in ('source_withdrawn', 'held_as_draft')
        or study in (select study from {{ intercensal.states_in(history) }} where is_retired);
    insert into {{ public }}.input_problems by name {{ intercensal.withdrawn_source_problems(history) }};
    insert into {{ public }}.input_problems by name {{ intercensal.held_draft_problems(history) }};
{%- endmacro %}


{# A select of a warning for each draft of a study without `review`. The note of its event `draft` says why it was held back. #}
{% macro held_draft_problems(history) -%}
    select
        study, 'warning' as severity, 'held_as_draft' as code,
        printf('%s: release %d is a draft, because %s. Approve it if readers should have it.', study, release, note) as message
    from {{ history }}.acts
    semi join (select * from {{ intercensal.states_in(history) }} where is_awaiting and not is_retired) using (study, release)
    where act = 'draft' and note is not null
{%- endmacro %}


{# A select of a warning for each current release that rests on a withdrawn one. #}
{% macro withdrawn_source_problems(history) -%}
    {%- set states = intercensal.states_in(history) -%}
    select
        study, 'warning' as severity, 'source_withdrawn' as code,
        printf('%s: release %d is in doubt. %s Build it again, or withdraw it too.', study, release, caveat) as message
    from {{ intercensal.resting_on_withdrawn(states, history ~ '.sources') }}
    semi join (select * from {{ states }} where is_current) using (study, release)
{%- endmacro %}
