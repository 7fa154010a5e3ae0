models:
  - name: stg_request
    description: The settings and the relations that they name, as one row for Python.
  - name: stg_intake
    description: Validated settings, every input's cells, and the problems found in reading them.
  - name: stg_studies
    description: One row per study, with its fingerprint and whether that differs from its latest release.
  - name: stg_inputs
    description: One row per input of each changed study.
  - name: stg_rows
    description: The cells of every input of each changed study, in one long shape.
  - name: stg_labels
    description: The labels that each input has on each axis.
  - name: stg_areas
    description: Each study's areas, and the groups that they belong to.
  - name: stg_weight_spreads
    description: How unequal each sample's weights are within areas.
  - name: stg_problems
    description: Inputs of one study that do not fit together.
  - name: stg_accepted_studies
    description: The changed studies that go on to be fitted.
