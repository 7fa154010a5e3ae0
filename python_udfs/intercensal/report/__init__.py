"""Writes the report: one self-contained HTML page, drawn from the figures as they may be published."""

import base64
import hashlib
from importlib import resources
from pathlib import Path

import jinja2

from intercensal import __version__
from intercensal.publishing.notices import withdrawal_in_words
from intercensal.publishing.outgoing import outgoing
from intercensal.publishing.replacing import replacing
from intercensal.report.sections import section
from intercensal.warehouse.files import Warehouse

_MARK = b'<meta name="generator" content="intercensal'
# The page's scripts are joined in this order, because each uses those before it.
_SCRIPTS = (
    *("text", "study", "indicators", "scale", "outlines", "shapes", "map", "finder", "plots", "sentences"),
    *("profile", "search", "table", "explorer", "reader"),
)


def write_report(warehouse: Warehouse, out: Path, *, with_drafts: bool = False) -> None:
    """Write the page of each study's current release, or with `with_drafts` of its draft or embargoed one."""

    def asset(name: str) -> str:
        return resources.files(__name__).joinpath("page", name).read_text(encoding="utf-8")

    def is_ours(existing: Path) -> bool:
        with existing.open("rb") as file:
            return _MARK in file.read(1000)

    script = "\n".join(['"use strict";', *(asset(f"{name}.js") for name in _SCRIPTS)])
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    with replacing(out, is_ours) as draft, outgoing(warehouse, with_drafts=with_drafts) as edition:
        studies = [section(edition, release) for release in edition.releases]
        # A study that has a section tells of its withdrawals there.
        without_section = [release for release in edition.withdrawn if release["study"] not in edition.rules]
        page = environment.get_template("page.html").render(
            studies=sorted(studies, key=lambda study: not study["is_mapped"]),
            with_drafts=with_drafts,
            withdrawn=[withdrawal_in_words(release) for release in without_section],
            style=asset("page.css") + asset("explorer.css"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            version=__version__,
        )
        draft.write_text(page, encoding="utf-8", newline="")
