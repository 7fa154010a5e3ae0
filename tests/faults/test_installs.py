"""The ways to install, each in a new virtual environment outside the checkout. They need the package index."""

import os
import re
import tomllib
from importlib import metadata

import openpyxl
import pytest
import yaml
from packaging.requirements import Requirement
from support.builds import query, real_study, shared, succeed, write_studies
from support.made_up import crosstab
from support.projects import repository, users_project

pytestmark = pytest.mark.faults

BETA = "select value from {} where study = 'ethnicity_2011' and method = 'gspree' and parameter = 'beta'"
R_BETA = pytest.approx(0.894747, abs=1e-6)


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    return repository(tmp_path_factory.mktemp("package"))


def installed(folder, *requirements):
    """Install into a new virtual environment, and return the folder of its scripts."""
    succeed("python", "-m", "venv", folder / "env")
    succeed(folder / "env" / "bin" / "pip", "install", "--quiet", *requirements)
    return folder / "env" / "bin"


def england(scripts, folder):
    """Build the studies of England with those scripts, and return the beta of gspree."""
    succeed(
        scripts / "intercensal", "build", shared("studies", "england_2011.yml"), "--warehouse", "w.duckdb", cwd=folder
    )
    return query(folder / "w.duckdb", BETA.format("parameters")).item()


def test_a_built_wheel_runs_england_and_the_demo_and_writes_nothing_into_itself(package, tmp_path):
    succeed("pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, package)
    scripts = installed(tmp_path, next(tmp_path.glob("*.whl")))

    def files():
        return {path: path.stat().st_mtime_ns for path in scripts.parent.glob("lib/*/site-packages/intercensal/**/*")}

    before = files()
    assert england(scripts, tmp_path) == R_BETA
    assert "Marrowland" in succeed(scripts / "intercensal", "demo", cwd=tmp_path).stdout
    assert files() == before != {}
    # The checkout is the same code, so it finds nothing to release.
    again = succeed(
        "intercensal", "build", shared("studies", "england_2011.yml"), "--warehouse", "w.duckdb", cwd=tmp_path
    )
    assert "unchanged at release 1" in again.stdout


def test_an_install_from_git_runs_england_alone_and_on_another_projects_models(package, tmp_path):
    scripts = installed(tmp_path, f"git+{package.as_uri()}")
    assert england(scripts, tmp_path) == R_BETA

    study, models = real_study("england_2011.yml", "ethnicity_2011"), {}
    for setting in ("areas", "proxies", "survey", "area_totals", "category_totals", "truth"):
        given = study[setting][0] if setting == "proxies" else study[setting]
        models[f"models/{setting}.sql"] = f"select * from '{given.pop('file')}'"
        given["ref"] = setting
    project = users_project(
        tmp_path / "shop", package, models, scripts / "dbt", vars={"intercensal_studies": {"ethnicity_2011": study}}
    )
    succeed(scripts / "dbt", "build", "--warn-error", cwd=project)
    assert query(project / "shop.duckdb", BETA.format("analytics_intercensal.parameters")).item() == R_BETA


def test_the_lowest_versions_that_are_declared_read_every_format_and_write_every_target(package, tmp_path):
    project = tomllib.loads((package / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["stats"]
    lowest = (re.sub(r">=([\d.]+).*", r"==\1", requirement) for requirement in declared)
    scripts = installed(tmp_path, package, *lowest, "pytest", "pytest-xdist", "hypothesis", "openpyxl", "pyshp", "xlwt")
    succeed(scripts / "intercensal", "demo", cwd=tmp_path)
    for target in (["out"], ["out.duckdb"], ["out.xlsx"], ["out.gpkg", "--study", "tenure"]):
        succeed(scripts / "intercensal", "publish", *target, "--warehouse", "demo.duckdb", cwd=tmp_path)
    rows = openpyxl.load_workbook(tmp_path / "out.xlsx")["estimates"].max_row
    assert rows - 1 == query(tmp_path / "demo.duckdb", "from estimates").height
    tests = [f"tests/intake/test_{name}.py" for name in ("settings", "formats", "places", "reshaping", "roles")]
    (package.parent / "shared").symlink_to(shared())
    succeed(scripts / "pytest", "-q", "-p", "no:cacheprovider", *tests, "tests/kernels/test_raking.py", cwd=package)


def test_dbt_1_12_builds_from_the_command_line_and_in_a_project(package, tmp_path):
    """dbt 1.12 is installed without its experimental parser, whose install downloads a binary."""
    install = ["pip", "install", "--quiet", "--no-deps", "--target", newer := tmp_path / "newer"]
    succeed(*install, "dbt-core==1.12.*")
    needed = [Requirement(text) for text in next(metadata.distributions(path=[str(newer)])).requires]
    lacking = [str(wanted) for wanted in needed if "experimental" not in wanted.name and not is_installed(wanted)]
    succeed("pip", "install", "--quiet", "--target", more := tmp_path / "more", *lacking)
    env, dbt = {"PYTHONPATH": f"{newer}{os.pathsep}{more}"}, ["python", "-m", "dbt.cli.main"]
    studies = write_studies(tmp_path, {"table": crosstab()})
    for warehouse in ("parsed.duckdb", "cached.duckdb"):
        done = succeed("intercensal", "build", studies, "--warehouse", warehouse, "--verbose", cwd=tmp_path, env=env)
        assert "dbt=1.12" in done.stdout
    users_project(tmp_path, package, {}, vars={"intercensal_studies": yaml.safe_load(studies.read_text())})
    succeed(*dbt, "build", cwd=tmp_path, env=env)
    figures = query(tmp_path / "shop.duckdb", "from analytics_intercensal.estimates order by all")
    assert figures.equals(query(tmp_path / "cached.duckdb", "from estimates order by all"))


def is_installed(requirement):
    if requirement.marker and not requirement.marker.evaluate():
        return True
    return any(found.version in requirement.specifier for found in metadata.distributions(name=requirement.name))


def test_make_demo_works_in_a_fresh_clone(package, tmp_path):
    succeed("git", "clone", package, tmp_path)
    assert "Ashbury" in succeed("make", "demo", cwd=tmp_path).stdout
    assert (tmp_path / "demo.html").is_file()
    assert succeed("git", "status", "--porcelain", cwd=tmp_path).stdout == ""
