{{ intercensal.latest('parameter_history') }}
