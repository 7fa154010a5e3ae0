-- depends_on: {{ ref('intercensal', 'input_problems') }}
{{ intercensal.described_releases(intercensal.states_in(intercensal.history(in_view=true)), intercensal.history('sources', in_view=true)) }}
