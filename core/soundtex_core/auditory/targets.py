"""What synthesis aims at, where that is not simply what was measured."""

from functools import lru_cache

import numpy as np

from soundtex_core.arrays import Statistics
from soundtex_core.auditory.measuring import TOOLBOX_SECONDS, measure
from soundtex_core.auditory.settings import RATE, RMS, Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.signals.noise import pink_noise
from soundtex_core.signals.sound import Sound

NEARLY_CONSTANT = 0.02  # an envelope's deviation over its mean
LEAST_OFFSET_POWER = 2e-4  # of the whole; a smaller shortfall may be rounding


def as_the_toolbox_aims(settings: Settings, measured: Statistics) -> Statistics:
    """A nearly constant envelope has no shape worth imposing, so it takes that of noise."""
    constant = measured["env_var"] < NEARLY_CONSTANT
    target = dict(measured)
    if constant.any():
        for name in ("env_skew", "env_kurt", "mod_power"):
            target[name] = measured[name].copy()
            target[name][constant] = _of_noise(settings)[name][constant]
    return target


@lru_cache(maxsize=4)
def _of_noise(settings: Settings) -> Statistics:
    return measure(settings, Sound.of(pink_noise(TOOLBOX_SECONDS * RATE, RATE)), loop=False)


def levelled(settings: Settings, target: Statistics) -> tuple[Statistics, float]:
    """The target at the model's level, and the constant offset of its sound.

    Band powers add up to the model's level, less what a recording has at 0 Hz. Where they have
    been edited, they can fall short by more than the lowest envelope leaves room for, or exceed it.
    """
    total = float(target[band_power.NAME].sum())
    shortfall = RMS**2 - total
    room = float(target["env_mean"][0]) ** (1 / settings.compression)
    plausible = LEAST_OFFSET_POWER * RMS**2 < shortfall < 2 * room**2
    offset = min(np.sqrt(shortfall), room) if plausible else 0.0
    gain = RMS / np.sqrt(total + offset**2)
    scaled = {
        band_power.NAME: target[band_power.NAME] * gain**2,
        "env_mean": target["env_mean"] * gain**settings.compression,
    }
    return target | scaled, float(offset * gain)
