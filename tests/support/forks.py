"""Runs the command line in a forked process, which skips work that is the same in every build.

Importing dbt is a quarter of a small build, and compiling Jinja templates a sixth of the rest. The tests of installing,
of signals and of the environment start a new process instead, and so do all of that work.
"""

import atexit
import hashlib
import marshal
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import jinja2

# None of them starts a thread when it is imported.
PRELOADED = [
    *("dbt.cli.main", "dbt.task.run", "dbt.task.build", "dbt.parser.manifest", "pydantic.main", "sqlglot"),
    *(f"scipy.{name}" for name in ("special", "sparse", "linalg", "optimize", "spatial")),
    *("matplotlib.figure", "matplotlib.backends.backend_agg"),
]
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(PRELOADED)
# The variable that names the folder of compiled templates, which lasts for one run of the tests.
TEMPLATES_VARIABLE = "COMPILED_TEMPLATES_OF_TESTS"


def forked(words, cwd, environment):
    """Run an `intercensal` command, and return what `subprocess.run` would, with its output captured."""
    with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as errors:
        process = CONTEXT.Process(
            target=as_command, args=(words, cwd or os.curdir, environment, [out.name, errors.name])
        )
        process.start()
        process.join()
        return subprocess.CompletedProcess(words, process.exitcode, out.read(), errors.read())


def as_command(words, cwd, environment, outputs):
    """Turn the forked process into the command. `outputs` are the files for its standard output and error."""
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), number)
    sys.argv = words
    if TEMPLATES_VARIABLE in environment:
        share_compiled_templates(Path(environment[TEMPLATES_VARIABLE]))
    from intercensal.cli import main

    try:
        sys.exit(main())
    finally:
        # multiprocessing ends a process without running these.
        atexit._run_exitfuncs()


def share_compiled_templates(folder):
    """Make Jinja keep the bytecode of each template in the folder, and reuse it for the same text.

    Jinja's own bytecode cache serves only templates that come from a loader, and dbt's come from strings.
    """
    compile_afresh = jinja2.Environment.compile

    def compile_once(environment, source, *arguments, **options):
        if arguments or options or not isinstance(source, str):
            return compile_afresh(environment, source, *arguments, **options)
        key = repr([type(environment), sorted(environment.extensions), environment.autoescape, source])
        path = folder / hashlib.sha256(key.encode()).hexdigest()
        if path.exists():
            return marshal.loads(path.read_bytes())
        code = compile_afresh(environment, source)
        # The other worker may read the file at any moment, so it appears whole.
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
            draft.write(marshal.dumps(code))
        Path(draft.name).replace(path)
        return code

    jinja2.Environment.compile = compile_once
