import numpy as np
import pytest

from soundtex_core import measures
from tests.sounds import bursts

NOISE, OTHER = np.random.default_rng(0).standard_normal((2, 100_000))


def test_rhythm_is_near_1_for_the_same_beat_and_near_0_for_none():
    assert measures.rhythm(bursts(), np.roll(bursts(5), 3000)) > 0.95
    assert abs(measures.rhythm(bursts(), NOISE)) < 0.1


def test_tone_tells_the_same_partials_from_others():
    def partials(hz):
        return sum(np.sin(2 * np.pi * hz * k * np.arange(100_000) / 20_000) for k in range(1, 20))

    assert measures.tone(NOISE + partials(400), OTHER + partials(400)) > 0.9
    assert measures.tone(NOISE + partials(400), OTHER + partials(373)) < 0.2


def test_a_sound_too_short_for_a_measure_gives_nan():
    assert np.isnan(measures.rhythm(NOISE[:6000], NOISE))
    assert np.isnan(measures.copy(NOISE, NOISE[:6000], 20_000))


def test_impacts_falls_when_clicks_are_smeared():
    clicks = NOISE * (np.arange(100_000) % 2000 < 200)  # a kurtosis ten times that of noise
    assert measures.impacts(clicks, OTHER, 20_000) == pytest.approx(-10, abs=0.6)


def test_copy_is_1_for_a_shifted_copy_and_small_for_other_noise():
    assert measures.copy(NOISE, -3 * NOISE[1234:], 20_000) == pytest.approx(1)
    assert measures.copy(NOISE, OTHER, 20_000) < 0.06


def test_rhythm_is_taken_at_the_period_and_not_at_a_multiple_that_nearly_ties():
    def pulses(period, gains):
        index = np.arange(100_000)
        return NOISE * (0.01 + (index % period < 1000) * np.resize(gains, 100)[index // period])

    original = pulses(8000, [1, 0.8])  # so that two periods correlate slightly better than one
    assert measures.rhythm(original, pulses(8000, [1])) > 0.9
    assert measures.rhythm(original, pulses(16_000, [1])) < 0.1


def test_impacts_ignores_the_step_between_the_two_ends():
    hum = 300 * np.cos(2 * np.pi * 20.1 * np.arange(100_000) / 20_000)  # ends half a cycle out
    assert measures.impacts(NOISE + hum, OTHER, 20_000) == pytest.approx(0, abs=0.3)
