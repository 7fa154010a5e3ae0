"""Sizes past which an input is refused before it can exhaust memory. docs/inputs.md states them."""

TEXT_BYTES = 2 * 1024**3
WORKBOOK_BYTES = 1024**3
WORKBOOK_CELLS = 50_000_000
LINE_BYTES = 1024**2
STUDY_CELLS = 50_000_000
STUDY_FILE_BYTES = 10 * 1024**2
YAML_DEPTH = 30
YAML_VALUES = 1_000_000
