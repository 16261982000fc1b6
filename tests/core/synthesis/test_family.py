"""What each relative of the 2011 model is for."""

import numpy as np
import pytest
from scipy import signal

from soundtex_core import measures, presets
from soundtex_core.model import imposed_statistics
from soundtex_core.signals.sound import Sound
from soundtex_core.synthesis.synthesize import measure_fidelity, noise_source, synthesize
from tests.reference import textbook
from tests.sounds import bursts, texture


def made(audio, preset, seconds=1.5, impose=None, method=None, **fields):
    """The waveform, and how well it has its statistics."""
    model = presets.from_configuration(presets.preset(preset).configuration() | fields)
    target = model.synthesis_target(model.measure(Sound.of(audio)))
    names, samples = imposed_statistics(model, impose), round(seconds * model.rate)
    waveform, _, _ = synthesize(model, target, samples, names, noise_source(0, None), method=method)
    return waveform, measure_fidelity(model, target, waveform, names)


def chord(seconds=4):
    time = np.arange(seconds * 20_000) / 20_000
    return texture(seconds) + sum(0.02 * np.sin(2 * np.pi * hz * time) for hz in (523, 1319, 3136))


@pytest.mark.parametrize(
    "preset",
    [
        "mcdermott2011-histogram",
        "mcdermott2011-all-linear",
        "mcdermott2011-minimum-phase",
        "mcdermott2011-spiked",
        "mcwalter2017",
        "mcwalter2017-low-pass-5",
    ],
)
def test_it_converges(preset):
    assert made(texture(), preset, cochlear_filters=10)[1].converged


@pytest.mark.slow
def test_the_envelope_method_converges():
    assert made(texture(), "mcdermott2011", method="envelope", cochlear_filters=7)[1].converged


def test_marginals_of_noise_take_the_sparsity_away():
    audio = texture() * (1.1 + np.sin(np.arange(50_000) / 800))
    waveform, fidelity = made(audio, "mcdermott2011-noise-marginals", impose=["marginals"])
    noise = np.random.default_rng(0).standard_normal(50_000)
    spreads = [
        textbook.measure(textbook.prepare(x))["env_var"].mean() for x in (waveform[0], noise, audio)
    ]
    assert fidelity.converged
    assert spreads[0] == pytest.approx(spreads[1], rel=0.1)
    assert spreads[0] < spreads[2] / 2


def test_a_residual_keeps_tones_that_envelopes_lose():
    options = {"seconds": 3, "method": "envelope"}
    with_it, without = (
        made(chord(), "kim2016", impose=i, **options)[0] for i in (None, ["marginals"])
    )
    assert measures.tone(chord(), with_it[0]) > measures.tone(chord(), without[0]) + 0.3


def test_studio_keeps_tones_and_gives_mono_for_mono():
    waveform, fidelity = made(chord(), "studio", 3, ["fine_spectrum", "stereo"], sample_rate=20_000)
    assert measures.tone(chord(), waveform[0]) > 0.9
    assert len(waveform) == 1
    assert np.isnan(fidelity.snr["coherence"])


@pytest.mark.slow
def test_bursts_get_their_second_order_power_and_their_beat():
    waveform, fidelity = made(bursts(), "mcwalter2017", 5)
    assert fidelity.snr["mod2_power"] > 28
    assert measures.rhythm(bursts(), waveform[0]) > 0.6


def test_studio_keeps_a_beat():
    audio = bursts(4) + texture(4) / 20
    waveform, _ = made(audio, "studio", 4, sample_rate=20_000, cochlear_filters=7)
    assert measures.rhythm(audio, waveform[0]) > 0.8


def test_studio_keeps_level_difference_and_coherence():
    one, other = texture(rate=48_000), texture(rate=48_000, seed=1)
    audio = np.stack([one, -0.3 * one + 0.4 * other])
    waveform, _ = made(audio, "studio", 1, ["marginals", "stereo"])
    assert waveform[0].std() / waveform[1].std() == pytest.approx(2, rel=0.1)
    assert np.corrcoef(waveform)[0, 1] == pytest.approx(-0.6, abs=0.05)
    assert np.median(signal.coherence(*waveform)[1]) == pytest.approx(0.36, abs=0.1)


def test_studio_leaves_empty_what_a_codec_emptied():
    """The cut ends make a click, which is all that the top channels hold."""
    low_passed = signal.resample(texture(4), 4 * 48_000)[10_000 : 10_000 + 3 * 48_000]
    low_passed[:4800] += 3 * low_passed.std() * np.hanning(9600)[4800:]
    model = presets.preset("studio")
    measured = model.measure(Sound.of(low_passed))
    assert measured["subband_var"][-3:].min() > 1e-8 * measured["subband_var"].max()
    target = model.synthesis_target(measured)
    imposed = imposed_statistics(model, ["marginals", "env_corr", "fine_spectrum"])
    result = synthesize(model, target, 4 * 48_000, imposed, noise_source(0, None))
    hz, power = signal.periodogram(result.audio[0], 48_000)
    assert result.iterations < 160  # half the limit, which a stall runs to
    snr = measure_fidelity(model, target, result.audio, imposed).snr
    assert min(snr[name] for name in imposed - {"env_skew"}) > 25
    assert snr["env_skew"] > 20  # it ranges from 22 to 31 dB with the seed and the arithmetic
    assert power[hz > 14_000].sum() < 1e-9 * power.sum()
