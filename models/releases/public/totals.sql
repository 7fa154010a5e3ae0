{{ intercensal.latest('total_history') }}
