{{ intercensal.latest('estimate_history') }}
