"""A sound's residual, and how well all-pole models fit its spectrum (Kim & Smith 2016, 3 and 4)."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from soundtex_core.arrays import Array
from soundtex_core.auditory.settings import RMS, Settings
from soundtex_core.auditory.spectral import residual
from soundtex_core.cochleagram import RATE

SETTINGS = Settings(envelope="frame_rms", taper=False)
JUDGED_HZ = 50, 9000  # inside the band-pass filters


@dataclass(frozen=True)
class Residual:
    """`spectrum_db` is by Welch's method over 1 s, and has a value for each Hz."""

    samples: Array
    spectrum_db: Array

    @classmethod
    def of(cls, sound: Array) -> "Residual":
        """From mono samples at `RATE`."""
        levelled = sound[None] * (RMS / np.sqrt(np.mean(sound**2)))
        samples = np.concatenate(list(residual.pieces(SETTINGS, [levelled])))
        power = signal.welch(samples, RATE, nperseg=min(RATE, len(samples)), nfft=RATE)[1]
        return cls(samples, 10 * np.log10(power / power.max() + 1e-12))

    def modelled_db(self, order: int) -> Array:
        """The all-pole model's spectrum, at the level that fits best."""
        db = 10 * np.log10(residual.power_spectrum(residual.fit([self.samples], order), RATE))
        return np.asarray(db + np.mean((self.spectrum_db - db)[slice(*JUDGED_HZ)]))

    def error_db(self, order: int) -> float:
        """The standard deviation of that model's errors."""
        return float(np.std((self.spectrum_db - self.modelled_db(order))[slice(*JUDGED_HZ)]))
