"""A synthesis's variables: the real and imaginary parts of its spectrum, whitened by band power."""

import numpy as np

from soundtex_core.arrays import Array, Spread
from soundtex_core.auditory.banks import Filter, cochlear_bank
from soundtex_core.auditory.preconditioner import Preconditioner
from soundtex_core.auditory.settings import RMS, Settings

SHAPING_ROUNDS = 12
QUIETEST_POWER = 1e-14  # of the whole
WIDTH_POWER = 0.35  # a wide band's envelope averages more bins, so each must move further


class WhitenedSpectrum:
    """Spectra and their gradients are complex64, with nothing in their first and last bins."""

    def __init__(
        self, settings: Settings, samples: int, band_powers: Array, spread: Spread
    ) -> None:
        filters = cochlear_bank(settings.channels, samples)
        power = _power_spectrum(filters, np.maximum(band_powers, RMS**2 * QUIETEST_POWER))
        power[[0, -1]] = 0
        widths = np.array([len(band.gain) for band in filters])
        stride = _blend(filters, (widths / widths.mean()) ** WIDTH_POWER)
        self._noise_scale = np.repeat(0.5**0.5 / stride, 2).astype(np.float32)
        self._scale = np.repeat(np.sqrt(power) * stride, 2).astype(np.float32)
        self._preconditioner, self._spread = Preconditioner(settings, samples), spread

    def start(self, rng: np.random.Generator) -> Array:
        """Gaussian noise with the target's band powers."""
        return rng.standard_normal(len(self._scale), np.float32) * self._noise_scale

    def spectrum(self, variables: Array) -> Array:
        return np.asarray(variables * self._scale).view(np.complex64)

    def adjoint(self, gradient: Array) -> Array:
        return gradient.view(np.float32) * self._scale

    def follow(self, envelopes: Array) -> None:
        self._preconditioner.follow(envelopes)

    def precondition(self, vector: Array) -> Array:
        return self._preconditioner(vector.view(np.complex64), self._spread).view(np.float32)


def _blend(filters: list[Filter], values: Array) -> Array:
    """One value for each bin from one for each channel: their geometric mean, by squared gain."""
    log = np.zeros(filters[-1].stop)
    for band, value in zip(filters, np.log(values), strict=True):
        log[band.bins] += band.gain**2 * value
    return np.exp(log)


def _power_spectrum(filters: list[Filter], band_powers: Array) -> Array:
    """A smooth power for each bin that gives the bands these powers."""
    spectrum = np.ones(filters[-1].stop)
    for _ in range(SHAPING_ROUNDS):
        got = np.array([2 * spectrum[band.bins] @ band.gain**2 for band in filters])
        spectrum *= _blend(filters, band_powers / got)
    return spectrum
