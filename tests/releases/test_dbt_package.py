"""The package inside another dbt project whose settings are as unhelpful as they can be, and by itself."""

import datetime
import json

import duckdb
import polars as pl
import pytest
import yaml
from intercensal.settings import KINDS
from support.builds import ROOT, query, run, succeed, written
from support.made_up import composition, relabelled, trend
from support.projects import repository, users_project

pytestmark = pytest.mark.full

STUDY = relabelled(composition(), "category", {"c2": "{{ it's }}"})
PUBLIC = "analytics_intercensal"
RAKED = """{{ intercensal.rake(ref('census'), ['area', 'category'], [
    {'relation': ref('area_totals'), 'by': ['area']}, {'relation': ref('category_totals'), 'by': ['category']}
]) }}"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    frames = {key: STUDY[key] for key in ("survey", "area_totals", "category_totals")} | {
        "census": STUDY["proxies"][0]["rows"],
        "series": trend()["survey"],
    }
    with duckdb.connect(folder / "shop.duckdb") as connection:
        connection.execute("create schema raw")
        for name, frame in frames.items():
            connection.register("given", frame.to_arrow())
            connection.execute(f"create table raw.{name} as select *, date '2030-06-30' as taken from given")
    files = {f"models/{name}.sql": f"select * from raw.{name}" for name in frames} | {
        "models/sources.yml": "sources: [{name: raw, tables: [{name: survey}]}]",
        "models/estimates.sql": "select 'mine' as owner",
        "models/releases.sql": "select 'mine' as owner",
        "models/stg_rows.sql": "select 'mine' as owner",
        "models/downstream.sql": (
            "select count(*) as cells from {{ ref('intercensal', 'estimates') }} where study = 'people'"
        ),
        "models/raked.sql": RAKED,
        "models/halves.sql": "select area, area < '013' as group_name from raw.area_totals",
        "models/by_half.sql": "{{ intercensal.group_estimates('people', ref('halves')) }}",
        "models/compared.sql": "{{ intercensal.compare_areas('people', '001', '002') }}",
        "models/ranked.sql": "{{ intercensal.area_ranks('people', 'c1') }}",
        "models/chances.sql": "{{ intercensal.probability_above('people', 'c1', 0.25) }}",
        "models/interactions.sql": (
            "select area, category, {{ intercensal.interaction('count', 'area', "
            "'category') }} as value from {{ ref('census') }}"
        ),
    }
    people = {
        "kind": "composition",
        "proxies": ["census"],
        "survey": {
            "source": ["raw", "survey"],
            "filter": {"taken": datetime.date(2030, 6, 30), "category": ["c0", "c1", "{{ it's }}"]},
        },
        "area_totals": {"ref": "area_totals"},
        "category_totals": "category_totals",
        "replicates": 20,
    }
    studies = {
        "people": people,
        "path": {"kind": "trend", "survey": "series", "replicates": 0},
        "unquoted": people | {"proxies": [{"ref": "census", "exclude": {"area": 5}}]},
    }
    files["selectors.yml"] = (ROOT / "selectors.yml").read_text()
    package = repository(tmp_path_factory.mktemp("package"))
    return users_project(
        folder,
        package,
        files,
        vars={"intercensal_studies": studies},
        models={"+materialized": "table", "+full_refresh": True},
    )


def rows(project, text):
    return query(project / "shop.duckdb", text)


def test_a_users_project_cannot_disturb_the_releases(project):
    assert "WARNING" not in run("dbt", "build", "--selector", "trend", cwd=project).stdout
    assert rows(project, f"select study from {PUBLIC}.releases").rows() == [("path",)]

    done = run("dbt", "build", cwd=project)
    assert done.returncode == 1
    assert "ERROR=1 " in done.stdout
    results = json.loads((project / "target" / "run_results.json").read_text())["results"]
    assert {result["unique_id"].split(".")[0] for result in results} == {"model", "operation"}
    assert "unquoted: proxies[census]" in done.stdout
    assert "put the label in quotes" in done.stdout
    assert rows(project, "from analytics.downstream").item() == 72
    assert rows(project, "from analytics.estimates").item() == "mine"
    assert [rows(project, f"from analytics.{name}").height for name in ("compared", "ranked", "chances")] == [3, 24, 24]
    halves = rows(project, "select sum(estimate) from analytics.by_half where area = 'true'").item()
    assert halves == pytest.approx(STUDY["area_totals"]["count"][:12].sum())
    assert rows(
        project, "from information_schema.tables where table_name like '%demo%' or table_name like '%crosstab%'"
    ).is_empty()
    both = rows(
        project, f"from analytics.raked join {PUBLIC}.candidate_estimates using (area, category) where method = 'spree'"
    )
    assert both.height == 72
    assert both["count"].to_list() == pytest.approx(both["estimate"].to_list(), rel=1e-8)
    assert (
        rows(
            project,
            "select max(abs(total)) from (select sum(value) as total from analytics.interactions group by area)",
        ).item()
        < 1e-12
    )

    first = rows(project, f"from {PUBLIC}.estimate_history order by all")
    with duckdb.connect(project / "shop.duckdb") as connection:
        connection.execute("update raw.survey set count = count + 1 where area = '001' and category = 'c0'")
    run("dbt", "build", "--full-refresh", cwd=project)
    assert rows(project, f"select study, release from {PUBLIC}.releases order by all").rows() == [
        ("path", 1),
        ("people", 1),
        ("people", 2),
    ]
    assert rows(project, f"from {PUBLIC}.estimate_history where release = 1 order by all").equals(first)

    succeed("intercensal", "publish", project / "out.duckdb", "--warehouse", project / "shop.duckdb")
    assert query(project / "out.duckdb", "from study_people").height == 72

    with duckdb.connect(project / "shop.duckdb") as connection:
        connection.execute(f"update {PUBLIC}_history.format set version = 99")
    done = run("dbt", "run", "--select", "package:intercensal", cwd=project)
    assert "format 99" in done.stdout
    assert "OK created" not in done.stdout


def test_a_models_ancestors_release_the_good_studies_under_the_profiles_settings_and_fail_on_the_rest(tmp_path):
    (tmp_path / "shop" / "extracts").mkdir(parents=True)
    totals = STUDY["area_totals"]
    # In Auckland the first moment falls on 1 July and the second on the 2nd. In UTC both fall on the 1st.
    moments = ("2030-07-01 01:00:00+00", "2030-07-01 20:00:00+00")
    pl.concat(totals.with_columns(taken=pl.lit(moment)) for moment in moments).write_csv(
        tmp_path / "shop/extracts/people.csv"
    )
    files = {
        "models/people.sql": "select area, sum(count) as count from read_csv('people.csv', types = {'area': 'varchar', "
        "'taken': 'timestamptz'}) where taken::date = '2030-07-01' group by area",
        "models/mine.sql": "select count(*) as cells from {{ ref('intercensal', 'estimates') }}",
    }
    good = written(tmp_path / "shop", STUDY | {"area_totals": "people", "replicates": 0}, "good")
    studies = {"good": good, "bad": good | {"survey": {"file": "gone.csv"}}}
    settings = {"TimeZone": "Pacific/Auckland", "file_search_path": str(tmp_path / "shop" / "extracts")}
    project = users_project(
        tmp_path / "shop",
        repository(tmp_path / "package"),
        files,
        settings=settings,
        vars={"intercensal_studies": studies},
    )
    done = run("dbt", "build", "--select", "+mine", cwd=project, env={"TZ": "UTC"})
    assert done.returncode == 1
    assert "bad: survey (gone.csv) is not a file" in done.stdout
    assert rows(project, "from analytics.mine").item() == 72
    assert rows(project, f"select sum(estimate) from {PUBLIC}.study_good").item() == pytest.approx(
        totals["count"].sum()
    )
    assert rows(project, f"select study, code from {PUBLIC}.input_problems").rows() == [("bad", "missing_file")]
    succeed("intercensal", "report", "--warehouse", project / "shop.duckdb", "--out", project / "report.html")


def test_plain_dbt_build_makes_the_demo_passes_the_unit_tests_and_documents_everything(tmp_path):
    folder = repository(tmp_path)
    assert "WARNING" not in succeed("dbt", "build", cwd=folder).stdout
    results = json.loads((folder / "target" / "run_results.json").read_text())["results"]
    passed = [result["unique_id"].split(".")[-1] for result in results if result["status"] == "pass"]
    files = (ROOT / "tests" / "dbt" / "unit").glob("*.yml")
    declared = {test["name"] for path in files for test in yaml.safe_load(path.read_text())["unit_tests"]}
    assert declared and declared <= set(passed)
    assert query(folder / "demo.duckdb", "select distinct kind from releases").height == len(KINDS)

    succeed("dbt", "docs", "generate", cwd=folder)
    manifest, catalog = (
        json.loads((folder / "target" / name).read_text()) for name in ("manifest.json", "catalog.json")
    )
    documented = [node for node in manifest["nodes"].values() if node["resource_type"] in ("model", "seed")]
    documented += [macro for macro in manifest["macros"].values() if macro["package_name"] == "intercensal"]
    assert [node["name"] for node in documented if not node["description"]] == []
    assert {node["unique_id"] for node in documented if node["resource_type"] == "model"} <= set(catalog["nodes"])

    before = {path.name: path.read_bytes() for path in (folder / "seeds").glob("*.csv")}
    succeed("python", "seeds/make_demo.py", cwd=folder)
    assert {path.name: path.read_bytes() for path in (folder / "seeds").glob("*.csv")} == before
