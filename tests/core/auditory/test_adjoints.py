"""Each adjoint against central differences, in float64."""

import numpy as np
import pytest
from scipy import fft

from soundtex_core import presets
from soundtex_core.auditory.cochlea import Resolution, cochlea_for
from soundtex_core.auditory.cochlear_banks import cochlear_bank
from soundtex_core.auditory.modulation import EnvelopeSegment, modulation_banks
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral import spectral_classes, welch
from soundtex_core.auditory.statistics.envelope_statistics import EnvelopeStatistics
from soundtex_core.auditory.synthesis.gate import ChannelGates, SharedGate, with_gates
from soundtex_core.auditory.synthesis.preconditioner import Preconditioner
from soundtex_core.auditory.synthesis.variables import WhitenedSpectrum
from soundtex_core.model import imposed_statistics
from soundtex_core.signals.sound import Sound
from tests.slopes import slope
from tests.sounds import STATISTICS, texture


@pytest.mark.parametrize("frames", [1200, 799])
@pytest.mark.parametrize(
    ("preset", "name"),
    [
        *((preset, name) for preset in ("mcdermott2011", "toolbox") for name in STATISTICS[1:]),
        *(("mcwalter2017", name) for name in ("mod_power", "mod_c1", "mod_c2", "mod2_power")),
        ("mcdermott2011-minimum-phase", "mod_c2"),
        ("mcdermott2011-linear-modulation", "mod_c1"),
        ("mcdermott2011-histogram", "env_histogram"),
        ("studio", "env_autocorr"),
    ],
)
@pytest.mark.parametrize("loop", [True, False])
def test_statistic(preset, name, frames, loop):
    rng, settings = np.random.default_rng(0), presets.preset(preset).settings
    envelope_stats = EnvelopeStatistics(settings, [name])
    filters = modulation_banks(settings, frames * settings.frame, np.float64)
    envelopes = rng.gamma(3, size=(settings.channels, frames)) + rng.gamma(2, size=frames)
    weights = None if loop or presets.preset(preset).makes_only_loops else filters.tapered
    segment = EnvelopeSegment(envelopes, filters, weights)
    means = envelope_stats.means([segment])
    grad_values = {key: np.zeros_like(value) for key, value in envelope_stats.values(means).items()}
    grad_values[name] = rng.standard_normal(grad_values[name].shape)

    def loss(x):
        moved = envelope_stats.means([EnvelopeSegment(x, filters, weights)])
        return np.vdot(grad_values[name], envelope_stats.values(moved)[name])

    direction = rng.standard_normal(envelopes.shape)
    got = np.vdot(envelope_stats.gradient(segment, means, grad_values).grad_envelopes(), direction)
    assert got == pytest.approx(slope(loss, envelopes, direction, 1e-7), rel=1e-4)


def spectra_of(samples, rate, seeds):
    return fft.rfft([texture(samples / rate, rate, seed) for seed in seeds], norm="forward")


@pytest.mark.parametrize("part", ["envelopes", "power"])
@pytest.mark.parametrize(
    ("preset", "samples", "audio_channels"),
    [
        ("mcdermott2011", 10_000, 1),
        ("mcdermott2011", 10_021, 1),
        ("mcwalter2017", 10_000, 1),
        ("kim2016", 10_021, 1),
        ("studio", 24_000, 2),
    ],
)
def test_cochlea(preset, samples, audio_channels, part):
    rng, settings = np.random.default_rng(0), presets.preset(preset).settings
    cochlea = cochlea_for(settings, samples, Resolution(2, 1600, np.float64))
    spectra, direction = np.split(
        spectra_of(samples, settings.sample_rate, range(2 * audio_channels)), 2
    )
    grad_envelopes = rng.standard_normal((settings.channels, cochlea.frames)) * (
        part == "envelopes"
    )
    grad_power = rng.standard_normal(settings.channels) * (part == "power")

    def loss(x):
        response = cochlea.forward(x)
        return np.vdot(grad_envelopes, response.envelopes) + grad_power @ response.power

    gradient = cochlea.adjoint(cochlea.forward(spectra, trace=True), grad_envelopes, grad_power)
    assert np.vdot(gradient, direction).real == pytest.approx(
        slope(loss, spectra, direction), rel=1e-5
    )


@pytest.mark.parametrize("samples", [12_001, 48_000])
@pytest.mark.parametrize("name", ["fine_spectrum", "level_difference", "coherence"])
def test_spectral_statistic(name, samples):
    (kind,) = spectral_classes(presets.preset("studio").settings, [name])
    spectra, direction = np.split(spectra_of(samples, 48_000, range(4)), 2)
    spectra[1] += 1j * spectra[0]
    spectra[:, -1] = direction[:, -1] = 0
    cross = welch.of_loop(spectra, samples, 48_000)
    grad_values, grad_cross = (
        {k: 0 * v for k, v in kind.values(cross).items()},
        np.zeros_like(cross),
    )
    grad_values[name] = np.random.default_rng(0).standard_normal(grad_values[name].shape)
    kind.adjoint(cross, grad_values, grad_cross)

    def loss(x):
        return np.vdot(grad_values[name], kind.values(welch.of_loop(x, samples, 48_000))[name])

    got = np.vdot(welch.adjoint(spectra, samples, 48_000, grad_cross), direction).real
    assert got == pytest.approx(slope(loss, spectra, direction), rel=1e-4)


@pytest.mark.parametrize(
    ("more", "correlation", "kind"),
    [([], 0.9, ChannelGates), (["env_corr"], 0.9, SharedGate), (["env_corr"], 0.2, ChannelGates)],
)
def test_gates(more, correlation, kind):
    rng = np.random.default_rng(0)
    target = {
        "subband_var": np.ones(32),
        "env_mean": np.ones(32) / 2,
        "env_corr": np.where(np.eye(32), 1, correlation),
    }
    carrier = WhitenedSpectrum(Settings(), 20_000, target, [])
    gated = with_gates(Settings(), 20_000, target, ["env_mean", *more], carrier)
    assert isinstance(gated, kind)
    weights = rng.random(10_001)

    def loss(x):
        power = np.abs(gated.spectrum(x)[0].astype(complex)) ** 2
        return weights @ power / power.sum()

    at = gated.start(rng) + rng.standard_normal(len(gated.start(rng)), np.float32)
    value, spectrum = loss(at), gated.spectrum(at)
    grad_spectrum = 2 * (weights - value) * spectrum / np.vdot(spectrum, spectrum).real
    gradient = gated.adjoint(grad_spectrum.astype(np.complex64))
    for part in (slice(20_002), slice(20_002, None)):  # the carrier's variables, and the gate's
        direction = np.zeros_like(at)
        direction[part] = gradient[part] / np.linalg.norm(gradient[part])
        assert gradient @ direction == pytest.approx(slope(loss, at, direction, 0.1), rel=0.01)


@pytest.mark.parametrize("impose", [None, ["subband_var"]])
@pytest.mark.parametrize("name", ["mcdermott2011", "toolbox", "mcwalter2017", "kim2016", "studio"])
def test_whole_loss_in_float32(name, impose):
    model = presets.preset(name)
    audio_channels = [
        texture(rate=model.rate, seed=seed) + 0.01 for seed in range(model.audio_channels)
    ]
    target = model.measure(Sound.of(np.cumsum(audio_channels, 0)))
    objective = model.objective(target, model.rate, imposed_statistics(model, impose))
    at = objective.start(np.random.default_rng(0))
    at *= 1 + 0.3 * np.sin(np.arange(len(at), dtype=np.float32) / 500)  # away from the least
    _, gradient = objective.evaluate(at)
    direction = gradient / np.linalg.norm(gradient)
    expected = slope(lambda x: objective.evaluate(x)[0], at, direction, 0.01)
    assert gradient @ direction == pytest.approx(expected, rel=0.01)


def test_the_preconditioner_is_symmetric_and_positive():
    rng = np.random.default_rng(0)
    preconditioner = Preconditioner(Settings(), 20_000, cochlear_bank(Settings(), 20_000))
    preconditioner.update(rng.gamma(2, size=(32, 400)).astype(np.float32), np.float32(3))
    a, b = rng.standard_normal((2, 1, 20_002), np.float32).view(np.complex64)
    assert np.vdot(a, preconditioner(b)) == pytest.approx(np.vdot(preconditioner(a), b), rel=1e-3)
    assert np.vdot(a, preconditioner(a)).real > 0
