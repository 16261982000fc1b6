"""A stretch of envelopes with its modulation bands, and the gradient that flows back to it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, MapFunction
from soundtex_core.auditory.filters import Filter, sidedness
from soundtex_core.auditory.modulation_banks import design
from soundtex_core.auditory.settings import FRAME_RATE, Settings
from soundtex_core.signals.transforms import fast_size, is_fast, row_spectra

# Room above a band for the spectrum of the weights, whose ramps last 1 s or half a short sound.
WEIGHTS_HZ, WEIGHTS_BINS = 8, 16
WIDE_ROOMS = 3
SAMPLES_IN_A_CYCLE = 4  # of a correlated band's top frequency, since C2 doubles that
MAX_HALVINGS = 3


@dataclass(frozen=True, eq=False)
class ModulationBanks:
    """The filters for one length of envelope, each with the number of samples that it needs.

    A band of `power` needs none if it is so wide that weighting may come before filtering.
    """

    power: list[tuple[Filter, int]]
    octaves: list[tuple[Filter, int]]  # the analytic bands of C1 and C2; each size divides the next
    hz: Array

    @cached_property
    def power_response(self) -> Array:
        """(bands, bins): the squared gains of the bands of `power`."""
        return power_response([band for band, _ in self.power], len(self.hz))


def power_response(filters: list[Filter], bins: int) -> Array:
    response = np.zeros(
        (len(filters), max(bins, *(f.stop for f in filters))), filters[0].gain.dtype
    )
    for row, band in zip(response, filters, strict=True):
        row[band.bins] = band.power
    return response[:, :bins]


@lru_cache(maxsize=32)
def modulation_banks(settings: Settings, samples: int, dtype: type) -> ModulationBanks:
    frames, full_rate = round(samples / settings.frame), settings.toolbox
    hz = np.arange(frames // 2 + 1) * (settings.sample_rate / samples)
    room = max(WEIGHTS_BINS, round(WEIGHTS_HZ * frames / FRAME_RATE))
    whole = frames if full_rate or (is_fast(frames) and frames % 4 == 0) else fast_size(frames, 8)

    def low_rate(band: Filter) -> int:
        if full_rate:
            return whole
        wide = len(band.gain) >= WIDE_ROOMS * room
        return 0 if wide else min(whole, fast_size(2 * (band.stop + room), 4))

    def halved(band: Filter) -> int:
        size, least = whole, max(4 * room, SAMPLES_IN_A_CYCLE * (band.stop - 2))
        for _ in range(MAX_HALVINGS * (not full_rate)):
            size //= 2 if size % 2 == 0 and size >= 2 * least else 1
        return size

    banks = design(settings)
    return ModulationBanks(
        [(band.astype(dtype), low_rate(band)) for band in banks.power.filters(hz)],
        [(f.analytic(frames).astype(dtype), halved(f)) for f in banks.correlated.filters(hz)],
        hz,
    )


def taper(position: Array, frames: int, toolbox: bool = False) -> Array:
    """Raised-cosine ends: 1 s each in the paper, 1 / (seconds + 1) of the sound in the toolbox."""
    ramp, end = min(FRAME_RATE, frames // 2), frames
    if toolbox:
        parts = int(frames / FRAME_RATE + 0.5) + 1
        ramp, end = frames // parts, frames // parts * parts
    rising = np.minimum(position + 1, ramp) / ramp
    falling = np.maximum(end - 1 - position, 0) / ramp
    return np.asarray(np.sin(np.pi / 2 * np.where(position < end - ramp, rising, falling)) ** 2)


class Stretch:
    """Envelopes, (channels, frames), with weights for averaging over time.

    A loop has no `weights`: all of it counts equally. Sums are taken about `origin`, a value for
    each channel near its mean; stretches that share one have sums that add. One that is not
    `whole` is a window on a longer recording.
    """

    def __init__(
        self,
        envelopes: Array,
        filters: ModulationBanks,
        weights: Array | None = None,
        origin: Array | None = None,
        spread: MapFunction = map,
        whole: bool = True,
    ) -> None:
        self.filters, self.frames, self.dtype = filters, envelopes.shape[1], envelopes.dtype
        self.is_loop, self.spread, self.whole = weights is None, spread, whole
        self.kept: dict[str, Any] = {}  # by a class of statistics, for its adjoint
        self._weights = {} if weights is None else {self.frames: weights.astype(self.dtype)}
        if origin is None:
            origin = envelopes @ self.weights() / self.weights().sum()
        self.origin: Array = origin
        self.deviation: Array = envelopes - origin[:, None]

    def weights(self, size: int | None = None) -> Array:
        """The weights for the same stretch of time in `size` samples."""
        size = size or self.frames
        if size not in self._weights:
            if self.is_loop:
                self._weights[size] = np.full(size, 1 / size, self.dtype)
            else:
                self._weights[size] = fft.irfft(self._weights_spectrum, size)
        return self._weights[size]

    @cached_property
    def _weights_spectrum(self) -> Array:
        return np.asarray(fft.rfft(self.weights()))

    @cached_property
    def spectrum(self) -> Array:
        return row_spectra(self.deviation)

    def filtered(self, band: Filter, bins: int) -> Array:
        """The spectrum of a modulation band, padded to `bins`."""
        padded = np.zeros((len(self.spectrum), bins), self.spectrum.dtype)
        np.multiply(self.spectrum[:, band.bins], band.gain, out=padded[:, band.bins])
        return padded

    @cached_property
    def octaves(self) -> list[Array]:
        """The analytic octave bands, each (channels, its own size)."""
        spectra = [self.filtered(band, size) for band, size in self.filters.octaves]
        return list(self.spread(partial(fft.ifft, norm="forward", overwrite_x=True), spectra))


class Gradient:
    """A gradient on a loop's envelopes, gathered in whichever form each statistic finds natural."""

    def __init__(self, loop: Stretch) -> None:
        self.loop = loop
        self.mean = np.zeros(len(loop.deviation))
        self.variance = np.zeros(len(loop.deviation))
        self.deviation = np.zeros_like(loop.deviation)

    @cached_property
    def spectrum(self) -> Array:
        return np.zeros_like(self.loop.spectrum)

    @cached_property
    def octaves(self) -> list[Array]:
        return [np.zeros_like(band) for band in self.loop.octaves]

    def column(self, values: Array) -> Array:
        """One value for each channel, ready to multiply the loop's arrays without widening them."""
        dtype = self.loop.spectrum.dtype if np.iscomplexobj(values) else self.loop.dtype
        return values.astype(dtype)[:, None]

    def on_envelopes(self) -> Array:
        loop, total = self.loop, self.deviation
        if "octaves" in vars(self):
            spectra = loop.spread(partial(fft.fft, overwrite_x=True), self.octaves)
            for (band, _), on_band in zip(loop.filters.octaves, spectra, strict=True):
                self.spectrum[:, band.bins] += on_band[:, band.bins] * band.gain.conj()
        if "spectrum" in vars(self):
            self.spectrum *= (1 / sidedness(loop.frames)).astype(loop.dtype)
            total += fft.irfft(self.spectrum, loop.frames)
        total += self.column(2 * self.variance / loop.frames) * loop.deviation
        total += self.column(self.mean / loop.frames - total.mean(1))
        return total
