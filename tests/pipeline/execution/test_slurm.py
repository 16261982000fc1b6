"""Against a real SLURM: `.ci/with-slurm pytest tests/pipeline/execution/test_slurm.py`."""

import os
import subprocess

import pytest

from tests.programs import finish, run, start, wait_until
from tests.servers import assert_same_rows, ok_rows
from tests.sounds import snapshot

pytestmark = pytest.mark.skipif(
    "SOUNDTEX_TEST_SLURM" not in os.environ, reason="needs the SLURM that .ci/with-slurm starts"
)


@pytest.fixture(autouse=True)
def shared(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS__HOST", "127.0.0.1")
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__SHARED_TEMP_DIRECTORY", str(tmp_path / "shared"))
    yield
    assert not queue()
    assert not list((tmp_path / "shared").iterdir())


def queue(*options):
    return subprocess.check_output(
        ["squeue", "--noheader", "--format=%i", *options], text=True
    ).split()


def test_analysis_survives_a_cancelled_job(job, tmp_path):
    store = tmp_path / "s.zarr"
    process = start("analyze", job, store, "--cluster", "slurm", "--workers", "1")
    wait_until(lambda: ok_rows(store))
    subprocess.run(["scancel", *queue("--states=RUNNING")], check=True)
    assert ok_rows(store) < 300
    _, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    assert_same_rows(store, job.parent / "calm.zarr")


def test_synthesis_equals_a_local_run(store, tmp_path):
    options = ("--seconds", "1", "--seeds", "2", "--impose", "marginals")
    status, _, err = finish("synthesize", store, tmp_path / "far", *options, "--cluster", "slurm")
    run("synthesize", store, tmp_path / "near", *options, "--workers", 0)
    assert status == 0, err
    assert snapshot(tmp_path / "far") == snapshot(tmp_path / "near")


def test_the_user_hears_of_the_queue_and_even_a_kill_empties_it(job, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__JOB_EXTRA_DIRECTIVES", "['--hold']")
    process = start("analyze", job, tmp_path / "s.zarr", "--cluster", "slurm", "--workers", "3")
    assert "3 job(s) wait in the SLURM queue" in next(
        line for line in process.stderr if "note" in line
    )
    process.kill()
    process.communicate()
    wait_until(lambda: not queue() and not list((tmp_path / "shared").iterdir()), 20)


@pytest.mark.parametrize(
    ("setting", "value", "words"),
    [("QUEUE", "nowhere", "partition"), ("PYTHON", "/no/python", "/no/python: No such file")],
)
def test_jobs_that_cannot_run_give_one_message(
    library, tmp_path, monkeypatch, setting, value, words
):
    monkeypatch.setenv(f"DASK_JOBQUEUE__SLURM__{setting}", value)
    status, _, err = finish("analyze", library, tmp_path / "s.zarr", "--cluster", "slurm")
    assert (status, "Traceback" in err) == (1, False)
    assert words in err.splitlines()[-1]
