"""What people who use dbt do every day, in a project with its own aliases, run from outside its folder."""

import shutil

import pytest
import yaml
from support.builds import query, run, succeed, written
from support.made_up import crosstab
from support.projects import repository, users_project

pytestmark = pytest.mark.faults

FILES = {
    "macros/aliases.sql": "{% macro generate_alias_name(name, node) %}my_{{ name or node.name }}{% endmacro %}",
    "models/cells.sql": "select count(*) as cells from {{ ref('intercensal', 'estimates') }}",
}


class Project:
    """A user's dbt project in `folder`, whose commands are run from the folder `elsewhere`."""

    def __init__(self, folder, elsewhere):
        self.folder, self.elsewhere = folder, elsewhere

    def dbt(self, *words, runner=succeed):
        return runner("dbt", *words, "--project-dir", self.folder, "--profiles-dir", self.folder, cwd=self.elsewhere)

    def edit(self, name, change):
        document = yaml.safe_load((self.folder / name).read_text())
        change(document)
        (self.folder / name).write_text(yaml.safe_dump(document))

    def set_studies(self, **studies):
        studies = {name: written(self.folder, study, name) for name, study in studies.items()}
        self.edit("dbt_project.yml", lambda project: project.update(vars={"intercensal_studies": studies}))

    def rows(self, text):
        return query(self.folder / "shop.duckdb", text).rows()


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = users_project(tmp_path_factory.mktemp("project"), repository(tmp_path_factory.mktemp("package")), FILES)

    def add_target(profiles):
        outputs = profiles["shop"]["outputs"]
        outputs["dev"]["path"] = str(folder / "shop.duckdb")
        outputs["trial"] = outputs["dev"] | {"schema": "trial"}

    project = Project(folder, tmp_path_factory.mktemp("elsewhere"))
    project.edit("profiles.yml", add_target)
    project.set_studies(table=crosstab())
    project.dbt("run")
    shutil.copytree(folder / "target", folder / "state")
    return project


def test_aliases_apply_to_the_users_models_and_files_are_found_in_the_projects_folder(project):
    assert project.rows("from analytics.my_cells") == [(24 * 12,)]
    assert project.rows("select count(*) from analytics_intercensal.study_table") == [(24 * 12,)]
    succeed("intercensal", "publish", project.elsewhere / "out.csv", "--warehouse", project.folder / "shop.duckdb")


def test_deferring_from_the_middle_builds_the_rest_in_a_new_schema(project):
    project.dbt(
        "run", "--select", "int_crosstab__fit+", "--defer", "--state", project.folder / "state", "--target", "trial"
    )
    cells = "select area, category, estimate from {}_intercensal.estimates order by all"
    assert project.rows(cells.format("trial")) == project.rows(cells.format("analytics")) != []


@pytest.mark.parametrize("compares_unrendered", [False, True])
def test_a_change_of_settings_and_nothing_else_counts_as_modified(project, compares_unrendered):
    def modified():
        words = [
            "ls",
            "--quiet",
            "--select",
            "state:modified+",
            "--state",
            project.folder / "before",
            "--output",
            "name",
        ]
        return project.dbt(*words).stdout.split()

    flag = {"state_modified_compare_more_unrendered_values": compares_unrendered}
    project.edit("dbt_project.yml", lambda document: document["flags"].update(flag))
    project.set_studies(table=crosstab())
    project.dbt("parse", "--target-path", project.folder / "before")
    assert modified() == []
    project.set_studies(table=crosstab(confidence=0.9))
    assert {"stg_request", "int_releases__new", "cells"} <= set(modified())


def test_retry_reads_a_mended_input_and_rebuilds_what_rests_on_it(project):
    project.set_studies(table=crosstab(), late=crosstab(1))
    # The working directory is not searched.
    (project.folder / "late_truth.csv").rename(project.elsewhere / "late_truth.csv")
    assert "is not a file" in project.dbt("run", runner=run).stdout
    (project.elsewhere / "late_truth.csv").rename(project.folder / "late_truth.csv")
    project.dbt("retry")
    assert project.rows("from analytics.my_cells") == [(2 * 24 * 12,)]


def test_the_operations_approve_and_withdraw_a_draft(project):
    def operation(name, arguments, runner=succeed):
        return project.dbt("run-operation", f"intercensal.{name}", "--args", arguments, runner=runner).stdout

    def cells():
        return project.rows("select count(*) from analytics_intercensal.study_reviewed")[0][0]

    project.set_studies(table=crosstab(), reviewed=crosstab(review=True, disclosure={"round_to": 5}))
    project.dbt("run")
    assert "embargoed until 2999-01-01 08:30" in operation(
        "approve", "{study: reviewed, at: 2999-01-01 09:30:00+01:00}"
    )
    assert cells() == 0
    assert "now current" in operation("approve", "{study: reviewed, at: now, note: It's fine.}")
    assert cells() == 24 * 12
    rounded = "select distinct estimate % 5 from analytics_intercensal.published_estimates where study = 'reviewed'"
    assert project.rows(rounded) == [(0,)]
    assert "needs a note" in operation("withdraw", "{study: reviewed, release: 1}", run)
    assert "no current release" in operation("withdraw", "{study: reviewed, release: 1, note: Wrong.}")
    assert (cells(), project.rows(rounded)) == (0, [])


def test_the_operation_retires_a_study(project):
    assert "no study" in project.dbt("run-operation", "intercensal.retire", "--args", "{study: x}", runner=run).stdout
    project.dbt("run-operation", "intercensal.retire", "--args", "{study: table}")
    assert project.rows("from analytics_intercensal.estimates where study = 'table'") == []
    assert project.rows("from analytics_intercensal.estimate_history where study = 'table'") != []
