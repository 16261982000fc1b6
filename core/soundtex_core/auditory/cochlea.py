"""From a spectrum to band powers and compressed envelopes at the frame rate, and back."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from scipy import fft

from soundtex_core.arrays import Array, Spread, squared_magnitude
from soundtex_core.auditory.banks import cochlear_bank, sidedness
from soundtex_core.auditory.settings import ENVELOPE_FLOOR, FRAME, FRAME_RATE, Settings
from soundtex_core.auditory.subbands import BandGroup, band_groups, gathered

REACH = 10  # frames on each side of the low-pass that precedes the frame rate
KAISER_BETA = 5.0
LANES = 4  # SciPy transforms this many rows for the price of one


@dataclass(frozen=True)
class Resolution:
    """How finely bands are sampled before compression, which widens them and so aliases."""

    widths: float  # the rate, in multiples of a band's width
    least_hz: float
    dtype: type = np.float32


MEASURING = Resolution(5, 3200)
EXACT = Resolution(0, FRAME * FRAME_RATE, np.float64)


@dataclass(frozen=True, eq=False)
class Response:
    """What the cochlea makes of a spectrum."""

    envelopes: Array  # (channels, frames)
    power: Array  # (channels,): the mean squared magnitude of each analytic band
    trace: list[tuple[Array, Array]]  # for the adjoint: each group's bands and slopes


@dataclass(frozen=True, eq=False)
class Cochlea:
    """The filters for one length of sound."""

    settings: Settings
    samples: int
    frames: int
    dtype: type
    groups: list[BandGroup]

    def hear(
        self,
        spectrum: Array,
        *,
        core: slice = slice(None),
        wrap: bool = True,
        trace: bool = False,
        spread: Spread = map,
    ) -> Response:
        """The response to a real FFT with `norm="forward"`.

        `core` is the frames that count in the power. Without `wrap`, the low-pass sees zeros
        beyond the ends. `trace` keeps what `adjoint` needs.
        """
        floor = np.finfo(self.dtype).tiny if self.settings.toolbox else ENVELOPE_FLOOR**2
        channels = self.groups[-1].channels.stop
        envelopes: Array = np.empty((channels, self.frames), self.dtype)
        power = np.empty(channels)

        def transduce(group: BandGroup) -> tuple[Array, Array] | None:
            bands = group.bands(spectrum)
            squared = squared_magnitude(bands)
            power[group.channels] = _means(squared[..., core])
            squared += floor
            compressed = np.log2(squared)  # far quicker than a power
            compressed *= self.settings.compression / 2
            np.exp2(compressed, out=compressed)
            envelopes[group.channels] = _to_frame_rate(compressed, wrap)
            return (bands, np.divide(compressed, squared, out=compressed)) if trace else None

        kept = [traced for traced in spread(transduce, self.groups) if traced]
        return Response(np.maximum(envelopes, 0, out=envelopes), power, kept)

    def lowest_band(self, spectrum: Array) -> Array:
        """The lowest channel's real signal, at the frame rate."""
        band = self.groups[0].filters[0]
        halved = spectrum[band.bins] * band.gain / sidedness(self.samples)[band.bins]
        return np.asarray(fft.irfft(halved, self.frames, norm="forward"))

    def adjoint(
        self, response: Response, on_envelopes: Array, on_power: Array, spread: Spread = map
    ) -> Array:
        """The gradient on the spectrum of a loop. It uses up the response's trace."""
        on_envelopes = on_envelopes * (response.envelopes > 0) * self.settings.compression

        def backwards(group: BandGroup, traced: tuple[Array, Array]) -> Array:
            bands, slope = traced
            slope *= _from_frame_rate(on_envelopes[group.channels], group.phases)
            slope += (on_power[group.channels, None, None] * 2 / slope[0].size).astype(self.dtype)
            bands *= slope
            return group.adjoint(bands)

        basebands = spread(backwards, self.groups, response.trace)
        return gathered(self.groups, basebands, self.samples // 2 + 1)


@lru_cache(maxsize=16)
def cochlea(settings: Settings, samples: int, resolution: Resolution) -> Cochlea:
    frames = round(samples / FRAME)
    filters = [band.analytic(samples) for band in cochlear_bank(settings.channels, samples)]
    phases = [
        max(
            ceil(resolution.widths * len(band.gain) / frames / LANES) * LANES,
            ceil(resolution.least_hz / FRAME_RATE),
        )
        for band in filters
    ]
    groups = list(band_groups(filters, phases, frames, resolution.dtype))
    return Cochlea(settings, samples, frames, resolution.dtype, groups)


def _means(rows: Array) -> Array:
    """Over phases and frames, as a product, which is several times quicker than `mean`."""
    return np.asarray((rows @ np.ones(rows.shape[2], rows.dtype)).sum(1, np.float64) / rows[0].size)


@lru_cache
def _low_pass(phases: int, dtype: np.dtype) -> Array:
    """(2 REACH, phases): the filter of `scipy.signal.resample_poly`, at this many phases."""
    time = np.arange(-REACH * phases, REACH * phases + 1) / phases
    taps = (np.sinc(time) * np.kaiser(len(time), KAISER_BETA))[:-1]  # the last one is zero
    return np.asarray((taps / taps.sum()).reshape(2 * REACH, phases).astype(dtype))


def _to_frame_rate(compressed: Array, wrap: bool) -> Array:
    count, phases, frames = compressed.shape
    lagged = np.empty((count, 2 * REACH, frames + 2 * REACH), compressed.dtype)
    np.matmul(_low_pass(phases, compressed.dtype), compressed, out=lagged[..., REACH:-REACH])
    lagged[..., :REACH] = lagged[..., frames : frames + REACH] if wrap else 0
    lagged[..., -REACH:] = lagged[..., REACH : 2 * REACH] if wrap else 0
    channel, lag, frame = lagged.strides
    aligned = as_strided(lagged, (count, 2 * REACH, frames), (channel, lag + frame, frame))
    return np.asarray(aligned.sum(1))


def _from_frame_rate(gradient: Array, phases: int) -> Array:
    wrapped = np.concatenate([gradient[:, 1 - REACH :], gradient, gradient[:, :REACH]], 1)
    lagged = sliding_window_view(wrapped, gradient.shape[1], 1)[:, ::-1]
    return np.asarray(_low_pass(phases, gradient.dtype).T @ np.ascontiguousarray(lagged))
