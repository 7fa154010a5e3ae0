-- Every covariate for every area and period, with its gaps filled.
{{ intercensal.filled_covariates('mean', ref('intercensal', 'int_mean__cells')) }}
