"""The spectrum of the noise that a synthesis starts from."""

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.auditory.banks import Filter

SHAPING_ROUNDS = 12


def blend(filters: list[Filter], values: Array) -> Array:
    """One value for each bin from one for each channel: their geometric mean, by squared gain."""
    log = np.zeros(filters[-1].stop)
    for band, value in zip(filters, np.log(values), strict=True):
        log[band.bins] += band.gain**2 * value
    return np.exp(log)


def power_spectrum(filters: list[Filter], band_powers: Array) -> Array:
    """A smooth power for each bin that gives the bands these powers."""
    spectrum = np.ones(filters[-1].stop)
    for _ in range(SHAPING_ROUNDS):
        got = np.array([2 * spectrum[band.bins] @ band.gain**2 for band in filters])
        spectrum *= blend(filters, band_powers / got)
    return spectrum
