-- The releases that this build cuts. The hook appends them, with all their rows, in this model's transaction.
-- depends_on: {{ ref('intercensal', 'int_results__cells') }}
-- depends_on: {{ ref('intercensal', 'int_results__diagnostics') }}
{{ config(post_hook="{{ intercensal.append_releases() }}") }}

with latest as (
    select study, max(release) as release, arg_max(fingerprint, release) as fingerprint
    from {{ intercensal.history('releases') }}
    group by study
)

select
    studies.* exclude (is_changed),
    choices.method as published_method,
    '{{ intercensal.package_version() }}' as package_version,
    coalesce(latest.release, 0) + 1 as release,
    make_timestamp(epoch_us(now())) as released_at
from {{ ref('intercensal', 'stg_studies') }} as studies
inner join {{ ref('intercensal', 'int_results__fitted') }} as choices
    on studies.study = choices.study and choices.record = 'study' and choices.method is not null
left join latest on studies.study = latest.study
where
    -- Looked at afresh, so that running this model twice releases once.
    studies.fingerprint is distinct from latest.fingerprint
    and studies.study not in (select study from {{ ref('intercensal', 'int_results__problems') }} where severity = 'error')
