"""A bank of filters of one shape, applied wherever they fit inside a map, and its adjoint.

A map is (rows, channels, frames), and its output (rows, filters, frames). Weights are
(filters, rows, channels, frames). As in every network, they are not flipped.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from soundtex_core.arrays import Array

MIN_AREA_BY_FFT = 300
TILE_FRAMES = 480
FILTERS_AT_ONCE = 4


def bank_for(weights: Array) -> "ByProducts | ByFft":
    """The quicker of the two ways to apply these filters."""
    _, rows, channels, frames = weights.shape
    return (
        ByFft(weights)
        if rows * frames >= MIN_AREA_BY_FFT and channels <= 2
        else ByProducts(weights)
    )


class ByProducts:
    """Convolution as matrix products.

    Once a map is repeated at each delay, what a row of output needs is one piece of memory. Tall
    filters do several rows in one product, so that the adjoint has less to add up.
    """

    def __init__(self, weights: Array) -> None:
        self.shape = filters, rows, channels, frames = weights.shape
        self._step, self._depth = max(1, rows // 6), channels * frames
        banded = np.zeros((self._step, filters, rows + self._step - 1, self._depth), weights.dtype)
        for row, matrix in enumerate(banded):
            matrix[:, row : row + rows] = weights.reshape(filters, rows, -1)
        self._banded = banded.reshape(self._step * filters, -1)

    def _pieces(self, count: int) -> Iterator[tuple[slice, slice, Array]]:
        """Rows of the output, the rows of the input that they need, and the matrix between."""
        filters, rows = self.shape[:2]
        for start in range(0, count, self._step):
            step = min(self._step, count - start)
            matrix = self._banded[: step * filters, : (step + rows - 1) * self._depth]
            yield slice(start, start + step), slice(start, start + step + rows - 1), matrix

    def forward(self, inputs: Array) -> Array:
        filters, rows, _, frames = self.shape
        length = inputs.shape[2] - frames + 1
        delayed = np.ascontiguousarray(sliding_window_view(inputs, length, 2))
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
        inputs = np.zeros((len(delayed), channels, length + frames - 1), gradient.dtype)
        for delay in range(frames):
            inputs[..., delay : delay + length] += delayed[:, :, delay]
        return inputs


class ByFft:
    """Convolution by FFT, in tiles of time so that the filters' spectra stay small."""

    def __init__(self, weights: Array) -> None:
        self.shape, self._weights = weights.shape, weights.transpose(2, 0, 1, 3)
        self._spectra = lru_cache(maxsize=2)(lambda size: fft.rfft2(self._weights, size).conj())

    def _tiles(self, rows: int, length: int) -> tuple[tuple[int, int], list[slice]]:
        """The size of the transforms, and the frames of the output in each."""
        step = -(-length // -(-length // TILE_FRAMES))
        size = fft.next_fast_len(rows), fft.next_fast_len(step + self.shape[3] - 1, True)
        return size, [slice(at, min(at + step, length)) for at in range(0, length, step)]

    def _batches(self) -> Iterator[slice]:
        return (slice(at, at + FILTERS_AT_ONCE) for at in range(0, self.shape[0], FILTERS_AT_ONCE))

    def forward(self, inputs: Array) -> Array:
        filters, rows, _, frames = self.shape
        count, length = len(inputs) - rows + 1, inputs.shape[2] - frames + 1
        size, tiles = self._tiles(len(inputs), length)
        spectra, outputs = self._spectra(size), np.empty((count, filters, length), inputs.dtype)
        for tile in tiles:
            inputs_fft = fft.rfft2(
                inputs[..., tile.start : tile.stop + frames - 1].swapaxes(0, 1), size
            )
            for batch in self._batches():
                product = spectra[0, batch] * inputs_fft[0]
                for filter_spectra, channel in zip(spectra[1:, batch], inputs_fft[1:], strict=True):
                    product += filter_spectra * channel
                kept = fft.ifft(product, axis=1, overwrite_x=True)[:, :count]
                tile_values = fft.irfft(kept, size[1])[..., : tile.stop - tile.start]
                outputs[:, batch, tile] = tile_values.swapaxes(0, 1)
        return outputs

    def backward(self, gradient: Array) -> Array:
        """The gradient with respect to the input of `forward`, from that of its output."""
        (_, rows, channels, frames), length = self.shape, gradient.shape[2]
        inputs = np.zeros((len(gradient) + rows - 1, channels, length + frames - 1), gradient.dtype)
        size, tiles = self._tiles(len(inputs), length)
        spectra = self._spectra(size)
        for tile in tiles:
            total = np.zeros(spectra[:, 0].shape, spectra.dtype)  # conjugated, as the filters are
            for batch in self._batches():
                grad_time_fft = fft.rfft(gradient[:, batch, tile].swapaxes(0, 1), size[1])
                grad_fft = fft.fft(grad_time_fft, size[0], axis=1, overwrite_x=True)
                total += (spectra[:, batch] * np.conjugate(grad_fft, out=grad_fft)).sum(1)
            span = tile.stop - tile.start + frames - 1
            tile_values = fft.irfft2(total.conj(), size)[:, : len(inputs), :span]
            inputs[..., tile.start : tile.start + span] += tile_values.swapaxes(0, 1)
        return inputs
