"""The statistics of one window of a longer sound (McDermott, Schemitsch & Simoncelli, 2013).

An excerpt of 40 ms is shorter than most of the modulation filters. So the whole sound is filtered,
and only the averages over time are confined to the window.
"""

from dataclasses import replace

import numpy as np

from soundtex_core import presets
from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.cochlea import MEASURING, cochlea_for
from soundtex_core.auditory.model import AuditoryModel
from soundtex_core.auditory.modulation import EnvelopeSegment, Weights, modulation_banks
from soundtex_core.auditory.settings import CLASSES_OF_2011, FRAME_RATE, RMS
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.envelope_statistics import EnvelopeStatistics
from soundtex_core.errors import SoundtexError
from soundtex_core.model import Model
from soundtex_core.signals.transforms import band_limited

SHORTEST_SECONDS = 0.04


def window_model(model: Model) -> AuditoryModel:
    """The same filters, with only the classes of 2011: the others need a second or more."""
    found = model if isinstance(model, AuditoryModel) else presets.preset(presets.DEFAULT)
    assert isinstance(found, AuditoryModel)
    return AuditoryModel(replace(found.settings, classes=CLASSES_OF_2011, convention="paper"))


def window_statistics(model: Model, samples: Array, begin: float, seconds: float) -> Statistics:
    """Measure a window of mono samples by `window_model`, at the level of the window itself.

    `samples` are at the model's rate, and the window lasts `seconds` from the time `begin`.
    """
    measuring = window_model(model)
    settings = measuring.settings
    frames = len(samples) // (2 * settings.frame) * 2
    length, count = frames * settings.frame, min(round(seconds * FRAME_RATE), frames)
    first = min(round(begin * FRAME_RATE), frames - count)
    window = slice(first, first + count)
    level = np.sqrt(np.mean(samples[first * settings.frame : window.stop * settings.frame] ** 2))
    if not level > 0:
        raise SoundtexError("holds only silence")

    cochlea = cochlea_for(settings, length, MEASURING)
    levelled = (samples[None, :length] * (RMS / level)).astype(cochlea.dtype)
    response = cochlea.forward(band_limited(levelled, np.inf), core=window)

    # The window's edges are sharp, so no modulation band may run below the frame rate.
    banks = modulation_banks(settings, length, np.float64)
    banks = replace(
        banks,
        power=[(band, frames) for band, _ in banks.power],
        octaves=[(band, frames) for band, _ in banks.octaves],
    )
    weights = np.zeros(frames)
    weights[window] = 1
    segment = EnvelopeSegment(response.envelopes.astype(np.float64), banks, Weights(weights))
    envelope_stats = EnvelopeStatistics(settings)
    statistics = envelope_stats.values(envelope_stats.means([segment]))
    statistics[band_power.NAME] = band_power.variance(settings, response.power, length)
    return {s.name: statistics[s.name] for s in measuring.statistics}
