"""Things that go on in a user's dbt project between builds, none of which may harm the history."""

import pytest
import yaml
from support.builds import query, succeed, written
from support.made_up import crosstab, trend
from support.projects import repository, users_project

pytestmark = pytest.mark.faults

OWN_SCHEMAS = "{% macro generate_schema_name(name, node) %}{{ name or target.schema }}{% endmacro %}"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    package = repository(tmp_path_factory.mktemp("package"))
    files = {"macros/schemas.sql": OWN_SCHEMAS, "selectors.yml": (package / "selectors.yml").read_text()}
    folder = users_project(tmp_path_factory.mktemp("project"), package, files)
    dbt_run(folder, crosstab())
    return folder


def dbt_run(folder, changing, *options):
    studies = {name: written(folder, one, name) for name, one in {"steady": crosstab(), "changing": changing}.items()}
    succeed("dbt", "run", "--vars", yaml.safe_dump({"intercensal_studies": studies}), *options, cwd=folder)


def rows(project, text):
    return query(project / "shop.duckdb", text).rows()


def test_results_are_found_under_the_projects_own_schema_names(project):
    succeed("intercensal", "publish", project / "out.duckdb", "--warehouse", project / "shop.duckdb")
    assert query(project / "out.duckdb", "from study_steady").height == 24 * 12


def test_a_dry_run_leaves_the_releases_visible(project):
    dbt_run(project, crosstab(), "--empty")
    assert rows(project, "select count(*) from intercensal.study_steady") == [(24 * 12,)]


def test_a_study_that_changes_its_kind_leaves_its_old_fit_behind(project):
    dbt_run(project, crosstab(1))
    dbt_run(project, trend(), "--selector", "trend")
    assert rows(project, "select count(*) from intercensal.estimates where study = 'changing'") == [(30 * 6,)]


def test_a_change_to_the_installed_models_cuts_a_release(project):
    model = project / "dbt_packages" / "intercensal" / "models" / "results" / "int_results__cells.sql"
    model.write_text(model.read_text().replace("0.165", "0.1"))
    dbt_run(project, trend())
    assert rows(project, "select reason from intercensal.releases where study = 'steady' order by release") == [
        ("first release",),
        ("code changed",),
    ]
