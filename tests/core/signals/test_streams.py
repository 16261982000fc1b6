import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from soundtex_core.signals.resampling import resample
from soundtex_core.signals.windows import circular_windows


@settings(max_examples=100)
@given(st.integers(10, 200), st.integers(1, 60), st.integers(1, 5), st.integers(1, 9))
def test_the_cores_of_circular_windows_go_round_once(length, hop, margin, pieces):
    found = list(circular_windows(np.array_split(np.arange(length), pieces), hop, margin))
    cores = np.concatenate([window[margin:-margin] for window in found])
    assert np.array_equal(cores, np.roll(np.arange(length), -margin))
    assert all((np.diff(window) % length == 1).all() for window in found)


@pytest.mark.parametrize(
    ("rate", "hz"), [(44_100, 9_950), (48_000, 30), (8_000, 3_950), (22_051, 9_000)]
)
def test_a_tone_keeps_its_level_and_phase_across_windows(rate, hz):
    def tone(rate):
        return np.sin(2 * np.pi * hz * np.arange(31 * rate) / rate)[None]

    got = np.concatenate(list(resample(np.array_split(tone(rate), 7, 1), rate, 20_000)), 1)
    assert got.shape == tone(20_000).shape
    assert np.abs(got - tone(20_000))[0, 20_000:-20_000].max() < 2e-3


def test_a_tone_just_above_the_new_nyquist_frequency_is_removed():
    tone = np.sin(2 * np.pi * 10_050 * np.arange(3 * 44_100) / 44_100)[None]
    got = np.concatenate(list(resample([tone], 44_100, 20_000)), 1)
    assert np.abs(got[0, 20_000:-20_000]).max() < 1e-2
