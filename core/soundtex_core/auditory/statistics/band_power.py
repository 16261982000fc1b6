"""The variance of each cochlear band: the sound's spectrum, as the model hears it."""

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics.dimensions import per_channel
from soundtex_core.model import Statistic

NAME = "subband_var"


def declare(settings: Settings) -> Statistic:
    return per_channel(settings, NAME, "Variance of the cochlear band (band power)", None, 0)


def variance(
    settings: Settings, power: Array, samples: int, steady: float = 0.0, nyquist: float = 0.0
) -> Array:
    """From the power of the analytic bands, which counts everything twice but the two end bins.

    `steady` and `nyquist` are the sound's power in those bins.
    """
    result = power / 2
    if settings.tiles:
        result[0] -= steady / (2 if settings.envelope == "hilbert" else 1)
        result[-1] += nyquist / 2
    return np.asarray(np.maximum(result, 0) * samples / (samples - 1))


def amplified(settings: Settings, statistics: Statistics, gain: float) -> Statistics:
    """The statistics of the same sound at another level."""
    powers = {NAME: 2, "env_mean": settings.compression}
    return {name: value * gain ** powers.get(name, 0) for name, value in statistics.items()}


def adjoint(on_variance: Array, samples: int) -> Array:
    """The gradient on `power`."""
    return np.asarray(on_variance * samples / (samples - 1) / 2)
