"""How well one sound's auditory statistics match another's."""

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.settings import EMPTY_POWER, STRONG_POWER
from soundtex_core.auditory.statistics import band_power
from soundtex_core.model import Statistic


def strong_channels(statistics: Statistics) -> Array:
    power = statistics[band_power.NAME]
    return np.asarray(power > power.max() * STRONG_POWER)


def empty_channels(statistics: Statistics) -> Array:
    power = statistics[band_power.NAME]
    return np.asarray(power <= power.max(-1, keepdims=True) * EMPTY_POWER)


def scored(statistic: Statistic, channels: Array) -> Array:
    """The imposed entries in these channels' rows. A pair of channels is in the rows of both."""
    entries = statistic.imposed
    if statistic.symmetric:
        entries = entries | entries.swapaxes(0, 1)
    return np.asarray(entries & channels.reshape(-1, *[1] * (entries.ndim - 1)))


def involving(statistic: Statistic, channels: Array) -> Array:
    """The entries that depend on any of these channels, of one sound or of many."""
    if statistic.symmetric:
        channels = channels[..., None] | channels[..., None, :]
    further = statistic.shape[1 + statistic.symmetric :]
    return np.broadcast_to(
        channels.reshape(*channels.shape, *[1] * len(further)), (*channels.shape, *further)
    )


def snr_db(wanted: Array, got: Array) -> float:
    signal, error = np.sum(wanted**2), np.sum((wanted - got) ** 2)
    return float(10 * np.log10(max(signal, 1e-300) / max(error, 1e-300)))
