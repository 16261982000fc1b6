import threading
from contextlib import suppress
from types import SimpleNamespace

import psutil
import pytest

import soundtex
from soundtex.sources.decoding import reader, watch
from tests.programs import start, wait_until
from tests.servers import assert_same_rows, ok_rows, slowed


@pytest.mark.slow
def test_workers_killed_again_and_again_lose_nothing(job, tmp_path):
    store, (preload, hurry) = tmp_path / "s.zarr", slowed(tmp_path, 0.3)
    (profile := tmp_path / "slowed.yaml").write_text(
        f"local: {{}}\ndistributed: {{worker: {{preload: [{preload}]}}}}"
    )
    process = start("analyze", job, store, "--cluster", profile, "--workers", "2")

    def workers():
        with suppress(psutil.Error):
            children = psutil.Process(process.pid).children()
            return [child for child in children if "soundtex worker" in str(child.cmdline())]
        return []

    wait_until(lambda: ok_rows(store))
    (tmp_path / "slowed.on").write_text("hold")
    killed = set()
    for kill in range(4):
        wait_until(lambda: len(set(workers()) - killed) == 2)
        alive = [worker for worker in workers() if worker not in killed]
        killed.add(victim := alive[0 if kill % 3 == 0 else 1])  # the older, or one that is starting
        victim.kill()
    assert ok_rows(store) < 300
    hurry()
    _, err = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in err) == (0, False), err
    assert_same_rows(store, job.parent / "calm.zarr")


def test_a_file_that_hangs_fails_alone(library, tmp_path, monkeypatch):
    reader_for, clock, released = reader.reader_for, [0.0], threading.Event()

    def hanging(path):
        if path.name == "s0.wav":
            clock[0] += 1000
            released.wait()
        return reader_for(path)

    monkeypatch.setattr(watch, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(reader, "reader_for", hanging)
    store = soundtex.analyze(library, tmp_path / "s.zarr", workers=0)
    released.set()
    assert store.status.values.tolist() == ["failed", "ok", "ok"]
    assert store.message.values[0].startswith("hung")
