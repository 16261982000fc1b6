"""A guess at the inverse Hessian of the auditory loss.

Compression makes the loss stiff wherever a band is quiet. So a step is filtered into bands, scaled
down in each where its envelope is low, and put together again.
"""

from math import ceil

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Spread, ratio
from soundtex_core.auditory.banks import cochlear_bank
from soundtex_core.auditory.settings import FRAME, FRAME_RATE, Settings
from soundtex_core.auditory.subbands import BandGroup, band_groups, gathered

SMOOTHING_HZ = 60
POWER = 4.0  # of an envelope compressed by 0.3
LEAST_GAIN = 0.05
ROOM_HZ = 60  # beside a band, for what scaling it adds


class Preconditioner:
    def __init__(self, settings: Settings, samples: int) -> None:
        frames = round(samples / FRAME)
        filters = cochlear_bank(settings.channels, samples)
        phases = [ceil(len(band.gain) / frames + ROOM_HZ / FRAME_RATE) for band in filters]
        self._groups = list(band_groups(filters, phases, frames, np.float32))
        hz = fft.rfftfreq(frames, 1 / FRAME_RATE)
        self._smoothing = np.exp(-0.5 * (hz / SMOOTHING_HZ) ** 2).astype(np.float32)
        self._power = POWER * 0.3 / settings.compression
        self._gain = np.ones((settings.channels, 1, frames), np.float32)

    def follow(self, envelopes: Array) -> None:
        smooth = fft.irfft(fft.rfft(envelopes) * self._smoothing, envelopes.shape[1])
        relative = ratio(np.maximum(smooth, 0), smooth.mean(1, keepdims=True))
        gain = np.maximum(relative**self._power, LEAST_GAIN)
        self._gain = gain[:, None] / envelopes.shape[1]

    def __call__(self, spectrum: Array, spread: Spread = map) -> Array:
        def scaled(group: BandGroup) -> Array:
            bands = group.bands(spectrum)
            bands *= self._gain[group.channels] / group.phases
            return group.adjoint(bands)

        return gathered(self._groups, spread(scaled, self._groups), len(spectrum))
