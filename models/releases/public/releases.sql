-- One row per release, public or not, with its status, its metadata and any caveat. The history's `words` holds the metadata.
-- depends_on: {{ ref('intercensal', 'input_problems') }}
{% set states = intercensal.states_in(intercensal.history(in_view=true)) %}
{% set metadata = intercensal.history('words', in_view=true) %}
{{ intercensal.described_releases(states, intercensal.history('sources', in_view=true), metadata) }}
