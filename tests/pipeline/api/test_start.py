"""Syntheses that start from a sound, and the warnings about what a synthesis lacks or shares."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import soundtex
from soundtex.errors import OptionError, SoundtexError, SoundtexWarning
from soundtex_core.signals.joining import following
from tests.sounds import texture, write

RATE = 20_000


def rumble(seed, seconds=2):
    """A loop with nothing above 400 Hz, in which a click would be plain to see."""
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(seconds * RATE))
    hz = np.arange(len(spectrum)) / seconds
    return 0.1 * np.fft.irfft(spectrum * (hz > 30) / (1 + (hz / 200) ** 8))


def treble(sound):
    return np.abs(signal.sosfilt(signal.butter(4, 4000, "high", fs=RATE, output="sos"), sound))


@pytest.fixture(scope="module")
def statistics():
    return soundtex.measure(texture(2), rate=RATE)


def test_a_join_has_no_click_where_a_splice_has_one():
    first, second = rumble(0)[None, :30_000], rumble(1)[None]
    joined = following(first, second, second, RATE)
    assert (joined[:, 400:] == second[:, 400:]).all()
    spliced, smooth = (treble(np.hstack([first, x])[0])[1000:].max() for x in (second, joined))
    assert smooth < spliced / 100


def test_held_stretches_are_unchanged_and_the_rest_has_the_statistics():
    start, wanted = rumble(0, 3), soundtex.measure(rumble(1), rate=RATE)
    new = soundtex.synthesize(wanted, seconds=4, start=(start, RATE), hold=[(0, 1), (2, 2.5)])
    held = np.r_[0:20_000, 40_000:50_000]
    assert (new.audio[held] == start[held]).all()
    assert new.converged
    assert np.delete(new.audio, held).std() == pytest.approx(float(wanted["rms"]), rel=0.02)
    twice = treble(np.tile(new.audio, 2))
    assert twice[1000:].max() < 1e-3 * new.audio.std()  # at any of the four joins


def test_a_start_shows_in_the_result_and_a_batch_records_it(tmp_path, statistics):
    start = write(tmp_path / "start.wav", texture(1, seed=7))
    options = {"seconds": 1, "impose": "marginals", "workers": 0, "progress": False}
    made = soundtex.synthesize_batch(statistics, tmp_path / "out", start=start, **options)
    new, given = (soundfile.read(file)[0] for file in (tmp_path / "out" / made["path"][0], start))
    assert np.corrcoef(new, given)[0, 1] > 0.5
    with pytest.raises(SoundtexError, match="start was the sound"):
        soundtex.synthesize_batch(statistics, tmp_path / "out", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": None, "hold": [(0, 1)]}, "give that sound as start"),
        ({"start": np.ones(RATE)}, "start: samples need their rate"),
        ({"hold": (0, 1)}, "list of stretches"),
        ({"hold": [(1, 0.5)]}, "no stretch of 2 s"),
        ({"hold": [(0, 1.5)]}, "the start has only 1 s"),
        ({"hold": [(0, 1.9)]}, "leaves 0.1 s"),
        ({"method": "envelope"}, "starts from noise"),
    ],
)
def test_a_wrong_start_is_refused(statistics, options, message):
    with pytest.raises(OptionError, match=message):
        soundtex.synthesize(statistics, seconds=2, **{"start": (texture(1), RATE)} | options)


def test_a_statistic_that_did_not_move_is_named(tmp_path, statistics, caplog):
    doubled = statistics.assign(mod_power=2 * statistics["mod_power"])  # more than all the variance
    options = {"seconds": 1, "impose": "marginals, mod_power", "progress": False}
    with pytest.warns(SoundtexWarning, match="under 20 dB.*mod_power"):
        assert "mod_power" in soundtex.synthesize(doubled, **options).unmatched
    made = soundtex.synthesize_batch(doubled, tmp_path / "out", workers=0, **options)
    assert "mod_power" in made["unmatched"][0].split()
    assert "mod_power in 1" in caplog.text


@pytest.mark.filterwarnings("error:this started from the same noise")
def test_two_textures_from_one_seed_get_a_warning(statistics):
    other, options = soundtex.measure(texture(2.5, seed=3), rate=RATE), {"seconds": 1.05}
    kept = [soundtex.synthesize(statistics, impose="env_mean", **options)]
    kept.append(soundtex.synthesize(statistics, impose="env_var", **options))  # the same texture
    kept.append(soundtex.synthesize(other, impose="env_mean", seed=1, **options))
    with pytest.warns(SoundtexWarning, match="same noise"):
        soundtex.synthesize(other, impose="env_mean", **options)
    kept.clear()
    soundtex.synthesize(other, impose="env_mean", **options)
