"""An approximate inverse Hessian of the auditory loss, for L-BFGS to start from.

Compression makes the loss stiff wherever a band is quiet. So a step is filtered into bands, scaled
down in each where its envelope is low, and put together again.
"""

from math import ceil

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, MapFunction, ratio
from soundtex_core.auditory.filters import Filter, coverage
from soundtex_core.auditory.settings import FRAME_RATE, Settings
from soundtex_core.auditory.subbands import Subbands, sum_into_spectra

SMOOTHING_HZ = 60
POWER = 1.2 / 0.7  # of a band's amplitude, times what compression takes away of it
MIN_GAIN = 0.05
MARGIN_HZ = 60  # beside a band, for what scaling it adds
SKIRT = 0.06  # of a filter's gain; what lies below is left to its neighbours


class Preconditioner:
    """A symmetric, positive definite operator on spectra, (audio_channels, bins)."""

    def __init__(self, settings: Settings, samples: int, filters: list[Filter]) -> None:
        frames = round(samples / settings.frame)
        if not settings.is_tight_frame:
            filters = [_without_skirts(band) for band in filters]
            flattening = (coverage(filters, samples // 2 + 1) + SKIRT) ** -0.5
            filters = [band.times(flattening) for band in filters]
        phases = [ceil(len(band.gain) / frames + MARGIN_HZ / FRAME_RATE) for band in filters]
        self._subbands = Subbands(filters, phases, frames)
        hz = fft.rfftfreq(frames, 1 / FRAME_RATE)
        self._smoothing = np.exp(-0.5 * (hz / SMOOTHING_HZ) ** 2).astype(np.float32)
        self._power = POWER * (1 - settings.compression) / settings.compression
        self._gain = np.ones((settings.channels, frames), np.float32)

    def update(self, envelopes: Array) -> None:
        """Set each band's gain over time from the synthesis's envelopes, (channels, frames)."""
        smooth = fft.irfft(fft.rfft(envelopes) * self._smoothing, envelopes.shape[1])
        relative = ratio(np.maximum(smooth, 0), smooth.mean(1, keepdims=True))
        gain = np.maximum(relative**self._power, MIN_GAIN)
        self._gain = gain / envelopes.shape[1]

    def __call__(self, spectra: Array, map_function: MapFunction = map) -> Array:
        groups = self._subbands.groups
        parts = map_function(lambda g: g.scaled(spectra, self._gain[g.channels]), groups)
        return sum_into_spectra(groups, parts, spectra.shape[1])


def _without_skirts(band: Filter) -> Filter:
    kept = Filter.of(np.where(np.abs(band.gain) > SKIRT, band.gain, 0))
    return Filter(band.start + kept.start, kept.gain)
