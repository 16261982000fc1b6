"""The frequency responses of the filter banks. A filter is kept as the slice where it is not 0."""

from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.auditory.settings import RATE

LOWEST_HZ = 20
CONSTANT_Q_HZ = np.geomspace(0.5, 200, 20)
OCTAVE_HZ = np.geomspace(1.5625, 100, 7)


@dataclass(frozen=True, eq=False)
class Filter:
    """`gain` applies to the bins of a real FFT from `start` on."""

    start: int
    gain: Array

    @classmethod
    def of(cls, response: Array) -> "Filter":
        passed = np.flatnonzero(response)
        start, stop = (passed[0], passed[-1] + 1) if len(passed) else (0, 0)
        return cls(int(start), response[start:stop])

    @property
    def stop(self) -> int:
        return self.start + len(self.gain)

    @property
    def bins(self) -> slice:
        return slice(self.start, self.stop)

    def analytic(self, size: int) -> "Filter":
        """The filter that gives the analytic signal of this one's band, for `size` samples."""
        return Filter(self.start, self.gain * sidedness(size)[self.bins])

    def astype(self, dtype: type) -> "Filter":
        return Filter(self.start, self.gain.astype(dtype))


def sidedness(size: int) -> Array:
    """How many bins of the full spectrum each bin of a real FFT stands for."""
    count = np.full(size // 2 + 1, 2, np.int8)
    count[0] = 1
    count[-1] = 1 + size % 2
    return count


def erb_number(hz: Array | float) -> Array:
    return np.asarray(9.265 * np.log1p(np.divide(hz, 24.7 * 9.265)))


def half_cosine(x: Array) -> Array:
    return np.where(np.abs(x) < 1, np.cos(np.pi / 2 * x), 0.0)


def cochlear_centres_hz(channels: int) -> Array:
    erbs = np.linspace(erb_number(LOWEST_HZ), erb_number(RATE / 2), channels)
    return np.asarray(24.7 * 9.265 * np.expm1(erbs / 9.265))


def cochlear_bank(channels: int, samples: int) -> list[Filter]:
    """Half cosines, evenly spaced in ERBs, with flat ends. Their squares sum to one."""
    low, high = erb_number(LOWEST_HZ), erb_number(RATE / 2)
    erbs = erb_number(np.arange(samples // 2 + 1) * (RATE / samples))
    place = np.clip((erbs - low) / (high - low), 0, 1) * (channels - 1)
    centres = np.arange(channels)
    starts = np.searchsorted(place, centres - 1, "right")
    stops = np.searchsorted(place, centres + 1, "left")
    return [
        Filter(int(start), np.cos(np.pi / 2 * (place[start:stop] - centre)))
        for centre, start, stop in zip(centres, starts, stops, strict=True)
    ]


def constant_q_bank(hz: Array) -> list[Filter]:
    """Modulation filters with Q = 2, scaled to unit summed power in the middle of their range."""
    bank = half_cosine((hz / CONSTANT_Q_HZ[:, None] - 1) * 2)
    middle = (hz >= CONSTANT_Q_HZ[3]) & (hz <= CONSTANT_Q_HZ[-4])
    bank /= np.sqrt((bank**2).sum(0)[middle].mean())
    return [Filter.of(response) for response in bank]


def octave_bank(hz: Array) -> list[Filter]:
    """Modulation filters an octave apart, each two octaves wide."""
    bank = half_cosine(np.log2(np.maximum(hz, 1e-9) / OCTAVE_HZ[:, None]))
    return [Filter.of(response) for response in bank]
