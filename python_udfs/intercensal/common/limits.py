"""Sizes past which an input is refused before it can exhaust memory. docs/guides/inputs.md states them.

The limit on a study's periods is the macro `most_periods`, because the dbt models apply it.
"""

TEXT_BYTES = 2 * 1024**3
WORKBOOK_BYTES = 1024**3
WORKBOOK_CELLS = 50_000_000
JSON_BYTES = 100 * 1024**2
JSON_ROWS = 2_000_000
STATISTICAL_CELLS = 500_000_000
BOUNDARY_BYTES = 250 * 1024**2
BOUNDARY_POINTS = 10_000_000
ZIP_FILES = 10_000
COLUMNS = 5_000
LINE_BYTES = 1024**2
STUDY_CELLS = 50_000_000
STUDY_FILE_BYTES = 10 * 1024**2
YAML_DEPTH = 30
YAML_VALUES = 1_000_000
# The most draws, counted as cells times replicates, that a study keeps by default.
DRAWS = 100_000_000
# The most draws that are packed for storage at one time.
DRAWS_AT_ONCE = 2_000_000
# The memory that a study needs for each cell at its peak, as docs/methods/performance.md gives it.
BYTES_PER_CELL = 1200
