"""The cochlea: from a sound's spectra to band powers and compressed envelopes, and its adjoint.

Spectra are (audio_channels, bins): a real FFT with `norm="forward"`. The two audio channels of a
stereo sound share one envelope, that of their mean power.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil
from typing import Any

import numpy as np

from soundtex_core.arrays import Array, MapFunction
from soundtex_core.auditory.cochlear_banks import cochlear_bank
from soundtex_core.auditory.envelopes import EnvelopeDetector
from soundtex_core.auditory.filters import bin_multiplicity, coverage
from soundtex_core.auditory.settings import FRAME_RATE, Settings
from soundtex_core.auditory.subbands import BandGroup, Group, Subbands, sum_into_spectra
from soundtex_core.signals.transforms import irfft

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
    trace: list[tuple[Group, Any]]  # for the adjoint: what each group of bands kept


@dataclass(frozen=True, eq=False)
class Cochlea:
    """The cochlear filters for a sound of `samples` samples, whose envelopes have `frames`."""

    samples: int
    subbands: Subbands
    envelope_detector: EnvelopeDetector

    @property
    def frames(self) -> int:
        return self.subbands.frames

    @property
    def dtype(self) -> type:
        return self.subbands.dtype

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
        groups, detector = self.subbands.groups, self.envelope_detector
        parts = map_function(lambda g: g.envelopes(spectra, detector, core, wrap, trace), groups)
        smoothed, power, traces = zip(*parts, strict=True)
        envelopes = np.concatenate(smoothed) if len(groups) > 1 else smoothed[0]
        np.maximum(envelopes, 0, out=envelopes)  # the low-pass can ring below zero
        if detector.outer != 1:
            envelopes **= detector.outer
        kept = list(zip(groups, traces, strict=True)) if trace else []
        return CochlearResponse(envelopes, np.concatenate(power), kept)

    def lowest_band(self, spectrum: Array) -> Array:
        """The lowest channel's real signal, at the frame rate."""
        band = self.subbands.filters[0]
        real_band = spectrum[band.bins] * band.gain / self._lowest_multiplicity
        return irfft(real_band, self.frames, norm="forward")

    @cached_property
    def _lowest_multiplicity(self) -> Array:
        return bin_multiplicity(self.samples)[self.subbands.filters[0].bins].copy()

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
        outer, envelopes = self.envelope_detector.outer, response.envelopes
        slope = envelopes > 0 if outer == 1 else outer * envelopes ** (1 - 1 / outer)
        grad_smoothed = np.multiply(grad_envelopes, slope, dtype=self.dtype)

        def group_adjoint(traced: tuple[Group, Any]) -> Array:
            group, trace = traced
            return group.adjoint(trace, grad_smoothed[group.channels], grad_power[group.channels])

        groups = [group for group, _ in response.trace]
        parts = map_function(group_adjoint, (response.trace.pop(0) for _ in groups))
        return sum_into_spectra(groups, parts, self.samples // 2 + 1)

    def rescaled(self, spectrum: Array, gain: Callable[[BandGroup, Array], Array]) -> Array:
        """Scale one spectrum's bands by `gain(group, bands)`, filter them again, and sum."""

        def scaled(group: BandGroup) -> Array:
            bands = group.bands(spectrum)
            bands *= gain(group, bands) / bands[0].size
            return group.bands_adjoint(bands)[None]

        groups = self.subbands.numpy_groups
        total = sum_into_spectra(groups, map(scaled, groups), len(spectrum))[0]
        return np.asarray(total * self.inverse_coverage)

    @cached_property
    def inverse_coverage(self) -> Array:
        total = coverage(self.subbands.filters, self.samples // 2 + 1)
        return np.asarray(1 / np.maximum(total, MIN_COVERAGE * total.max()), self.dtype)


def cochlea_for(
    settings: Settings, samples: int, resolution: Resolution, top_bin: int | None = None
) -> Cochlea:
    """The cochlea for this length of sound; cached, unless it is large.

    For sounds with nothing from `top_bin` on, it spares the work on those frequencies.
    """
    make = (
        _build_cochlea
        if samples <= MAX_CACHED_SECONDS * settings.sample_rate
        else _build_cochlea.__wrapped__
    )
    return make(settings, samples, resolution, top_bin)


@lru_cache(maxsize=24)
def _build_cochlea(
    settings: Settings, samples: int, resolution: Resolution, top_bin: int | None
) -> Cochlea:
    frames = round(samples / settings.frame)
    bank = cochlear_bank(settings, samples, resolution.dtype)
    filters = [band.below(top_bin).analytic(samples) for band in bank]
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
    detector = envelope_detector(settings, resolution.dtype)
    filters = [band.astype(resolution.dtype) for band in filters]
    subbands = Subbands(filters, phases, frames, resolution.dtype, real, detector.low_pass)
    return Cochlea(samples, subbands, detector)


def envelope_detector(settings: Settings, dtype: type) -> EnvelopeDetector:
    """The step from a band's squared magnitude to its compressed envelope."""
    floor = max(settings.rules.envelope_floor**2, float(np.finfo(dtype).tiny))
    if settings.envelope == "hilbert":
        return EnvelopeDetector.hilbert(settings.compression, floor)
    return EnvelopeDetector.frame_rms(settings.compression, floor)
