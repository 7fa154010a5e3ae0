"""Runs the command line in a process that is forked with the slowest libraries already imported.

Importing dbt is a quarter of a small build. The tests of installing, of signals and of the environment start afresh.
"""

import atexit
import multiprocessing
import os
import subprocess
import sys
import tempfile

# None of them starts a thread when it is imported.
PRELOADED = [
    *("dbt.cli.main", "dbt.task.run", "dbt.task.build", "dbt.parser.manifest", "pydantic.main", "sqlglot"),
    *(f"scipy.{name}" for name in ("special", "sparse", "linalg", "optimize", "spatial")),
    *("matplotlib.figure", "matplotlib.backends.backend_agg"),
]
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(PRELOADED)


def forked(words, cwd, environment):
    with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as errors:
        process = CONTEXT.Process(
            target=as_command, args=(words, cwd or os.curdir, environment, [out.name, errors.name])
        )
        process.start()
        process.join()
        return subprocess.CompletedProcess(words, process.exitcode, out.read(), errors.read())


def as_command(words, cwd, environment, outputs):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), number)
    sys.argv = words
    from intercensal.cli import main

    try:
        sys.exit(main())
    finally:
        atexit._run_exitfuncs()
