"""The lowest channel's envelope, for a sound that goes through in windows.

This channel reaches down to 0 Hz, so its analytic signal depends on drift that is minutes away.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.auditory.cochlea import LANES, Cochlea
from soundtex_core.auditory.filters import Filter, sidedness
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.subbands import band_groups
from soundtex_core.signals.sound import PIECE

DRIFT_HZ = 0.2  # anything much faster is within a window's reach


class Drift:
    """The analytic signal of a whole sound's slowest part, from the means of its pieces."""

    def __init__(self, settings: Settings, means: Array, frames: int) -> None:
        hz = fft.rfftfreq(len(means), PIECE / settings.sample_rate)
        spectrum = fft.rfft(means) * np.exp(-((hz / DRIFT_HZ) ** 2)) * sidedness(len(means))
        slow = fft.ifft(spectrum, len(means))
        centres = (np.arange(len(means)) + 0.5) * PIECE / settings.frame
        inside = centres < frames
        self._slow = np.concatenate([slow[inside][-1:], slow[inside], slow[:1]])
        self._at = np.concatenate(
            [centres[inside][-1:] - frames, centres[inside], centres[:1] + frames]
        )

    def at(self, frames: Array) -> Array:
        return np.asarray(np.interp(frames, self._at, self._slow))


def lowest_envelope(settings: Settings, band: Array, drift: Array | None = None) -> Array:
    """From the real band at the frame rate: all of it, or a window with the drift at its frames."""
    frames = len(band)
    if drift is None:
        spectrum = fft.rfft(band, norm="forward") * sidedness(frames)
    else:
        nearby = fft.ifft(fft.rfft(band - drift.real) * sidedness(frames), frames)
        spectrum = fft.fftshift(fft.fft(nearby + drift, norm="forward"))  # which keeps its envelope
    ear = _one_band(settings, frames, len(spectrum))
    return np.asarray(ear.hear(spectrum.astype(np.complex64)[None]).envelopes[0])


@lru_cache(maxsize=32)
def _one_band(settings: Settings, frames: int, bins: int) -> Cochlea:
    groups = list(band_groups([Filter(0, np.ones(bins))], [LANES], frames, np.float32))
    return Cochlea(settings, frames * settings.frame, frames, np.float32, groups)
