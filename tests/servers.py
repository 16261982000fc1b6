"""Servers and other programs that a test starts on loopback, and stops."""

import os
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress

import soundtex
from soundtex import SoundtexError
from tests.programs import wait_until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(*command, port=None, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(list(map(str, command)), start_new_session=True, **quiet | options)
    try:
        wait_until(lambda: port is None or answers(port))
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def ok_rows(store):
    try:
        return soundtex.info(store)["ok"]
    except SoundtexError:  # not there yet
        return 0


def assert_same_rows(one, other):
    """But for when their files last changed, which a copy does not keep."""
    first, second = (
        soundtex.open_store(store).drop_vars("file_mtime_ns") for store in (one, other)
    )
    assert (first.status == "ok").any()
    assert first.load().equals(second.load())


SLOWED = """
import os, time
from soundtex.execution import tasks
from soundtex.sources.decoding import watch

def slowly(*arguments):
    if os.path.exists("{switch}"):
        time.sleep({seconds})
    while os.path.exists("{switch}") and os.path.getsize("{switch}"):
        time.sleep(0.05)
    return watch.watched(*arguments)

tasks.watched, tasks.MAX_TASK_SECONDS = slowly, 2  # tasks were sized for the usual speed
"""


def slowed(folder, seconds):
    """Return a Dask preload that adds so many seconds to each sound, and a function to end that.

    So a run lasts for as long as a test needs, and takes no more of the processor. While the file
    `slowed.on` in the folder has any content, no sound begins at all.
    """
    (switch := folder / "slowed.on").touch()
    (folder / "slowed.py").write_text(SLOWED.format(seconds=seconds, switch=switch))
    return str(folder / "slowed.py"), switch.unlink
