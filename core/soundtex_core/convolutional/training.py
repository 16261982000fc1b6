"""Training a deep network to name sounds, so that it can then synthesize (Caracalla 2019, 6.2.2).

It is the very network that synthesis uses, with no biases. Its last layer's output is averaged over
time, and one dense layer with a softmax names the sound. Each step of Adam sees one short patch of
each of a few sounds. The network is small, so NumPy trains it in a minute or two.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from soundtex_core.arrays import Array
from soundtex_core.convolutional.architecture import encoded, first_layers, weight_shapes
from soundtex_core.convolutional.convolution import ByProducts
from soundtex_core.convolutional.network import pooled, unpooled
from soundtex_core.convolutional.representation import Representation
from soundtex_core.convolutional.settings import Settings

BATCH = 8
LEARNING_RATE, MOMENTUM, SQUARE_MOMENTUM = 2e-3, 0.9, 0.99
TRIED_PATCHES = 3  # of which the loudest is taken, as many recordings are mostly silence
JUDGED_PATCHES = 4  # of a sound that is being named


class Classifier:
    """The layers of `settings`, and a dense one that gives a score to each of so many `labels`."""

    def __init__(self, settings: Settings, labels: int, rng: np.random.Generator) -> None:
        self.settings, (first,) = settings, first_layers(settings)
        self._layers = first.chain()
        self.patch_frames = first.least_frames
        self.parameters = [  # He's start, which keeps each layer's output at one level
            rng.normal(0, np.sqrt(2 / np.prod(shape[1:])), shape).astype(np.float32)
            for shape in weight_shapes(settings)
        ]
        features = self._layers[-1].rows * settings.filters
        self.parameters += [np.zeros((labels, features), np.float32), np.zeros(labels, np.float32)]

    def map_of(self, sound: Array) -> Array:
        """A recording as synthesis would see it, repeated if it is shorter than a patch."""
        size = self.settings.windows[0]
        least = size + self.patch_frames * size // self.settings.overlap
        sound = np.resize(sound, max(len(sound), least)).astype(np.float32)
        representation = Representation.of(self.settings, size, sound)
        return representation.map_of(representation.frames(len(sound), False).transform(sound))

    def _forward(self, patch: Array) -> tuple[Array, list[tuple[Array, Array, Array]]]:
        """The features, and each layer's input, padded input and output."""
        trace, inputs = [], patch
        for layer, weights in zip(self._layers, self.parameters, strict=False):
            extra = layer.reach[0] - 1
            margins = [(extra // 2, extra - extra // 2), (0, 0), (0, 0)]
            padded = np.pad(pooled(inputs, layer.pooling), margins)
            outputs = np.maximum(ByProducts(weights).forward(padded), 0)
            trace.append((inputs, padded, outputs))
            inputs = outputs
        return inputs.mean(2).ravel() / len(inputs) ** 0.5, trace

    def scores(self, patch: Array) -> Array:
        """The logarithm of each label's probability."""
        dense, bias = self.parameters[-2:]
        return np.asarray(special.log_softmax(dense @ self._forward(patch)[0] + bias))

    def gradients(self, patch: Array, label: int) -> list[Array]:
        """The gradient of minus the `label`'s score, with respect to each of the `parameters`."""
        (features, trace), (dense, bias) = self._forward(patch), self.parameters[-2:]
        grad_scores = special.softmax(dense @ features + bias)
        grad_scores[label] -= 1
        gradients = [np.outer(grad_scores, features), grad_scores]
        rows, filters, frames = trace[-1][2].shape
        gradient = (grad_scores @ dense).reshape(rows, filters, 1) / (frames * rows**0.5)
        for index in reversed(range(len(trace))):
            (inputs, padded, outputs), layer = trace[index], self._layers[index]
            gradient = gradient * (outputs > 0)
            windows = sliding_window_view(padded, layer.reach, (0, 2))
            by_channel = np.tensordot(gradient, windows, ([0, 2], [0, 2]))
            gradients.insert(0, by_channel.transpose(0, 2, 1, 3))
            if index:
                above = (layer.reach[0] - 1) // 2
                grad_padded = ByProducts(self.parameters[index]).backward(gradient)
                gradient = unpooled(grad_padded[above:][: layer.rows], layer.pooling, inputs.shape)
        return gradients

    def patch(self, input_map: Array, rng: np.random.Generator) -> Array:
        starts = rng.integers(input_map.shape[2] - self.patch_frames + 1, size=TRIED_PATCHES)
        patches = [input_map[..., at : at + self.patch_frames] for at in starts]
        return max(patches, key=lambda patch: float(patch.sum()))

    def name(self, input_map: Array, rng: np.random.Generator) -> int:
        """The likeliest label of a whole recording."""
        scores = [self.scores(self.patch(input_map, rng)) for _ in range(JUDGED_PATCHES)]
        return int(np.argmax(np.sum(scores, 0)))

    def train(
        self,
        maps: Sequence[Array],
        labels: Array,
        steps: int,
        rng: np.random.Generator,
    ) -> None:
        """Take so many steps, each on labels drawn evenly. The rate falls to 0 by half a cosine."""
        by_label = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        means = [np.zeros_like(values) for values in self.parameters]
        squares = [np.zeros_like(values) for values in self.parameters]
        for step in range(1, steps + 1):
            drawn = [rng.choice(by_label[at]) for at in rng.integers(len(by_label), size=BATCH)]
            each = [self.gradients(self.patch(maps[at], rng), labels[at]) for at in drawn]
            rate = LEARNING_RATE * np.cos(np.pi / 2 * (step - 1) / steps) ** 2
            rate *= np.sqrt(1 - SQUARE_MOMENTUM**step) / (1 - MOMENTUM**step)
            for index, values in enumerate(self.parameters):
                gradient = np.mean([gradients[index] for gradients in each], 0)
                means[index] += (1 - MOMENTUM) * (gradient - means[index])
                squares[index] += (1 - SQUARE_MOMENTUM) * (gradient**2 - squares[index])
                values -= rate * means[index] / (np.sqrt(squares[index]) + 1e-8)

    def trained_settings(self) -> Settings:
        return replace(self.settings, weights=encoded(self.parameters[:-2]))
