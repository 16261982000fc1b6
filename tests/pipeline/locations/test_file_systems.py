"""What network file systems do to locks and to deleted files, and what killed runs leave."""

import errno
import fcntl
import os
import subprocess
import sys
import threading
import time

import pytest

import soundtex
from soundtex import SoundtexError
from soundtex.locations import locking, temporary
from tests.programs import run, wait_until
from tests.servers import assert_same_rows

FLOCKS = {
    "ENOLCK": errno.ENOLCK,
    "ENOSYS": errno.ENOSYS,
    "local to a node": 0,  # so that it succeeds on every host
}
# A run on another host, which stops at its first sound until its input is closed.
OTHER_HOST = """
import fcntl, socket, sys
def flock(*_):
    if number := int(sys.argv[1]):
        raise OSError(number, "no locks")
fcntl.flock, socket.gethostname = flock, lambda: "node7"
import soundtex
from soundtex.execution import tasks
def waiting(work, seconds):
    print(flush=True), sys.stdin.read()
    return work()
tasks.watched = waiting
soundtex.analyze(*sys.argv[2:], workers=0)
"""
KILLED_WRITER = """
import os, sys
from pathlib import Path
from soundtex.locations import files, temporary
with temporary.temporary_folder() as folder, files.replacing(Path(sys.argv[1])) as partial:
    (folder / "audio").touch(), partial.touch()
    print(flush=True), sys.stdin.read()
    os._exit(9)
"""


def paused(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert process.stdout.readline()
    return process


def break_flock(monkeypatch, number):
    def flock(*_):
        if number:
            raise OSError(number, "no locks")

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.fixture
def quick_leases(monkeypatch):
    break_flock(monkeypatch, errno.ENOLCK)
    monkeypatch.setattr(locking, "RENEW_SECONDS", 0.06)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FLOCKS)
def test_one_writer_works_and_one_on_another_host_is_refused(
    kind, library, store, tmp_path, monkeypatch
):
    break_flock(monkeypatch, FLOCKS[kind])
    path = tmp_path / "shared.zarr"
    first = paused(OTHER_HOST, FLOCKS[kind], library, path)
    second = run("analyze", library, path)
    first.communicate(timeout=60)
    assert (first.returncode, second.exit_code) == (0, 1)
    assert f"{path}: in use by another soundtex run, on node7" in second.stderr
    assert_same_rows(path, store)

    (library / "b/s1.wav").unlink()
    assert soundtex.analyze(library, path, prune=True).sizes["sound"] == 2
    assert (
        run("synthesize", path, tmp_path / "out", "--seconds", 0.5, "--impose", "env_var").exit_code
        == 0
    )


def test_of_many_that_start_together_one_gets_the_lease(quick_leases, tmp_path):
    together, results = threading.Barrier(6), []

    def contend():
        together.wait()
        try:
            with locking.exclusive(tmp_path / ".lock", tmp_path):
                results.append("held")
                wait_until(lambda: len(results) == 6)
        except SoundtexError:
            results.append("refused")

    threads = [threading.Thread(target=contend) for _ in range(6)]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    assert sorted(results) == ["held"] + ["refused"] * 5
    assert locking.claim_names(tmp_path / ".lock") == []


def test_a_silent_run_loses_its_lease_and_learns_of_it(quick_leases, tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "STALE_SECONDS", 0.5)
    frozen = locking.Lease(tmp_path / ".lock", tmp_path)
    frozen.acquire()
    with (
        locking.exclusive(tmp_path / ".lock", tmp_path),
        pytest.raises(SoundtexError, match="another run has taken over"),
    ):
        frozen.check()


def test_pruning_passes_over_files_that_nfs_cannot_delete(library, store, monkeypatch):
    for folder in (store, store / "status", store / "env_mean"):
        (folder / ".nfs00000000012ab34c00000001").touch()
    (library / "b/s1.wav").unlink()

    def busy(path, unlink=os.unlink, **options):
        if os.path.split(path)[1].startswith(".nfs"):
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY), path)
        unlink(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", busy)
        assert soundtex.analyze(library, store, prune=True).sizes["sound"] == 2
        (library / "a/s2.wav").unlink()
        assert soundtex.analyze(library, store, prune=True).sizes["sound"] == 1
    monkeypatch.setattr(temporary, "owner_has_ended", lambda token: True)
    soundtex.analyze(library, store)
    assert sorted(path.name for path in store.parent.iterdir()) == ["library", store.name]


def test_a_killed_runs_temporary_files_go_and_a_live_runs_stay(store, tmp_path, monkeypatch):
    scratch, tables = tmp_path / "scratch", tmp_path / "tables"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    killed, live = (paused(KILLED_WRITER, tables / "t.csv") for _ in range(2))
    killed.communicate()
    assert [len(list(folder.iterdir())) for folder in (scratch, tables)] == [2, 2]

    assert run("export", store, tables / "t.parquet").exit_code == 0
    with temporary.temporary_folder(scratch):
        pass
    for left in (*scratch.iterdir(), *set(tables.iterdir()) - {tables / "t.parquet"}):
        assert f"{live.pid:08x}" in left.name
    assert [len(list(folder.iterdir())) for folder in (scratch, tables)] == [1, 2]
    live.communicate()


def test_another_hosts_temporary_files_go_only_after_a_week(tmp_path):
    for days in (6, 8):
        (file := tmp_path / f".{days:028x}.partial").touch()
        os.utime(file, (time.time() - days * 86_400,) * 2)
    temporary.remove_abandoned(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [f".{6:028x}.partial"]
