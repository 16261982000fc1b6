import time
from contextlib import suppress

import psutil
import pytest

import soundtex
from soundtex.sources.decoding import reader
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
    for kill in range(4):
        wait_until(lambda: len(workers()) == 2)
        workers()[kill % 3 > 0].kill()  # the older one, or one that is still starting
        time.sleep(1)
    assert ok_rows(store) < 300
    hurry()
    _, err = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in err) == (0, False), err
    assert_same_rows(store, job.parent / "calm.zarr")


def test_a_file_that_hangs_fails_alone(library, tmp_path, monkeypatch):
    reader_for = reader.reader_for
    monkeypatch.setenv("SOUNDTEX_HANG_SECONDS", "1.5")
    monkeypatch.setattr(
        reader, "reader_for", lambda p: time.sleep(9 * (p.name == "s0.wav")) or reader_for(p)
    )
    store = soundtex.analyze(library, tmp_path / "s.zarr", workers=0)
    assert store.status.values.tolist() == ["failed", "ok", "ok"]
    assert store.message.values[0].startswith("hung")
