"""`distance` says when two sets were prepared differently."""

import numpy as np
import pytest

import soundtex
from soundtex.analyses.unlike_sets import silent_share
from tests.sounds import texture, write


def takes(first_seed, seconds=2, rate=20_000, padding=0):
    zeros = np.zeros(padding * rate)
    return [(np.r_[texture(seconds, rate, first_seed + n), zeros], rate) for n in range(2)]


def notes(caplog, a, b):
    soundtex.distance(a, b, workers=0, progress=False)
    return [message.partition(", which")[0] for message in caplog.messages]


@pytest.mark.parametrize(
    ("made", "difference"),
    [
        ({"seconds": 4, "rate": 8000}, "sample rate (20 kHz against 8 kHz)"),
        ({"seconds": 2}, "length (4 s against 2 s)"),
        ({"seconds": 3, "padding": 1}, "digital silence (0 % against 25 %)"),
    ],
)
def test_sets_that_were_prepared_differently_get_a_note(caplog, made, difference):
    found = notes(caplog, takes(0, seconds=4), takes(2, **made))
    assert found == [f"note: the sets differ in {difference}"]


def test_padding_is_found_in_a_stores_files(caplog, store, tmp_path):
    for number, (audio, _) in enumerate(takes(5, seconds=1, padding=1)):
        write(tmp_path / f"padded/{number}.flac", audio)
    soundtex.analyze(tmp_path / "padded", tmp_path / "padded.zarr", workers=0, progress=False)
    expected = "note: the sets differ in digital silence (50 % against 0 %)"
    assert notes(caplog, tmp_path / "padded.zarr", store) == [expected]


def test_rates_above_the_models_and_nearly_equal_lengths_get_none(caplog):
    assert notes(caplog, takes(0, rate=22_050), takes(2, seconds=2.5)) == []


def test_a_quiet_stretch_is_not_digital_silence():
    sound = texture(1)[:, None]
    assert silent_share(np.r_[sound, 0.01 * sound, 0 * sound, 0 * sound], 20_000) == 0.5
