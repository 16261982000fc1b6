"""The variance of each cochlear band: the sound's spectrum, as the model resolves it.

    subband_var[k] = sum over t of (x_k(t) - mean of x_k)^2 / (samples - 1)

x_k is the real band, with no window. This is not among the 1,515 statistics of McDermott &
Simoncelli (2011), but their toolbox measures and imposes it.
"""

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics.dimensions import per_channel
from soundtex_core.model import Statistic

NAME = "subband_var"


def declare(settings: Settings) -> Statistic:
    description = "Variance of the cochlear band (band power)"
    return per_channel(settings, NAME, description, None, minimum=0, loss_weight=6.0)


def variance(
    settings: Settings,
    power: Array,
    samples: int,
    dc_power: float = 0.0,
    nyquist_power: float = 0.0,
) -> Array:
    """The variances, from the power of the analytic bands, which is twice theirs.

    The two end bins are not doubled: `dc_power` and `nyquist_power` are the sound's power there.
    """
    result = power / 2
    if settings.is_tight_frame:
        result[0] -= dc_power / (2 if settings.envelope == "hilbert" else 1)
        result[-1] += nyquist_power / 2
    return np.asarray(np.maximum(result, 0) * samples / (samples - 1))


def amplified(settings: Settings, statistics: Statistics, gain: float) -> Statistics:
    """The statistics of the same sound at another level."""
    powers = {NAME: 2, "env_mean": settings.compression}
    return {name: value * gain ** powers.get(name, 0) for name, value in statistics.items()}


def adjoint(grad_variance: Array, samples: int) -> Array:
    """The gradient with respect to the `power` of `variance`."""
    return np.asarray(grad_variance * samples / (samples - 1) / 2)
