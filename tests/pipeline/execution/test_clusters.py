"""Profiles, and real schedulers, workers and SSH on loopback."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import psutil
import pytest

import soundtex
from soundtex.execution import progress
from soundtex.execution.clusters.jobs import wall_seconds
from tests.programs import run, wait_until
from tests.servers import assert_same_rows, free_port, running
from tests.sounds import REPOSITORY

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
SSHD = shutil.which("sshd", path=f"{os.defpath}:/usr/sbin")


@pytest.mark.parametrize(
    ("name", "directive"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")]
)
def test_a_copied_profile_shows_a_job_that_retires_in_time_and_uses_tls(name, directive, tmp_path):
    text = run("cluster", "profile", name).stdout.replace("queue: null", "queue: long")
    (tmp_path / "mine.yaml").write_text(text.replace("\n", "\r\n"), "utf-16")
    script = run("cluster", "show", tmp_path / "mine.yaml").stdout
    assert re.search(rf"{re.escape(directive)} -. long", script)
    assert sum(map(int, re.findall(r"--lifetime\S* (\d+)s", script))) in range(3000, 3400)
    assert "--protocol tls" in script
    assert "--tls-key" in script


def test_each_queue_has_its_own_way_to_write_a_wall_time():
    found = [
        wall_seconds(*case)
        for case in [("slurm", "2:30"), ("lsf", "2:30"), ("pbs", "90"), ("slurm", "1-2")]
    ]
    assert found == [150, 9000, 90, 93_600]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("jobqueue: {slurm: {cors: 1}}", "did you mean 'cores'"),
        ("jobqueue: {slurm: {cores: 1, memory: 1GB, walltime: long}}", "such as 01:00:00"),
        ("jobqueue: {slurm: {cores: '1.5', memory: 1GB}}", "cores must be"),
        ("jobqueue: {slurm: {cores: 1, memory: 2000}}", "as in 2GB"),
        ("jobqueue: {slurm: {cores: 1, memory: lots}}", "jobqueue.slurm is wrong"),
        ("local: {}\nssh: {}", "just one"),
        ("local: {}\nsoundtex: {workers: 0}", "workers must be"),
        ("ssh: {hosts: a}", "must be a list"),
        ("ssh: [", "not YAML"),
    ],
)
def test_a_mistake_in_a_profile_is_named(tmp_path, text, words):
    (tmp_path / "p.yaml").write_text(text)
    result = run("cluster", "show", tmp_path / "p.yaml")
    assert result.exit_code
    assert words in result.stderr


def test_numbers_mean_the_same_with_and_without_quotes(tmp_path):
    scripts = []
    for q in ("", '"'):
        (tmp_path / "p.yaml").write_text(
            f"soundtex: {{workers: {q}8{q}}}\njobqueue:\n  slurm:\n    cores: {q}4{q}\n"
            f"    memory: 8GB\n    account: {q}0123{q}\n    walltime: {q}2:00:00{q}\n"
        )
        scripts.append(run("cluster", "show", tmp_path / "p.yaml").stdout)
    assert scripts[0] == scripts[1]
    for words in ("-A 0123", "-t 2:00:00", "--cpus-per-task=4", "--nworkers 4"):
        assert words in scripts[0]


@pytest.fixture
def address(tmp_path):
    port = free_port()
    with running(
        sys.executable,
        "-m",
        "distributed.cli.dask_scheduler",
        "--port",
        port,
        *LOOPBACK,
        port=port,
        cwd=tmp_path,
    ):
        yield f"tcp://127.0.0.1:{port}"


def worker(address, *before, **options):
    flags = "--nthreads", 2, "--no-nanny", *LOOPBACK
    return running(
        *before, sys.executable, "-m", "distributed.cli.dask_worker", address, *flags, **options
    )


@pytest.mark.slow
def test_workers_started_by_hand_give_the_same_store_and_stay(
    address, store, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with worker(address, cwd="/") as process:
        assert run("analyze", "library", "far.zarr", "--cluster", address).exit_code == 0
        assert run("pca", "far.zarr", "--cluster", address).stdout == run("pca", store).stdout
        assert process.poll() is None
    assert_same_rows("far.zarr", store)


def test_a_worker_with_another_version_is_refused(address, library, tmp_path):
    (tmp_path / "old" / "soundtex").mkdir(parents=True)
    (tmp_path / "old" / "soundtex" / "__init__.py").touch()
    (tmp_path / "old" / "soundtex" / "version.py").write_text("__version__ = '0.0.1'")
    with worker(address, cwd=tmp_path / "old"):
        result = run("analyze", library, tmp_path / "s.zarr", "--cluster", address)
    assert result.exit_code == 1
    assert "has soundtex 0.0.1" in result.stderr.splitlines()[-1]


@pytest.mark.skipif(os.geteuid() != 0, reason="hiding a folder from a worker needs root")
def test_a_worker_that_cannot_reach_the_source_is_refused(address, library, tmp_path):
    hidden = "unshare", "--mount", "sh", "-c", f'mount -t tmpfs none {library} && exec "$@"', "sh"
    with worker(address, *hidden):
        result = run("analyze", library, tmp_path / "s.zarr", "--cluster", address)
    assert f"cannot reach {library}" in result.stderr.splitlines()[-1]
    assert soundtex.info(tmp_path / "s.zarr")["pending"] == 3


@pytest.mark.slow
@pytest.mark.skipif(not SSHD, reason="sshd is not installed")
def test_ssh_gives_the_same_store_over_tls_and_leaves_nothing(library, store, tmp_path):
    for key in ("host", "user"):
        subprocess.run(
            ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", tmp_path / key], check=True
        )
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    port = free_port()
    (tmp_path / "known").write_text(f"[127.0.0.1]:{port} {(tmp_path / 'host.pub').read_text()}")
    (tmp_path / "sshd").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host\nPidFile none\nStrictModes no\n"
        f"AuthorizedKeysFile {tmp_path}/user.pub\nPasswordAuthentication no\nUsePAM yes\n"
    )
    (tmp_path / "ssh.yaml").write_text(
        "ssh:\n  hosts: [127.0.0.1]\n  scheduler-options: {host: 127.0.0.1}\n"
        f"  ssh-options: [-F, none, -p, {port}, -i, {tmp_path}/user, "
        f"-o, UserKnownHostsFile={tmp_path}/known]\n"
    )
    with running(SSHD, "-D", "-f", tmp_path / "sshd", port=port):
        with soundtex.open_cluster(tmp_path / "ssh.yaml") as client:
            soundtex.analyze(library, tmp_path / "far.zarr", client=client)
            ((where, pid),) = client.run(os.getpid).items()
            remote = psutil.Process(pid)
            assert where.startswith("tls://")
            assert "PRIVATE KEY" not in str([parent.cmdline() for parent in remote.parents()])
        wait_until(lambda: not remote.is_running() or remote.status() == psutil.STATUS_ZOMBIE, 10)
    assert_same_rows(tmp_path / "far.zarr", store)
    refused = run("analyze", library, tmp_path / "new.zarr", "--cluster", tmp_path / "ssh.yaml")
    assert "Connection refused" in refused.stderr.splitlines()[-1]


@pytest.mark.slow
def test_what_the_dockerfile_copies_builds_a_whole_wheel(tmp_path):
    lines = (REPOSITORY / "cluster/kubernetes/Dockerfile").read_text().splitlines()
    for *names, target in (line.split()[1:] for line in lines if re.match("COPY [^-]", line)):
        for source in (REPOSITORY / name for name in names):
            if source.is_dir():
                shutil.copytree(source, tmp_path / target, ignore=lambda *_: ["__pycache__"])
            else:
                shutil.copy(source, tmp_path / target)
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel"]
    subprocess.run(build, cwd=tmp_path, env=os.environ | {"SOUNDTEX_KERNELS": "numpy"}, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        names = " ".join(wheel.namelist())
    for part in ("soundtex/profiles/slurm.yaml", "soundtex/recipes/", "compiled/module.cpp"):
        assert part in names


def test_progress_without_a_terminal_goes_through_logging(library, client, tmp_path, caplog):
    soundtex.analyze(library, tmp_path / "s.zarr", client=client)
    lines = [record.message for record in caplog.records if record.name == "soundtex.progress"]
    assert re.fullmatch(r"Measuring: 3/3 sounds, .*, took [\d:]+, 2 workers", lines[-1])


def test_the_time_left_follows_the_recent_rate_and_not_the_wait_in_the_queue(monkeypatch):
    count = progress._Count(10_000, "sounds", float)

    def after(minutes, workers):
        monkeypatch.setattr(progress, "connected_workers", lambda: workers)
        for _ in range(minutes):
            count.start -= 60
            count.advance(60 * workers)
            line = str(count)
        return line

    assert after(60, 0) == "0/10,000 sounds, 1:00:00 so far, 0 workers"
    assert re.fullmatch(r"600/10,000 sounds, 1.00/s, 2:3.:.. left, 1 worker", after(10, 1))
    assert re.fullmatch(r"3,600/10,000 sounds, 5.00/s, 0:21:.. left, 5 workers", after(10, 5))
