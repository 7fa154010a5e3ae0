name: intercensal
version: "1.0.0"
require-dbt-version: [">=1.11.0", "<1.12.0"]
profile: intercensal

flags:
  send_anonymous_usage_stats: false

clean-targets: [target, logs]
test-paths: [tests/dbt]

models:
  intercensal:
    +schema: intercensal_work
    +materialized: table
    +tags: [intercensal]
    staging:
      +tags: [intercensal_shared]
    composition:
      +tags: [intercensal_composition]
    crosstab:
      +tags: [intercensal_crosstab]
    trend:
      +tags: [intercensal_trend]
    coverage:
      +tags: [intercensal_coverage]
    results:
      +tags: [intercensal_shared]
    releases:
      +tags: [intercensal_shared]
      # Public views do not name their database, so it must be the default while dbt checks them.
      +pre-hook: "use {{ adapter.quote(this.database) }}"
      public:
        +schema: "{{ (none if (target.profile_name, target.name) == ('intercensal', 'standalone') else 'intercensal') | as_native }}"
        +materialized: view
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
      period: 2030
      columns: {area: district, stratum: age, category: language}
      areas: demo_districts
      proxies:
        - {name: census, ref: demo_language_census}
        - {name: schools, ref: demo_language_schools, level: county}
      survey: demo_language_survey
      area_totals: {ref: demo_language_truth, sum_over: [language]}
      truth: demo_language_truth
      roll_up: [county]
