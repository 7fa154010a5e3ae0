"""Where the Python package and its dbt project are."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


def project_folder() -> Path:
    """Return the dbt project's folder: the copy inside an installed wheel, or else the checkout."""
    carried = PACKAGE / "dbt_project"
    return carried if carried.is_dir() else PACKAGE.parents[1]
