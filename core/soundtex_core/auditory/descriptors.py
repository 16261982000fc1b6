"""A few numbers that people can think in, from the statistics of many sounds at once."""

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.cochlear_banks import centres_hz
from soundtex_core.auditory.settings import STRONG_POWER, Settings
from soundtex_core.auditory.statistics import band_power, dimensions


def describe(settings: Settings, sounds: Statistics) -> Statistics:
    """Each array has sounds along its first axis. Only the strong channels count."""
    power = sounds[band_power.NAME]
    strong = power > power.max(1, keepdims=True) * STRONG_POWER
    found = {"brightness": ratio((power * centres_hz(settings)).sum(1), power.sum(1))}
    if "env_var" in sounds:
        deviation_over_mean = sounds["env_var"] ** (0.5 / settings.rules.env_var_exponent)
        found["sparsity"] = _mean(deviation_over_mean, strong, 1)
    if "env_corr" in sounds:
        pairs = strong[:, :, None] & strong[:, None] & dimensions.pairs(settings, settings.offsets)
        found["comodulation"] = _mean(sounds["env_corr"], pairs, (1, 2))
    if "mod_power" in sounds and settings.modulation_bank != "low_pass":
        strongest = _mean(sounds["mod_power"], strong[..., None], 1).argmax(1)
        found["modulation_rate"] = np.array(dimensions.mod_rate(settings).labels)[strongest]
    return found


def _mean(values: Array, counted: Array, axis: int | tuple[int, ...]) -> Array:
    return ratio(np.where(counted, values, 0).sum(axis), counted.sum(axis))
