"""A start for a sound with ends, whose recording had its loudest event under the taper.

Band power has no taper, and the marginals have. So if the bands hold more power than the marginals
imply, the ratio says how little weight the event had, and so how near an end it lay. Descent does
not move an event once it has formed, so it has to form there.
"""

from collections.abc import Collection

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.modulation import ModulationBanks
from soundtex_core.auditory.settings import FRAME_RATE, Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.synthesis.targets import implied_power

MAX_WEIGHT = 0.6  # `implied_power` can fall this far short for any sound
WIDTH_SECONDS, HEIGHT = 0.3, 2.0  # of the swell, in the logarithm of the amplitude


def log_envelope(
    settings: Settings, banks: ModulationBanks, target: Statistics, impose: Collection[str]
) -> Array:
    """(frames,): that of a compressed envelope which swells at the event, or is flat if none."""
    if not {"env_mean", "env_var", "env_skew", "env_kurt"} <= set(impose):
        return np.zeros(banks.frames)
    weight = implied_power(settings, target).sum() / target[band_power.NAME].sum()
    if weight > MAX_WEIGHT:
        return np.zeros(banks.frames)
    frames = np.arange(banks.frames)
    centre = np.argmax(banks.tapered() >= weight)
    apart = (frames - centre + banks.frames / 2) % banks.frames - banks.frames / 2
    swell = np.exp(-0.5 * (apart / (WIDTH_SECONDS * FRAME_RATE)) ** 2)
    return np.asarray(settings.compression * HEIGHT * swell)
