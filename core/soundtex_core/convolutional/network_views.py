"""What a random network is given, looks for, and tells apart (Caracalla 2019, chapters 5 and 6).

Sounds are mono samples at `RATE`, and images are (frequencies, frames).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.convolutional.architecture import first_layers
from soundtex_core.convolutional.model import ConvolutionalModel
from soundtex_core.convolutional.network import layer_features
from soundtex_core.convolutional.representation import Representation
from soundtex_core.convolutional.settings import Settings
from soundtex_core.presets import preset

RATE, WINDOW = 22_050, 512
MIN_SECONDS = 0.4  # for the widest filter to fit
IDENTIKIT_SIZE, IDENTIKIT_STEPS = 32, 200
ROWS_AT_ONCE = 16


def _settings(name: str) -> Settings:
    model = preset(name)
    assert isinstance(model, ConvolutionalModel)
    return model.settings


def _spectra(sound: Array) -> Array:
    frames = Representation(_settings("caracalla-spec"), WINDOW).frames(len(sound), loop=False)
    return frames.transform(sound.astype(np.float32))


def _input_map(name: str, sound: Array, original: Array) -> Array:
    return Representation.of(_settings(name), WINDOW, original).map_of(_spectra(sound))


def log_spectrogram(sound: Array, original: Array) -> Array:
    """The input of `caracalla-spec`, on the scale where the original's peak is 1."""
    return _input_map("caracalla-spec", sound, original)[:, 0]


def representations(sound: Array) -> dict[str, Array]:
    """The views of a short-time spectrum that the thesis weighs as a network's input."""
    spectra, parts = _spectra(sound), _input_map("caracalla-ri", sound, sound)
    return {
        "magnitude": np.abs(spectra) / np.abs(spectra).max(),
        "log spectrogram": log_spectrogram(sound, sound),
        "phase": np.angle(spectra),
        "unwrapped phase": np.unwrap(np.angle(spectra)),
        "compressed real part": parts[:, 0],
        "compressed imaginary part": parts[:, 1],
    }


def identikit(index: int, relu: bool) -> Array:
    """An image within ±1 that gives one of the 3 by 3 filters a local maximum of energy."""
    bank = first_layers(replace(_settings("caracalla-spec"), filters=index + 1))[0].banks[0]
    shape = IDENTIKIT_SIZE, 1, IDENTIKIT_SIZE
    image = np.random.default_rng(0).uniform(-0.1, 0.1, shape).astype(np.float32)
    for _ in range(IDENTIKIT_STEPS):
        features = bank.forward(image)
        features[:, :index] = 0
        gradient = bank.backward(np.maximum(features, 0) if relu else features)
        image = np.clip(image + 0.1 * gradient / np.abs(gradient).max(), -1, 1)
    return image[:, 0]


def gram_distances(sounds: Sequence[Array], filters: int) -> Array:
    """The Euclidean distance between each two sounds' Gram matrices in `caracalla-spec`.

    Each spectrogram is divided by its own peak. The network has `filters` of each shape.
    """
    (layer,) = first_layers(replace(_settings("caracalla-spec"), filters=filters))
    maps = [_input_map("caracalla-spec", sound, sound) for sound in sounds]
    products = np.zeros((len(sounds), len(sounds)))
    for start in range(0, layer.rows, ROWS_AT_ONCE):
        rows = slice(start, min(start + ROWS_AT_ONCE, layer.rows))
        features = (layer_features(layer, each, rows) for each in maps)
        grams = np.array([np.ravel(each @ each.mT) / each.shape[2] for each in features], float)
        products += grams @ grams.T
    sizes = np.diag(products)
    return np.asarray(np.sqrt(np.maximum(sizes + sizes[:, None] - 2 * products, 0)))
