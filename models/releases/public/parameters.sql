{# One row per fitted parameter of each method, in each study's current release. #}
{{ intercensal.latest('parameter_history') }}
