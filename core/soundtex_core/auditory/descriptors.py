"""Descriptors: one number per sound for brightness, sparsity, comodulation and modulation rate."""

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.cochlear_banks import centres_hz
from soundtex_core.auditory.settings import STRONG_POWER, Settings
from soundtex_core.auditory.statistics import band_power, dimensions


def describe(settings: Settings, sounds: Statistics) -> Statistics:
    """Return each descriptor, (sounds,), from statistics with sounds along their first axis.

    Brightness is the centroid of band power, in Hz. The others average over the channels that have
    over `STRONG_POWER` of the greatest power: sparsity is the envelope's std over its mean,
    comodulation the envelope correlation, and modulation rate the strongest band's centre in Hz.
    """
    power = sounds[band_power.NAME]
    strong = power > power.max(1, keepdims=True) * STRONG_POWER
    descriptors = {"brightness": ratio((power * centres_hz(settings)).sum(1), power.sum(1))}
    if "env_var" in sounds:
        deviation_over_mean = sounds["env_var"] ** (0.5 / settings.rules.env_var_exponent)
        descriptors["sparsity"] = _mean(deviation_over_mean, strong, 1)
    if "env_corr" in sounds:
        pairs = strong[:, :, None] & strong[:, None] & dimensions.pairs(settings, settings.offsets)
        descriptors["comodulation"] = _mean(sounds["env_corr"], pairs, (1, 2))
    if "mod_power" in sounds and settings.modulation_bank != "low_pass":
        strongest = _mean(sounds["mod_power"], strong[..., None], 1).argmax(1)
        descriptors["modulation_rate"] = np.array(dimensions.mod_rate(settings).labels)[strongest]
    return descriptors


def _mean(values: Array, counted: Array, axis: int | tuple[int, ...]) -> Array:
    return ratio(np.where(counted, values, 0).sum(axis), counted.sum(axis))
