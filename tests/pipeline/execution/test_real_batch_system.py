"""Against a real batch system: run pytest under `.ci/with-slurm`, or `.ci/with-sge`."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import yaml

from tests.programs import finish, run, start, wait_long
from tests.servers import assert_same_rows, ok_rows, running, slowed
from tests.sounds import snapshot

KIND = os.environ.get("SOUNDTEX_TEST_BATCH_SYSTEM")
OUTAGE_SECONDS = float(os.environ.get("SOUNDTEX_TEST_OUTAGE_SECONDS", 25))
LIST = {
    "slurm": "squeue --noheader --format=%i",
    "sge": "qstat | awk 'NR > 2 {print $1}'",
}
CANCEL = {"slurm": "scancel", "sge": "qdel"}
HELD = {"slurm": ["--hold"], "sge": ["-h"]}
# A setting for which a job is refused, and the system's own words for that.
REFUSED = {
    "slurm": ({"queue": "nowhere"}, "invalid partition specified: nowhere"),
    "sge": ({"queue": "nowhere"}, 'requests unknown queue "nowhere"'),
}

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not KIND, reason="needs a batch system, such as .ci/with-slurm starts"),
]


@pytest.fixture
def profile(tmp_path):
    """Gives `--cluster` with an edited copy of the built-in profile. No run may leave anything."""
    shared = tmp_path / "shared"

    def edited(host="127.0.0.1", distributed=None, **settings):
        config = yaml.safe_load(run("cluster", "profile", KIND).stdout)
        settings |= {
            "scheduler_options": {"host": host},
            "shared_temp_directory": str(shared),
        }
        config["jobqueue"][KIND] |= {key.replace("_", "-"): v for key, v in settings.items()}
        (tmp_path / "mine.yaml").write_text(yaml.safe_dump(config | {"distributed": distributed}))
        return "--cluster", tmp_path / "mine.yaml"

    yield edited
    wait_long(lambda: not (queue() or list(shared.iterdir())))


def queue():
    return shell(LIST[KIND]).split()


def test_analysis_survives_a_cancelled_job(job, profile, tmp_path):
    preload, hurry = slowed(tmp_path, 0.5)
    store, cluster = tmp_path / "s.zarr", profile(worker_extra_args=["--preload", preload])
    process = start("analyze", job, store, *cluster, "--workers", "1")
    wait_long(lambda: ok_rows(store))
    (cancelled,) = queue()
    subprocess.run([CANCEL[KIND], cancelled], check=True)
    wait_long(lambda: cancelled not in queue())
    hurry()
    _, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    assert f"lost job {cancelled}: " in err
    assert_same_rows(store, job.parent / "calm.zarr")


@pytest.mark.skipif(KIND != "slurm", reason="only SLURM can be told to requeue and hold")
def test_a_job_that_is_held_after_it_ran_is_replaced_with_its_reason(job, profile, tmp_path):
    preload, hurry = slowed(tmp_path, 0.5)
    store, cluster = tmp_path / "s.zarr", profile(worker_extra_args=["--preload", preload])
    process = start("analyze", job, store, *cluster, "--workers", "1")
    wait_long(lambda: "RUNNING" in shell("squeue --noheader --format=%T"))
    (held,) = queue()
    subprocess.run(["scontrol", "requeuehold", held], check=True)
    wait_long(lambda: held not in queue())
    hurry()
    _, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    assert re.search(rf"lost job {held}: its state is \w+ \(.*held", err), err
    assert_same_rows(store, job.parent / "calm.zarr")


def test_synthesis_equals_a_local_run(store, profile, tmp_path):
    options = ("--seconds", "1", "--seeds", "2", "--impose", "marginals")
    status, _, err = finish("synthesize", store, tmp_path / "far", *options, *profile())
    run("synthesize", store, tmp_path / "near", *options, "--workers", 0)
    assert status == 0, err
    assert snapshot(tmp_path / "far") == snapshot(tmp_path / "near")


def test_the_user_hears_of_the_queue_and_even_a_kill_empties_it(job, profile, tmp_path):
    cluster = profile(job_extra_directives=HELD[KIND])
    process = start("analyze", job, tmp_path / "s.zarr", *cluster, "--workers", "3")
    assert "3 job(s) wait in the" in next(line for line in process.stderr if "note" in line)
    assert len(queue()) == 3
    process.kill()
    process.communicate()


def test_every_command_ends_with_the_reason_for_a_refusal(cluster_commands, profile):
    settings, words = REFUSED[KIND]
    for command in cluster_commands:
        result = run(*command, *profile(**settings))
        assert result.exit_code == 1, command
        assert words in result.stderr.splitlines()[-1], command


def test_jobs_that_cannot_run_end_the_run_with_their_log(library, profile, tmp_path, monkeypatch):
    monkeypatch.setattr("soundtex.execution.clusters.jobs.POLL_SECONDS", 1)
    result = run("analyze", library, tmp_path / "s.zarr", *profile(python="/no/python"))
    assert result.exit_code == 1
    assert "/no/python: " in result.stderr.splitlines()[-1]


@pytest.mark.skipif(KIND != "slurm", reason="stops SLURM's controller")
def test_a_run_outlasts_the_controller(job, profile, tmp_path, monkeypatch):
    """Of three jobs, one runs throughout, one dies in the outage, and one waits for its place."""
    calls = tmp_path / "calls"
    for name in ("squeue", "scancel", "sbatch"):
        logged = f'echo "$(date +%s.%N) {name} $*" >>{calls}; exec {shutil.which(name)} "$@"'
        (tmp_path / name).write_text(f"#!/bin/sh\n{logged}\n")
        (tmp_path / name).chmod(0o755)
    preload, hurry = slowed(tmp_path, max(OUTAGE_SECONDS / 100, 1))
    store, cluster = tmp_path / "s.zarr", profile(worker_extra_args=["--preload", preload])
    variables = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    with (tmp_path / "log").open("w") as log:
        process = start(
            "analyze", job, store, *cluster, "--workers", "3", env=variables, stderr=log
        )
    wait_long(lambda: ok_rows(store) and len(workers()) == 2)
    dying, surviving, waiting = sorted(queue(), key=int)

    pid_file = Path(os.environ["SLURM_CONF"]).with_name("slurmctld.pid")
    os.kill(int(pid_file.read_text()), signal.SIGTERM)
    rows_before = ok_rows(store)
    time.sleep(OUTAGE_SECONDS / 2)
    os.killpg(os.getpgid(workers()[dying]), signal.SIGKILL)
    time.sleep(OUTAGE_SECONDS / 2)
    rows_during = ok_rows(store) - rows_before
    subprocess.run("slurmctld", check=True)

    def log_has(words):
        return words in (tmp_path / "log").read_text()

    wait_long(lambda: log_has(f"lost job {dying}: ") and waiting in workers())
    assert surviving in workers()
    made = [line.split() for line in calls.read_text().splitlines()]
    hurry()
    process.communicate(timeout=120)
    text = (tmp_path / "log").read_text()
    polls = [float(call[0]) for call in made if call[1] == "squeue"]
    most = max(sum(first <= other < first + 60 for other in polls) for first in polls)
    print(f"{text}\n{rows_during} rows in the outage; {len(polls)} polls, at most {most} a minute")
    assert (process.returncode, text.count("lost job"), rows_during > 0) == (0, 1, True)
    assert "SLURM does not answer" in text
    assert {job_id for call in made if call[1] == "scancel" for job_id in call[2:]} <= {dying}
    assert most <= 8
    assert_same_rows(store, job.parent / "calm.zarr")


@pytest.mark.skipif(KIND != "slurm", reason="one batch system is enough")
def test_a_worker_is_cut_off_and_comes_back(job, profile, tmp_path):
    """The first job has a network namespace of its own. It can reach the store all the while."""
    with running("unshare", "--net", "sleep", "infinity") as holder:
        there, network = f"nsenter --net=/proc/{holder.pid}/ns/net", "/proc/{}/ns/net".format
        wait_long(lambda: not Path(network(holder.pid)).samefile(network("self")))
        shell(
            f"ip link add name near type veth peer name far netns {holder.pid}",
            "ip address add 10.99.0.1/24 dev near && ip link set near up",
            f"{there} ip address add 10.99.0.2/24 dev far",
            f"{there} ip link set lo up && {there} ip link set far up",
        )
        python = f"$(mkdir {tmp_path}/first && echo {there}) {sys.executable}"
        preload, hurry = slowed(tmp_path, 1)
        sooner = {"scheduler": {"worker-ttl": "20s"}, "comm": {"timeouts": {"connect": "10s"}}}
        cluster = profile(
            "10.99.0.1", sooner, python=python, worker_extra_args=["--preload", preload]
        )
        store, log = tmp_path / "s.zarr", tmp_path / "log"
        with log.open("w") as file:
            process = start("analyze", job, store, *cluster, "--workers", "2", stderr=file)
        wait_long(lambda: ok_rows(store) and len(workers()) == 2)
        (far,) = (
            id for id, pid in workers().items() if Path(network(pid)).samefile(network(holder.pid))
        )

        shell(f"{there} ip link set far down", "sleep 5", f"{there} ip link set far up", "sleep 5")
        assert far in workers()
        frozen = psutil.Process(workers()[far]).children()
        shell(f"{there} ip link set far down")
        for child in frozen:  # so that it goes on with its task only after that has gone to another
            child.suspend()
        wait_long(lambda: not shell("ss -Htn state established dst 10.99.0.2"))
        time.sleep(5)
        shell(f"{there} ip link set far up")
        for child in frozen:
            with suppress(psutil.NoSuchProcess):
                child.resume()
        wait_long(lambda: f"lost job {far}: " in log.read_text())
        hurry()
        process.communicate(timeout=120)
    print(log.read_text())
    assert (process.returncode, log.read_text().count("lost job")) == (0, 1)
    assert "its workers lost their connection" in log.read_text()
    assert_same_rows(store, job.parent / "calm.zarr")


def shell(*commands):
    return subprocess.check_output(" && ".join(commands), shell=True, text=True)


def workers():
    """The process of each running SLURM job, by the job's id."""
    return {
        process.info["environ"]["SLURM_JOB_ID"]: process.pid
        for process in psutil.process_iter(["cmdline", "environ"])
        if "distributed.cli.dask_worker" in (process.info["cmdline"] or ())
    }
