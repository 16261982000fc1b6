"""A stereo field for a mono recording."""

import numpy as np
from scipy import ndimage, signal

from soundtex_core.arrays import Array

WINDOW_SECONDS = 0.02
DRIFT_SECONDS = 0.06  # for which a direction holds
BANDS = 30  # each with a direction, spaced about as the cochlear filters are
PAN, BAND_PAN = 0.16, 0.1  # std of the shared and of each band's angle; hard left is pi / 4
COHERENCE = (80, 700), (1.0, 0.3)  # at these frequencies in Hz, between left and right


def widened(mono: Array, rate: int, rng: np.random.Generator) -> Array:
    """Return (2, samples), as two microphones a head apart would hear sources all around them.

    Each moment and band gets its own direction, as a difference of level and of phase. The two
    channels agree at low frequencies and less above, and their mean power is the mono sound's.
    """
    size = 4 * round(WINDOW_SECONDS * rate / 4)
    stft = signal.ShortTimeFFT(signal.get_window("hann", size), size // 4, rate)
    spectra = stft.stft(mono).astype(np.complex64)
    position = np.log1p(stft.f / 200) / np.log1p(20_000 / 200) * (BANDS - 1)
    weights = np.exp(-((position.clip(0, BANDS - 1)[:, None] - np.arange(BANDS)) ** 2))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)

    def drifting(rows: int) -> Array:
        noise = rng.standard_normal((rows, spectra.shape[1]), np.float32)
        smooth = ndimage.gaussian_filter1d(noise, DRIFT_SECONDS / stft.delta_t)
        return np.asarray(smooth / smooth.std())

    coherence = np.interp(stft.f, *COHERENCE)[:, None]
    phase = np.sqrt(-np.log(coherence) / 2) * (weights @ drifting(BANDS))
    pan = (PAN * drifting(1) + BAND_PAN * weights @ drifting(BANDS)) * np.sqrt(1 - coherence)
    angle = np.pi / 4 + np.clip(pan, -np.pi / 4, np.pi / 4)
    channel_gains = (np.cos(angle) * np.exp(1j * phase), np.sin(angle) * np.exp(-1j * phase))
    stereo = np.array([stft.istft(spectra * gain, k1=len(mono)) for gain in channel_gains])
    return np.asarray(stereo * (mono.std() / stereo.std()), np.float32)
