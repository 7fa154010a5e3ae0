"""Runs the examples of a page of the docs in order, in a copy of the project.

A block whose first line is a comment naming a file is saved as that file. `sh` and `python` blocks are run,
`sql` blocks are run on the page's last warehouse, and a `cron` block's command is run by the shell.
"""

import re
import shutil
from contextlib import nullcontext
from urllib.parse import urlsplit

import intercensal

from support.builds import succeed
from support.servers import postgres

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NAMED = re.compile(r"(?:#|--) ([\w./]+\.\w+)\n")
# The slower tests of installing run these for real. Here make only checks its target.
STAND_INS = 'pip() { :; }; make() { command make --dry-run "$@" >/dev/null; }; source() { :; }\n'


def examples(text):
    """Return a page's code blocks as (language, text), without the `text` blocks, which only show output."""
    return [block for block in BLOCK.findall(text) if block[0] != "text"]


def run_page(name, text, checkout, home):
    """Run a page's examples in a copy of the checkout under `home`, with a PostgreSQL server if the page names one."""
    folder = shutil.copytree(checkout, home / "intercensal")
    if name == "dbt.md":
        folder = home / "shop"
    with postgres() if "postgresql:" in text else nullcontext("") as address:
        server = urlsplit(address)
        variables = {
            "PGHOST": server.hostname,
            "PGPORT": server.port,
            "PGUSER": server.username,
            "PGPASSWORD": server.password,
        }
        environment = {key: str(value) for key, value in variables.items() if value} | {"HOME": str(home)}
        for language, example in examples(text):
            run_example(language, example, folder, environment)


def run_example(language, text, folder, environment):
    """Save or run one code block. Every SQL statement must return a row."""
    if named := NAMED.match(text):
        (folder / named[1]).parent.mkdir(parents=True, exist_ok=True)
        (folder / named[1]).write_text(text[named.end() :])
    elif language == "sql":
        newest = max(folder.glob("*.duckdb"), key=lambda path: path.stat().st_mtime)
        with intercensal.connect(newest, read_only=True) as connection:
            for statement in connection.extract_statements(text):
                assert connection.execute(statement).fetchall(), statement.query
    elif language == "python":
        succeed("python", "-c", text, cwd=folder)
    elif language == "cron":
        # The command follows the five fields of the schedule.
        command = text.split(maxsplit=5)[5]
        succeed("sh", "-c", command.replace(".venv/bin/", ""), cwd=folder, env=environment)
    else:
        assert language == "sh", f"A {language} block must name its file."
        succeed("bash", "-ec", STAND_INS + text, cwd=folder, env=environment)
