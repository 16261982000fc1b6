"""The statistics of a recording of any length, in memory that does not grow with it.

The model's filters are circular, so a recording's end joins its start. A short one of a convenient
length is transformed whole. Any other goes through overlapping windows, first of samples and then
of envelopes, that go once round the circle.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.cochlea import EXACT, MEASURING, cochlea
from soundtex_core.auditory.lowest_channel import Drift, lowest_envelope
from soundtex_core.auditory.modulation import Stretch, modulation_banks
from soundtex_core.auditory.settings import FRAME, FRAME_RATE, RATE, RMS, Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.ensemble import Ensemble
from soundtex_core.errors import SoundtexError
from soundtex_core.signals.sound import Sound
from soundtex_core.signals.transforms import fast_size, is_fast
from soundtex_core.signals.windows import circular_windows, faded

TOOLBOX_SECONDS = 7
SHORTEST = RATE // 4
SILENCE, SILENT_POWER = RATE // 20, 1e-6  # 50 ms at 60 dB under the sound's level

# All in frames.
LONGEST_WHOLE = 40 * FRAME_RATE
ALWAYS_WHOLE = 2 * FRAME_RATE
COCHLEAR_WINDOW, COCHLEAR_MARGIN = 16 * FRAME_RATE, FRAME_RATE // 8
MODULATION_WINDOW, MODULATION_MARGIN = 80 * FRAME_RATE, 10 * FRAME_RATE
CROSSFADE = 2 * FRAME_RATE


def measure(settings: Settings, sound: Sound, loop: bool) -> Statistics:
    length = sound.length
    if not loop:  # a loop has no ends to trim
        length = min(length, TOOLBOX_SECONDS * RATE) if settings.toolbox else length
        length -= length % (2 * FRAME)
    if length < SHORTEST:
        raise SoundtexError(f"too short to measure: the least is {SHORTEST / RATE} s")
    if length <= MODULATION_WINDOW * FRAME:  # level exactly what is measured
        held = Sound.of(np.concatenate(list(sound.first(length)), 1))
        sound = replace(held, top_hz=sound.top_hz)
    if not sound.rms > 0:
        raise SoundtexError("holds only silence")

    frames = round(length / FRAME)
    gain = (np.float64 if settings.toolbox else float)(RMS / sound.rms)  # `float` widens nothing
    levelled = (block[0] * gain for block in sound.first(length))
    ensemble = Ensemble(settings)
    if loop or settings.toolbox or _suits_one_transform(sound, frames):
        power, whole = _whole(settings, np.concatenate(list(levelled)), sound.top_hz, loop)
        means = ensemble.means([whole])
    else:
        listener = _WindowedCochlea(settings, length, sound.top_hz)
        means = ensemble.means(
            _stretches(settings, listener.envelopes(levelled), frames, sound.drift * gain)
        )
        power = listener.band_variance()
    return {band_power.NAME: power} | ensemble.values(means)


def taper(position: Array, frames: int, toolbox: bool = False) -> Array:
    """Raised-cosine ends: 1 s each in the paper, 1 / (seconds + 1) of the sound in the toolbox."""
    ramp, end = min(FRAME_RATE, frames // 2), frames
    if toolbox:
        parts = int(frames / FRAME_RATE + 0.5) + 1
        ramp, end = frames // parts, frames // parts * parts
    rising = np.minimum(position + 1, ramp) / ramp
    falling = np.maximum(end - 1 - position, 0) / ramp
    return np.asarray(np.sin(np.pi / 2 * np.where(position < end - ramp, rising, falling)) ** 2)


def _suits_one_transform(sound: Sound, frames: int) -> bool:
    """An awkward length takes twice as long whole, so it goes that way only where it matters.

    In digital silence an envelope is the filters' far tails, which windows would cut off.
    """
    if frames > LONGEST_WHOLE:
        return False
    if frames <= ALWAYS_WHOLE or is_fast(frames):
        return True
    (samples,) = sound.blocks()
    pieces = samples[0, : sound.length // SILENCE * SILENCE].reshape(-1, SILENCE)
    return bool(np.vecdot(pieces, pieces).min() < SILENT_POWER * SILENCE * sound.rms**2)


def _spectrum(samples: Array, top_hz: float) -> Array:
    spectrum: Array = fft.rfft(samples, norm="forward")
    spectrum[int(min(top_hz, RATE) * len(samples) / RATE) + 1 :] = 0
    return spectrum


def _whole(settings: Settings, samples: Array, top_hz: float, loop: bool) -> tuple[Array, Stretch]:
    length = len(samples)
    ear = cochlea(settings, length, EXACT if settings.toolbox else MEASURING)
    spectrum = _spectrum(samples.astype(ear.dtype, copy=False), top_hz)
    response = ear.hear(spectrum, wrap=loop or not settings.toolbox)
    nyquist = 0 if length % 2 else float(spectrum[-1].real)
    power = band_power.variance(response.power, length, float(spectrum[0].real), nyquist)
    weights = None if loop else taper(np.arange(ear.frames), ear.frames, settings.toolbox)
    filters = modulation_banks(length, settings.toolbox, ear.dtype)
    return power, Stretch(response.envelopes, filters, weights)


class _WindowedCochlea:
    """Turns samples into envelopes a window at a time, and sums the bands' powers on the way."""

    def __init__(self, settings: Settings, length: int, top_hz: float) -> None:
        self.settings, self.length, self.top_hz = settings, length, top_hz
        self._power, self._lowest = np.zeros(settings.channels), np.zeros(2)

    def envelopes(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Once round the recording, from frame `COCHLEAR_MARGIN`.

        The first row is the lowest band itself, whose envelope needs longer windows.
        """
        margin = COCHLEAR_MARGIN * FRAME
        for window in circular_windows(blocks, COCHLEAR_WINDOW * FRAME - 2 * margin, margin):
            offset = window.mean()  # faded, it would turn into a slow swell
            padded = faded(window - offset, margin // 2, fast_size(len(window), 4 * FRAME))
            spectrum = _spectrum(padded.astype(np.float32), self.top_hz)
            spectrum[0] += offset
            core = slice(COCHLEAR_MARGIN, len(window) // FRAME - COCHLEAR_MARGIN)
            ear = cochlea(self.settings, len(padded), MEASURING)
            response = ear.hear(spectrum, core=core)
            share = (len(window) - 2 * margin) / self.length
            response.envelopes[0] = ear.lowest_band(spectrum)
            lowest = response.envelopes[0, core].astype(np.float64)
            self._power += share * response.power
            self._lowest += share * np.array([lowest.mean(), np.mean(lowest**2)])
            yield response.envelopes[:, core]

    def band_variance(self) -> Array:
        variance = band_power.variance(self._power, self.length)
        variance[0] = max(self._lowest[1] - self._lowest[0] ** 2, 0)
        return variance


def _stretches(
    settings: Settings, envelopes: Iterable[Array], frames: int, means: Array
) -> Iterator[Stretch]:
    """Stretches whose weights add up to the taper of the whole."""
    if frames <= MODULATION_WINDOW:
        weights = taper((np.arange(frames) + COCHLEAR_MARGIN) % frames, frames)
        filters = modulation_banks(frames * FRAME, False, np.float32)
        whole = np.concatenate(list(envelopes), 1)
        whole[0] = lowest_envelope(settings, whole[0])
        yield Stretch(whole, filters, weights)
        return

    margin, start, origin = MODULATION_MARGIN, COCHLEAR_MARGIN, None
    filters = modulation_banks(MODULATION_WINDOW * FRAME, False, np.float32)
    position, drift = np.arange(MODULATION_WINDOW), Drift(means, frames)
    for window in circular_windows(envelopes, MODULATION_WINDOW - 2 * margin, margin):
        length = window.shape[1]
        share = _crossfade(position - margin) - _crossfade(position - (length - margin))
        weights = np.maximum(share, 0) * taper((start + position) % frames, frames)
        mirrored = np.pad(position[:length], (0, MODULATION_WINDOW - length), "symmetric")
        padded = window.take(mirrored, 1)
        padded[0] = lowest_envelope(settings, padded[0], drift.at((start + mirrored) % frames))
        stretch = Stretch(padded, filters, weights, origin)
        start, origin = start + length - 2 * margin, stretch.origin
        yield stretch


def _crossfade(position: Array) -> Array:
    """A smooth step at 0. A sharp one would not survive at the modulation bands' low rates."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(position / CROSSFADE + 0.5, 0, 1)) ** 2)
