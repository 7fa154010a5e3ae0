macros:
  - name: rake
    description: >-
      A select of a table's dimensions and value, raked to any set of margins. It needs the dbt-duckdb plugin
      intercensal.plugin in the profile.
    arguments:
      - {name: initial, type: relation, description: "One row per cell. An absent cell is zero."}
      - {name: dimensions, type: "list[string]", description: The columns that name a cell.}
      - {name: margins, type: "list[any]", description: "Each is {'relation': ..., 'by': [its dimensions]}."}
      - {name: value, type: string, description: "The column of counts, in every relation. Default: count."}
  - name: interaction
    description: >-
      A window expression for each row's log-linear interaction: the log of its count, less the area and category
      effects. Every area needs a row with a positive count for every category.
    arguments:
      - {name: count, type: string, description: The column or expression of counts.}
      - {name: area, type: string, description: The column of areas.}
      - {name: category, type: string, description: The column of categories.}
      - {name: within, type: "list[string]", description: "Columns that separate tables, such as a stratum."}
  - name: group_estimates
    description: A select of a study's estimates for groups of areas and of categories, with intervals from its draws.
    arguments:
      - &study {name: study, type: string, description: The study's name.}
      - {name: area_groups, type: relation, description: "Has area, group_name and an optional weight. With none, each area is a group."}
      - {name: category_groups, type: relation, description: "Has category and group_name. Default: each category is a group."}
  - name: compare_areas
    description: A select of the difference between two areas' shares in each cell, with its interval and the chance that it is positive.
    arguments:
      - *study
      - {name: first, type: string, description: An area's code.}
      - {name: second, type: string, description: The code of the area whose share is subtracted.}
  - name: area_ranks
    description: A select of each area's rank by a category's share, with its interval. Rank 1 has the highest share.
    arguments:
      - *study
      - &category {name: category, type: string, description: "The category, or none in a trend."}
  - name: probability_above
    description: A select of the chance that a category's share in each area is above a threshold.
    arguments:
      - *study
      - *category
      - {name: share, type: float, description: "The threshold, from 0 to 1."}
  - name: retire
    description: >-
      An operation that takes a study out of the latest views, reports and publishes. Its history stays, and building it
      again brings it back.
    arguments:
      - *study
      - &note {name: note, type: string, description: A text that is kept with the review event.}
  - name: approve
    description: An operation that makes a study's latest draft current, now or from a given time.
    arguments:
      - *study
      - *note
      - {name: at, type: string, description: "The end of its embargo, as an ISO time or now. It is in UTC unless a zone is given."}
      - {name: release, type: integer, description: "The draft or embargoed release that you mean."}
  - name: withdraw
    description: An operation that takes one release out of all that readers get. They see the note in its place.
    arguments:
      - *study
      - {name: release, type: integer, description: The release to withdraw.}
      - *note
  - name: exact_mean
    description: Private to the package. A mean that leaves nulls out, and does not depend on the order of the rows.
    arguments:
      - {name: value, type: string, description: The column or expression to average.}
      - {name: over, type: string, description: "A window clause. Default: none, for an aggregate."}
  - name: growth
    description: >-
      Private to the package. A select of each area's growth, as a predictor for the hierarchical model. It scales the present
      counts to the earlier total, adds 20 to both, and takes the log of their ratio. The score z is that log's departure from
      the median, over a robust standard deviation: the 80th percentile of the absolute departures over 1.28, and at least
      0.05. The growth is z / (1 + (z / 4)^2), which damps outliers, less its mean over the areas.
    arguments:
      - {name: areas, type: string, description: "A relation or CTE with the columns in within, and area, before and now."}
      - {name: within, type: string, description: "The columns that separate sets of areas, joined by commas."}
  - name: group_contrasts
    description: >-
      Private to the package. A select of how far the rest of an area's group is from the area, for each level of nesting or
      roll_up: the mean of a value over the group's other areas, less the area's own. It is 0 for an area that is alone in its
      group, or has none.
    arguments:
      - {name: cells, type: any, description: "A relation or CTE with the columns in within, area and the value."}
      - {name: value, type: string, description: The column to compare.}
      - {name: within, type: string, description: "The columns that separate tables, joined by commas. They include study."}
  - name: materialization_marked_view_duckdb
    description: >-
      Private to the package. Makes a public model a view, without replacing an object of the user's that has its name. The
      view is then left out with a warning, as are the views that read it. If the macro essential_tables lists it, the
      build fails instead.
