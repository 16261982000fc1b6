"""A penalty that holds a whitened waveform to the histogram and spectrum of an original's.

The tanh hides the height of a sharp impact from a network. And a Gram matrix is a mean over time,
which a synthesis can approach by spreading a rare event's power over the quiet frames.
"""

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, ratio

BAND_HZ = 500, 7000  # outside it, a peak could be built from a thump or a hiss
EDGE_ORDERS = 8, 16  # of the Butterworth slopes at the band's edges
BANDS = 64  # of equal width, in which the spectrum is held


class Amplitudes:
    """The squared relative errors of a whitened loop's sorted magnitudes, and of its spectrum.

    Without the spectrum, the cheapest peak would be a pop in a narrow band, which the tanh hides.
    """

    def __init__(self, original: Array, samples: int, gains: Array, rate: int) -> None:
        """`gains` whiten the original, at evenly spaced frequencies from 0 to half the `rate`."""
        # Mirrored, as a step between the recording's ends would be whitened into an impact.
        mirrored = np.r_[original, original[::-1]].astype(np.float64)
        spectrum = fft.rfft(mirrored) * _in_band(gains, len(mirrored), rate)
        white = fft.irfft(spectrum)[: len(original)]
        power = np.mean(white**2)

        # Each sample of the loop gets the mean power of its share of the original's sorted ones.
        energy = np.r_[0, np.cumsum(np.sort(white**2))] / (power * len(white))
        shares = np.interp(np.linspace(0, 1, samples + 1), np.linspace(0, 1, len(energy)), energy)
        self._magnitudes = np.sqrt(np.diff(shares).clip(0)).astype(np.float32)
        in_bands = np.bincount(_bands(len(mirrored)), np.abs(spectrum) ** 2, BANDS)
        self._levels = np.sqrt(in_bands / in_bands.sum())

        # Both targets have a norm of 1, and so has a loop at the original's level.
        self._gains = (_in_band(gains, samples, rate) / np.sqrt(power * samples)).astype(np.float32)
        self._bands = _bands(samples)

    def __call__(self, waveform: Array) -> tuple[float, Array]:
        """The penalty, and its gradient with respect to the samples."""
        samples, spectrum = len(waveform), fft.rfft(waveform) * self._gains
        white = fft.irfft(spectrum, samples)
        wanted = np.empty_like(white)
        wanted[np.argsort(np.abs(white))] = self._magnitudes
        errors = white - np.copysign(wanted, white)

        levels = np.sqrt(np.bincount(self._bands, np.abs(spectrum) ** 2, BANDS) * 2 / samples)
        level_errors = levels - self._levels
        excess = ratio(level_errors, levels).astype(waveform.dtype)[self._bands]

        penalty = errors @ errors + level_errors @ level_errors
        grad_spectrum = fft.rfft(errors) + excess * spectrum
        return float(penalty), 2 * fft.irfft(grad_spectrum * self._gains, samples)


def _in_band(gains: Array, samples: int, rate: int) -> Array:
    """The gains at each bin of a sound's FFT, falling away outside `BAND_HZ`."""
    hz = fft.rfftfreq(samples, 1 / rate)
    low, high = (hz / BAND_HZ[0]) ** (2 * EDGE_ORDERS[0]), (hz / BAND_HZ[1]) ** (2 * EDGE_ORDERS[1])
    passed = np.sqrt(low / (1 + low) / (1 + high)) * (2 * np.arange(len(hz)) < samples)
    return np.asarray(np.interp(hz, np.linspace(0, rate / 2, len(gains)), gains) * passed)


def _bands(samples: int) -> Array:
    """The band of each bin of a sound's FFT."""
    return np.arange(samples // 2 + 1) * BANDS // (samples // 2 + 1)
