"""A stretch of envelopes with its modulation bands, and the gradient that flows back to it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Spread
from soundtex_core.auditory import banks
from soundtex_core.auditory.settings import FRAME, RATE
from soundtex_core.signals.transforms import fast_size, is_fast, row_spectra

# Room above a band for the spectrum of the weights, whose ramps last 1 s or half a short sound.
WEIGHTS_HZ, WEIGHTS_BINS = 8, 16
WIDE_ROOMS = 3
OCTAVE_HALVINGS = (3, 3, 3, 2, 1, 0, 0)  # C2 needs 8 samples for a cycle of its lower band


@dataclass(frozen=True, eq=False)
class ModulationBanks:
    """The filters for one length of envelope, each with the number of samples that it needs.

    A constant-Q band needs none if it is so wide that weighting may come before filtering.
    """

    constant_q: list[tuple[banks.Filter, int]]
    octaves: list[tuple[banks.Filter, int]]  # analytic; each size divides the next

    @cached_property
    def power_response(self) -> Array:
        """(bands, bins): the squared gains of the constant-Q bank."""
        response = np.zeros((len(self.constant_q), max(f.stop for f, _ in self.constant_q)))
        for row, (band, _) in zip(response, self.constant_q, strict=True):
            row[band.bins] = band.gain**2
        return response.astype(self.constant_q[0][0].gain.dtype)


@lru_cache(maxsize=32)
def modulation_banks(samples: int, full_rate: bool, dtype: type) -> ModulationBanks:
    frames = round(samples / FRAME)
    hz = np.arange(frames // 2 + 1) * (RATE / samples)
    room = max(WEIGHTS_BINS, round(WEIGHTS_HZ * samples / RATE))
    whole = frames if full_rate or (is_fast(frames) and frames % 4 == 0) else fast_size(frames, 8)

    def low_rate(band: banks.Filter) -> int:
        if full_rate:
            return whole
        wide = len(band.gain) >= WIDE_ROOMS * room
        return 0 if wide else min(whole, fast_size(2 * (band.stop + room), 4))

    def halved(times: int) -> int:
        size = whole
        while times and not full_rate and size % 2 == 0 and size >= 8 * room:
            size, times = size // 2, times - 1
        return size

    octaves = [band.analytic(frames).astype(dtype) for band in banks.octave_bank(hz)]
    return ModulationBanks(
        [(band.astype(dtype), low_rate(band)) for band in banks.constant_q_bank(hz)],
        list(zip(octaves, map(halved, OCTAVE_HALVINGS), strict=True)),
    )


class Stretch:
    """Envelopes, (channels, frames), with weights for averaging over time.

    A loop has no `weights`: all of it counts equally. Sums are taken about `origin`, a value for
    each channel near its mean; stretches that share one have sums that add.
    """

    def __init__(
        self,
        envelopes: Array,
        filters: ModulationBanks,
        weights: Array | None = None,
        origin: Array | None = None,
        spread: Spread = map,
    ) -> None:
        self.filters, self.frames, self.dtype = filters, envelopes.shape[1], envelopes.dtype
        self.is_loop, self.spread = weights is None, spread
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

    def filtered(self, band: banks.Filter, bins: int) -> Array:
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
                self.spectrum[:, band.bins] += on_band[:, band.bins] * band.gain
        if "spectrum" in vars(self):
            self.spectrum *= (1 / banks.sidedness(loop.frames)).astype(loop.dtype)
            total += fft.irfft(self.spectrum, loop.frames)
        total += self.column(2 * self.variance / loop.frames) * loop.deviation
        total += self.column(self.mean / loop.frames - total.mean(1))
        return total
