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
    description: How unequal the weights are within areas, in each sample that is a table.
  - name: stg_sample_cells
    description: The cells of each sample, with their direct shares.
  - name: stg_sample_sizes
    description: The effective size of each sample in each area, from its weights, clusters or published errors.
  - name: stg_samples
    description: The cells of each sample as effective counts, with their design-based standard errors.
  - name: stg_sample_problems
    description: Samples whose effective size is in doubt, or cannot be found.
  - name: stg_growth_problems
    description: A census and present totals that differ by a large factor.
  - name: stg_input_summaries
    description: The areas, categories and total that were read from each input.
  - name: stg_problems
    description: Inputs of one study that do not fit together.
  - name: stg_accepted_studies
    description: The changed studies that go on to be fitted.
