-- One row per current or later release that a disclosure rule may round or withhold, and whose protected figures are not
-- yet stored. Each is judged as things will be when it becomes public, which its `stage` names.
-- `rule` is a hash of the disclosure rules that bear on the release. The history's table `protections` lists what is stored.
-- depends_on: {{ ref('intercensal', 'int_releases__new') }}

{{ config(pre_hook="{{ intercensal.open_history_if_left_out() }}") }}

with states as (
    select * from {{ intercensal.states_in(intercensal.history()) }}
),

wanted as (
    {% for stage, condition in {
        'public': 'is_public', 'embargoed': "status = 'approved' and is_embargoed", 'draft': 'is_awaiting',
    }.items() %}
        {{ 'union all' if not loop.first }}
        select *, '{{ stage }}' as stage
        from {{ intercensal.releases_to_protect(intercensal.states_at_stage('states', stage), intercensal.history('sources')) }}
        where (study, release) in (select (study, release) from states where {{ condition }} and not is_retired)
    {% endfor %}
)

select *, {{ intercensal.text_literal(intercensal.history()) }} as history
from wanted
anti join {{ intercensal.history('protections') }} using (study, release, rule)
