{# One row per method and cell of each study's current release. #}
{{ intercensal.latest('estimate_history') }}
