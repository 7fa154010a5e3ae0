-- How far each area's census logit is from the mean of the other areas in its group.
-- One row per area and level of nesting or roll_up. centred_logit is the census logit, less its mean over the study's areas.
{{ config(materialized='view') }}

{{ intercensal.group_contrasts(ref('intercensal', 'int_trend__features'), 'centred_logit', 'study') }}
