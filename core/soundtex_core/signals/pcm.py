"""Samples as they come from a file: unpacking integers, and finding their levels.

compiled/samples.h does each in one pass over the memory, where NumPy takes several.
"""

from typing import NamedTuple

import numpy as np

from soundtex_core import compiled
from soundtex_core.arrays import Array

WORD_BYTES = 4


def unpack(data: bytes, channels: int, sample_bytes: int) -> Array:
    """Turn interleaved little-endian integers into (channels, samples), with full scale at 1.

    A sample has 2 or 3 bytes. Each is read as the top of a word, so `data` must start
    `WORD_BYTES - sample_bytes` before the first.
    """
    spare_bytes, frame_bytes = WORD_BYTES - sample_bytes, channels * sample_bytes
    shape = channels, (len(data) - spare_bytes) // frame_bytes
    if kernels := compiled.kernels():
        samples = np.empty(shape, np.float32)
        kernels.unpack(np.frombuffer(data, np.uint8), sample_bytes, samples)
        return samples
    words = np.ndarray(shape, "<i4", data, strides=(sample_bytes, frame_bytes))
    integers = np.right_shift(words, 8 * spare_bytes, order="C")
    step = np.float32(2.0 ** (1 - 8 * sample_bytes))
    return np.asarray(np.multiply(integers, step, dtype=np.float32))


class Levels(NamedTuple):
    """The range of some samples, their sum of squares, and how many of them are not 0."""

    lowest: float
    highest: float
    energy: float
    sounding: int

    @property
    def peak(self) -> float:
        return max(self.highest, -self.lowest)


def levels(samples: Array) -> Levels:
    """Survey one audio channel of floats. Only the energy is sure to show a NaN."""
    if kernels := compiled.kernels():
        return Levels(*kernels.levels(np.ascontiguousarray(samples)))
    with np.errstate(over="ignore", invalid="ignore"):
        extremes = float(samples.min()), float(samples.max())
        return Levels(*extremes, float(samples @ samples), int(np.count_nonzero(samples != 0)))
