-- Creates the view of each study and the table macros, once the public models exist.
-- depends_on: {{ ref('intercensal', 'estimates') }}
-- depends_on: {{ ref('intercensal', 'estimate_history') }}
-- depends_on: {{ ref('intercensal', 'stg_studies') }}
{{ config(post_hook=["{{ intercensal.create_study_views() }}", "{{ intercensal.create_table_macros() }}"]) }}

select distinct study, 'study_' || study as view_name
from {{ ref('intercensal', 'releases') }}
