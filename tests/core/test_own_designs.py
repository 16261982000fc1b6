"""The statistics of a window, borrowed statistics, and a trained network."""

import numpy as np
import pytest

from soundtex_core import presets
from soundtex_core.auditory import edits
from soundtex_core.auditory.excerpts import window_statistics
from soundtex_core.convolutional import trained_networks
from soundtex_core.convolutional.architecture import first_layers
from soundtex_core.convolutional.network import layer_features
from soundtex_core.convolutional.training import Classifier
from soundtex_core.errors import OptionError
from soundtex_core.signals.sound import Sound

MODEL = presets.preset("mcdermott2011")
SMALL = {"kind": "convolutional", "representation": "log", "compression": 1000, "windows": [64]}
DEEP = SMALL | {"shapes": [[3, 3]], "depth": 2, "filters": 4, "padded": True}


def noise(seed, samples=40_000):
    return np.random.default_rng(seed).standard_normal(samples)


def test_a_window_that_is_the_whole_sound_has_the_statistics_of_the_loop():
    sound = noise(0)
    whole, window = MODEL.measure(Sound.of(sound), loop=True), window_statistics(MODEL, sound, 0, 2)
    assert min(MODEL.snr(whole, window).values()) > 40


def test_a_window_of_40_ms_has_its_own_spectrum_and_not_its_neighbours():
    time = np.arange(40_000) / 20_000
    sound = np.sin(2 * np.pi * np.where(np.abs(time - 1) < 0.03, 4000, 500) * time) + noise(0) / 100
    (band_power, *_), found = MODEL.statistics, window_statistics(MODEL, sound, 0.98, 0.04)
    hz = band_power.dimensions[0].labels[found["env_mean"].argmax()]
    assert hz == pytest.approx(4000, rel=0.1)
    assert found["subband_var"].sum() == pytest.approx(0.01**2, rel=0.05)


def test_a_borrowed_statistic_is_the_other_sounds():
    model = presets.from_configuration(SMALL | {"shapes": [[3, 3], [5, 5]], "filters": 4})
    own, other = (model.measure(Sound.of(x)) for x in (noise(0, 8000), np.cumsum(noise(1, 8000))))
    target = model.synthesis_target(edits.moved(model, own, other, 1, ["gram_3x3"]))
    of_own, of_other = model.snr(target, own), model.snr(target, other)
    assert of_own["gram_5x5"] > of_other["gram_5x5"]
    assert of_own["gram_3x3"] < of_other["gram_3x3"]
    with pytest.raises(OptionError, match="take all of them or none"):
        edits.require_movable(presets.from_configuration(DEEP), 1, ["gram_layer1_3x3"])


def test_the_gradients_of_training_agree_with_finite_differences():
    rng = np.random.default_rng(0)
    classifier = Classifier(presets.from_configuration(DEEP).settings, 3, rng)
    classifier.parameters = [rng.normal(0, 0.3, each.shape) for each in classifier.parameters]
    patch = rng.random((33, 1, 11))
    for values, gradient in zip(classifier.parameters, classifier.gradients(patch, 1), strict=True):
        step, before = 1e-7 * rng.standard_normal(values.shape), classifier.scores(patch)[1]
        values += step
        assert before - classifier.scores(patch)[1] == pytest.approx(np.vdot(gradient, step), 1e-3)


def test_training_learns_to_name_sounds_and_synthesis_gets_those_very_layers():
    model, rng = presets.from_configuration(DEEP), np.random.default_rng(0)
    sounds = [np.convolve(noise(n, 2000), [1, (-1) ** n] * 3) for n in range(8)]
    labels, held_out = np.arange(8) % 2, np.arange(8) >= 4
    assert trained_networks.train(model, sounds, labels, held_out, 120, rng)[1] == [0, 1, 0, 1]

    classifier = Classifier(model.settings, 2, rng)
    classifier.parameters[-2][0, :] = 1  # so that the scores differ by the features' sum
    features = patch = classifier.map_of(sounds[0])
    for layer in first_layers(classifier.trained_settings())[0].chain():
        features = layer_features(layer, features, slice(0, layer.rows))
    difference = -np.diff(classifier.scores(patch))[0]
    assert features.mean(2).sum() / len(features) ** 0.5 == pytest.approx(difference, 1e-2)
    with pytest.raises(OptionError, match="weights must have"):
        presets.from_configuration(DEEP | {"weights": "AAA="})
