"""Things that go on in a user's dbt project between builds, none of which may harm the history."""

import duckdb
import pytest
import yaml
from support.builds import query, succeed, written
from support.made_up import crosstab, trend
from support.projects import repository, users_project

pytestmark = pytest.mark.faults

PACKAGE = "dbt_packages/intercensal"
USERS_SCHEMAS = "{% macro generate_schema_name(name, node) %}{{ name or target.schema }}{% endmacro %}"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    package = repository(tmp_path_factory.mktemp("package"))
    files = {"macros/schemas.sql": USERS_SCHEMAS, "selectors.yml": (package / "selectors.yml").read_text()}
    folder = users_project(tmp_path_factory.mktemp("project"), package, files)
    dbt_run(folder, crosstab())
    return folder


def dbt_run(folder, changing, *options):
    """Run the user's project on two studies: `steady`, which is always the same, and `changing`."""
    studies = {"steady": written(folder, crosstab(), "steady"), "changing": written(folder, changing, "changing")}
    installed = {"PYTHONPATH": str(folder / PACKAGE / "python_udfs")}
    variables = yaml.safe_dump({"intercensal_studies": studies})
    return succeed("dbt", "run", "--vars", variables, *options, cwd=folder, env=installed)


def rewrite(project, name, old, new):
    """Edit a file of the package as the project has installed it."""
    text = (project / PACKAGE / name).read_text()
    assert old in text
    (project / PACKAGE / name).write_text(text.replace(old, new, 1))


def refitted(project):
    return rows(project, "select count(*) from intercensal_work.stg_studies where is_changed") != [(0,)]


def reasons(project):
    found = rows(project, "select reason from intercensal.releases where study = 'steady' order by release")
    return [reason for (reason,) in found]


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


def test_editing_comments_refits_nothing(project):
    dbt_run(project, trend())
    rewrite(project, "models/results/int_results__cells.sql", "-- ", "-- A note.\n-- ")
    rewrite(project, "macros/sql/exact_sum.sql", "    (\n        sum(floor", "    {#- A note. -#}\n    (\n  sum(floor")
    rewrite(project, "python_udfs/intercensal/kernels/arrays.py", '"""Array', '# A note.\n"""All array')
    dbt_run(project, trend())
    assert (refitted(project), reasons(project)) == (False, ["first release"])


def test_a_change_of_code_that_moves_no_figure_refits_once_and_cuts_no_release(project):
    rewrite(project, "python_udfs/intercensal/kernels/arrays.py", "Flags =", "SPARE = 1\nFlags =")
    dbt_run(project, trend())
    assert (refitted(project), reasons(project)) == (True, ["first release"])
    dbt_run(project, trend())
    assert not refitted(project)


def test_a_change_to_a_model_or_a_macro_that_moves_a_figure_cuts_a_release(project):
    rewrite(project, "models/results/int_results__cells.sql", "names.label,", "upper(names.label),")
    dbt_run(project, trend())
    rewrite(project, "macros/sql/exact_sum.sql", "sum(floor({{ value }}))", "sum(floor({{ value }}) * 1.01)")
    dbt_run(project, trend())
    assert reasons(project) == ["first release", "code changed", "code changed"]


def test_a_users_table_under_a_views_name_is_kept_and_the_build_goes_on(project):
    with duckdb.connect(project / "shop.duckdb") as connection:
        connection.execute("drop view intercensal.area_lookup; create table intercensal.area_lookup as select 'mine'")
    assert "named area_lookup that intercensal did not make" in dbt_run(project, crosstab()).stdout
    assert rows(project, "from intercensal.area_lookup") == [("mine",)]
