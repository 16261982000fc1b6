"""A picture of a sound as the default model hears it, whichever model a store has."""

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.auditory.cochlea import Resolution, cochlea
from soundtex_core.auditory.settings import FRAME, RATE, RMS, Settings
from soundtex_core.signals.transforms import fast_size

__all__ = ["RATE", "cochleagram"]

FRAMES_IN_A_COLUMN = 4


def cochleagram(samples: Array) -> Array:
    """Compressed envelopes, (channels, columns of 10 ms), of mono samples at `RATE`."""
    size = fast_size(len(samples) + RATE // 20, RATE // 4)
    levelled = (samples * (RMS / np.sqrt(np.mean(samples**2)))).astype(np.float32)
    ear = cochlea(Settings(), size, Resolution(1.5, 1600))
    envelopes = ear.hear(fft.rfft(levelled, size, norm="forward")).envelopes
    columns = len(samples) // (FRAME * FRAMES_IN_A_COLUMN)
    kept = envelopes[:, : columns * FRAMES_IN_A_COLUMN]
    return np.asarray(kept.reshape(len(kept), columns, FRAMES_IN_A_COLUMN).mean(2))
