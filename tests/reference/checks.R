# The checks of Brown and others (2001) for the demo, which tests/studies/test_evidence.py holds the package to.
# The direct estimates come from the seeds. The estimates to check are an argument, since the checks take them as given.
# From the project's root:  Rscript tests/reference/checks.R ESTIMATES.csv CHECKS.csv
arguments <- commandArgs(trailingOnly = TRUE)
published <- read.csv(arguments[1], colClasses = c(area = "character"))
seed <- function(name) {
  rows <- read.csv(sprintf("seeds/demo_%s.csv", name), colClasses = "character")
  numbers <- intersect(names(rows), c("count", "weighted", "year", "alone", "households", "matched", "survey_only"))
  rows[numbers] <- lapply(rows[numbers], as.numeric)
  rows
}
of <- function(name) subset(published, study == name)
districts <- seed("districts")

checks <- function(study, cells, by, homes = NULL) {
  do.call(rbind, lapply(split(cells, cells[[by]]), function(d) {
    variance <- d$share * (1 - d$share) / d$n
    wald <- (d$direct - d$share)^2 / (variance + d$share_rmse^2)
    line <- coef(lm(direct ~ share, d))
    figures <- c(
      bias_intercept = line[[1]], bias_slope = line[[2]],
      goodness_of_fit = sum(wald), goodness_of_fit_p_value = pchisq(sum(wald), nrow(d), lower.tail = FALSE),
      interval_overlap = mean(wald <= qchisq(0.95, 1)),
      outside_direct_interval = mean((d$direct - d$share)^2 / variance > qchisq(0.95, 1)),
      calibration_ratio = weighted.mean(d$share, d$people) / weighted.mean(d$direct, d$people)
    )
    found <- data.frame(study, key = d[[by]][1], area = "", statistic = names(figures), value = figures)
    if (is.null(homes)) return(found)
    sums <- rowsum(d$people * d[c("share", "direct")], homes$county[match(d$area, homes$district)])
    rbind(found, data.frame(study, key = d[[by]][1], area = rownames(sums), statistic = "calibration_ratio", value = sums$share / sums$direct))
  }))
}

languages <- merge(of("languages"), seed("language_survey"), by.x = c("area", "stratum", "category"), by.y = c("district", "age", "language"), all.x = TRUE)
languages[is.na(languages$count), c("count", "weighted")] <- 0
in_domain <- function(values) ave(values, languages$area, languages$stratum, FUN = sum)
languages <- transform(languages, n = in_domain(count), direct = weighted / in_domain(weighted), people = in_domain(estimate))

alone <- merge(of("living_alone"), seed("alone_survey"), by.x = c("area", "period"), by.y = c("district", "year"))
alone <- transform(alone, n = households, direct = alone / households, people = estimate / share)

commuting <- transform(of("commuting"), county = districts$county[match(area, districts$district)])
commuting <- merge(
  aggregate(estimate ~ county + category, commuting, sum),
  transform(seed("commute_sample"), category = paste(sector, travel, sep = " | ")), all.x = TRUE
)
commuting$count[is.na(commuting$count)] <- 0
commuting <- transform(commuting, people = ave(estimate, county, FUN = sum), n = ave(count, county, FUN = sum))
commuting <- transform(commuting, share = estimate / people, direct = count / n, share_rmse = 0)

clusters <- subset(transform(seed("coverage_survey"), found = matched + survey_only), found > 0)
in_cell <- function(values) ave(values, clusters$district, clusters$stratum, clusters$category, FUN = sum)
clusters <- transform(clusters, all = in_cell(found), rate = in_cell(survey_only) / in_cell(found))
design_effect <- with(clusters, max(1, sum((survey_only - found * rate)^2) / sum(found * rate * (1 - rate) * (all - found) / pmax(all - 1, 1))))
missed <- merge(unique(clusters[c("district", "stratum", "category", "all", "rate")]), seed("coverage_census"))
missed <- merge(of("undercount"), missed, by.x = c("area", "stratum", "category"), by.y = c("district", "stratum", "category"))
missed <- transform(missed, share = 1 - count / estimate, share_rmse = estimate_rmse * count / estimate^2, direct = rate, n = all / design_effect, people = estimate)

write.csv(rbind(
  checks("languages", subset(languages, n > 0), "category", districts),
  checks("living_alone", subset(alone, n > 0), "period"),
  checks("commuting", commuting, "category"),
  checks("undercount", missed, "category", districts)
), arguments[2], row.names = FALSE)
