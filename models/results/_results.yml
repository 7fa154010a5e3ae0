models:
  - name: int_results__fitted
    description: What the fits of every kind returned, in one shape.
  - name: int_results__cells
    description: Cells and totals with their names, CVs and grades.
  - name: int_results__compared
    description: Each method's counts beside the true ones.
  - name: int_results__scores
    description: Errors against truth, overall and by category.
  - name: int_results__samples
    description: Each sample's direct shares, effective sizes and design effects.
  - name: int_results__diagnostics
    description: The fits' own statistics, and the scores.
  - name: int_results__problems
    description: Everything found about the changed studies, with the package's own invariants.
