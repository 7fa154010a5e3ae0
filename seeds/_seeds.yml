seeds:
  - name: demo_districts
    description: "Made up: the districts of Marrowland."
    config: &by_district
      enabled: &demo_only "{{ (project_name == 'intercensal' and var('intercensal_studies', none) is none) | as_bool }}"
      # Codes keep their leading zeros only as text.
      column_types: {district: varchar}
  - name: demo_language_census
    description: "Made up: languages at the last census."
    config: *by_district
  - name: demo_language_truth
    description: "Made up: languages today, in truth."
    config: *by_district
  - name: demo_population
    description: "Made up: today's population by district and age, as a register would give it."
    config: *by_district
  - name: demo_language_survey
    description: "Made up: a 1% survey of languages."
    config: *by_district
  - name: demo_language_schools
    description: "Made up: pupils' languages by county."
    config: {enabled: *demo_only}
  - name: demo_commute_truth
    description: "Made up: sector by way of travel, in truth."
    config: *by_district
  - name: demo_commute_sample
    description: "Made up: a 2% sample that names only the county."
    config: {enabled: *demo_only}
  - name: demo_alone_truth
    description: "Made up: one-person households, in truth."
    config: *by_district
  - name: demo_alone_census
    description: "Made up: one-person households at the census."
    config: *by_district
  - name: demo_alone_survey
    description: "Made up: a yearly survey of households, which skipped 2026."
    config: *by_district
  - name: demo_coverage_truth
    description: "Made up: the true population."
    config: *by_district
  - name: demo_coverage_census
    description: "Made up: a census that missed some people."
    config: *by_district
  - name: demo_coverage_survey
    description: "Made up: a coverage survey matched to that census."
    config: *by_district
  - name: demo_age_survey
    description: "Made up: a 2% survey of ages, five years after that census."
    config: *by_district
  - name: demo_work_truth
    description: "Made up: age by work in that year, in truth."
    config: *by_district
  - name: demo_work_sample
    description: "Made up: a 2% sample of age by work that names only the county."
    config: {enabled: *demo_only}
  - name: demo_tenure_census
    description: "Made up: households by tenure at the census of 2022."
    config: *by_district
  - name: demo_tenure_survey
    description: "Made up: a yearly survey of tenure, which finds too many owners."
    config: *by_district
  - name: demo_tenure_truth
    description: "Made up: households by tenure in each year, in truth."
    config: *by_district
  - name: demo_households
    description: "Made up: households in each year, as a register would give them."
    config: *by_district
  - name: demo_income_survey
    description: "Made up: one row for each household of a survey of incomes."
    config: *by_district
  - name: demo_income_districts
    description: "Made up: each district's households, its house prices and, in truth, its mean income."
    config: *by_district
  - name: demo_tenure_by_car
    description: "Tenure by car ownership in two districts, 1991 Census, from Table 1(a) of Simpson and Tranmer."
    config: {enabled: *demo_only}
  - name: demo_tenure_national
    description: "Tenure by car ownership in England and Wales, 1991 Census, from Table 1(a) of Simpson and Tranmer."
    config: {enabled: *demo_only}
