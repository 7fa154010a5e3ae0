# How has a census proportion moved in each area? Paths are relative to this file.
my_study:
  kind: trend
  columns: {area: area, period: year, count: count, total: total}
  census: {file: census.csv}  # area, year, count, total
  survey: {file: survey.csv}  # area, year, count, total

  # area_totals: {file: population.csv}  # area, year, count: turns shares into counts
  # covariates: {file: covariates.csv, use: [claimant_rate]}
  # benchmarks: {file: national.csv}  # year, count, total
  # periods: [2031]  # further periods to estimate
  # survey_bias: 0  # if the survey's definition is the one you want, not the census's
