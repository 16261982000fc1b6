"""The spectrum within the bands, where tones are. This is soundtex's addition, for `studio`.

    fine_spectrum[i] = 10 log10(P_i / S_i + DEEPEST_GAP)

P_i is the density of Welch's spectrum in narrow band i. S_i is the geometric mean of the densities
in the cochlear channels around it, so that the band powers and this can each be edited alone.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral.welch import DB, FIRST_BIN, STEP_HZ, channel_weights
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.model import Statistic

NAME = "fine_spectrum"
WIDTHS_HZ = {0: STEP_HZ, 80: 5, 8500: 50}  # of the entries, from each frequency up
DEEPEST_GAP = 1e-4  # beside its surroundings
MIN_DENSITY = 1e-9  # of the mean, so that what an empty channel holds does not count


@lru_cache(maxsize=4)
def narrow_bands(settings: Settings) -> tuple[Array, Array, Array]:
    """Each narrow band's first bin and number of bins, and the channels' weights at it."""
    spans = zip(WIDTHS_HZ, [*list(WIDTHS_HZ)[1:], settings.sample_rate / 2], strict=True)
    hz = np.concatenate([np.arange(low, high, WIDTHS_HZ[low]) for low, high in spans])
    starts, channels = np.round(hz / STEP_HZ).astype(int)[FIRST_BIN:], channel_weights(settings)
    blending = channels[:, starts].toarray() + 1e-30
    return starts, np.diff(starts, append=channels.shape[1]), blending / blending.sum(0)


@lru_cache(maxsize=4)
def channel_means(settings: Settings) -> Any:
    """Sparse, (channels, bins): the weights of each channel's mean density."""
    weights = channel_weights(settings)
    return weights.multiply(1 / weights.sum(1)[:, None]).tocsr()


@dataclass(frozen=True)
class FineSpectrum:
    """The fine spectrum and its adjoint, from Welch's spectrum of the sound."""

    settings: Settings

    @property
    def hz(self) -> Array:
        starts, counts, _ = narrow_bands(self.settings)
        return np.asarray((starts + (counts - 1) / 2) * STEP_HZ)

    def declare(self) -> tuple[Statistic, ...]:
        axis = dimensions.in_hz("frequency", self.hz, "Centre of a narrow band")
        description = "Power in a narrow band, in dB over that of the cochlear bands around it"
        imposed, least = np.ones(len(self.hz), bool), round(DB * float(np.log(DEEPEST_GAP))) - 0.01
        return (
            Statistic(
                NAME, description, (axis,), NAME, imposed, least, 100, typical=6, loss_weight=4.0
            ),
        )

    def _densities(self, welch: Array) -> tuple[Array, Array, Array]:
        """The power density of each narrow band, of each channel, and around each narrow band."""
        starts, counts, blending = narrow_bands(self.settings)
        power = np.maximum(welch[:2].real.sum(0), 0)
        broad = channel_means(self.settings) @ power + MIN_DENSITY * power[FIRST_BIN:].mean()
        return np.add.reduceat(power, starts) / counts, broad, np.exp(np.log(broad) @ blending)

    def values(self, welch: Array) -> Statistics:
        narrow, _, smooth = self._densities(welch)
        return {NAME: DB * np.log(narrow / smooth + DEEPEST_GAP)}

    def adjoint(self, welch: Array, grad_values: Statistics, gradient: Array) -> None:
        """Add to `gradient`, which is with respect to `welch`, what follows from `grad_values`."""
        _, counts, blending = narrow_bands(self.settings)
        narrow, broad, smooth = self._densities(welch)
        grad_narrow = DB * grad_values[NAME] / (narrow + DEEPEST_GAP * smooth)
        grad_broad = -(blending @ (grad_narrow * narrow)) / broad
        grad_power = grad_broad @ channel_means(self.settings)
        grad_floor = MIN_DENSITY * grad_broad.sum() / counts.sum()
        grad_power[FIRST_BIN:] += np.repeat(grad_narrow / counts, counts) + grad_floor
        gradient[:2] += grad_power
