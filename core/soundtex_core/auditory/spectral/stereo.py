"""The relation between left and right, band by band. This is soundtex's addition, for `studio`.

    level_difference[b] = 10 log10(E[|l_b|^2] / E[|r_b|^2])
    coherence[b]        = E[l_b conj(r_b)] / sqrt(E[|l_b|^2] E[|r_b|^2]), in two parts

l_b and r_b are analytic band b of the left and the right. The means come from Welch's spectra.
"""

from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.cochlear_banks import centres_hz
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral.welch import DB, channel_weights
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.model import Statistic

FILTERS = 110  # narrower than the cochlea's, as two sources apart in space can share a channel
MIN_POWER_FRACTION = 1e-6  # of left plus right, added to each
MAX_DB = 61  # which keeps a level difference under this


@dataclass(frozen=True)
class Stereo:
    settings: Settings

    @property
    def bank(self) -> Settings:
        return Settings(sample_rate=self.settings.sample_rate, cochlear_filters=FILTERS)

    def declare(self) -> tuple[Statistic, ...]:
        band = dimensions.in_hz("stereo_band", centres_hz(self.bank), "Centre of a narrow band")
        level = "Power of the band on the left over that on the right, in dB"
        coherence = "Correlation of the analytic band between left and right"
        axes, imposed = (band, dimensions.PART), np.ones((len(band.labels), 2), bool)
        return (
            Statistic(
                "level_difference",
                level,
                (band,),
                "stereo",
                imposed[:, 0],
                -MAX_DB,
                MAX_DB,
                typical=6,
            ),
            Statistic("coherence", coherence, axes, "stereo", imposed, -1, 1, typical=0.5),
        )

    def _parts(self, welch: Array) -> tuple[Array, Array, Array]:
        """Each band's left power, right power and complex coherence."""
        bands = (channel_weights(self.bank) @ welch.T).T
        left, right, cross = np.broadcast_to(bands, (3, bands.shape[1]))
        left, right = np.maximum(left.real, 0), np.maximum(right.real, 0)
        floor = MIN_POWER_FRACTION * (left + right) + 1e-300
        return left + floor, right + floor, cross / np.sqrt(left + floor) / np.sqrt(right + floor)

    def values(self, welch: Array) -> Statistics:
        left, right, coherence = self._parts(welch)
        parts = np.clip(np.stack([coherence.real, coherence.imag], -1), -1, 1)
        return {"level_difference": DB * np.log(left / right), "coherence": parts}

    def adjoint(self, welch: Array, grad_values: Statistics, gradient: Array) -> None:
        """Add to `gradient`, which is with respect to `welch`, what follows from `grad_values`."""
        left, right, coherence = self._parts(welch)
        grad_coherence, grad_log = (
            grad_values["coherence"] @ [1, 1j],
            DB * grad_values["level_difference"],
        )
        shrink = (grad_coherence.conj() * coherence).real / 2
        grad_powers = np.array([(grad_log - shrink) / left, (-grad_log - shrink) / right])
        grad_powers += MIN_POWER_FRACTION * grad_powers.sum(0)
        grad_bands = np.vstack([grad_powers, grad_coherence / np.sqrt(left) / np.sqrt(right)])
        gradient += grad_bands @ channel_weights(self.bank)
