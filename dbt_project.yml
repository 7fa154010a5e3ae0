name: intercensal
version: "2.0.0-dev"
require-dbt-version: [">=1.11.0", "<1.13.0"]
profile: intercensal

flags:
  send_anonymous_usage_stats: false

clean-targets: [target, logs]
macro-paths: [macros, "{{ 'standalone' if var('intercensal_files_only', false) else 'tests/dbt/macros' }}"]
test-paths: [tests/dbt/data, tests/dbt/unit]

on-run-end: "{{ intercensal.log_waiting_studies(results) }}{{ intercensal.verdict_if_left_out(results) }}"

models:
  intercensal:
    +schema: intercensal_work
    +materialized: table
    +tags: [intercensal]
    # Each kind's models are tagged in their own YAML.
    staging:
      +tags: [intercensal_shared]
    results:
      +tags: [intercensal_shared]
    protection:
      +tags: [intercensal_shared]
    releases:
      +tags: [intercensal_shared]
      # Public views do not name their database, so it must be the default while dbt checks them.
      +pre-hook: ["use {{ adapter.quote(this.database) }}", "{{ intercensal.open_history_if_left_out() }}"]
      public:
        +schema: "{{ (none if (target.profile_name, target.name) == ('intercensal', 'standalone') else 'intercensal') | as_native }}"
        +materialized: marked_view
        +pre-hook: "{{ intercensal.keep_users_object() }}"
        +post-hook: "{{ intercensal.add_mark() }}"
        +access: public
        +contract: {enforced: true}
        +persist_docs: {relation: true, columns: true}

seeds:
  intercensal:
    +schema: demo

vars:
  # What a plain `dbt build` of this project builds. Marrowland is made up: seeds/make_demo.py draws it.
  intercensal_demo:
    languages:
      kind: composition
      title: Main language
      description: How many people in each district speak each language at home.
      unit: people
      sources: &made_up [Made up for this demo]
      period: 2030
      columns: {area: district, stratum: age, category: language}
      areas: demo_districts
      boundaries: &districts {file: seeds/demo_districts.geojson}
      proxies:
        - {name: census_2020, ref: demo_language_census}
        - {name: schools, ref: demo_language_schools, level: county}
      survey: demo_language_survey
      area_totals: demo_population
      truth: demo_language_truth
      nesting: [county]
      roll_up: [county]

    tenure:
      kind: composition
      title: Housing tenure
      description: How households hold their homes, in each year since the census.
      unit: households
      sources: *made_up
      census_period: 2022
      columns: {area: district, category: tenure, period: year}
      areas: demo_districts
      boundaries: *districts
      proxies: [demo_tenure_census]
      survey: demo_tenure_survey
      area_totals: demo_households
      truth: demo_tenure_truth
      methods: [census, spree, gspree, hierarchical]

    commuting:
      kind: crosstab
      title: Travel to work
      description: How those who work in each sector get there.
      unit: workers
      sources: *made_up
      period: 2030
      dimensions: [sector, travel]
      columns: {area: district}
      areas: demo_districts
      boundaries: *districts
      margins:
        - {ref: demo_commute_truth, sum_over: [travel]}
        - {ref: demo_commute_truth, sum_over: [sector]}
      samples: [{ref: demo_commute_sample, level: county}]
      truth: demo_commute_truth

    # Real figures: Table 1 of Simpson and Tranmer, from the 1991 Census.
    tenure_by_car:
      kind: crosstab
      title: Tenure and cars
      unit: people
      sources: ["1991 Census, as printed in Table 1 of Simpson and Tranmer (2005)"]
      period: 1991
      dimensions: [tenure, car]
      margins:
        - {ref: demo_tenure_by_car, sum_over: [car]}
        - {ref: demo_tenure_by_car, sum_over: [tenure]}
      initial: demo_tenure_national
      odds_ratio: {tenure: [Owner-occupiers, Socially rented], car: [Car, No car]}
      replicates: 0
      truth: demo_tenure_by_car

    living_alone:
      kind: trend
      title: Living alone
      description: Households of one person, in each year since the census.
      unit: one-person households
      sources: *made_up
      columns: {area: district, period: year, count: alone, total: households}
      areas: demo_districts
      boundaries: *districts
      census: demo_alone_census
      survey: demo_alone_survey
      area_totals: {ref: demo_alone_truth, columns: {count: households}}
      truth: demo_alone_truth

    undercount:
      kind: coverage
      title: Census undercount
      description: The population, with those whom the census missed.
      unit: people
      sources: *made_up
      period: 2030
      columns: {area: district, estimation_area: county}
      areas: demo_districts
      boundaries: *districts
      census: demo_coverage_census
      survey: demo_coverage_survey
      truth: demo_coverage_truth
      roll_up: [all]
      simulations: 400

    income:
      kind: mean
      title: Household income
      description: The mean yearly income of households in each district.
      unit: crowns a year
      sources: *made_up
      period: 2030
      transform: log
      columns: {area: district, mean: income}
      areas: demo_districts
      boundaries: *districts
      survey: {ref: demo_income_survey, records: true, columns: {weighted: weight}}
      covariates: {ref: demo_income_districts, use: [house_price]}
      area_totals: {ref: demo_income_districts, columns: {count: households}}
      truth: demo_income_districts
      nesting: [county]
      roll_up: [county, all]

    # These two rest on undercount. Its corrected census is carried forward, and then split further.
    ages:
      kind: composition
      title: Age
      description: The corrected census, carried forward five years.
      unit: people
      sources: *made_up
      census_period: 2030
      period: 2035
      columns: {area: district, category: age}
      areas: demo_districts
      boundaries: *districts
      proxies:
        - study: undercount
          sum_over: [stratum]
          recode: {category: {"0-19": ["* 0-19"], "20-39": ["* 20-39"], "40+": ["* 40+"]}}
      survey: demo_age_survey
      area_totals: {ref: demo_work_truth, sum_over: [age, work]}
      truth: {ref: demo_work_truth, sum_over: [work]}
      methods: [spree, hierarchical]
      roll_up: [all]

    work_by_age:
      kind: crosstab
      title: Work by age
      description: Who works, in each age group.
      unit: people
      sources: *made_up
      period: 2035
      dimensions: [age, work]
      columns: {area: district}
      areas: demo_districts
      boundaries: *districts
      margins:
        - {study: ages, filter: {period: 2035}}
        - {ref: demo_work_truth, sum_over: [age]}
      samples: [{ref: demo_work_sample, level: county}]
      truth: demo_work_truth
