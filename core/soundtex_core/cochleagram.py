"""Cochleagrams for figures and measures, always by the default model."""

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.auditory.cochlea import MEASURING, Resolution, cochlea_for
from soundtex_core.auditory.cochlear_banks import centres_hz
from soundtex_core.auditory.settings import RMS, Settings
from soundtex_core.signals.transforms import fast_size

RATE, FRAME = Settings().sample_rate, Settings().frame
CENTRES_HZ = centres_hz(Settings())
FRAMES_IN_A_COLUMN = 4


def envelopes(samples: Array, resolution: Resolution = MEASURING) -> Array:
    """The compressed envelopes, (channels, frames), of mono samples at `RATE`."""
    levelled = (samples * (RMS / np.sqrt(np.mean(samples**2)))).astype(np.float32)
    size = fast_size(len(samples), FRAME)
    spectra = fft.rfft(np.resize(levelled, (1, size)), norm="forward")
    return (
        cochlea_for(Settings(), size, resolution)
        .forward(spectra)
        .envelopes[:, : len(samples) // FRAME]
    )


def cochleagram(samples: Array) -> Array:
    """The envelopes in columns of 10 ms."""
    rough = envelopes(samples, Resolution(1.5, 1600))
    columns = rough.shape[1] // FRAMES_IN_A_COLUMN
    kept = rough[:, : columns * FRAMES_IN_A_COLUMN]
    return np.asarray(kept.reshape(len(kept), columns, FRAMES_IN_A_COLUMN).mean(2))
