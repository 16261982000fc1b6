import numpy as np
import pytest

from soundtex_core.auditory import stages
from soundtex_core.presets import preset


def settings(name):
    return stages.auditory_settings(preset(name))


def test_the_measured_widths_of_the_filters_are_the_papers():
    assert dict(stages.filter_banks(settings("mcdermott2011")))["modulation"].quality_factors()[
        :-2
    ] == pytest.approx(2, rel=0.05)
    linear = dict(stages.filter_banks(settings("mcdermott2011-linear-cochlea")))["cochlear"]
    widths_hz = linear.centres_hz / linear.quality_factors()
    assert widths_hz[1:-1] == pytest.approx(321.9, abs=4)
    assert np.isnan(widths_hz[[0, -1]]).all()


def test_the_cascade_finds_a_modulation_of_a_modulation():
    angle = 2 * np.pi * np.arange(160_000) / 20_000
    envelope = 1 + 0.1 * (1 + 0.5 * np.sin(2 * angle)) * np.sin(8 * angle)
    *_, first, second = stages.cascade(settings("mcwalter2017"), envelope * np.sin(950 * angle))
    assert [np.abs(np.fft.fft(band.signal)).argmax() / 8 for band in (first, second)] == [8, 2]


def test_only_the_doubling_tells_the_three_events_apart():
    def degrees(doubled):
        return [np.angle(e.products(doubled).mean(), deg=True) for e in stages.events().values()]

    assert degrees(doubled=True) == pytest.approx([90, -90, 0], abs=12)  # a step's, but it decays
    assert degrees(doubled=False) == pytest.approx([0, 0, 0], abs=1)
