-- One row per current or later release that has a disclosure rule, and whose figures are not yet stored under it.
-- depends_on: {{ ref('intercensal', 'int_releases__new') }}

{{ config(pre_hook="{{ intercensal.open_history_if_left_out() }}") }}

with states as (
    select * from {{ intercensal.states_in(intercensal.history()) }}
),

wanted as (
    select study, release from states
    where is_latest_public or is_awaiting or (status = 'approved' and is_embargoed)
)

select rules.*, {{ intercensal.text_literal(intercensal.history()) }} as history
from {{ intercensal.rules_of('states', 'wanted') }} as rules
anti join {{ intercensal.history('protections') }} as done
    on rules.study = done.study and rules.release = done.release and rules.rule = done.rule
where rules.rule is not null
