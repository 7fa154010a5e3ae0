{# One row per diagnostic statistic of each study's current release. #}
{{ intercensal.latest('diagnostic_history') }}
