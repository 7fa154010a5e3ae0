# The Fay-Herriot model by metafor, and design-based means by survey, for tests/studies/test_means.py.
#   Rscript tests/reference/means.R fay_herriot AREAS.csv OUT.csv   or   direct RECORDS.csv OUT.csv
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[2], colClasses = c(area = "character"))

fay_herriot <- function() {
  suppressMessages(library(metafor))
  fit <- rma(mean, sei = standard_error, mods = ~ earlier + price, data = rows, control = list(threshold = 1e-12))
  data.frame(area = rows$area, estimate = blup(fit)$pred, synthetic = fitted(fit), variance = fit$tau2, price = coef(fit)[["price"]])
}

direct <- function() {
  suppressMessages(library(survey))
  by_area <- function(design) svyby(~mean, ~area, design, svymean)
  weighted <- by_area(svydesign(~1, weights = ~weighted, data = rows))
  clustered <- by_area(svydesign(~cluster, strata = ~design_stratum, weights = ~weighted, data = rows))
  data.frame(area = weighted$area, mean = weighted$mean, weighted = weighted$se, clustered = clustered$se)
}

write.csv(get(arguments[1])(), arguments[3], row.names = FALSE)
