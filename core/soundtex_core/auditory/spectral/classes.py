"""The fine spectrum, for tones, and the relation between a stereo sound's sides."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.cochlear_banks import cochlear_bank
from soundtex_core.auditory.modulation import power_response
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral.welch import FIRST_BIN, STEP_HZ
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.model import Statistic

DB = 10 / np.log(10)
POOLED_FROM_HZ, POOLED_BINS = 8500, 10  # tones above this are too high to have a pitch
DEEPEST_GAP = 1e-4  # in the fine spectrum, beside its surroundings
QUIETEST_SIDE = 1e-6  # of both
LEAST_POWER = 1e-14  # of the whole


@lru_cache(maxsize=4)
def _channels(settings: Settings) -> Array:
    """(channels, bins): each one's squared gain."""
    size = settings.sample_rate // STEP_HZ
    filters = cochlear_bank(settings, size)
    response = power_response([f.astype(np.float64) for f in filters], size // 2 + 1).real.copy()
    response[:, :FIRST_BIN] = 0
    return response


@dataclass(frozen=True)
class FineSpectrum:
    """Beside the smooth spectrum that the band powers give, so that either can be edited alone."""

    settings: Settings

    @property
    def _starts(self) -> Array:
        """The first bin of each entry."""
        pooled, bins = POOLED_FROM_HZ // STEP_HZ, _channels(self.settings).shape[1]
        return np.asarray(np.r_[FIRST_BIN:pooled, pooled : bins - 1 : POOLED_BINS])

    @property
    def _counts(self) -> Array:
        return np.diff(self._starts, append=_channels(self.settings).shape[1])

    @property
    def hz(self) -> Array:
        return np.asarray((self._starts + (self._counts - 1) / 2) * STEP_HZ)

    def declare(self) -> tuple[Statistic, ...]:
        axis = dimensions.in_hz("frequency", self.hz, "Centre of a narrow band")
        description = "Power in a narrow band, in dB over that of the cochlear bands around it"
        imposed, span = np.ones(len(self.hz), bool), (float(DB * np.log(DEEPEST_GAP)) - 0.01, 100)
        return (
            Statistic(
                "fine_spectrum", description, (axis,), "fine_spectrum", imposed, *span, typical=6
            ),
        )

    def _parts(self, welch: Array) -> tuple[Array, Array, Array]:
        """Each entry's power and each channel's, and the weights that blend channels to entries."""
        power, channels = np.maximum(welch[:2].real.sum(0), 0), _channels(self.settings)
        broad = channels @ power / channels.sum(1) + LEAST_POWER * power[FIRST_BIN:].mean()
        blending = channels[:, self._starts] + 1e-30
        return (
            np.add.reduceat(power, self._starts) / self._counts,
            broad,
            blending / blending.sum(0),
        )

    def values(self, welch: Array) -> Statistics:
        narrow, broad, blending = self._parts(welch)
        return {
            "fine_spectrum": DB * np.log(narrow / np.exp(np.log(broad) @ blending) + DEEPEST_GAP)
        }

    def adjoint(self, welch: Array, on_values: Statistics, gradient: Array) -> None:
        (narrow, broad, blending), channels = self._parts(welch), _channels(self.settings)
        smooth = np.exp(np.log(broad) @ blending)
        on_narrow = DB * on_values["fine_spectrum"] / (narrow + DEEPEST_GAP * smooth)
        on_power = -(blending @ (on_narrow * narrow) / broad / channels.sum(1)) @ channels
        on_power[FIRST_BIN:] += np.repeat(on_narrow / self._counts, self._counts)
        gradient[:2] += on_power


@dataclass(frozen=True)
class Stereo:
    settings: Settings

    def declare(self) -> tuple[Statistic, ...]:
        channel, every = (
            dimensions.channel(self.settings),
            np.ones((self.settings.channels, 2), bool),
        )
        level = "Power of the band on the left over that on the right, in dB"
        coherence = "Correlation of the analytic band between left and right"
        axes = channel, dimensions.PART
        return (
            Statistic(
                "level_difference", level, (channel,), "stereo", every[:, 0], -61, 61, typical=6
            ),
            Statistic("coherence", coherence, axes, "stereo", every, -1, 1, typical=0.5),
        )

    def _parts(self, welch: Array) -> tuple[Array, Array, Array]:
        left, right, cross = (
            np.broadcast_to(welch, (3, welch.shape[1])) @ _channels(self.settings).T
        )
        left, right = np.maximum(left.real, 0), np.maximum(right.real, 0)
        floor = QUIETEST_SIDE * (left + right) + 1e-300
        return left + floor, right + floor, cross / np.sqrt(left + floor) / np.sqrt(right + floor)

    def values(self, welch: Array) -> Statistics:
        left, right, coherence = self._parts(welch)
        parts = np.clip(np.stack([coherence.real, coherence.imag], -1), -1, 1)
        return {"level_difference": DB * np.log(left / right), "coherence": parts}

    def adjoint(self, welch: Array, on_values: Statistics, gradient: Array) -> None:
        left, right, coherence = self._parts(welch)
        on_coherence = on_values["coherence"] @ np.array([1, 1j])
        shrink, on_log = (
            (on_coherence.conj() * coherence).real / 2,
            DB * on_values["level_difference"],
        )
        on_sides = np.array([(on_log - shrink) / left, (-on_log - shrink) / right])
        on_sides += QUIETEST_SIDE * on_sides.sum(0)
        gradient += np.vstack([on_sides, on_coherence / np.sqrt(left * right)]) @ _channels(
            self.settings
        )


def is_mono(statistics: Statistics, channels: Array) -> bool:
    """Whether the two sides are the same in these channels."""
    if "coherence" not in statistics:
        return True
    same = (np.abs(statistics["level_difference"]) < 0.01) & (
        statistics["coherence"][:, 0] > 0.9999
    )
    return bool(same[channels].all())


def spectral_classes(
    settings: Settings, wanted: Collection[str] | None = None
) -> list[FineSpectrum | Stereo]:
    """The model's, or those that hold the `wanted` statistics."""
    kinds: dict[str, FineSpectrum | Stereo] = {
        "fine_spectrum": FineSpectrum(settings),
        "stereo": Stereo(settings),
    }
    own = [kind for name, kind in kinds.items() if name in settings.classes]
    return [k for k in own if wanted is None or any(s.name in wanted for s in k.declare())]
