-- depends_on: {{ ref('intercensal', 'input_problems') }}
select
    study, release, released_at, reason, published_method, fingerprint, package_version, settings, kind, retired_at, made_from
from {{ intercensal.history('releases', in_view=true) }}
left join {{ intercensal.history('retirements', in_view=true) }} using (study, release)
left join {{ intercensal.made_from(intercensal.history('sources', in_view=true)) }} using (study, release)
