"""The fleet of batch jobs, against stand-ins for the commands and a clock that the tests move.

Each listing has the layout that its system's manual gives.
"""

import os
import subprocess
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from soundtex import SoundtexError
from soundtex.execution.clusters import fleet, jobs, opening, profiles
from soundtex.execution.clusters.batch_systems import SYSTEMS
from tests.programs import run, wait_until

AWAY = "slurm_load_jobs error: Unable to contact slurm controller (connect failure)"
# In each, jobs 11 and 12 are alive, and 13 is still listed though it will never run again.
LISTINGS = {
    "slurm": "11 RUNNING None\n12 PENDING Priority\n13 OUT_OF_MEMORY OutOfMemory\n",
    "pbs": """
10.0.0.1:
                                                            Req'd  Req'd   Elap
Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time
--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----
11.headnode.la* ann      long     soundtex   24385*   1   1    2gb 336:0 R 100:*
12.head         ann      long     soundtex      --    1   1    2gb 01:00 Q   --
13.head         ann      long     soundtex     9122   1   1    2gb 01:00:00 C 00:00:07
""",
    "sge": """
job-ID  prior   name       user         state submit/start at     queue      slots ja-task-ID
---------------------------------------------------------------------------------------------
     11 0.55500 soundtex   ann          r     03/01/2026 10:00:00 all.q@node     1
     12 0.00000 soundtex   ann          hqw   03/01/2026 10:00:00                1
     13 0.55500 soundtex   ann          Eqw   03/01/2026 10:00:00                1
""",
    "lsf": "11 UNKWN -\n12 PEND -\n13 EXIT TERM_MEMLIMIT: job killed after reaching its limit\n",
    "htcondor": "11 2 undefined\n12 5 via condor_hold (by user ann)\n13 5 Error from slot1@node\n",
}
SUBMITTED = {
    "slurm": "Submitted batch job 11",
    "pbs": "11.head.example.org",
    "sge": 'Your job 11 ("soundtex") has been submitted',
    "lsf": "Job <11> is submitted to default queue <normal>.",
    "htcondor": "Submitting job(s).\n1 job(s) submitted to cluster 11.",
}


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Gives a function that puts a shell script on the PATH. Each call of one is logged."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path))

    def define(name, script):
        file = tmp_path / "bin" / name
        file.write_text(f'#!/bin/sh\ncd {tmp_path}; echo "$*" >>{name}.calls\n{script}\n')
        file.chmod(0o755)
        (tmp_path / f"{name}.calls").touch()
        return lambda: (tmp_path / f"{name}.calls").read_text().splitlines()

    return define


@pytest.fixture
def slurm(command, monkeypatch):
    """A fleet of three jobs, with the ids 1 to 3. `wait` adjusts it once a second."""
    now = [1000.0]
    for module in (fleet, jobs):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now[0]))
    profile = profiles.load("slurm")
    jobs.job_class(profile)
    submitted = command("sbatch", "echo Submitted batch job $(wc -l <sbatch.calls)")
    cancelled = command("scancel", "")
    with opening._applied(profile), ExitStack() as held:
        launcher = held.enter_context(jobs.batch_jobs(profile, "tls://node:1", {}))
        close = held.close
        three = fleet.Fleet(launcher, 1, 3)

        def wait(seconds, connected=(), busy=(), wanted=3):
            for _ in range(seconds):
                now[0] += 1
                names = [[f"soundtex{id - 1}" for id in ids] for ids in (connected, busy)]
                three.adjust(names[0], names[1].copy, wanted)

        yield SimpleNamespace(wait=wait, submitted=submitted, cancelled=cancelled, close=close)
        command("scancel", "")


@pytest.mark.parametrize("kind", SYSTEMS)
def test_a_listing_tells_live_jobs_from_ended_ones(kind, command):
    command(SYSTEMS[kind].status_command.split()[0], f"cat <<END\n{LISTINGS[kind]}END")
    alive = {job: state.is_alive for job, state in SYSTEMS[kind].states().items()}
    assert alive == {"11": True, "12": True, "13": False}


@pytest.mark.parametrize("kind", SYSTEMS)
def test_a_job_is_cancelled_by_its_id_whatever_the_site_prints_first(kind, command, monkeypatch):
    monkeypatch.setenv("DASK_JOBQUEUE__LSF__LSF_UNITS", "mb")
    profile = profiles.load(kind)
    job = jobs.job_class(profile)
    command(job.submit_command, f"echo 'You have 95 hours left'; echo '{SUBMITTED[kind]}'")
    cancelled = command(job.cancel_command, "")
    with opening._applied(profile), jobs.batch_jobs(profile, "tls://node:1", {}) as launcher:
        launcher.start("soundtex0")
    assert cancelled() == ["11"]


@pytest.mark.parametrize("printed", ["Submitted batch job 7 on cluster $name", "7;$name"])
def test_jobs_on_other_clusters_are_polled_and_cancelled_there(slurm, command, printed):
    command("sbatch", f'name=c$(wc -l <sbatch.calls); echo "{printed}"')
    command("squeue", 'case "$*" in *"-M c2") echo 7 FAILED;; *-M*) echo 7 RUNNING;; esac')
    slurm.wait(12)
    assert slurm.cancelled() == ["-M c2 7"]
    slurm.close()
    assert sorted(slurm.cancelled()) == [f"-M c{number} 7" for number in (1, 2, 3, 4)]


def test_a_job_that_is_held_after_a_failure_has_ended_and_a_users_hold_has_not(command):
    reasons = ["JobHeldUser", "launch failed requeued held", "job requeued in held state"]
    lines = [f"{n} PENDING {reason}" for n, reason in enumerate([*reasons, "JobHoldMaxRequeue"])]
    alive = [state.is_alive for state in SYSTEMS["slurm"].parse("\n".join(lines)).values()]
    assert alive == [True, False, False, False]

    rows = "".join(f"{n}.head ann long soundtex -- 1 1 2gb 01:00 H --\n" for n in (11, 12))
    full = (
        "Job Id: 11.head\n    Hold_Types = u\n\nJob Id: 12.head\n    Hold_Types = s\n"
        "    comment = job held, too many fai\n\tled attempts to run\n"
    )
    command("qstat", f"if [ $1 = -f ]; then printf '{full}'; else printf '{rows}'; fi")
    assert SYSTEMS["pbs"].states() == {
        "11": (True, "held"),
        "12": (False, "held (job held, too many failed attempts to run)"),
    }


def test_pbs_has_no_log_to_copy_into_a_folder_that_has_gone(command, tmp_path):
    profile = profiles.load("pbs")
    jobs.job_class(profile)
    command("qsub", 'cp "$1" script; echo 11.head')
    command("qdel", "")
    with opening._applied(profile), jobs.batch_jobs(profile, "tls://node:1", {}) as launcher:
        launcher.start("soundtex0")
        lines = (tmp_path / "script").read_text().splitlines()
        (to_log,) = (line for line in lines if line.startswith("exec >"))
        subprocess.run(
            ["sh", "-c", f"PBS_JOBID=11.head; {to_log}; echo no such module"], check=True
        )
        assert launcher._why_ended("11").endswith("its log ends: no such module")
    assert [line for line in lines if line[:7] in ("#PBS -o", "#PBS -e")] == [
        "#PBS -o /dev/null",
        "#PBS -e /dev/null",
    ]


def test_no_job_is_given_up_while_the_controller_is_away(slurm, command, caplog):
    polls = command("squeue", f"echo '{AWAY}' >&2; exit 1")
    slurm.wait(5, connected=[1, 2])
    slurm.wait(600, connected=[1])
    assert (len(slurm.submitted()), slurm.cancelled()) == (3, [])
    assert 4 <= len(polls()) <= 10
    assert AWAY in caplog.text

    command("squeue", "echo 1 RUNNING None; echo 2 NODE_FAIL NodeDown; seq -f '%g PENDING' 3 9")
    slurm.wait(130, connected=[1])
    assert (len(slurm.submitted()), slurm.cancelled()) == (4, ["2"])
    assert "lost job 2: its state is NODE_FAIL (NodeDown)" in caplog.text


def test_one_poll_serves_all_jobs_and_none_is_made_when_all_have_workers(slurm, command):
    polls = command("squeue", "seq -f '%g RUNNING' 3")
    for second in range(60):  # workers that come and go call for the most polls
        slurm.wait(1, connected=[second % 3 + 1])
    count = len(polls())
    slurm.wait(600, connected=[1, 2, 3])
    assert 3 <= count == len(polls()) <= 8


def test_a_running_job_has_some_minutes_to_bring_its_workers_back(slurm, command):
    command("squeue", "seq -f '%g RUNNING' 9")
    slurm.wait(2, connected=[1, 2, 3])
    slurm.wait(200, connected=[1, 2])
    assert slurm.cancelled() == []
    slurm.wait(200, connected=[1, 2])
    assert (slurm.cancelled(), len(slurm.submitted())) == (["3"], 4)


def test_a_fleet_shrinks_with_the_work_and_keeps_its_busy_job(slurm):
    slurm.wait(1)
    slurm.wait(1, connected=[1, 2], busy=[2], wanted=1)
    assert slurm.cancelled() == ["3 1"]


def test_jobs_that_never_bring_a_worker_end_the_run(slurm, command):
    command("squeue", "")
    with pytest.raises(SoundtexError, match=r"keep ending.*left the queue"):
        slurm.wait(120)
    assert len(slurm.submitted()) <= 6


def test_a_run_goes_on_under_a_cap_on_jobs(slurm, command, caplog):
    refuse = "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1"
    command("sbatch", f"[ $(wc -l <sbatch.calls) = 1 ] && echo 1 && exit; {refuse}")
    slurm.wait(600, connected=[1])
    assert 3 < len(slurm.submitted()) < 12
    assert "QOSMaxSubmitJobPerUserLimit. Going on with 1 job(s)" in caplog.text


def test_a_busy_controller_is_asked_again_but_not_for_ever(slurm, command):
    command("sbatch", "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1")
    slurm.wait(60)
    assert len(slurm.submitted()) > 2
    with pytest.raises(SoundtexError, match="Socket timed out"):
        slurm.wait(60)


def test_jobs_are_cancelled_even_if_the_controller_is_away_at_the_end(command, caplog):
    profile = profiles.load("slurm")
    jobs.job_class(profile)
    command("sbatch", "echo 7")
    command("sleep", "")
    calls = command("scancel", f"[ $(wc -l <scancel.calls) = 3 ] || echo '{AWAY}' >&2")
    with opening._applied(profile), jobs.batch_jobs(profile, "tls://node:1", {}) as launcher:
        launcher.start("soundtex0")
    wait_until(lambda: calls() == ["7"] * 3)
    assert "will be cancelled when it does" in caplog.text


@pytest.mark.slow
def test_every_command_ends_with_the_reason_for_a_refusal(cluster_commands, command, monkeypatch):
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS__HOST", "127.0.0.1")
    command("sbatch", "echo 'sbatch: error: Invalid account' >&2; exit 1")
    assert len(cluster_commands) > 5
    for arguments in cluster_commands:
        result = run(*arguments, "--cluster", "slurm")
        assert result.exit_code == 1, arguments
        assert result.stderr.endswith("sbatch: error: Invalid account\n"), arguments
