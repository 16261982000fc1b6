"""The statistics of a recording of any length, in memory that does not grow with it.

The model's filters are circular, so a recording's end joins its start. A short one of a convenient
length is transformed whole. Any other goes through in windows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory import windowed
from soundtex_core.auditory.cochlea import MEASURING, cochlea, exact
from soundtex_core.auditory.modulation import Stretch, modulation_banks, taper
from soundtex_core.auditory.settings import FRAME_RATE, RMS, Settings
from soundtex_core.auditory.spectral import residual, welch
from soundtex_core.auditory.spectral.classes import spectral_classes
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.ensemble import Ensemble
from soundtex_core.errors import SoundtexError
from soundtex_core.signals.sound import Sound
from soundtex_core.signals.transforms import band_limited, is_fast

TOOLBOX_SECONDS = 7
SHORTEST_SECONDS = 0.25
SILENT_SECONDS, SILENT_POWER = 0.05, 1e-6  # 60 dB under the sound's level
ALWAYS_WHOLE, LONGEST_WHOLE = 2 * FRAME_RATE, 40 * FRAME_RATE  # frames


def measure(settings: Settings, sound: Sound, loop: bool) -> Statistics:
    """The model's statistics, and the marginals whether it has them or not."""
    length, rate = sound.length, settings.sample_rate
    if not loop:  # a loop has no ends to trim
        length = min(length, TOOLBOX_SECONDS * rate) if settings.toolbox else length
        length -= length % (2 * settings.frame)
    if length < SHORTEST_SECONDS * rate:
        raise SoundtexError(f"too short to measure: the least is {SHORTEST_SECONDS} s")
    if length <= windowed.MODULATION_WINDOW * settings.frame:  # level exactly what is measured
        held = Sound.of(np.concatenate(list(sound.first(length)), 1))
        sound = replace(held, top_hz=sound.top_hz)
    if not sound.rms > 0:
        raise SoundtexError("holds only silence")
    gain = (np.float64 if settings.toolbox else float)(RMS / sound.rms)  # `float` widens nothing

    def levelled() -> Iterator[Array]:
        return (block * gain for block in sound.first(length))

    ensemble, spectra = Ensemble(settings), None
    if loop or settings.toolbox or _suits_one_transform(settings, sound, length):
        samples = np.concatenate(list(levelled()), 1)
        spectra, power, whole = _whole(settings, samples, sound.top_hz, loop)
        means = ensemble.means([whole])
    else:
        listener = windowed.Listener(settings, length, sound.top_hz)
        means = ensemble.means(listener.stretches(levelled(), sound.drift * gain))
        power = listener.band_variance()
    statistics = {band_power.NAME: power} | ensemble.values(means)

    if kinds := spectral_classes(settings):
        if loop and spectra is not None:
            cross = welch.of_loop(spectra, length, rate)
        else:
            cross = welch.of_recording(levelled(), length, rate)
            cross[:, int(min(sound.top_hz, rate) / welch.STEP_HZ) + 1 :] = 0
        for kind in kinds:
            statistics |= kind.values(cross)
    if "residual" in settings.classes:
        statistics[residual.NAME] = residual.coefficients(settings, levelled())
    if settings.tiles:
        return statistics
    # What these filters do not hear must not set the level, or no synthesis could match it.
    return band_power.amplified(settings, statistics, RMS / np.sqrt(power.sum()))


def _suits_one_transform(settings: Settings, sound: Sound, length: int) -> bool:
    """An awkward length takes twice as long whole, so it goes that way only where it matters.

    In digital silence an envelope is the filters' far tails, which windows would cut off.
    """
    frames, piece = length // settings.frame, round(SILENT_SECONDS * settings.sample_rate)
    if frames > LONGEST_WHOLE:
        return False
    (samples,) = sound.blocks()
    if (
        frames <= ALWAYS_WHOLE
        or is_fast(frames)
        or not windowed.follows_drift(settings, len(samples))
    ):
        return True
    pieces = samples[0, : sound.length // piece * piece].reshape(-1, piece)
    return bool(np.vecdot(pieces, pieces).min() < SILENT_POWER * piece * sound.rms**2)


def _whole(
    settings: Settings, samples: Array, top_hz: float, loop: bool
) -> tuple[Array, Array, Stretch]:
    """The spectra, the band powers and the envelopes."""
    length = samples.shape[1]
    ear = cochlea(settings, length, exact(settings) if settings.toolbox else MEASURING)
    spectra = band_limited(samples.astype(ear.dtype, copy=False), top_hz / settings.sample_rate)
    response = ear.hear(spectra, wrap=loop or not settings.toolbox)
    steady, nyquist = np.mean(spectra[:, [0, -1]].real.astype(np.float64) ** 2, 0)
    power = band_power.variance(
        settings, response.power, length, steady, nyquist * (1 - length % 2)
    )
    tapered = settings.taper and not loop
    weights = taper(np.arange(ear.frames), ear.frames, settings.toolbox) if tapered else None
    filters = modulation_banks(settings, length, ear.dtype)
    return spectra, power, Stretch(response.envelopes, filters, weights)
