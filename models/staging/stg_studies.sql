-- One row per study, with what has changed since the fit behind its latest release.
{{ config(pre_hook="{{ intercensal.open_history_if_left_out() }}") }}

with fingerprinted as (
    {{ intercensal.fingerprints(ref('intercensal', 'stg_intake')) }}
)

select
    fingerprinted.*,
    -- A study that intake refused, or left waiting, has no rows, and so no fingerprint.
    fingerprinted.fingerprint is not null
    and fingerprinted.fingerprint <> coalesce(latest.fingerprint, '') as is_changed,
    if(latest.study is null, 'first release', concat_ws(
        ', ',
        if(fingerprinted.inputs_fingerprint <> latest.inputs_fingerprint, 'inputs', null),
        if(fingerprinted.settings_fingerprint <> latest.settings_fingerprint, 'settings', null),
        if(fingerprinted.code_fingerprint <> latest.code_fingerprint, 'code', null)
    ) || ' changed') as reason
from fingerprinted
left join {{ intercensal.standing_releases() }} as latest on fingerprinted.study = latest.study
