{# One row per change in a cell or total, in each study's current release. #}
{{ intercensal.latest('change_history') }}
