"""Targets of one's own design: statistics that are scaled, or moved toward another sound's."""

from collections.abc import Collection, Mapping, Sequence

from soundtex_core.arrays import Statistics
from soundtex_core.convolutional.model import ConvolutionalModel
from soundtex_core.errors import OptionError
from soundtex_core.model import Model, StatisticsModel


def require_movable(model: Model, share: float, names: Collection[str]) -> None:
    """Refuse a move that this model cannot make."""
    if isinstance(model, StatisticsModel):
        return
    if not isinstance(model, ConvolutionalModel):
        raise OptionError("this model rearranges a recording, so its statistics cannot be moved")
    if share != 1:
        raise OptionError("a network takes each statistic from one sound, so share must be 1")
    model.require_separable(names)


def moved(
    model: Model, own: Statistics, other: Statistics, share: float, names: Collection[str]
) -> Statistics:
    """Move the statistics of these `names` so far toward another sound's, and keep the rest."""
    if isinstance(model, ConvolutionalModel):
        return model.borrowing(own, other, names)
    assert isinstance(model, StatisticsModel)
    between = model.interpolate(own, other, share)
    return model.clip_to_valid(own | {name: between[name] for name in names})


def scaled(model: Model, statistics: Statistics, factors: Mapping[str, float]) -> Statistics:
    """Multiply statistics, and move any value that no sound could have to the nearest possible."""
    assert isinstance(model, StatisticsModel)
    changed = {
        s.name: (statistics[s.name] * factors[s.name]).clip(s.minimum, s.maximum)
        for s in model.statistics
        if s.name in factors
    }
    return model.clip_to_valid(statistics | changed)


def mean(model: Model, sounds: Sequence[Statistics]) -> Statistics:
    """Average sounds as the model interpolates them, so that levels are averaged in dB."""
    assert isinstance(model, StatisticsModel)
    average = sounds[0]
    for count, sound in enumerate(sounds[1:], 2):
        average = model.interpolate(average, sound, 1 / count)
    return average
