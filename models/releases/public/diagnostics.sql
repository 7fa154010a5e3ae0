{{ intercensal.latest('diagnostic_history') }}
