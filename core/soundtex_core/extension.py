"""The names that a package needs to add a statistic, a preset or a model to soundtex.

Like those of `soundtex`, they keep working in later releases. docs/extending.md explains them.
"""

from soundtex_core.auditory.modulation import EnvelopeGradient, EnvelopeSegment
from soundtex_core.auditory.settings import CLASSES_OF_2011, FRAME_RATE, Settings
from soundtex_core.auditory.statistics.dimensions import channel as channel_dimension
from soundtex_core.model import Dimension, Statistic, StatisticsModel
from soundtex_core.presets import Preset, preset

__all__ = [
    "CLASSES_OF_2011",
    "FRAME_RATE",
    "Dimension",
    "EnvelopeGradient",
    "EnvelopeSegment",
    "Preset",
    "Settings",
    "Statistic",
    "StatisticsModel",
    "channel_dimension",
    "preset",
]
