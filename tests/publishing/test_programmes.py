"""Random programmes of several studies over several years, of which an auditor reads every edition."""

import random
from dataclasses import dataclass, field

import numpy as np
import polars as pl
import pytest
from support import made_up
from support.auditor import HISTORY, Auditor, Edition, digits
from support.builds import build_studies, query, run, succeed

AREAS = 10
MERGES = {"900": ["001", "004"]}
LOOKUP = pl.concat(
    [made_up.area_lookup(AREAS, zone=3), pl.DataFrame({"area": ["900"], "zone": ["zone0"]})], how="diagonal"
)
RULES = [{"withhold_below": 25}, {"withhold_below": 25, "round_to": 5}, {"withhold_below": 40}, None]
CHANGES = ("rule", "roll_up", "merge", "survey", "seed", "review", "metadata")


def small_places(seed):
    """A composition with a few hundred people in each area, and a thin survey."""
    study = made_up.composition(seed, areas=AREAS, categories=4, fraction=0.001, truth=None, category_totals=None)
    study["survey"] = study["survey"].drop("weighted")
    study["proxies"] = [study["proxies"][0]["rows"].with_columns(pl.col("count") // 60 + 1)]
    return study | {"area_totals": study["area_totals"].with_columns(pl.col("count") / 57), "evidence": True}


def incomes(rng):
    """Make the records of a survey of incomes, in which area 002 has one respondent and the last two have none."""
    areas = np.repeat(made_up.codes(AREAS)[:-2], [30, 1, 25, 4, 20, 30, 12, 30])
    return pl.DataFrame({"area": areas, "mean": rng.lognormal(10, 0.3, len(areas)) * (1 + areas.astype(int) / 10)})


@dataclass
class Programme:
    """The settings that change from year to year, and the releases that readers may have."""

    seed: int
    is_dated: bool
    rule: dict | None = field(default_factory=lambda: RULES[0])
    roll_up: bool = False
    merge: bool = False
    survey: int = 0
    replicates_seed: int = 0
    review: bool = False
    metadata: int = 0
    allowed: set = field(default_factory=set)
    known: set = field(default_factory=set)

    def change(self, what, rng):
        if what == "rule":
            self.rule = rng.choice([rule for rule in RULES if rule != self.rule])
        elif what in ("survey", "metadata"):
            setattr(self, what, getattr(self, what) + 1)
        elif what == "seed":
            self.replicates_seed += 1
        else:
            setattr(self, what, not getattr(self, what))

    def studies(self):
        base, rng = small_places(self.seed), np.random.default_rng(self.seed)
        base["survey"] = made_up.setting(base["survey"], {"count": 5 + self.survey}, area="007", category="c0")
        shared = {
            "areas": LOOKUP,
            "replicates": 20,
            "review": self.review,
            "roll_up": ["zone", "all"] if self.roll_up else [],
        }
        people = base | shared | {"methods": ["direct", "spree", "hierarchical"], "seed": self.replicates_seed}
        people |= {"disclosure": self.rule, "description": f"Wording {self.metadata}."}
        people |= {"census_period": 2020, "period": 2022} if self.is_dated else {}
        read = {"study": "people"} | ({"filter": {"period": 2022}} if self.is_dated else {})
        jobs = pl.concat(
            base["area_totals"].with_columns(pl.col("count") * part, job=pl.lit(job))
            for job, part in (("in", 0.6), ("out", 0.4))
        )
        path = made_up.trend(self.seed, areas=AREAS, periods=3, sampled=12, truth=None, methods=["random_walk"])
        studies = {
            "people": people,
            "same": base
            | shared
            | {"proxies": [read], "methods": ["spree"], "category_totals": read | {"sum_over": "area"}},
            "work": shared
            | {
                "kind": "crosstab",
                "dimensions": ["group", "job"],
                "margins": [read | {"columns": {"group": "category"}}, jobs],
            },
            "income": shared
            | {
                "kind": "mean",
                "survey": {"rows": incomes(rng), "records": True},
                "area_totals": base["area_totals"],
                "covariates": {
                    "study": "people",
                    "filter": read.get("filter", {}) | {"category": "c3"},
                    "use": "estimate",
                },
            },
            "path": path | shared | {"disclosure": {"withhold_below": path["census"]["count"].quantile(0.1)}},
        }
        return made_up.mapped(studies, merged) if self.merge else studies

    def note_new_releases(self, warehouse):
        """Record the new releases, and which of them readers may have.

        Without review they may have a release as soon as it is cut, unless it repeats one that they may not have.
        """
        figures = query(
            warehouse,
            f"select study, release, sum(estimate ** 2) from {HISTORY}.all_estimates where is_published group by all",
        )
        figures = {row[:2]: digits(row[2]) for row in figures.rows()}
        for key in sorted(figures.keys() - self.known):
            alike = {other for other in self.known if other[0] == key[0] and figures[other] == figures[key]}
            if not self.review and (alike & self.allowed or not alike):
                self.allowed.add(key)
        self.known |= figures.keys()


def merged(frame):
    """Merge two areas into one, as a user would in the files."""
    if "zone" in frame.columns:
        return frame.remove(pl.col("area").is_in(MERGES["900"]))
    frame = frame.with_columns(pl.col("area").replace(MERGES["900"], "900"))
    return frame if "mean" in frame.columns else frame.group_by(pl.exclude("count", "total"), maintain_order=True).sum()


def act_at_random(programme, warehouse, rng):
    """Approves, embargoes or withdraws. Returns whether anything was withdrawn."""

    def act(*arguments):
        return run("intercensal", *arguments, "--warehouse", warehouse).returncode == 0

    # The study that the others read comes first.
    releases = query(
        warehouse, "select study, release, status from releases order by study <> 'people', study, release"
    )
    choice = rng.choice(["approve", "approve", "embargo", "nothing"])
    for study, release, _ in releases.filter(pl.col("release") == pl.col("release").max().over("study")).rows():
        if choice == "embargo":
            act("approve", study, "--release", release, "--at", "2999-01-01")
        elif choice == "approve" and act("approve", study, "--release", release, "--at", "now"):
            programme.allowed.add((study, release))
    if is_withdrawn := rng.random() < 0.3:
        release = releases.filter(study="people")["release"].max()
        act("withdraw", "people", "--release", release, "--note", "Wrong.")
        programme.allowed.discard(("people", release))
    return is_withdrawn


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.faults) for seed in (1, 2, 3))])
def test_an_auditor_recovers_nothing_from_any_edition(seed, tmp_path):
    rng, warehouse = random.Random(seed), tmp_path / "w.duckdb"
    programme, changes = Programme(seed, is_dated=seed % 2 == 1), rng.sample(CHANGES, len(CHANGES))
    previous, secrets = None, 0
    for year, changed in enumerate([[], changes[:2], changes[2:4], changes[4:6], [changes[6], "review"]]):
        for what in changed:
            programme.change(what, rng)
        # Later studies are refused while they have a merger that the release which they read has not.
        done = build_studies(tmp_path, programme.studies()).done
        assert done.returncode == 0 or "Match them with  recode:" in done.stdout, done.stdout
        programme.note_new_releases(warehouse)
        is_withdrawn = year and act_at_random(programme, warehouse, rng)
        edition = Edition(tmp_path / f"{year}.duckdb", tmp_path / f"{year}.html")
        succeed("intercensal", "publish", edition.copy, "--warehouse", warehouse)
        succeed("intercensal", "report", "--warehouse", warehouse, "--out", edition.report)
        print(year, changed, query(edition.copy, "select study, release, status from releases order by all").rows())
        auditor = Auditor(warehouse, MERGES)
        assert auditor.leaks(edition, programme.allowed) == []
        # Withdrawing a release is how its rule is lifted, so only other editions are read together.
        if previous and not is_withdrawn:
            assert list(auditor.narrowed_down([previous, edition])) == []
        previous, secrets = edition, secrets + len(list(auditor.secrets(edition)))
        shown = query(edition.copy, "select count(*) from estimates").item()
        assert shown >= 0.3 * query(warehouse, "select count(*) from estimates").item()
    assert secrets >= 10
