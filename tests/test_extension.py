"""What a user meets where the extension is missing, stale or turned off."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import soundtex
from soundtex_core import compiled
from tests import sounds
from tests.programs import run
from tests.reference import textbook

CHECKOUT = Path(__file__).parents[1]


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """Of the core and its build script, with the extension if that was built."""
    monkeypatch.delenv(compiled.VARIABLE, raising=False)
    shutil.copytree(CHECKOUT / "core", tmp_path / "core", ignore=shutil.ignore_patterns("*.pyc"))
    shutil.copy(CHECKOUT / "hatch_build.py", tmp_path)
    return tmp_path


def described(copy):
    script = "from soundtex_core import compiled; print(compiled.describe())"
    environment = os.environ | {"PYTHONPATH": str(copy / "core")}
    return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)


@pytest.mark.parametrize(
    ("compiler", "reason"),
    [("no-such-compiler", "no C++ compiler was found"), ("false", "false failed: exit status 1")],
)
def test_a_failed_build_leaves_numpy_and_the_reason(copy, monkeypatch, compiler, reason):
    monkeypatch.setenv("CXX", compiler)
    build = subprocess.run(
        [sys.executable, copy / "hatch_build.py"], capture_output=True, text=True
    )
    assert reason in build.stderr
    assert described(copy) == f"NumPy kernels ({reason} when soundtex was installed)\n"


def test_a_build_of_other_sources_is_not_used(copy, extension):
    assert described(copy).startswith("compiled kernels")
    with (copy / "core/soundtex_core/compiled/fft.h").open("a") as source:
        source.write("// changed\n")
    assert described(copy).startswith("NumPy kernels (the extension was not built from these")


def test_a_build_that_does_not_load_leaves_numpy(copy, extension):
    for build in copy.rglob("_kernels_*"):
        build.write_bytes(b"not a library")
    assert described(copy).startswith("NumPy kernels (the extension does not load")


def test_the_version_names_the_kernels(extension, use_kernels):
    assert run("--version").stdout.splitlines()[1].startswith("compiled kernels")
    use_kernels("numpy")
    assert run("--version").stdout.splitlines()[1] == "NumPy kernels (SOUNDTEX_KERNELS=numpy)"


def test_an_unknown_choice_of_kernels_is_refused_before_any_work(library, tmp_path, monkeypatch):
    monkeypatch.setenv(compiled.VARIABLE, "fast")
    with pytest.raises(soundtex.SoundtexError, match="SOUNDTEX_KERNELS is 'fast'; choose from"):
        soundtex.analyze(library, tmp_path / "store.zarr")
    assert not (tmp_path / "store.zarr").exists()


@pytest.mark.parametrize(("first", "second"), [("numpy", ""), ("", "numpy")])
def test_a_store_is_resumed_on_the_other_path(
    extension, library, tmp_path, use_kernels, first, second
):
    use_kernels(first)
    before = soundtex.analyze(library, tmp_path / "store.zarr", workers=0).load()
    shutil.copy(library / "a/s0.wav", library / "copy.wav")
    use_kernels(second)
    after = soundtex.analyze(library, tmp_path / "store.zarr", workers=0).load()

    np.testing.assert_array_equal(after.mod_c1.sel(sound=before.sound), before.mod_c1)
    old, new = (sounds.arrays(after.sel(sound=name)) for name in ("a/s0.wav", "copy.wav"))
    assert not np.array_equal(old["mod_c1"], new["mod_c1"])  # so both paths did run
    assert min(textbook.snr(old, new).values()) > 70
