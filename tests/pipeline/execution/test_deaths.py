import time
from contextlib import suppress

import psutil
import pytest

import soundtex
from soundtex.sources.decoding import reader
from tests.programs import start, wait_until
from tests.servers import assert_same_rows, ok_rows


@pytest.mark.slow
def test_workers_killed_again_and_again_lose_nothing(job, tmp_path):
    store, kills = tmp_path / "s.zarr", 0
    process = start("analyze", job, store, "--workers", "2")
    wait_until(lambda: ok_rows(store))
    while process.poll() is None and kills < 20:
        with suppress(psutil.Error, IndexError):
            children = psutil.Process(process.pid).children()
            workers = [child for child in children if "soundtex worker" in str(child.cmdline())]
            workers[kills % 3 > 0].kill()  # the older one, or one that is still starting
            kills += 1
        time.sleep(2)
    _, err = process.communicate(timeout=120)
    assert (process.returncode, kills > 0, "Traceback" in err) == (0, True, False), err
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
