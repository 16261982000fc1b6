"""The noises that sounds are compared with."""

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.signals.sound import Sound

REFERENCE_SECONDS = 30
LOWEST_HZ = 20  # or the share of the power that nobody hears would grow with the length


def reference_noise(rate: int) -> Sound:
    """The one pink noise that every comparison uses."""
    return Sound.of(pink_noise(REFERENCE_SECONDS * rate, rate))


def pink_noise(samples: int, rate: int, seed: int = 0) -> Array:
    """Gaussian noise with equal power in each octave."""
    hz = fft.rfftfreq(samples, 1 / rate)
    white = fft.rfft(np.random.default_rng(seed).standard_normal(samples))
    return np.asarray(fft.irfft(white * (hz > 0) / np.sqrt(np.maximum(hz, LOWEST_HZ)), samples))


def matched_noise(sound: Array, rate: int, samples: int, rng: np.random.Generator) -> Array:
    """Gaussian noise with a sound's spectrum, by Welch's method over 1 s."""
    from scipy.signal import welch

    hz, power = welch(sound, rate, nperseg=min(rate, len(sound)))
    gain = np.sqrt(np.interp(fft.rfftfreq(samples, 1 / rate), hz, power))
    return np.asarray(fft.irfft(fft.rfft(rng.standard_normal(samples)) * gain, samples))
