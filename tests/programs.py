"""Running the command line: in this process for speed, or in its own where that matters."""

import os
import subprocess
import sys
import time

from typer.testing import CliRunner

from soundtex.cli.app import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def start(*arguments, **options):
    """In a process group of its own, as a shell would."""
    return subprocess.Popen(
        [sys.executable, "-m", "soundtex", *map(os.fspath, arguments)],
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options,
        start_new_session=True,
    )


def finish(*arguments, **options):
    process = start(*arguments, **options)
    out, err = process.communicate(timeout=120)
    return process.returncode, out, err


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def wait_long(condition):
    """For what takes a server many seconds, and is costly to ask about."""
    wait_until(lambda: condition() or time.sleep(2), 300)
