# How does each area split by category now? Paths are relative to this file.
my_study:
  kind: composition
  period: 2030  # a label for the estimates

  # Your column for each role. A role that is left out is looked for under its own name.
  columns: {area: area, category: category, count: count}

  proxies:
    - {name: census, file: census.csv}  # area, category, count
  survey: {file: survey.csv}  # area, category, count, and weighted if you have it
  area_totals: {file: area_totals.csv}  # area, count

  # category_totals: {file: category_totals.csv}  # otherwise the survey gives them
  # areas: {file: areas.csv}  # area, area_name, and any groups
  # roll_up: [region]  # totals for these columns of areas
  # design_effect: 2  # if whole households answer together
  # publish: gspree  # otherwise the best-fitting method
  # disclosure: {round_to: 5, withhold_below: 10}  # applied by publish and report
