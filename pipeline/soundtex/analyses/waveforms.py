"""Telling from their samples whether two sounds are one recording.

A plain correlation is ruled by the loudest moment, in which two ticks of one clock are alike. Only
a copy also has the same decay and background. So the sounds are aligned, and then their phases are
compared in every cell of a spectrogram that a codec would keep, with each cell counting once.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array

RATE = 8000  # Hz; every codec and sample rate keeps what lies under half of this
FRAME = 256  # samples
BINS = slice(2, 106)  # of a frame's spectrum: 62 to 3,280 Hz
BAND_BINS = 8  # within a band, a filter or a delay of part of a sample turns all phases alike
RANGE_DB = 50  # under a sound's strongest cell
FRAME_RANGE_DB = 30  # under a frame's strongest cell
LAGS_TRIED = 3
# `benchmarks/curation.py` shows where copies and separate events lie.
MIN_COHERENCE = 0.65
LEVEL_SPREAD_DB = 0.6  # that a copy may have
CODEC_SPREAD_DB = 5  # more, times the coherence that a codec has lost
MIN_COVERED = 0.5


class Match(NamedTuple):
    """How a sound matches a reference.

    `coherence` is near 0 for unrelated sounds and 1 for the same samples, where the two overlap.
    `level_spread_db` is how far the gain between them typically strays over time, which tells apart
    synthetic hits that differ only in their decay. `covered` is the share of the sound, not
    counting silence, that lies in the overlap.
    """

    coherence: float
    level_spread_db: float
    covered: float

    @property
    def is_copy(self) -> bool:
        most_spread_db = LEVEL_SPREAD_DB + CODEC_SPREAD_DB * (1 - self.coherence)
        same_envelope = self.level_spread_db <= most_spread_db
        return self.coherence >= MIN_COHERENCE and same_envelope and self.covered >= MIN_COVERED


def match(sound: Array, reference: Array) -> Match:
    """Align two sounds, each (samples,) at `RATE`, and compare them. Gain does not count."""
    matches = [_match_at(sound, reference, lag) for lag in _likely_lags(sound, reference)]
    return max(matches, key=lambda found: (found.is_copy, found.coherence * found.covered))


def _likely_lags(sound: Array, reference: Array) -> list[int]:
    """Find the samples of the reference at which the sound may start. A loop has several."""
    size = fft.next_fast_len(len(sound) + len(reference), real=True)
    cross = fft.rfft(reference, size) * fft.rfft(sound, size).conj()
    cross /= np.abs(cross) ** 0.7 + 1e-20  # partly whitened, so that a hum does not decide
    strength = np.abs(fft.ifft(cross, size))  # the envelope, as the phases may be turned
    lags = []
    for _ in range(LAGS_TRIED):
        peak = int(strength.argmax())
        lags.append(peak if peak < len(reference) else peak - size)
        strength[np.arange(peak - FRAME // 4, peak + FRAME // 4) % size] = 0
    return lags


def _match_at(sound: Array, reference: Array, lag: int) -> Match:
    start = min(max(-lag, 0), len(sound))
    stop = max(min(len(sound), len(reference) - lag), start)
    aligned = np.zeros_like(sound)
    aligned[start:stop] = reference[start + lag : stop + lag]
    ours, theirs = _spectrogram(sound), _spectrogram(aligned)
    centres = np.arange(len(ours)) * (FRAME // 2)
    overlap = (start <= centres) & (centres <= stop)
    audible = _audible(ours)
    compared = (audible | _audible(theirs))[overlap]
    turns = (ours * theirs.conj())[overlap]
    turns *= compared / (np.abs(turns) + 1e-30)
    by_band = turns.sum(0).reshape(-1, BAND_BINS).sum(1)
    coherence = np.abs(by_band).sum() / max(compared.sum(), 1)
    covered = audible[overlap].sum() / max(audible.sum(), 1)
    spread = _level_spread_db(ours[overlap], theirs[overlap], compared)
    return Match(float(coherence), spread, float(covered))


def _level_spread_db(ours: Array, theirs: Array, compared: Array) -> float:
    """Return the median distance of the frames' differences in level from their own median."""
    sounding = compared.any(1)
    if not sounding.any():
        return np.inf
    our_db, their_db = (
        10 * np.log10((np.abs(cells) ** 2 * compared).sum(1)[sounding] + 1e-30)
        for cells in (ours, theirs)
    )
    gain_db = our_db - their_db
    return float(np.median(np.abs(gain_db - np.median(gain_db))))


def _spectrogram(sound: Array) -> Array:
    """Return (frames, bins). Frames overlap by half, and the first is centred on sample 0."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(sound, FRAME // 2), FRAME)
    window = np.hanning(FRAME).astype(sound.dtype)
    return np.asarray(fft.rfft(frames[:: FRAME // 2] * window)[:, BINS])


def _audible(spectrogram: Array) -> Array:
    """Mark the cells that are strong enough to outlast a codec."""
    size = np.abs(spectrogram)
    floor = size.max() * 10 ** (-RANGE_DB / 20)
    masked = size.max(1, keepdims=True) * 10 ** (-FRAME_RANGE_DB / 20)
    return np.asarray(size > np.maximum(floor, masked))
