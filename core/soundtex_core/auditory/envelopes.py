"""The two ways from a band's squared magnitude to a compressed envelope at the frame rate.

`forward` takes (channels, phases, frames), which it may overwrite, and returns the envelopes and
the `slope` of the compression. From that and the gradient with respect to the envelopes, `backward`
gives the real factor that turns the bands into the gradient with respect to them.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from soundtex_core.arrays import Array

REACH = 10  # frames on each side of the low-pass that precedes the frame rate
KAISER_BETA = 5.0


@dataclass(frozen=True)
class Hilbert:
    """The analytic band's magnitude, compressed and then low-passed (McDermott & Simoncelli)."""

    compression: float
    floor: float

    def _compressed(self, squared: Array) -> Array:
        squared += self.floor
        compressed: Array = np.log2(squared)  # far quicker than a power
        compressed *= self.compression / 2
        return np.asarray(np.exp2(compressed, out=compressed))

    def forward(self, squared: Array, wrap: bool, trace: bool) -> tuple[Array, Array]:
        compressed = self._compressed(squared)
        envelopes = _to_frame_rate(compressed, wrap)
        return envelopes, np.divide(compressed, squared, out=compressed) if trace else compressed

    def backward(self, grad_envelopes: Array, slope: Array, phases: int) -> Array:
        slope *= _from_frame_rate(grad_envelopes * self.compression, phases)
        return slope

    def gain(self, squared: Array, old: Array, new: Array) -> Array:
        """The gain for each sample that takes the envelopes from `old` to `new`."""
        phases, compressed = squared.shape[1], self._compressed(squared)
        change = _from_frame_rate((new - old) * phases, phases)
        return np.asarray(np.maximum(1 + change / compressed, 0) ** (1 / self.compression))


@dataclass(frozen=True)
class FrameRms:
    """The real band's RMS under a root-Hann window of two frames, compressed (Kim & Smith)."""

    compression: float
    floor: float

    def forward(self, squared: Array, wrap: bool, trace: bool) -> tuple[Array, Array]:
        phases = squared.shape[1]
        halves = _hann(phases, squared.dtype) @ squared
        power = (halves[:, 0] + np.roll(halves[:, 1], 1, -1)) / (2 * phases) + self.floor
        envelopes = power ** (self.compression / 2)
        return envelopes, envelopes / power

    def backward(self, grad_envelopes: Array, slope: Array, phases: int) -> Array:
        return overlap_add(grad_envelopes * slope * (self.compression / (2 * phases)), phases)

    def gain(self, squared: Array, old: Array, new: Array) -> Array:
        return overlap_add((new / old) ** (1 / self.compression), squared.shape[1])


def overlap_add(values: Array, phases: int) -> Array:
    """(channels, phases, frames): a Hann window for each frame, scaled by its value."""
    return np.asarray(
        _hann(phases, values.dtype).T @ np.stack([values, np.roll(values, -1, -1)], 1)
    )


@lru_cache
def _hann(phases: int, dtype: np.dtype) -> Array:
    """(2, phases): the falling half of a frame's window, and the rising half of the next one's."""
    falling = np.cos(np.pi / 2 * np.arange(phases) / phases) ** 2
    return np.array([falling, 1 - falling], dtype)


@lru_cache
def _low_pass(phases: int, dtype: np.dtype) -> Array:
    """(2 REACH, phases): the filter of `scipy.signal.resample_poly`, at this many phases."""
    time = np.arange(-REACH * phases, REACH * phases + 1) / phases
    taps = (np.sinc(time) * np.kaiser(len(time), KAISER_BETA))[:-1]  # the last one is zero
    return np.asarray((taps / taps.sum()).reshape(2 * REACH, phases).astype(dtype))


def _to_frame_rate(compressed: Array, wrap: bool) -> Array:
    """Low-pass and decimate (channels, phases, frames) to (channels, frames)."""
    count, phases, frames = compressed.shape
    lagged = np.empty((count, 2 * REACH, frames + 2 * REACH), compressed.dtype)
    np.matmul(_low_pass(phases, compressed.dtype), compressed, out=lagged[..., REACH:-REACH])
    lagged[..., :REACH] = lagged[..., frames : frames + REACH] if wrap else 0
    lagged[..., -REACH:] = lagged[..., REACH : 2 * REACH] if wrap else 0
    channel, lag, frame = lagged.strides
    aligned = as_strided(lagged, (count, 2 * REACH, frames), (channel, lag + frame, frame))
    return np.asarray(aligned.sum(1))


def _from_frame_rate(gradient: Array, phases: int) -> Array:
    """The gradient with respect to the input of a circular `_to_frame_rate`."""
    wrapped = np.concatenate([gradient[:, 1 - REACH :], gradient, gradient[:, :REACH]], 1)
    lagged = sliding_window_view(wrapped, gradient.shape[1], 1)[:, ::-1]
    return np.asarray(_low_pass(phases, gradient.dtype).T @ np.ascontiguousarray(lagged))
