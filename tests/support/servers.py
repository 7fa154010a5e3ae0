"""A temporary PostgreSQL server for the tests, on 127.0.0.1."""

import os
import shutil
import socket
import tempfile
from contextlib import contextmanager
from pathlib import Path

from support.builds import need, succeed

PASSWORD = "s3cret-Zx9"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def postgres():
    """Start a server, yield the address of its database `postgres`, and stop it afterwards."""
    starter = need(max(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), default=shutil.which("pg_ctl")), "PostgreSQL")
    # The server refuses to run as root.
    owner = {"user": "postgres"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder:
        if owner:
            shutil.chown(folder, "postgres")
        Path(folder, "password").write_text(PASSWORD)
        port, control = free_port(), [starter, "-D", f"{folder}/data", "-w"]
        succeed(
            *control,
            "init",
            "-o",
            f"-U owner -A scram-sha-256 --pwfile={folder}/password -E UTF8 --no-locale --no-sync",
            cwd=folder,
            **owner,
        )
        succeed(
            *control,
            "start",
            "-l",
            f"{folder}/log",
            "-o",
            f"-h 127.0.0.1 -p {port} -k {folder} -F",
            cwd=folder,
            **owner,
        )
        try:
            yield f"postgresql://owner:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            succeed(*control, "stop", "-m", "immediate", cwd=folder, **owner)
