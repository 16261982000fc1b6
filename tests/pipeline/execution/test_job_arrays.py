"""The scripts in cluster/, each with a part that is killed and run again.

They need real SLURM, under `.ci/with-slurm`, or `snakemake` on the PATH. With
SOUNDTEX_TEST_ESC10=1 they take ESC-10 in 8 parts.
"""

import os
import shutil
import subprocess
import sys

import pytest
import xarray as xr

import soundtex
from tests import sounds
from tests.programs import run, wait_long
from tests.sounds import REPOSITORY, SOUNDS, snapshot

FULL_SIZE = bool(os.environ.get("SOUNDTEX_TEST_ESC10"))
PARTS = 8 if FULL_SIZE else 2
OPTIONS = ["--seconds", "0.5", "--impose", "env_var"]
# soundtex, but the first run of each command's part 2 is killed as it starts its second sound.
PROGRAM = """#!{python}
import os, pathlib, signal, sys
from soundtex.cli.app import main
from soundtex.execution import tasks

killed = pathlib.Path({home!r}, sys.argv[1] + ".killed")
if "2/{parts}" in sys.argv and not killed.exists():
    real, begun = tasks.partial, []

    def partial(*arguments):
        if begun:
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        begun.append(True)
        return real(*arguments)

    tasks.partial = partial
main()
"""

pytestmark = pytest.mark.slow


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A library, in a working directory that has the store and the syntheses of one plain run."""
    library = SOUNDS / "esc10" if FULL_SIZE else sounds.library(tmp_path / "my library", 9)
    (program := tmp_path / "bin/soundtex").parent.mkdir()
    program.write_text(PROGRAM.format(python=sys.executable, home=str(tmp_path), parts=PARTS))
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{program.parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    run("analyze", library, "plain.zarr", "--workers", 0)
    run("synthesize", "plain.zarr", "plain", *OPTIONS, "--workers", 0)
    return library


def assert_equal_to_one_run(home):
    assert len(list(home.glob("*.killed"))) == 2
    xr.testing.assert_equal(soundtex.open_store("merged.zarr"), soundtex.open_store("plain.zarr"))
    assert snapshot(home / "merged") == snapshot(home / "plain")


@pytest.mark.skipif(
    os.environ.get("SOUNDTEX_TEST_BATCH_SYSTEM") != "slurm", reason="needs .ci/with-slurm"
)
def test_a_slurm_array_equals_one_run(source, tmp_path, monkeypatch):
    monkeypatch.setenv("PARTS", str(PARTS))
    for job in (
        ["analyze", source, "merged.zarr"],
        ["synthesize", "merged.zarr", "merged", *OPTIONS],
    ):
        for attempt in range(2):
            subprocess.run(["sh", REPOSITORY / "cluster/slurm-array.sh", *job], check=True)
            wait_long(lambda: not subprocess.check_output(["squeue", "--noheader"]))
            log = (tmp_path / f"{job[2]}.parts/logs/merge.log").read_text()
            assert (f"not merged, as part 2/{PARTS}" in log) == (attempt == 0), log
    assert_equal_to_one_run(tmp_path)


@pytest.mark.skipif(not shutil.which("snakemake"), reason="needs Snakemake")
def test_the_snakefile_equals_one_run(source, tmp_path):
    config = [f"source={source}", "store=merged.zarr", "out=merged", f"parts={PARTS}"]
    command = ["snakemake", "--snakefile", REPOSITORY / "cluster/Snakefile", "--cores", "2"]
    command += ["--config", *config, f"synthesize={' '.join(OPTIONS)}"]
    assert [subprocess.run(command).returncode for _ in range(3)] == [1, 1, 0]
    assert_equal_to_one_run(tmp_path)
