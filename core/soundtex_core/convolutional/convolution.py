"""A bank of filters of one shape, applied wherever they fit inside a map, and its adjoint.

A map is (rows, channels, frames), and its output (rows, filters, frames). Weights are
(filters, rows, channels, frames). As in every network, they are not flipped.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from soundtex_core.arrays import Array

MAX_STEP = 36  # rows of output from one transform
MAX_CHANNELS = 2  # a deeper map costs too much to transform
OVERHEAD = 30  # what the transforms' extra pass through memory costs, in products for each output


@dataclass(frozen=True)
class Tiling:
    """Filters cut into `parts` of `height` rows, and outputs made `step` rows at a time."""

    parts: int
    height: int
    step: int

    @property
    def size(self) -> int:
        """The length of the transforms, which is even."""
        return -(-(self.step + self.height - 1) // 2) * 2

    def products(self, depth: int) -> float:
        """The cost of one output, if a row of a filter has `depth` weights."""
        return OVERHEAD + self.size + 2 * self.parts * depth * self.size / self.step


def best_tiling(rows: int, channels: int, frames: int) -> Tiling | None:
    """The cheapest tiling for filters of this shape, or None if direct products are cheaper."""
    if channels > MAX_CHANNELS:
        return None
    depth = channels * frames
    tilings = [
        Tiling(parts, -(-rows // parts), step)
        for parts in range(1, int(rows**0.5) + 1)
        for step in range(1, MAX_STEP + 1)
    ]
    best = min(tilings, key=lambda tiling: tiling.products(depth))
    return best if best.products(depth) < rows * depth else None


def products_per_output(rows: int, channels: int, frames: int) -> float:
    """How many multiplications `bank_for` takes for each output."""
    tiling = best_tiling(rows, channels, frames)
    return tiling.products(channels * frames) if tiling else rows * channels * frames


def bank_for(weights: Array) -> "ByProducts | ByDft":
    """The quicker of the two ways to apply these filters."""
    tiling = best_tiling(*weights.shape[1:])
    return ByDft(weights, tiling) if tiling else ByProducts(weights)


def _delayed(inputs: Array, frames: int) -> Array:
    """A map repeated at each delay: (rows, channels, frames, frames of the output)."""
    return np.ascontiguousarray(sliding_window_view(inputs, inputs.shape[2] - frames + 1, 2))


def _undelayed(gradient: Array) -> Array:
    """The adjoint of `_delayed`."""
    rows, channels, frames, length = gradient.shape
    inputs = np.zeros((rows, channels, length + frames - 1), gradient.dtype)
    for delay in range(frames):
        inputs[..., delay : delay + length] += gradient[:, :, delay]
    return inputs


class ByProducts:
    """Convolution as matrix products.

    Once a map is repeated at each delay, what a row of output needs is one piece of memory. Tall
    filters do several rows in one product, so that the adjoint has less to add up.
    """

    def __init__(self, weights: Array) -> None:
        self.shape = filters, rows, channels, frames = weights.shape
        self.step, self._depth = max(1, rows // 6), channels * frames
        banded = np.zeros((self.step, filters, rows + self.step - 1, self._depth), weights.dtype)
        for row, matrix in enumerate(banded):
            matrix[:, row : row + rows] = weights.reshape(filters, rows, -1)
        self._banded = banded.reshape(self.step * filters, -1)

    def _pieces(self, count: int) -> Iterator[tuple[slice, slice, Array]]:
        """Rows of the output, the rows of the input that they need, and the matrix between."""
        filters, rows = self.shape[:2]
        for start in range(0, count, self.step):
            step = min(self.step, count - start)
            matrix = self._banded[: step * filters, : (step + rows - 1) * self._depth]
            yield slice(start, start + step), slice(start, start + step + rows - 1), matrix

    def forward(self, inputs: Array) -> Array:
        filters, rows, _, frames = self.shape
        length = inputs.shape[2] - frames + 1
        delayed = _delayed(inputs, frames)
        outputs = np.empty((len(inputs) - rows + 1, filters, length), inputs.dtype)
        for output_rows, input_rows, matrix in self._pieces(len(outputs)):
            np.matmul(
                matrix,
                delayed[input_rows].reshape(-1, length),
                out=outputs[output_rows].reshape(-1, length),
            )
        return outputs

    def backward(self, gradient: Array) -> Array:
        """The gradient with respect to the input of `forward`, from that of its output."""
        (_, rows, channels, frames), length = self.shape, gradient.shape[2]
        delayed = np.zeros((len(gradient) + rows - 1, channels, frames, length), gradient.dtype)
        for output_rows, input_rows, matrix in self._pieces(len(gradient)):
            product = matrix.T @ gradient[output_rows].reshape(-1, length)
            delayed[input_rows] += product.reshape(-1, channels, frames, length)
        return _undelayed(delayed)


class ByDft:
    """Partitioned overlap-save convolution along the rows, with short DFTs as matrix products.

    At each frequency of the DFT, one more product sums over channels, delays and the filters'
    parts. Complex numbers are pairs of real ones. The frequencies lie halfway between the usual
    ones, so none is purely real. That changes only the sign of what wraps round, which is dropped.
    """

    def __init__(self, weights: Array, tiling: Tiling) -> None:
        self.shape = filters, rows, channels, frames = weights.shape
        self.step, parts, height, size = tiling.step, tiling.parts, tiling.height, tiling.size
        angles = np.outer(np.arange(1, size, 2), np.arange(size)) * np.pi / size
        waves = np.stack([np.cos(angles), np.sin(angles)], 1).astype(weights.dtype)

        # From rows of the input to (frequency, real or imaginary, part), and back to the output's.
        analysis = np.zeros((size // 2, 2, parts, (parts - 1) * height + size), weights.dtype)
        for part in range(parts):
            analysis[:, :, part, part * height : part * height + size] = waves
        self._analysis = analysis.reshape(size * parts, -1)
        self._synthesis = waves.reshape(size, size).T[: self.step] * (2 / size)

        padded = np.pad(weights, [(0, 0), (0, parts * height - rows), (0, 0), (0, 0)])
        cut = padded.reshape(filters * parts, height, channels * frames)
        spectra = np.tensordot(waves[..., :height], cut, (2, 1)).reshape(size // 2, 2, filters, -1)
        real, imaginary = spectra[:, 0], spectra[:, 1]
        self._mixing = np.block([[real, imaginary], [-imaginary, real]])

    def _tiles(self, count: int) -> Iterator[tuple[slice, slice, Array, Array]]:
        """Rows of the output, the rows of the input that they need, and the DFT of each."""
        for start in range(0, count, self.step):
            step = min(self.step, count - start)
            span = step + self.shape[1] - 1
            rows = slice(start, start + step), slice(start, start + span)
            yield *rows, self._synthesis[:step], self._analysis[:, :span]

    def forward(self, inputs: Array) -> Array:
        filters, rows, channels, frames = self.shape
        length = inputs.shape[2] - frames + 1
        outputs = np.empty((len(inputs) - rows + 1, filters, length), inputs.dtype)
        for output_rows, input_rows, synthesis, analysis in self._tiles(len(outputs)):
            spectra = analysis @ inputs[input_rows].reshape(analysis.shape[1], -1)
            delayed = _delayed(spectra.reshape(len(analysis), channels, -1), frames)
            mixed = self._mixing @ delayed.reshape(len(self._mixing), -1, length)
            np.matmul(
                synthesis,
                mixed.reshape(-1, filters * length),
                out=outputs[output_rows].reshape(-1, filters * length),
            )
        return outputs

    def backward(self, gradient: Array) -> Array:
        """The gradient with respect to the input of `forward`, from that of its output."""
        (filters, rows, channels, frames), length = self.shape, gradient.shape[2]
        inputs = np.zeros((len(gradient) + rows - 1, channels, length + frames - 1), gradient.dtype)
        for output_rows, input_rows, synthesis, analysis in self._tiles(len(gradient)):
            mixed = synthesis.T @ gradient[output_rows].reshape(-1, filters * length)
            delayed = self._mixing.mT @ mixed.reshape(-1, 2 * filters, length)
            spectra = _undelayed(delayed.reshape(-1, channels, frames, length))
            tile = analysis.T @ spectra.reshape(len(analysis), -1)
            inputs[input_rows] += tile.reshape(len(tile), channels, -1)
        return inputs
