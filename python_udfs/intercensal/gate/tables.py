"""Selects the listed columns of all that has passed the gate, under the names that readers know.

The gate has made the views `leaving_*` of the rows that may leave. `states` has a row for each release, `chosen` for
those of the studies that are being published, and `shown` for the public ones among those.
"""

from intercensal.gate import listed
from intercensal.warehouse.definitions import macro
from intercensal.warehouse.files import Warehouse

_LISTED = listed.TABLES | listed.FOR_MAPS | listed.DRAWS | listed.STEPS
# The prefix of the private tables in a published copy.
STORED = "intercensal_"


def described_releases(warehouse: Warehouse) -> str:
    """Return a select of every release with its status, its sources and its metadata."""
    return macro("described_releases", "states", warehouse.stored("sources"), warehouse.stored("words"))


def listed_tables(warehouse: Warehouse, views: dict[str, str]) -> dict[str, str]:
    """Return the select of each table, and of the `views` over them, in an order in which they can be created."""
    queries = {name: f"from leaving_{private}" for name, (private, _) in _LISTED.items() if private}
    # These tables hold no figure, so they need only be of the releases that are shown.
    for name in ("stored_areas", "stored_coordinate_systems"):
        queries[name] = f"from {warehouse.stored(listed.FOR_MAPS[name][0])} semi join shown using (study, release)"
    # Readers are told that a release was withdrawn, if they ever had it.
    queries["releases"] = (
        f"from ({described_releases(warehouse)}) semi join "
        "(from chosen where is_public or status = 'withdrawn' and public_from is not null) using (study, release)"
    )
    current_steps = "(from stored_explanations semi join (from shown where is_current) using (study, release))"
    return {
        **{name: _listed_columns(name, query) for name, query in queries.items()},
        **views,
        "draws": macro("unpacked_draws", STORED),
        "area_lookup": _listed_columns("area_lookup", macro("area_lookup", "stored_areas")),
        "explanations": _listed_columns("explanations", macro("unpacked_steps", current_steps)),
        "stored_shapes": f"select shape, outline from {warehouse.stored('shapes')}",
        f"{STORED}acts": f"select {listed.REVIEW_EVENT_COLUMNS} from {warehouse.stored('acts')} "
        "where act in ('retire', 'restore') and study in (select study from shown)",
    }


def _listed_columns(name: str, query: str) -> str:
    """Return a select of just those columns of the query that listed.py allows for the table."""
    return f"select {', '.join(_LISTED[name][1].split())} from ({query})"
