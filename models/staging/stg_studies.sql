-- One row per study, with what has changed since the fit behind the release that now stands.
{{ config(pre_hook="{{ intercensal.open_history_if_left_out() }}") }}

{{ intercensal.study_changes(ref('intercensal', 'stg_intake'), intercensal.history()) }}
