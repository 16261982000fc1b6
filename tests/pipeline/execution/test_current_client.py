"""An explicit argument wins, then Dask's current Client, then soundtex's own choice."""

import urllib.request
import uuid
from importlib.util import find_spec

import dask
import pytest
import xarray as xr
from dask.utils import key_split
from distributed import Client, LocalCluster
from distributed.diagnostics.plugin import SchedulerPlugin

import soundtex
from soundtex.locations import location
from tests.sounds import snapshot

QUICK = {"seconds": 0.25, "impose": "env_mean"}


class TaskNames(SchedulerPlugin):
    def __init__(self):
        self.seen = set()

    def transition(self, key, start, finish, *_, **__):
        self.seen.add(key_split(key))


@pytest.fixture
def sent(client):
    """Make the client current, and give the names of the tasks that it has been sent."""
    names = TaskNames()
    client.cluster.scheduler.add_plugin(names, name="names")
    with dask.config.set(scheduler=client):
        yield names.seen
    client.cluster.scheduler.remove_plugin("names")


@pytest.mark.parametrize(
    "task", ["measure_row", "measure_excerpt", "synthesize_wav", "compare_pair", "pca_of_chunk"]
)
def test_work_goes_to_the_current_client_unless_workers_is_0(library, store, tmp_path, sent, task):
    sound = library / "a/s0.wav"
    call = {
        "measure_row": lambda out, **where: soundtex.analyze(library, out, **where),
        "measure_excerpt": lambda out, **where: soundtex.measure_many(library, **where),
        "synthesize_wav": lambda out, **where: soundtex.synthesize_batch(
            sound, out, **QUICK, **where
        ),
        "compare_pair": lambda out, **where: soundtex.compare(sound, sound, **where),
        "pca_of_chunk": lambda out, **where: soundtex.pca(store, **where),
    }[task]
    call(tmp_path / "here", workers=0)
    assert not sent
    call(tmp_path / "there")
    assert task in sent
    assert "check_and_call" not in sent


def test_workers_that_cannot_reach_the_files_are_passed_over_with_a_note(
    library, store, tmp_path, sent, caplog
):
    private = location(f"memory://{uuid.uuid4().hex}")
    for name, content in snapshot(library).items():
        (private / name.as_posix()).write_bytes(content)
    found = soundtex.analyze(str(private), str(private / "s.zarr"))
    scores = soundtex.pca(str(private / "s.zarr")).scores
    assert not sent
    assert caplog.text.count("working here, and not on the current Dask Client") == 2
    assert "cannot reach memory://" in caplog.text
    with dask.config.set(scheduler="sync"):
        xr.testing.assert_equal(found.mod_power, soundtex.open_store(store).mod_power)
        xr.testing.assert_allclose(scores, soundtex.pca(store).scores)


def test_a_client_with_no_workers_is_not_waited_for(library, caplog):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **loopback) as cluster, Client(cluster):
        assert soundtex.measure_many(library).sizes["sound"] == 3
    assert "it has no workers" in caplog.text


def test_a_call_inside_a_task_does_not_wait_for_other_tasks(library, client):
    futures = [client.submit(soundtex.measure_many, library, pure=False) for _ in range(2)]
    assert [future.result(timeout=120).sizes["sound"] for future in futures] == [3, 3]


@pytest.mark.slow
def test_a_profile_turns_on_the_dashboard_on_loopback(library, tmp_path, caplog):
    profile = tmp_path / "watched.yaml"
    profile.write_text("soundtex:\n  workers: 1\n  dashboard: 0\nlocal: {}\n")
    if not find_spec("bokeh"):
        with pytest.raises(soundtex.SoundtexError, match="pip install bokeh"):
            soundtex.measure_many(library, cluster=profile)
        return
    with soundtex.open_cluster(profile):
        address = caplog.text.partition("dashboard is at ")[2].split()[0]
        assert address.startswith("http://127.0.0.1:")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(address) as page:
            assert b"Dask Diagnostic UI" in page.read()
