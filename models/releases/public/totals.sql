{# One row per total of the published method, in each study's current release. #}
{{ intercensal.latest('total_history') }}
