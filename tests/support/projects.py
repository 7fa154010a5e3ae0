"""A copy of the package as a git repository, and a user's dbt project that installs it."""

import shutil

import yaml

from support.builds import ROOT, need, succeed


def repository(folder):
    """Copy the working tree into a new git repository and commit it, so that tests see uncommitted changes too."""
    need(shutil.which("git") and (ROOT / ".git").exists(), "git, or this checkout's history,")
    for name in succeed("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout.splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    for command in (
        ["init", "-b", "main"],
        ["add", "-A"],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "copy"],
    ):
        succeed("git", *command, cwd=folder)
    return folder


def users_project(folder, package, files, dbt="dbt", settings=None, **project):
    """Write a dbt project named shop, and install the package in it from the git repository `package`.

    `files` maps further paths to their text. `settings` go into the profile, and keywords into dbt_project.yml.
    """
    profile = {
        "type": "duckdb",
        "path": "shop.duckdb",
        "schema": "analytics",
        "threads": 4,
        "plugins": [{"module": "intercensal.plugin"}],
        "settings": settings or {},
    }
    documents = {
        "dbt_project.yml": {
            "name": "shop",
            "profile": "shop",
            "flags": {"send_anonymous_usage_stats": False},
            **project,
        },
        "profiles.yml": {"shop": {"target": "dev", "outputs": {"dev": profile}}},
        "packages.yml": {"packages": [{"git": package.as_uri(), "revision": "main", "warn-unpinned": False}]},
    }
    texts = {name: yaml.safe_dump(content) for name, content in documents.items()} | files
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    succeed(dbt, "deps", cwd=folder)
    return folder
