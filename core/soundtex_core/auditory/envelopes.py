"""From a band's squared magnitude to a compressed envelope at the frame rate.

Both kinds of envelope have the form

    low_pass((|band|^2 + floor) ^ inner) ^ outer

Bands and their squared magnitudes are (channels, phases, frames), as in subbands.py.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from soundtex_core.arrays import Array

REACH = 10  # frames on each side of the low-pass that precedes the frame rate
KAISER_BETA = 5.0

LowPass: TypeAlias = Callable[[int], Array]  # taps, (2 REACH, phases), for a number of phases


@lru_cache
def kaiser_low_pass(phases: int) -> Array:
    """The filter of `scipy.signal.resample_poly`."""
    time = np.arange(-REACH * phases, REACH * phases + 1) / phases
    taps = (np.sinc(time) * np.kaiser(len(time), KAISER_BETA))[:-1]  # the last one is zero
    return np.asarray((taps / taps.sum()).reshape(2 * REACH, phases))


@lru_cache
def hann_low_pass(phases: int) -> Array:
    """A Hann window of two frames. It sums to 1/2: a real band has half an analytic one's power."""
    taps = np.zeros((2 * REACH, phases))
    taps[REACH] = np.cos(np.pi / 2 * np.arange(phases) / phases) ** 2
    taps[REACH - 1] = 1 - taps[REACH]
    return taps / (2 * phases)


@dataclass(frozen=True)
class EnvelopeDetector:
    """The terms of the formula above."""

    floor: float
    inner: float
    low_pass: LowPass
    outer: float

    @classmethod
    def hilbert(cls, compression: float, floor: float) -> "EnvelopeDetector":
        """The analytic band's magnitude, compressed and low-passed (McDermott & Simoncelli)."""
        return cls(floor, compression / 2, kaiser_low_pass, 1)

    @classmethod
    def frame_rms(cls, compression: float, floor: float) -> "EnvelopeDetector":
        """The real band's RMS under a root-Hann window of two frames, compressed (Kim & Smith)."""
        return cls(2 * floor, 1, hann_low_pass, compression / 2)

    def compressed(self, squared: Array) -> Array:
        """What goes into the low-pass. The floor is added to `squared` in place."""
        squared += self.floor
        if self.inner == 1:
            return squared.copy()
        compressed: Array = np.log2(squared)  # far quicker than a power
        compressed *= self.inner
        return np.asarray(np.exp2(compressed, out=compressed))

    def gain(self, squared: Array, old: Array, new: Array) -> Array:
        """The gain for each sample of a band that takes its envelope from `old` to `new`."""
        phases, exponent = squared.shape[1], 1 / (2 * self.inner * self.outer)
        if self.outer != 1:
            return overlap_add((new / old) ** exponent, phases)
        change = from_frame_rate((new - old) * phases, self.low_pass(phases))
        return np.asarray(np.maximum(1 + change / self.compressed(squared), 0) ** exponent)


def overlap_add(values: Array, phases: int) -> Array:
    """(channels, phases, frames): a Hann window for each frame, scaled by its value."""
    return from_frame_rate(values * (2 * phases), hann_low_pass(phases))


def to_frame_rate(compressed: Array, taps: Array, wrap: bool) -> Array:
    """Low-pass and decimate (channels, phases, frames) to (channels, frames)."""
    count, _, frames = compressed.shape
    lagged = np.empty((count, 2 * REACH, frames + 2 * REACH), compressed.dtype)
    np.matmul(taps.astype(compressed.dtype), compressed, out=lagged[..., REACH:-REACH])
    lagged[..., :REACH] = lagged[..., frames : frames + REACH] if wrap else 0
    lagged[..., -REACH:] = lagged[..., REACH : 2 * REACH] if wrap else 0
    channel, lag, frame = lagged.strides
    aligned = as_strided(lagged, (count, 2 * REACH, frames), (channel, lag + frame, frame))
    return np.asarray(aligned.sum(1))


def from_frame_rate(gradient: Array, taps: Array) -> Array:
    """The adjoint of a `to_frame_rate` that wraps."""
    wrapped = np.concatenate([gradient[:, 1 - REACH :], gradient, gradient[:, :REACH]], 1)
    lagged = sliding_window_view(wrapped, gradient.shape[1], 1)[:, ::-1]
    return np.asarray(taps.astype(gradient.dtype).T @ np.ascontiguousarray(lagged))
