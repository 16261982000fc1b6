"""A network that is trained to name sounds, and what it then looks for (Caracalla 2019, 6.2.2).

Sounds are mono samples at the model's rate.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.convolutional.architecture import first_layers, weight_shapes
from soundtex_core.convolutional.model import ConvolutionalModel
from soundtex_core.convolutional.network import layer_features, unpooled
from soundtex_core.convolutional.representation import Representation
from soundtex_core.convolutional.settings import Settings
from soundtex_core.convolutional.training import Classifier
from soundtex_core.errors import OptionError
from soundtex_core.model import Model

IDENTIKIT_SIZE, IDENTIKIT_STEPS = 64, 30


def trainable_settings(model: Model) -> Settings:
    """Return a model's settings, or refuse one that cannot be trained."""
    try:
        if isinstance(model, ConvolutionalModel):
            weight_shapes(model.settings)
            return model.settings
    except OptionError:
        pass
    raise OptionError(
        "only one padded network with one shape of filter can be trained, such as "
        '{ preset = "caracalla-spec", shapes = [[3, 3]], depth = 4 }'
    )


def train(
    model: Model,
    sounds: Iterable[Array],
    labels: Array,
    held_out: Array,
    steps: int,
    rng: np.random.Generator,
) -> tuple[str, list[int]]:
    """Train on the sounds that are not `held_out`, whose `labels` count from 0.

    Return the model's field `weights`, and the label that the network gives each held-out sound.
    """
    classifier = Classifier(trainable_settings(model), int(labels.max()) + 1, rng)
    maps = [classifier.map_of(sound) for sound in sounds]
    classifier.train([maps[at] for at in np.flatnonzero(~held_out)], labels[~held_out], steps, rng)
    named = [classifier.name(maps[at], rng) for at in np.flatnonzero(held_out)]
    return classifier.trained_settings().weights, named


def distances(model: Model, sounds: Sequence[Array]) -> Array:
    """The distance between each two sounds' Gram matrices, which synthesis would impose.

    Each Gram counts equally: its distances are divided by its RMS size over these sounds.
    """
    assert isinstance(model, ConvolutionalModel)
    total = np.zeros((len(sounds), len(sounds)))
    for first in first_layers(model.settings):
        maps = [_map_of(model.settings, first.window, sound) for sound in sounds]
        for layer in first.chain():
            maps = [layer_features(layer, each, slice(0, layer.rows)) for each in maps]
            for filters in layer.grams.values():
                products = np.zeros_like(total)
                for row in range(layer.rows):
                    features = (each[row, filters] for each in maps)
                    grams = np.array([np.ravel(f @ f.T) / f.shape[1] for f in features], float)
                    products += grams @ grams.T
                sizes = np.diag(products)
                squares = np.maximum(sizes + sizes[:, None] - 2 * products, 0)
                total += np.sqrt(squares / max(sizes.mean(), 1e-300))
    return total


def _map_of(settings: Settings, size: int, sound: Array) -> Array:
    sound = sound.astype(np.float32)
    representation = Representation.of(settings, size, sound)
    return representation.map_of(representation.frames(len(sound), False).transform(sound))


def identikits(model: Model, count: int) -> list[list[Array]]:
    """For each layer, images within ±1 that excite its liveliest filters (Figures 5.3 and 5.5)."""
    (first,) = first_layers(trainable_settings(model))
    layers, found = first.chain(), list[list[Array]]()
    shape = IDENTIKIT_SIZE, first.channels, max(IDENTIKIT_SIZE, first.least_frames)
    noise = np.random.default_rng(0).uniform(0, 1, shape).astype(np.float32)

    def forward(image: Array, depth: int) -> list[Array]:
        maps = [image]
        for layer in layers[:depth]:
            rows = max(len(maps[-1]) // layer.pooling, 1)
            maps.append(layer_features(layer, maps[-1], slice(0, rows)))
        return maps

    for depth in range(1, len(layers) + 1):
        # Many filters only follow the level, so take those that answer most to a pattern.
        flat, rough = (
            forward(x, depth)[-1].mean((0, 2)) for x in (np.full_like(noise, 0.5), noise)
        )
        liveliest = np.argsort(flat - rough, kind="stable")[:count]
        found.append([])
        for index in liveliest:
            image = 0.5 + (noise - 0.5) / 5  # a stronger start would outlast the ascent
            for _ in range(IDENTIKIT_STEPS):
                maps = forward(image, depth)
                gradient = np.zeros_like(maps[-1])
                gradient[:, index] = maps[-1][:, index]
                for level in reversed(range(depth)):
                    layer, outputs = layers[level], maps[level + 1]
                    padded = layer.banks[0].backward(gradient * (outputs > 0))
                    inside = padded[(layer.reach[0] - 1) // 2 :][: len(outputs)]
                    gradient = unpooled(inside, layer.pooling, maps[level].shape)
                gradient -= gradient.mean()  # or it would only grow louder
                image = np.clip(image + 0.1 * gradient / (gradient.std() + 1e-30), 0, 1)
                image = np.clip(image - image.mean() + 0.5, 0, 1)
            found[-1].append(2 * image[:, 0] - 1)
    return found
