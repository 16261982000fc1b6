"""Convolutions and Grams against direct sums, and every adjoint against central differences."""

import numpy as np
import pytest
from scipy import signal

from soundtex_core import presets
from soundtex_core.convolutional import convolution, network
from soundtex_core.convolutional.architecture import first_layers
from soundtex_core.convolutional.objective import Loss
from soundtex_core.convolutional.representation import Frames, Representation
from soundtex_core.convolutional.settings import Settings
from soundtex_core.convolutional.terms import Autocorrelation, Diversity, Gram
from soundtex_core.errors import SoundtexError
from soundtex_core.synthesis.lbfgs import descend
from tests.slopes import slope
from tests.sounds import texture

SMALL = {"windows": (64,), "filters": 3, "shapes": ((13, 2), (3, 3))}
FLAT = {"representation": "log1p", "frequency_as_depth": True, "shapes": ((1, 2), (1, 8))}


def correlated(inputs, weights):
    return np.stack([signal.correlate(inputs, kernel, "valid")[:, 0] for kernel in weights], 1)


@pytest.mark.parametrize(("parts", "step"), [(0, 0), (1, 8), (1, 50), (3, 7)])
@pytest.mark.parametrize("shape", [(1, 1), (19, 2), (7, 9)])
def test_a_bank_correlates_and_has_its_adjoint(parts, step, shape):
    rng = np.random.default_rng(0)
    weights, inputs = (
        rng.standard_normal((5, shape[0], 2, shape[1])),
        rng.standard_normal((41, 2, 67)),
    )
    if parts:
        bank = convolution.ByDft(weights, convolution.Tiling(parts, -(-shape[0] // parts), step))
    else:
        bank = convolution.ByProducts(weights)
    outputs = bank.forward(inputs)
    np.testing.assert_allclose(outputs, correlated(inputs, weights), atol=1e-10)
    grad_outputs = rng.standard_normal(outputs.shape)
    assert np.vdot(bank.backward(grad_outputs), inputs) == pytest.approx(
        np.vdot(grad_outputs, outputs)
    )


@pytest.mark.parametrize(("original", "synthetic"), [(30, 20), (5, 6), (5, 20), (30, 6)])
def test_a_gram_is_the_direct_one_with_more_frames_than_filters_or_fewer(original, synthetic):
    rng = np.random.default_rng(0)
    wanted, features, direction = (rng.random((3, 10, n)) for n in (original, synthetic, synthetic))

    def gram(maps):
        return np.einsum("fit,fjt->fij", maps, maps) / maps.shape[2]

    def direct(maps):
        return np.sum((gram(maps) - gram(wanted)) ** 2)

    squared, gradient = Gram(wanted)(features)
    assert (squared, Gram(wanted).size) == pytest.approx(
        (direct(features), np.sum(gram(wanted) ** 2)), 1e-4
    )
    assert 2 * np.vdot(gradient, direction) == pytest.approx(
        slope(direct, features, direction), 1e-4
    )


def test_autocorrelation_and_diversity_are_the_direct_ones():
    rng = np.random.default_rng(0)
    wanted, features = rng.random((1, 4, 30)), rng.random((1, 4, 37))
    errors = [
        (features * np.roll(features, lag, 2)).mean(2)
        - (wanted[..., lag:] * wanted[..., :-lag]).mean(2)
        for lag in range(3, 13)
    ]
    assert Autocorrelation(wanted, 3, 12)(features)[0] == pytest.approx(np.sum(np.square(errors)))
    distances = [
        np.sum((np.roll(features, shift, 2)[..., :30] - wanted) ** 2) for shift in range(37)
    ]
    assert Diversity(wanted)(features)[0] == pytest.approx(np.sum(wanted**2) / min(distances), 1e-4)


def test_the_ri_loss_is_the_thesiss(monkeypatch):
    monkeypatch.setattr(network, "IN_CACHE", 2000)
    settings, original, loop = Settings(**SMALL), texture(0.2) / 0.03, texture(0.16, seed=1) / 0.03

    def stft(x):
        return np.fft.rfft(
            np.lib.stride_tricks.sliding_window_view(x, 64)[::32] * signal.get_window("hann", 64)
        ).T

    def gram(x, weights):
        scaled = 10 * stft(x) / np.abs(stft(original)).max()
        ri = 2 / (1 + np.exp(-np.stack([scaled.real, scaled.imag], 1))) - 1
        features = np.maximum(correlated(ri, weights), 0)
        return np.einsum("fit,fjt->fij", features, features) / features.shape[2]

    expected = 0
    for index, (rows, frames) in enumerate(settings.shapes):
        draw = np.random.default_rng([0, index, 0]).random((3, rows, 2, frames), np.float32)
        wanted, got = (
            gram(x, draw / 10 - 0.05) for x in (original, np.r_[loop, loop[: 32 * frames]])
        )
        expected += np.linalg.norm(wanted - got) / np.linalg.norm(wanted)
    loss = Loss(settings, original, len(loop), ["gram_13x2", "gram_3x3"], map)
    assert loss.of_waveform(loop)[0] == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"shapes": ((19, 19),), "activation": "none"},
        {"whitened": True, "compression": 0.25},
        {"representation": "log", "compression": 1000, "padded": True, "joint_gram": True},
        {"representation": "mel", "mel_bands": 16, "windows": (64, 128)},
        {"shapes": ((3, 3),), "scales": (1, 2, 4), "padded": True},
        {"shapes": ((3, 3),), "depth": 3, "padded": True},
        FLAT | {"filters": 200},
        FLAT | {"sample_rate": 8000, "autocorrelation_weight": 2, "diversity_weight": 0.5},
    ],
    ids=str,
)
def test_the_whole_gradient(fields, monkeypatch):
    monkeypatch.setattr(network, "IN_CACHE", 5000)
    model = presets.from_configuration({"kind": "convolutional"} | SMALL | fields)
    original, loop, direction = (
        texture(s, seed=n) / 0.03 for n, s in enumerate((0.25, 0.2005, 0.2005))
    )
    names = [statistic.name for statistic in model.statistics]
    loss = Loss(model.settings, original, len(loop), names, map)
    got = loss.of_waveform(loop)[1] @ direction
    assert got == pytest.approx(
        slope(lambda x: loss.of_waveform(x)[0], loop, direction, 1e-7), 1e-3
    )
    assert sorted(loss.errors) == sorted(names)


def test_a_synthesis_has_no_border():
    original, loop = texture(0.3) / 0.03, texture(0.16, seed=1) / 0.03
    loss = Loss(Settings(**SMALL), original, len(loop), ["gram_13x2", "gram_3x3"], map)
    assert loss.of_waveform(np.roll(loop, 32 * 41))[0] == pytest.approx(loss.of_waveform(loop)[0])


def chirps():
    """Five loud sweeps in a second of faint noise at 8 kHz, with an RMS of 1."""
    time = np.arange(8000) / 8000 % 0.2
    sweep = np.sin(2 * np.pi * (1000 * time + 10_000 * time**2)) * np.sin(np.pi * time / 0.06) ** 2
    sound = sweep * (time < 0.06) + 0.01 * np.random.default_rng(0).standard_normal(8000)
    return (sound / sound.std()).astype(np.float32)


def posed(preset, **fields):
    small = {"sample_rate": 8000, "windows": (128,), "filters": 8, "iterations": 40}
    model = presets.from_configuration(presets.preset(preset).configuration() | small | fields)
    names = frozenset(statistic.name for statistic in model.statistics)
    objective = model.objective({"recording": chirps()}, 8000, names)
    return model, objective, objective.start(np.random.default_rng(0))


def test_a_log_spectrogram_gives_chirps_with_quiet_between_them():
    def contrast_db(sound):
        power = (sound.reshape(-1, 80) ** 2).mean(1)
        return 10 * np.log10(np.quantile(power, 0.9) / np.quantile(power, 0.3))

    _, objective, start = posed("caracalla-spec", shapes=((3, 3), (11, 11)))
    *_, last = descend(objective, start)
    assert contrast_db(start) < 5
    assert contrast_db(last) > contrast_db(chirps()) / 2


@pytest.mark.parametrize("preset", ["caracalla-spec", "caracalla-ri", "caracalla-ri-fast"])
def test_the_level_is_free_and_the_snr_is_that_of_the_best_level(preset):
    model, objective, start = posed(preset, shapes=((5, 3),), iterations=10)
    *_, last = descend(objective, start)
    gains = np.geomspace(0.8, 1.25, 41).tolist()
    losses = [objective.loss.of_waveform(last * gain)[0] for gain in gains]
    assert min(losses[0], losses[-1]) > 1.05 * min(losses)
    (snr,) = model.snr({"recording": chirps()}, {"recording": 50 * last}).values()
    assert snr == pytest.approx(-20 * np.log10(min(losses)), abs=0.2)


@pytest.mark.parametrize("representation", ["log", "mel"])
def test_the_preconditioner_of_a_log_spectrogram_is_symmetric_and_positive(representation):
    _, objective, start = posed("caracalla-spec", shapes=((3, 3),), representation=representation)
    objective.evaluate(start)
    vectors = np.r_[[start], np.random.default_rng(1).standard_normal((5, 8000), np.float32)]
    products = vectors @ np.transpose([objective.precondition(vector) for vector in vectors])
    np.testing.assert_allclose(products, products.T, atol=1e-4 * products.max())
    assert np.linalg.eigvalsh(products).min() > 0


def test_no_frame_of_a_magnitude_crowds_the_next_at_a_loops_join():
    frames = Representation(Settings(representation="log"), 64).frames(32 * 50 + 1, loop=True)
    weights = frames.adjoint(frames.transform(np.ones(frames.samples)))
    assert np.ptp(np.convolve(weights, np.ones(128), "valid")) < 0.05 * 128 * weights.mean()


def test_griffin_lim_finds_a_waveform_for_magnitudes():
    frames = Frames(256, 64, 10_000, loop=True)
    wanted = np.abs(frames.transform(texture(0.5)))
    got = np.abs(frames.transform(frames.griffin_lim(wanted, np.random.default_rng(0))))
    assert np.linalg.norm(got - wanted) < 0.1 * np.linalg.norm(wanted)


@pytest.mark.parametrize(("preset", "millions"), [("caracalla-ri", 30), ("caracalla-spec", 270)])
def test_the_presets_have_the_thesiss_sizes(preset, millions):
    layers = first_layers(presets.preset(preset).settings)
    size = sum(
        member.rows * (g.stop - g.start) ** 2 for member in layers for g in member.grams.values()
    )
    assert size == pytest.approx(millions * 1e6, rel=0.03)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"shapes": [[3]]}, "shapes"),
        ({"representation": "mel"}, "taller"),
        ({"filters": 8000}, "too many"),
        ({"impose_on": "spectrogram"}, "impose_on"),
    ],
)
def test_a_wrong_configuration_is_named(fields, named):
    with pytest.raises(SoundtexError, match=named):
        presets.from_configuration({"kind": "convolutional"} | fields)
