"""The axes that the auditory statistics share."""

from typing import Any

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.auditory.cochlear_banks import centres_hz
from soundtex_core.auditory.modulation_banks import bank_design
from soundtex_core.auditory.settings import Settings
from soundtex_core.model import Dimension, Statistic

PART = Dimension("part", ("real", "imag"), "Part of a complex number")


def in_hz(name: str, hz: Array, description: str) -> Dimension:
    # Rounded so that labels such as 20, 10000 and 12.5 are exact, and can be selected by value.
    return Dimension(name, tuple(np.round(hz, 6).tolist()), description, "Hz")


def channel(settings: Settings) -> Dimension:
    return in_hz("channel", centres_hz(settings), "Cochlear centre frequency")


def other_channel(settings: Settings) -> Dimension:
    centres = centres_hz(settings)
    return in_hz("other_channel", centres, "Centre frequency of the second channel of a pair")


def mod_rate(settings: Settings) -> Dimension:
    return in_hz(
        "mod_rate", bank_design(settings).power.centres_hz, "Centre of the modulation band"
    )


def pairs(settings: Settings, offsets: tuple[int, ...]) -> Array:
    """(channel, other_channel): true where the second lies one of `offsets` above the first."""
    index = np.arange(settings.channels)
    return np.isin(index - index[:, None], offsets)


def per_channel(
    settings: Settings, name: str, description: str, group: str | None, **limits_and_weight: Any
) -> Statistic:
    """Declare a statistic that has one value for each cochlear channel."""
    everywhere = np.ones(settings.channels, bool)
    return Statistic(
        name, description, (channel(settings),), group, everywhere, **limits_and_weight
    )
