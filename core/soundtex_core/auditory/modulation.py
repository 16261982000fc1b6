"""Envelopes with their modulation bands, and the gradient that flows back to the envelopes."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import fft

from soundtex_core import compiled
from soundtex_core.arrays import Array, MapFunction
from soundtex_core.auditory.filters import Filter, bin_multiplicity
from soundtex_core.auditory.modulation_banks import bank_design
from soundtex_core.auditory.settings import FRAME_RATE, Convention, Settings
from soundtex_core.signals.transforms import fast_size, irfft, is_fast, rfft, unscaled_dft

# The taper widens a band's spectrum by this margin: whichever is more.
WEIGHTS_HZ, WEIGHTS_BINS = 8, 16
WIDE_BAND_MARGINS = 3  # a band at least this many margins across counts as wide
SAMPLES_IN_A_CYCLE = 4  # of a correlated band's top frequency, since C2 doubles that
MAX_HALVINGS = 3  # of the frame rate, for the slowest octave band


class Weights:
    """The weights of an average over time, at the frame rate or at any other."""

    def __init__(self, values: Array) -> None:
        self._values, self._by_size = values, {len(values): values}
        self.total = np.float64(values.sum())

    def __call__(self, size: int | None = None) -> Array:
        """Return them resampled to `size` samples, with the same sum."""
        size = size or len(self._values)
        if size not in self._by_size:
            self._by_size[size] = fft.irfft(self._spectrum, size)
        return self._by_size[size]

    @cached_property
    def _spectrum(self) -> Array:
        return rfft(self._values)


@dataclass(frozen=True, eq=False)
class ModulationBanks:
    """The modulation filters for envelopes of `frames` frames, whose FFT has bins at `hz`.

    Each filter comes with the number of samples that its band needs. That is 0 for a band of
    `power` so wide that the taper may be applied before filtering, with no inverse FFT.
    """

    power: list[tuple[Filter, int]]
    octaves: list[tuple[Filter, int]]  # the analytic bands of C1 and C2; each size divides the next
    hz: Array
    frames: int
    dtype: type
    rules: Convention
    _compiled: dict[object, Any] = field(default_factory=dict, init=False)

    @cached_property
    def narrow(self) -> dict[int, tuple[Filter, int]]:
        """The bands of `power` that need samples, by their index, as analytic filters."""
        return {n: (f.analytic(size), size) for n, (f, size) in enumerate(self.power) if size}

    def kernel(self, name: Literal["narrow", "octaves"]) -> Any:
        """Those bands for compiled/modulation.h, or None if NumPy is to do the work."""
        bands = self.octaves if name == "octaves" else self.narrow.values()
        if not bands or not (kernels := compiled.kernels(np.dtype(self.dtype))):
            return None
        if (kernels, name) not in self._compiled:
            rows = ((f.start, f.gain.astype(np.complex64), size) for f, size in bands)
            columns = zip(*rows, strict=True)
            self._compiled[kernels, name] = kernels.ModulationBands(
                *columns, self.rules.analytic_c2
            )
        return self._compiled[kernels, name]

    @cached_property
    def power_response(self) -> Array:
        """(bands, bins): what each bin's squared magnitude adds to each band of `power`."""
        squared_gains = power_response([band for band, _ in self.power], len(self.hz))
        return np.asarray(squared_gains * bin_multiplicity(self.frames))

    @cached_property
    def tapered(self) -> Weights:
        """The weights for a whole recording."""
        values = taper(np.arange(self.frames), self.frames, self.rules.proportional_taper)
        return Weights(values.astype(self.dtype))

    @cached_property
    def uniform(self) -> Weights:
        """The weights for a loop."""
        return Weights(np.full(self.frames, 1 / self.frames, self.dtype))


def power_response(filters: list[Filter], bins: int) -> Array:
    """(filters, bins): each filter's squared gain."""
    response = np.zeros(
        (len(filters), max(bins, *(f.stop for f in filters))), filters[0].gain.dtype
    )
    for row, band in zip(response, filters, strict=True):
        row[band.bins] = band.power
    return response[:, :bins]


@lru_cache(maxsize=32)
def modulation_banks(settings: Settings, samples: int, dtype: type) -> ModulationBanks:
    """The filters for the envelopes of a sound of `samples` samples."""
    frames, full_rate = round(samples / settings.frame), settings.rules.exact
    hz = np.arange(frames // 2 + 1) * (settings.sample_rate / samples)
    margin_bins = max(WEIGHTS_BINS, round(WEIGHTS_HZ * frames / FRAME_RATE))
    full_size = (
        frames if full_rate or (is_fast(frames) and frames % 4 == 0) else fast_size(frames, 8)
    )

    def power_size(band: Filter) -> int:
        if full_rate:
            return full_size
        wide = len(band.gain) >= WIDE_BAND_MARGINS * margin_bins
        return 0 if wide else min(full_size, _common_size(2 * (band.stop + margin_bins)))

    def octave_size(band: Filter) -> int:
        size, least = full_size, max(4 * margin_bins, SAMPLES_IN_A_CYCLE * (band.stop - 2))
        for _ in range(MAX_HALVINGS * (not full_rate)):
            size //= 2 if size % 2 == 0 and size >= 2 * least else 1
        return size

    banks = bank_design(settings)
    return ModulationBanks(
        [(band.astype(dtype), power_size(band)) for band in banks.power.filters(hz)],
        [(f.analytic(frames).astype(dtype), octave_size(f)) for f in banks.correlated.filters(hz)],
        hz,
        frames,
        dtype,
        settings.rules,
    )


def _common_size(least: int) -> int:
    """One of two sizes in each octave, so that bands share their resampled weights."""
    unit = 1 << (least.bit_length() - 2)
    return -(-least // unit) * unit


def taper(position: Array, frames: int, proportional: bool = False) -> Array:
    """The window w(t), unnormalised, at these positions in a sound of `frames` frames.

    Its raised-cosine ramps last 1 s, or if `proportional`, 1 / (seconds + 1) of the sound.
    """
    ramp, end = min(FRAME_RATE, frames // 2), frames
    if proportional:
        parts = int(frames / FRAME_RATE + 0.5) + 1
        ramp, end = frames // parts, frames // parts * parts
    rising = np.minimum(position + 1, ramp) / ramp
    falling = np.maximum(end - 1 - position, 0) / ramp
    return np.asarray(np.sin(np.pi / 2 * np.where(position < end - ramp, rising, falling)) ** 2)


class OctaveSums(NamedTuple):
    """What C1 and C2 need of the octave bands: see `sums` in statistics/correlations.py."""

    c1: Array  # (bands, channels, channels)
    c2: Array  # (channels, bands - 1, 4)


class EnvelopeSegment:
    """Envelopes, (channels, frames), with `weights` for averaging over time.

    A loop has no `weights`: all of it counts equally. `deviation` is the envelopes less `origin`, a
    value for each channel near its mean, so sums over segments that share an origin can be added.
    A segment that is not `whole` is a window on a longer recording. The kernel's adjoint is for
    loops, so a segment that has `weights` and needs a gradient must `keep_bands`.
    """

    def __init__(
        self,
        envelopes: Array,
        filters: ModulationBanks,
        weights: Weights | None = None,
        origin: Array | None = None,
        map_function: MapFunction = map,
        whole: bool = True,
        keep_bands: bool = False,
    ) -> None:
        self.filters, self.frames, self.dtype = filters, envelopes.shape[1], envelopes.dtype
        self.is_loop, self.map_function, self.whole = weights is None, map_function, whole
        self._keep_bands = keep_bands
        self.saved: dict[str, Any] = {}  # by a class of statistics, for its adjoint
        self.weights = weights or filters.uniform
        if origin is None:
            origin = envelopes @ self.weights() / float(self.weights.total)
        self.origin: Array = origin
        self.deviation: Array = envelopes - origin[:, None]

    @cached_property
    def spectrum(self) -> Array:
        """(channels, bins): the real FFT of `deviation`, with `norm="forward"`."""
        return rfft(self.deviation, norm="forward")

    def filtered(self, band: Filter, bins: int) -> Array:
        """The spectrum of a modulation band, padded to `bins`."""
        padded = np.zeros((len(self.spectrum), bins), self.spectrum.dtype)
        np.multiply(self.spectrum[:, band.bins], band.gain, out=padded[:, band.bins])
        return padded

    @cached_property
    def octaves(self) -> list[Array]:
        """The analytic octave bands, each (channels, the samples that it needs)."""
        spectra = [self.filtered(band, size) for band, size in self.filters.octaves]
        return list(self.map_function(partial(unscaled_dft, inverse=True), spectra))

    @cached_property
    def octave_sums(self) -> OctaveSums | None:
        """The kernel's sums, which need no `octaves`; None if NumPy is to do the work."""
        if self._keep_bands or (kernel := self.filters.kernel("octaves")) is None:
            return None
        channels, bands = len(self.deviation), len(self.filters.octaves)
        shapes = (bands, channels, channels), (channels, bands - 1, 4)
        sums = OctaveSums(*(np.empty(shape, np.float32) for shape in shapes))
        weights = [self.weights(size) for _, size in self.filters.octaves]
        trace = np.empty(kernel.trace_size(channels), np.float32)
        kernel.correlate(self.spectrum, weights, trace, *sums)
        if self.is_loop:
            self.saved["octave_adjoint"] = partial(kernel.adjoint, trace)
        return sums


class EnvelopeGradient:
    """Accumulates the gradient with respect to a whole segment's envelopes.

    Each statistic adds to whichever form it was computed from: the envelopes' `mean` or
    `variance`, or the segment's `deviation`, `spectrum`, `octaves` or `octave_sums`.
    """

    def __init__(self, segment: EnvelopeSegment) -> None:
        self.segment = segment
        self.mean = np.zeros(len(segment.deviation))
        self.variance = np.zeros(len(segment.deviation))
        self.deviation = np.zeros_like(segment.deviation)

    @cached_property
    def spectrum(self) -> Array:
        return np.zeros_like(self.segment.spectrum)

    @cached_property
    def octaves(self) -> list[Array]:
        return [np.zeros_like(band) for band in self.segment.octaves]

    @cached_property
    def octave_sums(self) -> OctaveSums:
        """In the form that `adjoint` of compiled/modulation.h takes."""
        return OctaveSums(*map(np.zeros_like, self.segment.octave_sums or ()))

    def column(self, values: Array) -> Array:
        """One value for each channel, as a column in the segment's precision."""
        dtype = self.segment.spectrum.dtype if np.iscomplexobj(values) else self.segment.dtype
        return values.astype(dtype)[:, None]

    def weighted(self, gradient: Array) -> Array:
        """Turn the gradient of a plain average over time, at any rate, into the segment's."""
        if self.segment.is_loop:
            return gradient
        weights, size = self.segment.weights, gradient.shape[-1]
        return np.asarray(gradient * (weights(size) * float(size / weights.total)))

    def grad_envelopes(self) -> Array:
        """Sum every form into the gradient with respect to the envelopes. Call it once."""
        segment, total = self.segment, self.deviation
        if "octaves" in vars(self):
            spectra = segment.map_function(unscaled_dft, self.octaves)
            for (band, _), grad_band in zip(segment.filters.octaves, spectra, strict=True):
                self.spectrum[:, band.bins] += grad_band[:, band.bins] * band.gain.conj()
        if "octave_sums" in vars(self):
            segment.saved["octave_adjoint"](*self.octave_sums, self.spectrum)
        if "spectrum" in vars(self):
            self.spectrum *= (1 / bin_multiplicity(segment.frames)).astype(segment.dtype)
            total += irfft(self.spectrum, segment.frames)
        total += self.weighted(self.column(2 * self.variance / segment.frames) * segment.deviation)
        grad_mean = self.column(self.mean / segment.frames - total.mean(1))
        total += self.weighted(np.broadcast_to(grad_mean, total.shape))
        return total
