"""An approximate inverse Hessian of the auditory loss, for L-BFGS to start from.

A step d in a band of amplitude a moves its compressed envelope s by about s d / a, and the
statistics measure that beside the envelope's deviation sigma. So the loss has a stiffness of about
(s / (a sigma))^2 in each band and frame: it is greatest wherever a band is quiet. A step is
filtered into bands, divided by a softened form of that stiffness, and put together again.
"""

from math import ceil, log

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, MapFunction
from soundtex_core.auditory.filters import Filter, coverage
from soundtex_core.auditory.settings import FRAME_RATE, Settings
from soundtex_core.auditory.subbands import Subbands, sum_into_spectra
from soundtex_core.signals.transforms import irfft, rfft

FAST_HZ, SLOW_HZ = 60, 5  # the smoothing of an envelope, and of the level around it
DEEPEST_DIP = 0.08  # in amplitude, under that level
MIN_ENVELOPE = 0.02  # of its mean
MAX_AMPLITUDE = 4  # units; more than that has leaked in from another band or moment
NOISE_SPREAD, MIN_SPREAD = 0.53, 0.1  # sigma over mean and compression; a least variance beside it
SOFTENING, SPREAD_POWER, OVERLAP = (
    0.857,
    0.4,
    0.2,
)  # chosen by the evaluations that real sounds need
MARGIN_HZ = 60  # beside a band, for what scaling it adds
SKIRT = 0.06  # of a filter's gain; what lies below is left to its neighbours


class Preconditioner:
    """A symmetric, positive definite operator on spectra, (audio_channels, bins)."""

    def __init__(
        self, settings: Settings, samples: int, filters: list[Filter], top_bin: int | None = None
    ) -> None:
        frames = round(samples / settings.frame)
        if not settings.is_tight_frame:
            filters = [_without_skirts(band) for band in filters]
            flattening = (coverage(filters, samples // 2 + 1) + SKIRT) ** -0.5
            filters = [band.times(flattening) for band in filters]
        filters = [band.below(top_bin) for band in filters]
        phases = [ceil(len(band.gain) / frames + MARGIN_HZ / FRAME_RATE) for band in filters]
        self.subbands = Subbands(filters, phases, frames)
        hz = fft.rfftfreq(frames, 1 / FRAME_RATE)
        self._low_passes = np.exp(-0.5 * (hz / np.array([[FAST_HZ], [SLOW_HZ]])) ** 2, dtype="f4")
        self._compression = settings.compression
        self._gain = np.ones((settings.channels, frames), np.float32)

    def update(self, envelopes: Array, log_unit: Array) -> None:
        """Set each band's gain over time from the synthesis's envelopes, (channels, frames).

        `log_unit` is the logarithm of the amplitude that variables of size 1 give each band, and
        broadcasts to that shape.
        """
        frames, compression, spectrum = envelopes.shape[1], self._compression, rfft(envelopes)
        mean = envelopes.mean(1, keepdims=True) + 1e-12
        fast, slow = (irfft(spectrum * low_pass, frames) for low_pass in self._low_passes)
        floor = DEEPEST_DIP**compression * np.maximum(slow, 0) + MIN_ENVELOPE * mean
        log_envelope = np.log(np.maximum(fast, floor))
        log_amplitude = np.minimum(log_envelope / compression - log_unit, log(MAX_AMPLITUDE))
        spread = envelopes.var(1, keepdims=True) / (NOISE_SPREAD * compression * mean) ** 2
        stiffness = np.exp(2 * SOFTENING * (log_envelope - np.log(mean) - log_amplitude))
        stiffness *= np.maximum(spread, MIN_SPREAD) ** -SPREAD_POWER
        # Neighbouring bands overlap, so a step in one meets the stiffness of the others too.
        padded = np.pad(np.clip(stiffness, 1e-8, 1e8), ((1, 1), (0, 0)), "edge")
        stiffness = (1 - 2 * OVERLAP) * padded[1:-1] + OVERLAP * (padded[2:] + padded[:-2])
        self._gain = (1 / frames / stiffness).astype(np.float32, copy=False)

    def __call__(self, spectra: Array, map_function: MapFunction = map) -> Array:
        groups = self.subbands.groups
        parts = map_function(lambda g: g.scaled(spectra, self._gain[g.channels]), groups)
        return sum_into_spectra(groups, parts, spectra.shape[1])


def _without_skirts(band: Filter) -> Filter:
    kept = Filter.of(np.where(np.abs(band.gain) > SKIRT, band.gain, 0))
    return Filter(band.start + kept.start, kept.gain)
