"""A filter, kept as the slice of a spectrum where it is not 0."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array

STOP_BAND = 1e-3  # a minimum phase needs the logarithm of the gain, so this stands for 0


@dataclass(frozen=True, eq=False)
class Filter:
    """`gain` applies to the bins of a real FFT from `start` on.

    `skirt_bins` of those bins pass too little to count in its width.
    """

    start: int
    gain: Array
    skirt_bins: int = 0

    @classmethod
    def of(cls, response: Array) -> "Filter":
        """From a response at every bin."""
        passed = np.flatnonzero(response)
        start, stop = (passed[0], passed[-1] + 1) if len(passed) else (0, 0)
        return cls(int(start), response[start:stop])

    @property
    def stop(self) -> int:
        return self.start + len(self.gain)

    @property
    def bins(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def width(self) -> int:
        return len(self.gain) - self.skirt_bins

    @property
    def power(self) -> Array:
        return np.square(np.abs(self.gain) if self.gain.dtype.kind == "c" else self.gain)

    def times(self, response: Array) -> "Filter":
        """This filter followed by a `response` that is given at every bin."""
        return Filter(self.start, self.gain * response[self.bins], self.skirt_bins)

    def below(self, top_bin: int | None) -> "Filter":
        """This filter without the bins from `top_bin` on. If none is left, it is one bin of 0."""
        if top_bin is None or self.stop <= top_bin:
            return self
        if self.start >= top_bin:
            return Filter(top_bin - 1, np.zeros(1, self.gain.dtype))
        kept = top_bin - self.start
        return Filter(self.start, self.gain[:kept], max(0, kept - self.width))

    def analytic(self, size: int) -> "Filter":
        """The filter that gives the analytic signal of this one's band, for `size` samples."""
        gain = 2 * self.gain
        for end in (0,) if size % 2 else (0, size // 2):  # these bins have no mirror image
            if self.start <= end < self.stop:
                gain[end - self.start] /= 2
        return Filter(self.start, gain, self.skirt_bins)

    def from_zero(self) -> "Filter":
        """The same filter, padded with zeros down to 0 Hz."""
        return Filter(0, np.pad(self.gain, (self.start, 0)))

    def astype(self, dtype: type) -> "Filter":
        """A complex gain stays complex, at that precision."""
        kind = np.result_type(dtype, np.complex64) if self.gain.dtype.kind == "c" else dtype
        if self.gain.dtype == kind:
            return self
        return Filter(self.start, self.gain.astype(kind), self.skirt_bins)


def bin_multiplicity(size: int) -> Array:
    """How many bins of the full spectrum each bin of a real FFT stands for."""
    count = np.full(size // 2 + 1, 2, np.int8)
    count[0] = 1
    count[-1] = 1 + size % 2
    return count


def half_cosine(x: Array) -> Array:
    return np.asarray(np.cos(np.pi / 2 * x, out=np.zeros_like(x), where=np.abs(x) < 1))


def half_cosine_bank(
    position: Array, centres: Array, reaches: Array, dtype: type = np.float64
) -> list[Filter]:
    """Half cosines that fall to 0 at `reaches` from their `centres`.

    `position` gives each bin's place on that scale, and never falls from one bin to the next.
    """
    starts = np.searchsorted(position, centres - reaches, "right").tolist()
    stops = np.searchsorted(position, centres + reaches, "left").tolist()
    filters = []
    for start, stop, centre, reach in zip(starts, stops, centres, reaches.tolist(), strict=True):
        angles = (position[start:stop] - centre).astype(dtype, copy=False)
        angles *= np.pi / 2 / reach
        filters.append(Filter(start if start < stop else 0, np.cos(angles, out=angles)))
    return filters


def coverage(filters: list[Filter], bins: int) -> Array:
    """The filters' summed power at each bin."""
    total = np.zeros(bins)
    for band in filters:
        total[band.bins] += band.power
    return total


def blend(filters: list[Filter], values: Array, bins: int) -> Array:
    """One value for each bin from one for each filter: their mean, weighted by squared gain."""
    total = np.zeros(bins, values.dtype)
    for band, value in zip(filters, values, strict=True):
        total[band.bins] += band.power * value
    return np.asarray(total / np.maximum(coverage(filters, bins), 1e-30))


def minimum_phases(filters: list[Filter], size: int) -> list[Array]:
    """The phase at every bin that makes each filter causal, by folding its cepstrum."""
    phases = []
    for band in filters:
        log = np.full(size // 2 + 1, np.log(STOP_BAND))
        log[band.bins] = np.log(np.maximum(band.gain / band.gain.max(), STOP_BAND))
        cepstrum = fft.irfft(log, size)[: size // 2 + 1] * bin_multiplicity(size)
        phases.append(fft.rfft(cepstrum, size).imag)
    return phases


def with_phases(filters: list[Filter], phases: list[Array], size: int) -> list[Filter]:
    """Filters for `size` samples, with phases that were found for any other size."""

    def with_phase(band: Filter, phase: Array) -> Filter:
        at = np.arange(band.start, band.stop) * (2 * (len(phase) - 1) / size)
        return replace(
            band, gain=band.gain * np.exp(1j * np.interp(at, np.arange(len(phase)), phase))
        )

    return list(map(with_phase, filters, phases))
