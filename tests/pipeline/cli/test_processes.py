"""The program as a process: signals, terminals, and two runs at once."""

import os
import pty
import signal
from contextlib import suppress

import psutil
import pytest
import soundfile

import soundtex
from soundtex import SoundtexError
from tests.programs import start, wait_until
from tests.servers import ok_rows
from tests.sounds import snapshot, texture, write


def alive(processes):
    return [p for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


@pytest.fixture
def long_job(tmp_path):
    write(tmp_path / "a.wav", texture(20))
    (tmp_path / "m.csv").write_text("id,path\n" + "".join(f"{i},a.wav\n" for i in range(2000)))
    return tmp_path / "m.csv"


@pytest.mark.parametrize(("workers", "send"), [("2", os.killpg), ("0", os.kill)])
def test_ctrl_c_keeps_finished_work_and_leaves_no_workers(long_job, tmp_path, workers, send):
    store = tmp_path / "s.zarr"
    process = start("analyze", long_job, store, "--workers", workers)
    wait_until(lambda: ok_rows(store))
    with pytest.raises(SoundtexError, match="in use"):
        soundtex.analyze(long_job, store)
    saved, children = ok_rows(store), psutil.Process(process.pid).children(recursive=True)
    send(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=30)
    assert process.returncode == 130
    assert [line for line in err.splitlines() if not line.startswith("Measuring")] == [
        "Stopped. Finished work is kept; run the same command to go on."
    ]
    assert saved <= ok_rows(store) < 2000
    assert len(children) >= int(workers)
    wait_until(lambda: not alive(children), 10)


@pytest.mark.slow
def test_a_killed_synthesis_leaves_whole_files_and_no_lock_and_resumes(store, tmp_path):
    out, options = tmp_path / "out", {"seeds": 8, "seconds": 1, "impose": "env_var"}
    flags = [f"--{name}={value}" for name, value in options.items()]
    process = start("synthesize", store, out, "--workers", "1", *flags)
    wait_until((out / "manifest.csv").exists)
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()  # the coordinator alone: its workers must follow
    process.communicate(timeout=30)
    wait_until(lambda: not alive(children), 10)
    assert {len(soundfile.read(path)[0]) for path in out.rglob("*.wav")} == {20_000}
    for folder in (out, tmp_path / "undisturbed"):
        soundtex.synthesize_batch(store, folder, workers=0, **options)
    assert snapshot(out) == snapshot(tmp_path / "undisturbed")


def test_a_terminal_gets_a_bar_with_rate_and_time(library, tmp_path):
    ours, theirs = pty.openpty()
    process = start(
        "analyze", library, tmp_path / "s.zarr", stderr=theirs, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    shown = b""
    with suppress(OSError):  # which is how a terminal says that the other end has closed
        while piece := os.read(ours, 4096):
            shown += piece
    os.close(ours)
    process.communicate()
    assert "━" in shown.decode()
    assert "3/3 sounds" in shown.decode()
    assert "/s, took" in shown.decode()
