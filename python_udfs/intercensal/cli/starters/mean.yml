# What is the mean in each area? Paths are relative to this file.
my_study:
  kind: mean
  columns: {area: area, mean: mean}
  survey: {file: survey.csv}  # area, mean, standard_error. For a row a person, add  records: true

  # census: {file: census.csv}  # area, mean: an earlier figure
  # covariates: {file: covariates.csv, use: [house_price]}
  # area_totals: {file: households.csv}  # area, count: the weights of roll_up and benchmarks
  # benchmarks: {file: national.csv}  # mean
  # transform: log  # for skewed values, such as incomes
