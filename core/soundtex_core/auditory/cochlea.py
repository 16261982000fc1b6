"""From spectra to band powers and compressed envelopes at the frame rate, and back.

Spectra are (sides, bins): a real FFT with `norm="forward"` of each audio channel. The two sides of
a stereo sound share one envelope, that of their mean power.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, MapFunction, squared_magnitude
from soundtex_core.auditory.cochlear_banks import cochlear_bank
from soundtex_core.auditory.envelopes import FrameRms, Hilbert
from soundtex_core.auditory.filters import coverage, sidedness
from soundtex_core.auditory.settings import ENVELOPE_FLOOR, FRAME_RATE, Settings
from soundtex_core.auditory.subbands import BandGroup, band_groups, gathered

LANES = 4  # SciPy transforms this many rows for the price of one
RIPPLE_HZ = 800  # a frame's RMS follows the waveform of a band that starts lower than this
LONGEST_KEPT = 20  # seconds
MIN_COVERAGE = 0.05  # of the most; recombining does not make up for a gap any deeper


@dataclass(frozen=True)
class Resolution:
    """How finely bands are sampled before compression, which widens them and so aliases."""

    widths: float  # the rate, in multiples of a band's width
    least_hz: float
    dtype: type = np.float32


MEASURING = Resolution(5, 3200)


def exact(settings: Settings) -> Resolution:
    return Resolution(0, settings.sample_rate, np.float64)


@dataclass(frozen=True, eq=False)
class Response:
    """What the cochlea makes of a sound."""

    envelopes: Array  # (channels, frames)
    power: Array  # (channels,): the mean squared magnitude of each analytic band
    trace: list[tuple[list[Array], Array]]  # for the adjoint: each group's bands and slopes


@dataclass(frozen=True, eq=False)
class Cochlea:
    """The filters for one length of sound."""

    settings: Settings
    samples: int
    frames: int
    dtype: type
    groups: list[BandGroup]

    @property
    def transducer(self) -> Hilbert | FrameRms:
        floor = float(np.finfo(self.dtype).tiny) if self.settings.toolbox else ENVELOPE_FLOOR**2
        kind = Hilbert if self.settings.envelope == "hilbert" else FrameRms
        return kind(self.settings.compression, floor)

    def hear(
        self,
        spectra: Array,
        *,
        core: slice = slice(None),
        wrap: bool = True,
        trace: bool = False,
        spread: MapFunction = map,
    ) -> Response:
        """`core` is the frames that count in the power. Without `wrap`, the low-pass sees zeros
        beyond the ends. `trace` keeps what `adjoint` needs.
        """
        channels, transducer = self.groups[-1].channels.stop, self.transducer
        envelopes: Array = np.empty((channels, self.frames), self.dtype)
        power = np.empty(channels)

        def transduce(group: BandGroup) -> tuple[list[Array], Array] | None:
            sides = [group.bands(spectrum) for spectrum in spectra]
            squared = squared_magnitude(sides[0])
            for other in sides[1:]:
                squared += squared_magnitude(other)
                squared /= 2
            power[group.channels] = _means(squared[..., core])
            envelopes[group.channels], slope = transducer.forward(squared, wrap, trace)
            return (sides, slope) if trace else None

        kept = [traced for traced in spread(transduce, self.groups) if traced]
        return Response(np.maximum(envelopes, 0, out=envelopes), power, kept)

    def lowest_band(self, spectrum: Array) -> Array:
        """The lowest channel's real signal, at the frame rate."""
        band = self.groups[0].filters[0]
        halved = spectrum[band.bins] * band.gain / sidedness(self.samples)[band.bins]
        return np.asarray(fft.irfft(halved, self.frames, norm="forward"))

    def adjoint(
        self, response: Response, on_envelopes: Array, on_power: Array, spread: MapFunction = map
    ) -> Array:
        """The gradient on the spectra of a loop. It uses up the response's trace."""
        count, transducer = len(response.trace[0][0]), self.transducer
        on_envelopes = on_envelopes * (response.envelopes > 0) / count

        def backwards(group: BandGroup, traced: tuple[list[Array], Array]) -> list[Array]:
            sides, slope = traced
            factor = transducer.backward(on_envelopes[group.channels], slope, group.phases)
            evenly = on_power[group.channels, None, None] * 2 / (factor[0].size * count)
            factor += evenly.astype(self.dtype)
            return [group.adjoint(np.multiply(bands, factor, out=bands)) for bands in sides]

        traces = (response.trace.pop(0) for _ in self.groups)
        return gathered(self.groups, spread(backwards, self.groups, traces), self.samples // 2 + 1)

    def rescaled(self, spectrum: Array, gain: Callable[[BandGroup, Array], Array]) -> Array:
        """One side, with its bands multiplied by `gain(group, bands)`, filtered again and added."""

        def baseband(group: BandGroup) -> list[Array]:
            bands = group.bands(spectrum)
            bands *= gain(group, bands) / bands[0].size
            return [group.adjoint(bands)]

        total = gathered(self.groups, map(baseband, self.groups), len(spectrum))[0]
        return np.asarray(total * self._unity)

    @cached_property
    def _unity(self) -> Array:
        total = coverage([band for g in self.groups for band in g.filters], self.samples // 2 + 1)
        return np.asarray(1 / np.maximum(total, MIN_COVERAGE * total.max()), self.dtype)


def cochlea(settings: Settings, samples: int, resolution: Resolution) -> Cochlea:
    """Kept for the next sound of that length, unless it is long enough to weigh on memory."""
    make = _cochlea if samples <= LONGEST_KEPT * settings.sample_rate else _cochlea.__wrapped__
    return make(settings, samples, resolution)


@lru_cache(maxsize=16)
def _cochlea(settings: Settings, samples: int, resolution: Resolution) -> Cochlea:
    frames = round(samples / settings.frame)
    filters = [band.analytic(samples) for band in cochlear_bank(settings, samples)]
    least, real = ceil(resolution.least_hz / FRAME_RATE), 0
    if settings.envelope == "hilbert":
        wanted = [resolution.widths * band.width / frames for band in filters]
    else:  # only squaring widens a band here, and the window then removes most of that
        real = sum(band.start < RIPPLE_HZ / FRAME_RATE * frames for band in filters)
        filters[:real] = [band.from_zero() for band in filters[:real]]
        wanted = [least + (1 + (k < real)) * band.width / frames for k, band in enumerate(filters)]
    phases = [max(ceil(count / LANES) * LANES, least) for count in wanted]
    groups = list(band_groups(filters, phases, frames, resolution.dtype, real))
    return Cochlea(settings, samples, frames, resolution.dtype, groups)


def _means(rows: Array) -> Array:
    """Over phases and frames, as a product, which is several times quicker than `mean`."""
    return np.asarray((rows @ np.ones(rows.shape[2], rows.dtype)).sum(1, np.float64) / rows[0].size)
