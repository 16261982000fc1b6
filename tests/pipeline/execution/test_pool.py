import os
import subprocess
import sys
import time

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from soundtex.execution.pool import Pool


def results(pool, function, items):
    return dict(pool.map(function, items, lambda _: 0.001, len(items), 100))


@pytest.mark.parametrize("on_workers", [False, True])
def test_an_error_fails_its_own_item(client, on_workers):
    with Pool(None, client) if on_workers else Pool(0, None) as pool:
        got = results(pool, lambda x: 6 // x, [1, 0, 2])
    bug = got.pop(0)
    assert got == {1: 6, 2: 3}
    assert bug.cause.startswith("a bug in soundtex, not in your input: ZeroDivisionError")
    assert "in <lambda>" in bug.traceback


def test_an_item_that_hangs_is_tried_twice_and_fails_alone(client, tmp_path, monkeypatch):
    def work(x):
        (tmp_path / f"{x} {time.time()}").touch()
        time.sleep(20 * (x == 1))
        return x

    monkeypatch.setenv("SOUNDTEX_HANG_SECONDS", "0.5")
    with Pool(None, client) as pool:
        got = dict(pool.map(work, [0, 1, 2], lambda _: 0.001, 3, 100, watch=True))
    assert (got.pop(1).hung, got, len(list(tmp_path.iterdir()))) == (True, {0: 0, 2: 2}, 4)


def test_a_result_that_is_slow_to_arrive_is_waited_for(client, monkeypatch):
    class Slow:
        def __reduce__(self):
            time.sleep(0.1)
            return str, ("arrived",)

    monkeypatch.setattr("soundtex.execution.dispatch.POLL_SECONDS", 0.01)
    with Pool(None, client) as pool:
        assert results(pool, lambda _: Slow(), [0, 1]) == {0: "arrived", 1: "arrived"}


def test_an_item_that_kills_workers_fails_alone(monkeypatch):
    monkeypatch.setattr("soundtex.execution.dispatch.MIN_TRIALS", 1)
    with Pool(2, None) as pool:
        got = results(pool, lambda x: os._exit(1) if x == 2 else x, [0, 1, 2, 3])
    assert "crashed" in got.pop(2).cause
    assert got == {0: 0, 1: 1, 3: 3}


def test_items_are_drawn_only_as_there_is_room(client):
    items = iter(range(10_000))
    with Pool(None, client) as pool:
        next(pool.map(abs, items, lambda _: 1, 10_000, 10_000))
    assert next(items) < 10


def test_a_small_job_stays_in_this_process_on_one_blas_thread():
    def place(_):
        return os.getpid(), {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"}

    with threadpool_limits(2), Pool(None, None) as pool:
        assert list(pool.map(place, [0], lambda _: 1, 1, 1)) == [(0, (os.getpid(), {1}))]
        assert place(None)[1] == {2}


def test_local_clusters_listen_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    hosts = {c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"}
    assert hosts == {"127.0.0.1"}


def test_a_script_needs_no_main_guard(library, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import soundtex\nprint(soundtex.analyze('library', 's.zarr', workers=1).sizes['sound'])\n"
    )
    result = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert result.stdout == "3\n"
