import numpy as np
import pytest
from scipy import signal

from soundtex import SoundtexError
from soundtex.experiments.artificial import modulated_noise
from soundtex.experiments.conditions import StimulusFormat
from soundtex.experiments.stimuli import cut
from tests.sounds import texture

FOUR = StimulusFormat(seconds=4, ramp_seconds=0.01)


@pytest.mark.parametrize(("part", "start"), [("first", 0), ("middle", 10_000), ("last", 20_000)])
def test_the_part_is_ramped_and_levelled(part, start):
    sound = texture(5)
    piece = cut(sound, FOUR, part)
    gain = piece / sound[start : start + 80_000]
    gain /= gain[40_000]
    assert np.sqrt(np.mean(piece**2)) == pytest.approx(0.01)
    assert gain[200:-200] == pytest.approx(1)
    assert gain[[0, 100, -101, -1]] == pytest.approx([0, 0.5, 0.5, 0])


def test_silence_and_a_lone_click_are_refused():
    sound = np.zeros(200_000)
    sound[10] = 1
    with pytest.raises(SoundtexError, match="middle 4 s is silent"):
        cut(sound, FOUR, "middle")
    sound[100_000] = 1
    with pytest.raises(SoundtexError, match="clip"):
        cut(sound, FOUR, "middle")


def test_modulated_noise_has_side_bands_at_its_second_rate():
    noise = modulated_noise([16], 0, 200_000, 20_000, np.random.default_rng(0))
    hz, power = signal.periodogram(noise**2, 20_000)
    strongest = hz[np.argsort(power)[-3:]]
    assert sorted(strongest) == pytest.approx([1.6, 14.4, 17.6])
