"""A few numbers that people can think in, from the statistics of many sounds at once."""

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.banks import CONSTANT_Q_HZ, cochlear_centres_hz
from soundtex_core.auditory.settings import STRONG_POWER, Settings
from soundtex_core.auditory.statistics import band_power, dimensions
from soundtex_core.auditory.statistics.correlations import CORR_OFFSETS


def describe(settings: Settings, sounds: Statistics) -> Statistics:
    """Each array has sounds along its first axis. Only the strong channels count."""
    power = sounds[band_power.NAME]
    strong = power > power.max(1, keepdims=True) * STRONG_POWER
    pairs = strong[:, :, None] & strong[:, None] & dimensions.pairs(settings, CORR_OFFSETS)
    modulation = _mean(sounds["mod_power"], strong[..., None], 1)
    return {
        "brightness": ratio(power @ cochlear_centres_hz(settings.channels), power.sum(1)),
        "sparsity": _mean(sounds["env_var"] ** (1 if settings.toolbox else 0.5), strong, 1),
        "comodulation": _mean(sounds["env_corr"], pairs, (1, 2)),
        "modulation_rate": np.round(CONSTANT_Q_HZ, 6)[modulation.argmax(1)],
    }


def _mean(values: Array, counted: Array, axis: int | tuple[int, ...]) -> Array:
    return ratio(np.where(counted, values, 0).sum(axis), counted.sum(axis))
