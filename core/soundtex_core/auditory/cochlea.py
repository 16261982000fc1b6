"""The cochlea: from a sound's spectra to band powers and compressed envelopes, and its adjoint.

Spectra are (audio_channels, bins): a real FFT with `norm="forward"`. The two audio channels of a
stereo sound share one envelope, that of their mean power.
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
from soundtex_core.auditory.filters import bin_multiplicity, coverage
from soundtex_core.auditory.settings import FRAME_RATE, Settings
from soundtex_core.auditory.subbands import BandGroup, band_groups, sum_into_spectra

LANES = 4  # SciPy transforms this many rows for the price of one
RIPPLE_HZ = 800  # a frame's RMS follows the waveform of a band that starts lower than this
MAX_CACHED_SECONDS = 20
MIN_COVERAGE = 0.05  # of the most; recombining does not make up for a gap any deeper


@dataclass(frozen=True)
class Resolution:
    """How finely bands are sampled before compression, which widens them and so aliases."""

    oversampling: float  # the rate, in multiples of a band's width
    min_rate_hz: float
    dtype: type = np.float32


MEASURING = Resolution(5, 3200)


def exact(settings: Settings) -> Resolution:
    """Every band at the sound's own rate, in float64."""
    return Resolution(0, settings.sample_rate, np.float64)


@dataclass(frozen=True, eq=False)
class CochlearResponse:
    """The cochlea's output for one sound."""

    envelopes: Array  # (channels, frames)
    power: Array  # (channels,): the mean squared magnitude of each analytic band
    trace: list[tuple[list[Array], Array]]  # for the adjoint: each group's bands and slopes


@dataclass(frozen=True, eq=False)
class Cochlea:
    """The cochlear filters for a sound of `samples` samples, whose envelopes have `frames`."""

    settings: Settings
    samples: int
    frames: int
    dtype: type
    groups: list[BandGroup]

    @property
    def envelope_detector(self) -> Hilbert | FrameRms:
        """The step from a band's squared magnitude to its compressed envelope."""
        floor = max(self.settings.rules.envelope_floor**2, float(np.finfo(self.dtype).tiny))
        kind = Hilbert if self.settings.envelope == "hilbert" else FrameRms
        return kind(self.settings.compression, floor)

    def forward(
        self,
        spectra: Array,
        *,
        core: slice = slice(None),
        wrap: bool = True,
        trace: bool = False,
        map_function: MapFunction = map,
    ) -> CochlearResponse:
        """Filter into analytic bands, take their envelopes, compress, and downsample.

        `core` is the frames that count in the power. Without `wrap`, the envelopes' low-pass sees
        zeros beyond the ends. `trace` keeps what `adjoint` needs. `map_function` may run groups of
        bands at once.
        """
        channels, envelope_detector = self.groups[-1].channels.stop, self.envelope_detector
        envelopes: Array = np.empty((channels, self.frames), self.dtype)
        power = np.empty(channels)

        def group_forward(group: BandGroup) -> tuple[list[Array], Array] | None:
            bands = [group.bands(spectrum) for spectrum in spectra]
            squared = squared_magnitude(bands[0])
            for other in bands[1:]:
                squared += squared_magnitude(other)
                squared /= 2
            power[group.channels] = _means(squared[..., core])
            envelopes[group.channels], slope = envelope_detector.forward(squared, wrap, trace)
            return (bands, slope) if trace else None

        traces = [traced for traced in map_function(group_forward, self.groups) if traced]
        return CochlearResponse(np.maximum(envelopes, 0, out=envelopes), power, traces)

    def lowest_band(self, spectrum: Array) -> Array:
        """The lowest channel's real signal, at the frame rate."""
        band = self.groups[0].filters[0]
        real_band = spectrum[band.bins] * band.gain / bin_multiplicity(self.samples)[band.bins]
        return np.asarray(fft.irfft(real_band, self.frames, norm="forward"))

    def adjoint(
        self,
        response: CochlearResponse,
        grad_envelopes: Array,
        grad_power: Array,
        map_function: MapFunction = map,
    ) -> Array:
        """The gradient with respect to the `spectra` of `forward`, for a loop.

        `grad_envelopes` and `grad_power` are gradients with respect to the fields of `response`,
        whose trace this consumes.
        """
        audio_channels, envelope_detector = len(response.trace[0][0]), self.envelope_detector
        grad_envelopes = grad_envelopes * (response.envelopes > 0) / audio_channels

        def group_adjoint(group: BandGroup, traced: tuple[list[Array], Array]) -> list[Array]:
            saved_bands, slope = traced
            factor = envelope_detector.backward(grad_envelopes[group.channels], slope, group.phases)
            from_power = (
                grad_power[group.channels, None, None] * 2 / (factor[0].size * audio_channels)
            )
            factor += from_power.astype(self.dtype)
            return [group.adjoint(np.multiply(bands, factor, out=bands)) for bands in saved_bands]

        traces = (response.trace.pop(0) for _ in self.groups)
        return sum_into_spectra(
            self.groups, map_function(group_adjoint, self.groups, traces), self.samples // 2 + 1
        )

    def rescaled(self, spectrum: Array, gain: Callable[[BandGroup, Array], Array]) -> Array:
        """Scale one spectrum's bands by `gain(group, bands)`, filter them again, and sum."""

        def baseband(group: BandGroup) -> list[Array]:
            bands = group.bands(spectrum)
            bands *= gain(group, bands) / bands[0].size
            return [group.adjoint(bands)]

        total = sum_into_spectra(self.groups, map(baseband, self.groups), len(spectrum))[0]
        return np.asarray(total * self._inverse_coverage)

    @cached_property
    def _inverse_coverage(self) -> Array:
        total = coverage([band for g in self.groups for band in g.filters], self.samples // 2 + 1)
        return np.asarray(1 / np.maximum(total, MIN_COVERAGE * total.max()), self.dtype)


def cochlea_for(settings: Settings, samples: int, resolution: Resolution) -> Cochlea:
    """The cochlea for this length of sound; cached, unless it is large."""
    make = (
        _build_cochlea
        if samples <= MAX_CACHED_SECONDS * settings.sample_rate
        else _build_cochlea.__wrapped__
    )
    return make(settings, samples, resolution)


@lru_cache(maxsize=16)
def _build_cochlea(settings: Settings, samples: int, resolution: Resolution) -> Cochlea:
    frames = round(samples / settings.frame)
    filters = [band.analytic(samples) for band in cochlear_bank(settings, samples)]
    min_phases, real = ceil(resolution.min_rate_hz / FRAME_RATE), 0
    if settings.envelope == "hilbert":
        wanted = [resolution.oversampling * band.width / frames for band in filters]
    else:  # only squaring widens a band here, and the window then removes most of that
        real = sum(band.start < RIPPLE_HZ / FRAME_RATE * frames for band in filters)
        filters[:real] = [band.from_zero() for band in filters[:real]]
        wanted = [
            min_phases + (1 + (k < real)) * band.width / frames for k, band in enumerate(filters)
        ]
    phases = [max(ceil(count / LANES) * LANES, min_phases) for count in wanted]
    groups = list(band_groups(filters, phases, frames, resolution.dtype, real))
    return Cochlea(settings, samples, frames, resolution.dtype, groups)


def _means(rows: Array) -> Array:
    """Over phases and frames, as a product, which is several times quicker than `mean`."""
    return np.asarray((rows @ np.ones(rows.shape[2], rows.dtype)).sum(1, np.float64) / rows[0].size)
