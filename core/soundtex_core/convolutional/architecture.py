"""The layers that a configuration calls for, with their seeded or trained weights."""

import base64
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.convolutional.convolution import ByDft, ByProducts, bank_for
from soundtex_core.convolutional.representation import Representation
from soundtex_core.convolutional.settings import Settings, Shape
from soundtex_core.fields import refuse

WEIGHT = 0.05  # weights are uniform from minus this to this
AUTOCORRELATION = "autocorrelation"
MAX_WEIGHTS, MAX_KEPT = 2e8, 4e8  # numbers: in the filters, and in an original's Gram matrices


@dataclass(frozen=True, eq=False)
class Layer:
    """Banks of filters that share one input, which it first averages over `pooling` squared cells.

    A first layer sees the map of one `window`. `grams` names each Gram, with its filters.
    """

    settings: Settings
    position: tuple[int, int]  # its network's index and its depth, which seed its weights
    window: int
    pooling: int
    channels: int
    rows: int  # of its output
    shapes: tuple[Shape, ...]
    grams: dict[str, slice]
    next: "Layer | None"

    @cached_property
    def banks(self) -> list[ByProducts | ByDft]:
        if self.settings.weights:
            return [bank_for(trained_weights(self.settings)[self.position[1]])]
        rng, filters = (
            np.random.default_rng([self.settings.weights_seed, *self.position]),
            self.settings.filters,
        )
        draws = (
            rng.random((filters, rows, self.channels, frames), np.float32)
            for rows, frames in self.shapes
        )
        return [bank_for((draw - 0.5) * (2 * WEIGHT)) for draw in draws]

    @property
    def reach(self) -> Shape:
        """The rows of its tallest filter and the frames of its widest."""
        return max(rows for rows, _ in self.shapes), max(frames for _, frames in self.shapes)

    def chain(self) -> list["Layer"]:
        """This layer and those that follow it."""
        return [self, *(self.next.chain() if self.next else [])]

    @property
    def least_frames(self) -> int:
        """Of a recording's map, for every layer to have an output."""
        return self.pooling * (self.reach[1] - 1 + (self.next.least_frames if self.next else 1))


@lru_cache(maxsize=2)
def first_layers(settings: Settings) -> list[Layer]:
    """The first layer of each network: one for each window, scale and group of shapes."""
    together = settings.joint_gram or settings.frequency_as_depth
    groups = [settings.shapes] if together else [(shape,) for shape in settings.shapes]
    layers = []
    for index, (window, scale, shapes) in enumerate(
        product(settings.windows, settings.scales, groups)
    ):
        rows, channels = Representation(settings, window).shape
        rows, channels = (1, rows * channels) if settings.frequency_as_depth else (rows, channels)
        name = "gram"
        if len(settings.windows) > 1:
            name += f"_window{window}"
        if len(settings.scales) > 1:
            name += f"_scale{scale}"
        layers.append(_layer(settings, (index, 0), name, window, scale, rows, channels, shapes))
    _check_size([layer for first in layers for layer in first.chain()])
    if settings.weights:
        trained_weights(settings)  # to refuse those that do not fit
    return layers


def _layer(
    settings: Settings,
    position: tuple[int, int],
    name: str,
    window: int,
    pooling: int,
    rows: int,
    channels: int,
    shapes: tuple[Shape, ...],
) -> Layer:
    rows = max(rows // pooling, 1) - (max(high for high, _ in shapes) - 1) * (not settings.padded)
    if rows < 1:
        refuse("shapes", "has a filter taller than its input; make it lower, or set padded = true")
    (index, level), count, deeper = position, settings.filters, None
    if level + 1 < settings.depth:
        inputs = rows, count * len(shapes), shapes
        deeper = _layer(settings, (index, level + 1), name, window, settings.pooling, *inputs)
    if settings.depth > 1:
        name += f"_layer{level + 1}"
    grams = {
        f"{name}_{high}x{wide}": slice(shape_index * count, (shape_index + 1) * count)
        for shape_index, (high, wide) in enumerate(shapes)
    }
    grams = {name: slice(0, count * len(shapes))} if settings.joint_gram else grams
    return Layer(settings, position, window, pooling, channels, rows, shapes, grams, deeper)


def _check_size(layers: list[Layer]) -> None:
    settings = layers[0].settings
    weights = sum(
        settings.filters * layer.channels * a * b for layer in layers for a, b in layer.shapes
    )
    kept = sum(
        layer.rows * (g.stop - g.start) ** 2 for layer in layers for g in layer.grams.values()
    )
    if weights > MAX_WEIGHTS or kept > MAX_KEPT:
        refuse("filters", f"gives {weights:,} weights and {kept:,} statistics, which is too many")


def weight_shapes(settings: Settings) -> list[tuple[int, int, int, int]]:
    """Each layer's (filters, rows, channels, frames), for a network that can be trained."""
    single = len(settings.windows) == len(settings.scales) == len(settings.shapes) == 1
    if not single or settings.frequency_as_depth or not settings.padded:
        refuse("weights", "needs one padded network, with one shape of filter")
    ((rows, frames),), filters = settings.shapes, settings.filters
    inputs = [Representation(settings, settings.windows[0]).shape[1]]
    return [(filters, rows, count, frames) for count in inputs + [filters] * (settings.depth - 1)]


def encoded(weights: list[Array]) -> str:
    """Write each layer's weights as text, so that a configuration carries them wherever it goes."""
    return base64.b64encode(b"".join(layer.astype("<f2").tobytes() for layer in weights)).decode()


def trained_weights(settings: Settings) -> list[Array]:
    """Read the field `weights`, which `encoded` wrote."""
    shapes = weight_shapes(settings)
    sizes = [int(np.prod(shape)) for shape in shapes]
    try:
        values = np.frombuffer(base64.b64decode(settings.weights, validate=True), "<f2")
    except ValueError:
        refuse("weights", "is damaged")
    if len(values) != sum(sizes) or not np.isfinite(values).all():
        refuse("weights", f"must have {sum(sizes):,} finite numbers for these layers")
    layers = np.split(values.astype(np.float32), np.cumsum(sizes)[:-1])
    return [layer.reshape(shape) for layer, shape in zip(layers, shapes, strict=True)]
