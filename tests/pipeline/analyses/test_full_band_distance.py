"""`distance` with `studio`, and the warning when the default model cannot hear a sound."""

import json

import numpy as np
import pytest
from scipy import signal
from typer.testing import CliRunner

import soundtex
from soundtex import SoundtexWarning
from soundtex.cli.app import app
from tests.sounds import texture, with_hiss, write

RATE = 44_100


def between(a, b, **options):
    return soundtex.distance(a, b, workers=0, progress=False, **options)


def takes(first_seed):
    """Five stereo sounds whose sides are unrelated."""
    seeds = np.arange(first_seed, first_seed + 10).reshape(5, 2)
    return [np.stack([texture(2, RATE, seed) for seed in pair], 1) for pair in seeds]


@pytest.mark.slow
def test_studio_tells_hiss_a_low_pass_and_mono_from_other_takes():
    real = soundtex.measure_many(takes(0), RATE, model="studio", workers=0, progress=False)
    low_pass, others = signal.butter(8, 11_000, fs=RATE, output="sos"), takes(10)

    def changed(change):
        return between(real, [change(x) for x in others], rate=RATE, model="studio")

    same = changed(lambda x: x)
    assert same["distance_low"] < 0 < same["distance_high"]
    assert same.attrs["model"] == "studio"
    for change, blamed in [
        (with_hiss, "treble"),
        (lambda x: signal.sosfilt(low_pass, x, axis=0), "treble"),
        (lambda x: x.mean(1), "stereo"),
    ]:
        result = changed(change)
        assert result["distance_low"] > 2 * same["distance_high"]
        assert result["share"].idxmax() == blamed


def test_studio_takes_sounds_that_are_narrower_or_wider_than_its_reference():
    narrow, wide = (texture(2, 8000), 8000), (texture(2, 48_000), 48_000)
    assert between(narrow, narrow, model="studio")["distance"] == 0
    by_class = between(narrow, wide, model="studio")["class_distance"]
    assert by_class.max() < 10
    assert by_class.sel({"class": "stereo"}) < 1e-3  # both are mono


@pytest.mark.parametrize("form", ["array", "file", "files", "folder", "store"])
def test_the_default_warns_once_of_power_that_it_does_not_hear(form, tmp_path):
    clean = texture(2, RATE, top_hz=9000)
    sounds = {"a.wav": clean, "b.wav": with_hiss(clean), "c.wav": with_hiss(clean, 0)}
    files = [write(tmp_path / "in" / name, audio, RATE) for name, audio in sounds.items()]
    given = {
        "array": ((sounds["b.wav"], RATE), "sound '0' of the second set"),
        "file": (files[1], "b.wav"),
        "files": (files, "b.wav' of the second set"),
        "folder": (tmp_path / "in", "sound 'b.wav' of the second set"),
        "store": (tmp_path / "in.zarr", "sound 'b.wav' of the second set"),
    }
    side, named = given[form]
    if form == "store":
        soundtex.analyze(tmp_path / "in", side, workers=0, progress=False)
    message = f"90 % of the power of .*{named} lies above 10 kHz, .* studio hears up to 24 kHz"
    with pytest.warns(SoundtexWarning, match=message) as caught:
        between(files[0], side)
    assert len(caught) == 1
    if form == "store":  # without its recordings it still serves, and any warning would be an error
        (tmp_path / "in").rename(tmp_path / "moved")
        assert between(side, (clean, RATE)).attrs["sounds_a"] == 3


def test_the_command_takes_the_model(tmp_path):
    clean = texture(2, RATE, top_hz=11_000)
    files = [write(tmp_path / f"{k}.wav", x, RATE) for k, x in enumerate([clean, with_hiss(clean)])]
    result = CliRunner().invoke(app, ["distance", *map(str, files), "--model", "studio", "--json"])
    assert (result.exit_code, result.stderr) == (0, "")
    printed = json.loads(result.stdout)
    assert printed["distance"] == pytest.approx(float(between(*files, model="studio")["distance"]))
    assert printed["class_distance"]["treble"] > 1
