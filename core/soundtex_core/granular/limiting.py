"""Keeping new sound under full scale, at the recording's level.

Varying a grain's phase gives back the peaks that clipping took from it. To turn all of those down
would cost several dB, so new sound from a clipped recording is clipped as well.
"""

import numpy as np
from scipy import ndimage, optimize

from soundtex_core.arrays import Array
from soundtex_core.granular.grains import mean_square

FULL_SCALE, LIMITER_SECONDS = 0.999, 0.002
NEAR_CEILING = 0.5  # a recording with no peak as high is not tried
MAX_LOSS_DB = 0.5  # of level, that turning the peaks down may cost
MAX_DRIVE = 4.0


class Limiter:
    """Holds sound, less any constant offset, under the recording's highest peak or full scale.

    `drive` is None if peaks are turned down. Otherwise it is the gain before they are clipped.
    """

    def __init__(self, recording: Array, rate: int) -> None:
        self._width, self._peak = round(LIMITER_SECONDS * rate) | 1, 0.0
        self._offset = float(np.abs(recording.mean(1)).max())
        self._energy = self._lost_energy = 0.0
        self.drive: float | None = None
        self.allow(recording)

    def allow(self, recording: Array) -> None:
        """Let through peaks as high as this recording's."""
        self._peak = max(self._peak, float(recording.max()), -float(recording.min()))
        self._ceiling = max(FULL_SCALE, self._peak) - self._offset

    @property
    def is_near_ceiling(self) -> bool:
        return self._peak > NEAR_CEILING

    @property
    def loss_db(self) -> float:
        """How much level all the sound so far has lost by being turned down."""
        return float(-10 * np.log10(1 - self._lost_energy / self._energy)) if self._energy else 0.0

    def calibrate(self, trial: Array) -> None:
        """Clip from now on, if turning down the peaks of this collage would lower its level."""
        power = mean_square(trial)
        if mean_square(trial * self._gains(trial)) >= power * 10 ** (-MAX_LOSS_DB / 10):
            return

        def surplus(drive: float) -> float:
            return mean_square(np.clip(drive * trial, -self._ceiling, self._ceiling)) - power

        reachable = surplus(MAX_DRIVE) > 0
        self.drive = optimize.brentq(surplus, 1, MAX_DRIVE, xtol=1e-3) if reachable else MAX_DRIVE

    def turned_down(self, sound: Array, gain: Array | float = 1.0) -> Array:
        """Turn down the few milliseconds around any peak that would clip after a `gain`."""
        if self.drive:
            return sound
        limited: Array = sound * self._gains(sound * gain)
        self._energy += (energy := mean_square(sound) * sound.size)
        self._lost_energy += energy - mean_square(limited) * sound.size
        return limited

    def clipped(self, sound: Array) -> Array:
        """Clip finished sound, if its recording was."""
        return np.clip(self.drive * sound, -self._ceiling, self._ceiling) if self.drive else sound

    def _gains(self, sound: Array) -> Array | float:
        peaks, width = np.abs(sound).max(0) / self._ceiling, self._width
        if peaks.max() <= 1:
            return 1.0
        gain = ndimage.minimum_filter1d(1 / np.maximum(peaks, 1), 2 * width - 1)
        return np.asarray(ndimage.uniform_filter1d(ndimage.uniform_filter1d(gain, width), width))
