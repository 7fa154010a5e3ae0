# The peers in R. Prints the best time of a case in seconds, then the peak memory in kilobytes.
arguments <- commandArgs(trailingOnly = TRUE)
data <- function(name, ...) read.csv(file.path(arguments[2], "data", name), ...)

# Arrays come from Python as raw doubles in Fortran order. The last axis is the area.
raking <- function() {
  shape <- as.integer(arguments[-(1:3)])
  truth <- array(readBin(arguments[3], "double", prod(shape)), shape)
  area <- length(shape)
  start <- array(rowSums(truth, dims = area - 1), shape)
  margins <- lapply(seq_len(area - 1), function(axis) c(axis, area))
  function() loglin(truth, margins, start = start, fit = TRUE, eps = 1e-6, iter = 10000, print = FALSE)
}

mixed_gspree <- function() {
  suppressMessages(library(glmmTMB))
  d <- merge(data("england_2011/census_2001.csv"), data("england_2011/survey_2011_simulated.csv"), by = 1:2, all.x = TRUE)
  d <- transform(d, y = ifelse(is.na(count.y), 0, count.y), l = log(pmax(count.x, 0.5)), a = area_code, j = ethnic_group)
  d$x <- d$l - ave(d$l, d$a) - ave(d$l, d$j) + mean(d$l)
  function() glmmTMB(y ~ x + a + j + diag(0 + j | a), d, poisson, REML = TRUE, sparseX = c(cond = TRUE))
}

trend <- function() {
  method <- arguments[3]
  package <- arguments[4]
  suppressMessages(library(package, character.only = TRUE))
  census <- subset(data("finland/register.csv"), year == 1987)
  d <- subset(data("finland/survey_simulated.csv"), year <= 1996)
  d <- transform(d, a = municipality_code, t = year - 1987, f = factor(year))
  d$z <- with(census, qlogis(employed / population))[match(d$a, census$municipality_code)]
  d[paste0("at", 1:9)] <- outer(d$t, 1:9, "==") * 1
  d[paste0("since", 1:9)] <- outer(d$t, 1:9, ">=") * 1
  apart <- function(prefix) paste0("(0 + ", prefix, 1:9, " | a)", collapse = " + ")
  together <- function(prefix) sprintf("diag(0 + %s | a)", paste0(prefix, 1:9, collapse = " + "))
  right <- switch(method,
    yearly = paste("0 + f + z + (1 | a) +", if (package == "lme4") apart("at") else together("at")),
    linear = "t + z + (1 | a) + (0 + t | a)",
    ar1 = "0 + f + z + (1 | a) + ar1(0 + f | a)",
    random_walk = paste("0 + f + z +", together("since"))
  )
  model <- as.formula(paste("cbind(employed, sampled - employed) ~", right))
  tied <- if (method == "random_walk") list(map = list(theta = factor(rep(1, 9))), start = list(theta = rep(-3, 9)))
  if (package == "lme4") function() glmer(model, d, binomial) else function() do.call(glmmTMB, c(list(model, d, binomial), tied))
}

spatial <- function() {
  suppressMessages(library(mgcv))
  d <- transform(read.csv(file.path(arguments[2], "areas.csv")), district = factor(district))
  model <- cbind(sample_white, sample - sample_white) ~ logit * growth + s(x, y, k = 300) + s(district, bs = "re")
  function() writeLines(format(predict(bam(model, binomial, d, discrete = TRUE), d)), file.path(arguments[2], "mgcv.txt"))
}

metafor <- function() {
  suppressMessages(library(metafor))
  d <- read.csv(arguments[2])
  function() blup(rma(y, v, mods = ~ under_18 + over_65 + hispanic + household_size_2010, data = d))
}

work <- get(arguments[1])()
timed <- function() {
  started <- Sys.time()
  suppressWarnings(suppressMessages(work()))
  as.numeric(Sys.time() - started, units = "secs")
}
times <- c()
while (length(times) < 40 && sum(times) < 6) times <- c(times, timed())
cat("\n", min(times), gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE)), "\n")
