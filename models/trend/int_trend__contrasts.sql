-- How far each area's census logit is from the mean of the other areas in its group.
{{ config(materialized='view') }}

{{ intercensal.group_contrasts(ref('intercensal', 'int_trend__features'), 'centred_logit', 'study') }}
