-- One row per cell of each study's current release and step from the census to its estimate, with what that step adds.
-- depends_on: {{ ref('intercensal', 'int_releases__new') }}
with cells as (
    select * from {{ intercensal.history('explanations', in_view=true) }}
    semi join {{ intercensal.latest_releases() }} as latest using (study, release)
)

{{ intercensal.unpacked_steps('cells') }}
