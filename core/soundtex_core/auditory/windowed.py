"""A long recording in overlapping windows, first of samples and then of envelopes.

The windows go once round it, as if its end joined its start. The lowest channel needs more: it
reaches down to 0 Hz, so its analytic signal depends on drift that is minutes away.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.auditory.cochlea import LANES, MEASURING, Cochlea, cochlea_for, envelope_detector
from soundtex_core.auditory.cochlear_banks import centres_hz
from soundtex_core.auditory.filters import Filter, bin_multiplicity
from soundtex_core.auditory.modulation import EnvelopeSegment, Weights, modulation_banks, taper
from soundtex_core.auditory.settings import FRAME_RATE, Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.subbands import Subbands
from soundtex_core.signals.sound import DRIFT_SAMPLES
from soundtex_core.signals.transforms import band_limited, rfft
from soundtex_core.signals.windows import circular_windows, faded

# All in frames. A window has a margin at each end, which is filtered but not counted.
COCHLEAR_WINDOW, COCHLEAR_MARGIN = 16 * FRAME_RATE, FRAME_RATE // 8
MODULATION_WINDOW, MODULATION_MARGIN = 80 * FRAME_RATE, 10 * FRAME_RATE
CROSSFADE = 2 * FRAME_RATE

DRIFT_HZ = 0.2  # drift is what lies under this: too slow for one window to resolve


@lru_cache(maxsize=32)
def tracks_drift(settings: Settings, audio_channels: int) -> bool:
    """Whether the lowest band can be kept at the frame rate: a narrow low-pass, in mono."""
    fits = centres_hz(settings)[settings.overcomplete] < FRAME_RATE / 2
    return bool(
        fits and settings.is_tight_frame and settings.envelope == "hilbert" and audio_channels == 1
    )


class WindowedCochlea:
    """Turns samples into segments of envelopes, and sums the bands' powers on the way."""

    def __init__(self, settings: Settings, length: int, top_hz: float) -> None:
        self.settings, self.length, self.top_hz = settings, length, top_hz
        self._power, self._means = np.zeros(settings.channels), np.zeros(1)
        self._lowest: Array | None = None  # the lowest band's mean and mean square

    def _envelopes(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Yield the envelopes a window at a time, once round, from frame `COCHLEAR_MARGIN`.

        If the model `tracks_drift`, the first row is the lowest band itself and not yet its
        envelope, which needs longer windows.
        """
        frame, top = self.settings.frame, self.top_hz / self.settings.sample_rate
        margin = COCHLEAR_MARGIN * frame
        for window in circular_windows(blocks, COCHLEAR_WINDOW * frame - 2 * margin, margin):
            audio_channels, length = window.shape
            offset = window.mean(1, keepdims=True)  # faded, it would turn into a slow swell
            padded = faded(window - offset, margin // 2, _padded_frames(length // frame) * frame)
            spectra = band_limited(padded.astype(np.float32, copy=False), top)
            spectra[:, :1] += offset
            core = slice(COCHLEAR_MARGIN, length // frame - COCHLEAR_MARGIN)
            cochlea = cochlea_for(self.settings, padded.shape[1], MEASURING)
            response = cochlea.forward(spectra, core=core)
            weight = (length - 2 * margin) / self.length
            self._power += weight * response.power
            if tracks_drift(self.settings, audio_channels):
                response.envelopes[0] = cochlea.lowest_band(spectra[0])
                lowest = response.envelopes[0, core].astype(np.float64)
                moments = weight * np.array([lowest.mean(), np.mean(lowest**2)])
                self._lowest = moments if self._lowest is None else self._lowest + moments
            else:
                self._means = self._means + weight * window[:, margin:-margin].mean(1, np.float64)
            yield response.envelopes[:, core]

    def band_variance(self) -> Array:
        """The variance of each cochlear band, once all the `segments` have been read."""
        dc_power = float(np.mean(self._means**2))
        variance = band_power.variance(self.settings, self._power, self.length, dc_power)
        if self._lowest is not None:
            variance[0] = max(self._lowest[1] - self._lowest[0] ** 2, 0)
        return variance

    def segments(self, blocks: Iterable[Array], means: Array) -> Iterator[EnvelopeSegment]:
        """Yield segments whose weights add up to the whole's taper. `means` is `Sound.drift`."""
        settings, frames = self.settings, self.length // self.settings.frame
        if frames <= MODULATION_WINDOW:
            whole = np.roll(np.concatenate(list(self._envelopes(blocks)), 1), COCHLEAR_MARGIN, 1)
            if self._lowest is not None:
                whole[0] = lowest_envelope(settings, whole[0])
            banks = modulation_banks(settings, self.length, np.float32)
            yield EnvelopeSegment(whole, banks, banks.tapered if settings.taper else None)
            return

        margin, start, origin = MODULATION_MARGIN, COCHLEAR_MARGIN, None
        drift, hop = Drift(settings, means, frames), MODULATION_WINDOW - 2 * margin
        for window in circular_windows(self._envelopes(blocks), hop, margin):
            length = window.shape[1]
            size = min(_padded_frames(length + CROSSFADE), MODULATION_WINDOW)
            filters = modulation_banks(settings, size * settings.frame, np.float32)
            position = np.arange(size)
            weight = _crossfade(position - margin) - _crossfade(position - (length - margin))
            ends = taper((start + position) % frames, frames) if settings.taper else 1
            mirrored = np.pad(position[:length], (0, size - length), "symmetric")
            padded = window.take(mirrored, 1)
            if self._lowest is not None:
                padded[0] = lowest_envelope(
                    settings, padded[0], drift.at((start + mirrored) % frames)
                )
            weights = Weights((np.maximum(weight, 0) * ends).astype(np.float32))
            segment = EnvelopeSegment(padded, filters, weights, origin, whole=False)
            start, origin = start + length - 2 * margin, segment.origin
            yield segment


def _padded_frames(frames: int) -> int:
    """One of six sizes in each octave, so that recordings of any length share a few cochleas."""
    unit = 1 << (frames.bit_length() - 5)
    return next(unit * step for step in (16, 18, 20, 22, 25, 28, 32) if unit * step >= frames)


def _crossfade(position: Array) -> Array:
    """A smooth step at 0. A sharp one would not survive at the modulation bands' low rates."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(position / CROSSFADE + 0.5, 0, 1)) ** 2)


class Drift:
    """The analytic signal of a whole sound's slowest part, from the means of its pieces."""

    def __init__(self, settings: Settings, means: Array, frames: int) -> None:
        hz = fft.rfftfreq(len(means), DRIFT_SAMPLES / settings.sample_rate)
        spectrum = fft.rfft(means) * np.exp(-((hz / DRIFT_HZ) ** 2)) * bin_multiplicity(len(means))
        slow = fft.ifft(spectrum, len(means))
        centres = (np.arange(len(means)) + 0.5) * DRIFT_SAMPLES / settings.frame
        inside = centres < frames
        self._slow = np.concatenate([slow[inside][-1:], slow[inside], slow[:1]])
        self._at = np.concatenate(
            [centres[inside][-1:] - frames, centres[inside], centres[:1] + frames]
        )

    def at(self, frames: Array) -> Array:
        """Its values at these frame numbers."""
        return np.asarray(np.interp(frames, self._at, self._slow))


def lowest_envelope(settings: Settings, band: Array, drift: Array | None = None) -> Array:
    """The lowest channel's envelope, from its real band at the frame rate.

    `band` is either the whole sound, or a window that comes with the `drift` at its frames.
    """
    frames = len(band)
    if drift is None:
        spectrum = rfft(band, norm="forward") * bin_multiplicity(frames)
    else:
        nearby = fft.ifft(fft.rfft(band - drift.real) * bin_multiplicity(frames), frames)
        spectrum = fft.fftshift(fft.fft(nearby + drift, norm="forward"))  # which keeps its envelope
    cochlea = _one_band(settings, frames, len(spectrum))
    return np.asarray(cochlea.forward(spectrum.astype(np.complex64)[None]).envelopes[0])


@lru_cache(maxsize=32)
def _one_band(settings: Settings, frames: int, bins: int) -> Cochlea:
    """A cochlea of one filter that passes everything."""
    subbands = Subbands([Filter(0, np.ones(bins))], [LANES], frames)
    return Cochlea(frames * settings.frame, subbands, envelope_detector(settings, np.float32))
