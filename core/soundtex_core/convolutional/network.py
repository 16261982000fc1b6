"""The loss of one layer and those after it: a synthesis's features against an original's.

A statistic's loss is its unsquared relative error. A layer with only one Gram matrix is worked a
few rows at a time, so that its features never all exist at once.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.convolutional.architecture import AUTOCORRELATION, Layer
from soundtex_core.convolutional.terms import Autocorrelation, Diversity, Gram

IN_CACHE = 500_000  # features in a block of rows
LAG_SECONDS = 0.2, 2.0


@dataclass
class LayerLoss:
    """A loss, its `gradient` with respect to a layer's input, and each relative error."""

    gradient: Array
    loss: float = 0.0
    errors: dict[str, float] = field(default_factory=dict)


class Network:
    """A layer with an original's statistics. Call it, or `prepare`, each `block`, and `finish`."""

    def __init__(self, layer: Layer, original: Array, frames: int, impose: Collection[str]) -> None:
        """`frames` is the length of the syntheses' maps."""
        settings, self.layer, self._impose = layer.settings, layer, impose
        self._terms: list[tuple[str, slice, Gram | Autocorrelation]] = []
        self._next, self._diversity = None, None
        extended = _extended(self.layer, original, loop=False)
        self._one_gram = len(layer.grams) == 1 and not (layer.next or settings.frequency_as_depth)
        if self._one_gram:
            self.blocks = self._blocks(max(frames, original.shape[2]) // layer.pooling)
            self._grams = [Gram(_features(self.layer, extended, rows)) for rows in self.blocks]
            return
        self.blocks = [slice(0, layer.rows)]
        features = _features(self.layer, extended, self.blocks[0])
        self._terms = [
            (name, filters, Gram(features[:, filters])) for name, filters in layer.grams.items()
        ]
        if layer.next:
            self._next = Network(layer.next, features, frames // layer.pooling, impose)
        if settings.autocorrelation_weight and layer.position == (0, 0):
            rate = settings.sample_rate * settings.overlap / layer.window / layer.pooling
            lags = (round(seconds * rate) for seconds in LAG_SECONDS)
            self._terms.append((AUTOCORRELATION, slice(None), Autocorrelation(features, *lags)))
        if settings.diversity_weight and layer.position == (0, 0):
            self._diversity = Diversity(features)

    def _blocks(self, frames: int) -> list[slice]:
        layer = self.layer
        in_a_row = layer.settings.filters * len(layer.shapes) * frames
        at_once = max(bank.step for bank in layer.banks)
        step = at_once * max(1, IN_CACHE // (in_a_row * at_once))
        return [slice(at, min(at + step, layer.rows)) for at in range(0, layer.rows, step)]

    def prepare(self, inputs: Array) -> Array:
        return _extended(self.layer, inputs, loop=True)

    def block(self, extended: Array, index: int) -> LayerLoss:
        """The loss of one block of rows. With one Gram, it is a squared distance for `finish`."""
        rows, count = self.blocks[index], self.layer.settings.filters
        features = _features(self.layer, extended, rows)
        if self._one_gram:
            squared, gradient = self._grams[index](features)
            result = LayerLoss(gradient, squared)
        else:
            result = self._every_term(features)
        if self.layer.settings.activation == "relu":
            result.gradient *= features > 0
        grad_features, height = result.gradient, rows.stop - rows.start
        result.gradient = np.zeros_like(extended[: height + self.layer.reach[0] - 1])
        windows = _windows(self.layer, result.gradient, slice(0, height))
        for at, (bank, window) in enumerate(zip(self.layer.banks, windows, strict=True)):
            window += bank.backward(grad_features[:, at * count : (at + 1) * count])
        return result

    def _every_term(self, features: Array) -> LayerLoss:
        settings = self.layer.settings
        result = self._next(features) if self._next else LayerLoss(np.zeros_like(features))
        for name, filters, term in self._terms:
            squared, gradient = term(features[:, filters])
            weight = settings.autocorrelation_weight if name == AUTOCORRELATION else 1
            result.gradient[:, filters] += gradient * self._add_error(
                result, name, squared, term.size, weight
            )
        if self._diversity:
            penalty, gradient = self._diversity(features)
            result.loss += settings.diversity_weight * penalty
            result.gradient += settings.diversity_weight * gradient
        return result

    def _add_error(
        self, result: LayerLoss, name: str, squared: float, size: float, weight: float
    ) -> float:
        """Add a statistic to the loss. Returns the factor for the gradient of half its square."""
        result.errors[name] = error = float(np.sqrt(squared / size)) if size else np.nan
        if name not in self._impose or not error > 0:
            return 0.0
        result.loss += weight * error
        return weight / (error * size)

    def finish(self, inputs: Array, extended: Array, blocks: Iterable[LayerLoss]) -> LayerLoss:
        """Add up the blocks, and take the gradient back through the padding and the pooling."""
        total = LayerLoss(np.zeros_like(extended))
        for rows, block in zip(self.blocks, blocks, strict=True):
            total.gradient[rows.start : rows.start + len(block.gradient)] += block.gradient
            total.loss, total.errors = total.loss + block.loss, block.errors
        if self._one_gram:
            (name,), squared, total.loss = self.layer.grams, total.loss, 0.0
            total.gradient *= self._add_error(
                total, name, squared, sum(g.size for g in self._grams), 1
            )
        (above, below), frames = _margins(self.layer), inputs.shape[2] // self.layer.pooling
        inside = total.gradient[above : len(extended) - below]
        for start in range(frames, inside.shape[2], frames):
            again = inside[..., start : start + frames]
            inside[..., : again.shape[2]] += again
        total.gradient = unpooled(inside[..., :frames], self.layer.pooling, inputs.shape)
        return total

    def __call__(self, inputs: Array) -> LayerLoss:
        extended = self.prepare(inputs)
        return self.finish(
            inputs, extended, (self.block(extended, i) for i in range(len(self.blocks)))
        )


def layer_features(layer: Layer, inputs: Array, rows: slice) -> Array:
    """Some rows of a layer's output, for the map of a recording."""
    return _features(layer, _extended(layer, inputs, loop=False), rows)


def _margins(layer: Layer) -> tuple[int, int]:
    extra = (layer.reach[0] - 1) * layer.settings.padded
    return extra // 2, extra - extra // 2


def _extended(layer: Layer, inputs: Array, loop: bool) -> Array:
    """Pooled, with zeros beyond its rows if it is padded, and a loop's start after its end."""
    smaller = pooled(inputs, layer.pooling)
    frames = np.arange(smaller.shape[2] + (layer.reach[1] - 1) * loop) % smaller.shape[2]
    return np.pad(smaller.take(frames, 2), [_margins(layer), (0, 0), (0, 0)])


def _windows(layer: Layer, extended: Array, rows: slice) -> Iterable[Array]:
    """What each bank needs of the input, with the smaller filters centred in the largest."""
    tallest, widest = layer.reach
    for high, wide in layer.shapes:
        top, left = (tallest - high) // 2, (widest - wide) // 2
        frames = slice(left, left + extended.shape[2] - widest + wide)
        yield extended[rows.start + top : rows.stop + top + high - 1, :, frames]


def _features(layer: Layer, extended: Array, rows: slice) -> Array:
    pairs = zip(layer.banks, _windows(layer, extended, rows), strict=True)
    parts = [bank.forward(window) for bank, window in pairs]
    features = parts[0] if len(parts) == 1 else np.concatenate(parts, 1)
    relu = layer.settings.activation == "relu"
    zeros = np.zeros(features.shape[2], features.dtype)  # NumPy is slower with a scalar
    return np.maximum(features, zeros, out=features) if relu else features


def pooled(inputs: Array, size: int) -> Array:
    """A map of one row is pooled along time only. What is left over at the far edges is dropped."""
    if size == 1:
        return inputs
    high = min(size, len(inputs))
    rows, frames = len(inputs) // high, inputs.shape[2] // size
    cells = inputs[: rows * high, :, : frames * size].reshape(rows, high, -1, frames, size)
    return np.asarray(cells.mean((1, 4)))


def unpooled(gradient: Array, size: int, shape: tuple[int, ...]) -> Array:
    """The gradient with respect to the input of `pooled`, which has this `shape`."""
    if size == 1:
        return gradient
    high, inputs = min(size, shape[0]), np.zeros(shape, gradient.dtype)
    spread = gradient.repeat(high, 0).repeat(size, 2) / (high * size)
    inputs[: len(spread), :, : spread.shape[2]] = spread
    return inputs
