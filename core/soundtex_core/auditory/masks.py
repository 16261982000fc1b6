"""Which channels of a sound are strong or empty, and which entries of a statistic lie in them."""

from collections.abc import Iterable

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.cochlear_banks import centres_hz
from soundtex_core.auditory.settings import EMPTY_POWER, STRONG_POWER, Settings
from soundtex_core.auditory.spectral.stereo import Stereo
from soundtex_core.auditory.statistics import band_power
from soundtex_core.model import Statistic

NARROW_BAND_CLASSES = ("fine_spectrum", "stereo")


def strong_channels(statistics: Statistics) -> Array:
    """(channels,): True for those within 30 dB of the strongest, which count in an SNR."""
    power = statistics[band_power.NAME]
    return np.asarray(power > power.max() * STRONG_POWER)


def empty_channels(statistics: Statistics) -> Array:
    """(..., channels): True for those 80 dB under the strongest, which hold only rounding noise."""
    power = statistics[band_power.NAME]
    return np.asarray(power <= power.max(-1, keepdims=True) * EMPTY_POWER)


def of_empty_channels(
    settings: Settings, declared: Iterable[Statistic], sounds: Statistics
) -> Statistics:
    """For each declared statistic of some sounds, the entries that involve an empty channel."""
    empty = empty_channels(sounds)
    if not empty.any():
        return {}
    present = (s for s in declared if s.group and s.name in sounds)
    return {s.name: entries_involving(settings, s, empty) for s in present}


def _first_axis_in(settings: Settings, statistic: Statistic, channels: Array) -> Array:
    """Mark the indices of a statistic's first axis that lie in these channels.

    None is marked if that axis is not a frequency.
    """
    first = statistic.dimensions[0]
    if first.units != "Hz":
        return np.zeros((*channels.shape[:-1], len(first.labels)), bool)
    centres = centres_hz(settings)
    return channels[..., np.searchsorted((centres[1:] + centres[:-1]) / 2, np.array(first.labels))]


def is_mono(settings: Settings, statistics: Statistics) -> bool:
    """Whether left and right are the same wherever there is any sound."""
    if "coherence" not in statistics:
        return True
    level, coherence = statistics["level_difference"], statistics["coherence"][:, 0]
    empty = _first_axis_in(settings, Stereo(settings).declare()[0], empty_channels(statistics))
    # Only a band with no power, as above a recording's Nyquist frequency, gives exactly 0 or -1.
    same = (coherence > 0.9999) | np.isin(coherence, (0, -1))
    return bool(np.all((np.abs(level) < 0.01) & same | empty))


def entries_in_rows(settings: Settings, statistic: Statistic, channels: Array) -> Array:
    """The imposed entries in these channels' rows. A pair of channels is in the rows of both."""
    entries = statistic.imposed
    if statistic.symmetric:
        entries = entries | entries.swapaxes(0, 1)
    rows = _first_axis_in(settings, statistic, channels)
    return np.asarray(entries & rows.reshape(-1, *[1] * (entries.ndim - 1)))


def scored_entries(settings: Settings, statistic: Statistic, strong: Array) -> Array:
    """What counts in an SNR: the rows of the strong channels, or all if there are no such rows."""
    entries = entries_in_rows(settings, statistic, strong)
    return entries if entries.any() else statistic.imposed


def entries_involving(settings: Settings, statistic: Statistic, channels: Array) -> Array:
    """The entries that depend on any of these channels, of one sound or of many."""
    rows = _first_axis_in(settings, statistic, channels)
    if statistic.group in NARROW_BAND_CLASSES:  # a narrow band lies in the two channels around it
        above = np.searchsorted(centres_hz(settings), np.array(statistic.dimensions[0].labels))
        rows = channels.take(above, -1, mode="clip") | channels.take(above - 1, -1, mode="clip")
    if statistic.symmetric:
        rows = rows[..., None] | rows[..., None, :]
    other_axes = statistic.shape[1 + statistic.symmetric :]
    return np.broadcast_to(
        rows.reshape(*rows.shape, *[1] * len(other_axes)), (*rows.shape, *other_axes)
    )
