"""Each adjoint against central differences, in float64."""

import numpy as np
import pytest
from scipy import fft

from soundtex_core import presets
from soundtex_core.auditory.cochlea import Resolution, cochlea
from soundtex_core.auditory.gate import GatedSpectrum
from soundtex_core.auditory.modulation import Stretch, modulation_banks
from soundtex_core.auditory.preconditioner import Preconditioner
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics.ensemble import Ensemble
from soundtex_core.auditory.whitening import WhitenedSpectrum
from soundtex_core.model import imposed_statistics
from soundtex_core.signals.sound import Sound
from tests.sounds import STATISTICS, texture


def slope(function, at, direction, step=1e-6):
    return (function(at + step * direction) - function(at - step * direction)) / (2 * step)


@pytest.mark.parametrize("frames", [800, 799])
@pytest.mark.parametrize("convention", ["paper", "toolbox"])
@pytest.mark.parametrize("name", STATISTICS[1:])
def test_statistic(name, convention, frames):
    rng = np.random.default_rng(0)
    ensemble = Ensemble(Settings(convention), [name])
    filters = modulation_banks(frames * 50, convention == "toolbox", np.float64)
    envelopes = rng.gamma(3, size=(32, frames)) + rng.gamma(2, size=frames)
    loop = Stretch(envelopes, filters)
    means = ensemble.means([loop])
    on_values = {key: np.zeros_like(value) for key, value in ensemble.values(means).items()}
    on_values[name] = rng.standard_normal(on_values[name].shape)

    def loss(x):
        return np.vdot(
            on_values[name], ensemble.values(ensemble.means([Stretch(x, filters)]))[name]
        )

    direction = rng.standard_normal(envelopes.shape)
    got = np.vdot(ensemble.adjoint(loop, means, on_values), direction)
    assert got == pytest.approx(slope(loss, envelopes, direction), rel=1e-5)


@pytest.mark.parametrize("part", ["envelopes", "power"])
@pytest.mark.parametrize("samples", [10_000, 10_021])
def test_cochlea(samples, part):
    rng = np.random.default_rng(0)
    ear = cochlea(Settings(), samples, Resolution(2, 1600, np.float64))
    spectrum, direction = (
        fft.rfft(texture(samples / 20_000, seed=s), norm="forward") for s in (0, 1)
    )
    on_envelopes = rng.standard_normal((32, ear.frames)) * (part == "envelopes")
    on_power = rng.standard_normal(32) * (part == "power")

    def loss(x):
        response = ear.hear(x)
        return np.vdot(on_envelopes, response.envelopes) + on_power @ response.power

    gradient = ear.adjoint(ear.hear(spectrum, trace=True), on_envelopes, on_power)
    assert np.vdot(gradient, direction).real == pytest.approx(
        slope(loss, spectrum, direction), rel=1e-5
    )


def test_gate():
    rng = np.random.default_rng(0)
    gated = GatedSpectrum(WhitenedSpectrum(Settings(), 20_000, np.ones(32), map), 20_000, 0.3)
    weights = rng.random(10_001)

    def loss(x):
        power = np.abs(gated.spectrum(x).astype(complex)) ** 2
        return weights @ power / power.sum()

    at = gated.start(rng) + rng.standard_normal(len(gated.start(rng)), np.float32)
    value, spectrum = loss(at), gated.spectrum(at)
    on_spectrum = 2 * (weights - value) * spectrum / np.vdot(spectrum, spectrum).real
    gradient = gated.adjoint(on_spectrum.astype(np.complex64))
    for part in (slice(20_002), slice(20_002, None)):  # the carrier's variables, and the gate's
        direction = np.zeros_like(at)
        direction[part] = gradient[part] / np.linalg.norm(gradient[part])
        assert gradient @ direction == pytest.approx(slope(loss, at, direction, 0.1), rel=0.01)


@pytest.mark.parametrize("impose", [None, ["subband_var"]])
@pytest.mark.parametrize("name", list(presets.PRESETS))
def test_whole_loss_in_float32(name, impose):
    model = presets.preset(name)
    target = model.measure(Sound.of(texture() + 0.01))
    objective = model.objective(target, 20_000, imposed_statistics(model, impose))
    at = objective.start(np.random.default_rng(0))
    _, gradient = objective.evaluate(at)
    direction = gradient / np.linalg.norm(gradient)
    expected = slope(lambda x: objective.evaluate(x)[0], at, direction, 0.01)
    assert gradient @ direction == pytest.approx(expected, rel=0.01)


def test_the_preconditioner_is_symmetric_and_positive():
    rng = np.random.default_rng(0)
    preconditioner = Preconditioner(Settings(), 20_000)
    preconditioner.follow(rng.gamma(2, size=(32, 400)).astype(np.float32))
    a, b = rng.standard_normal((2, 20_002), np.float32).view(np.complex64)
    assert np.vdot(a, preconditioner(b)) == pytest.approx(np.vdot(preconditioner(a), b), rel=1e-3)
    assert np.vdot(a, preconditioner(a)).real > 0
