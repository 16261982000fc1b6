"""Duplicates and outliers."""

import csv

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import soundtex
from soundtex import SoundtexError
from soundtex.analyses import duplicates, outliers
from soundtex_core import presets
from soundtex_core.model import StatisticsModel
from tests.corpora import multiplied
from tests.programs import run
from tests.sounds import STATISTICS, encode, texture, write


def measured(sounds, model=None):
    rows = [soundtex.measure(audio, rate=20_000, model=model) for audio in sounds]
    return xr.concat(rows, "sound").assign_coords(sound=list(map(str, range(len(rows)))))


def test_copies_are_grouped_and_other_takes_of_the_texture_are_not(tmp_path):
    takes = [texture(4, seed=seed) for seed in range(4)]
    for index, audio in enumerate(takes):
        write(tmp_path / "in" / f"{index}.wav", audio)
    write(tmp_path / "in" / "quiet.flac", 0.1 * takes[1][3000:])
    write(tmp_path / "in" / "phone.wav", signal.resample_poly(takes[3], 2, 5), 8000)
    lossy = signal.resample_poly(takes[1][:-2000], 12, 5)
    encode(tmp_path / "in" / "lossy.mp3", lossy, 48_000, "libmp3lame", bit_rate=64_000)
    soundtex.analyze(tmp_path / "in", tmp_path / "s.zarr", progress=False)
    result = run("duplicates", tmp_path / "s.zarr", "--out", tmp_path / "groups.csv")
    assert result.stdout.split()[:3] == ["group", "sound", "similarity"]
    with (tmp_path / "groups.csv").open() as file:
        groups = {row["sound"]: row["group"] for row in csv.DictReader(file)}
    assert groups == {
        "1.wav": "1",
        "quiet.flac": "1",
        "lossy.mp3": "1",
        "3.wav": "2",
        "phone.wav": "2",
    }
    assert not soundtex.duplicates(tmp_path / "s.zarr", threshold=0.999).sizes["sound"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [name for name in soundtex.models() if isinstance(presets.preset(name), StatisticsModel)],
)
def test_every_model_finds_a_copy_and_a_tone(model):
    takes = [texture(3, seed=seed) for seed in range(4)]
    sounds = measured([*takes, 0.3 * takes[1][200:], np.sin(np.arange(60_000))], model)
    assert soundtex.duplicates(sounds).sound.values.tolist() == ["1", "4"]
    assert soundtex.outliers(sounds, top=1).sound.item() == "5"


def test_pairs_and_a_heap_of_copies_are_found_from_few_comparisons(monkeypatch):
    rng, count, compared, cosines = np.random.default_rng(0), 6000, [], duplicates._cosines
    prints = rng.standard_normal((count, 400), np.float32)
    prints[3000:3100] = 0.8 * prints[:100] + 0.6 * prints[3000:3100]
    prints[5000:] = prints[100]
    signatures = np.packbits(prints @ rng.standard_normal((400, 512), np.float32) > 0, 1)
    monkeypatch.setattr(
        duplicates, "_cosines", lambda p, a, b: compared.append(len(a)) or cosines(p, a, b)
    )
    expected = np.arange(count)
    expected[3000:3100], expected[5000:] = np.arange(100), 100
    np.testing.assert_array_equal(duplicates.first_copies(signatures, prints, 0.55), expected)
    assert sum(compared) < count


def test_a_swapped_label_comes_first_and_the_right_one_is_named(usable):
    kinds = usable.kind.values.copy()
    kinds[2] = "pulsing"
    first = soundtex.outliers(usable.assign(kind=("sound", kinds)), by="kind").isel(sound=0)
    found = [first[name].item() for name in ("sound", "reason", "kind", "nearest_label")]
    assert found == ["steady2.wav", "like another label", "pulsing", "steady"]


def test_rows_outside_the_reference_are_judged_as_well(usable, monkeypatch):
    monkeypatch.setattr(outliers, "REFERENCE_ROWS", 60)
    many = multiplied(usable, 600)
    many.kind.values[[10, 590]] = "pulsing"
    many.kind.values[20] = ""
    tone = soundtex.measure(np.sin(np.arange(50_000)), rate=20_000)
    for name in STATISTICS:
        many[name].values[555] = tone[name].values
    assert soundtex.outliers(many, top=1).sound.item() == "s555"
    assert {"s10", "s590"} < set(soundtex.outliers(many, by="kind", top=3).sound.values)


@pytest.mark.parametrize(
    ("by", "words"), [("brigthness", "did you mean 'brightness'"), ("sound", "no two sounds")]
)
def test_a_column_that_gives_no_groups_is_refused(usable, by, words):
    with pytest.raises(SoundtexError, match=words):
        soundtex.outliers(usable, by=by)
