"""A recording cut into grains, with the features by which they are put in a new order."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from soundtex_core.arrays import Array, ratio
from soundtex_core.errors import SoundtexError

MIN_SECONDS = 1.0  # of a recording
FRAME_SECONDS = 0.005
WINDOW_FRAMES = 4
BANDS, BROAD_BANDS, TOP_HZ = 48, 4, 16_000
COMPRESSION = 0.15  # of power, as the cochlea's 0.3 is of amplitude
MIN_POWER = 1e-9  # of the mean

ONSET_BANDS = 12
ONSET_RISE = 0.08  # of the compressed level, averaged over bands: about 2.5 dB in all of them
MIN_GRAIN_FRAMES = 8
# The first grain needs something to fade in from, unless that would cost an event its attack.
LEAD_IN_FRAMES, EVENT_LEVEL = 7, 1.3
GRAIN_SECONDS = 0.08, 0.14  # with no sustained tone, and with one
# Lengths are uneven, or the joins would have a pitch. They start again at each onset, so that a
# grain can take the place of its like in another beat without moving the beat.
LENGTH_PATTERN = 1.0, 0.75, 1.25, 0.9, 1.15, 0.7, 1.05, 1.3, 0.8, 1.1, 0.95

TONE_WINDOW_SECONDS, MAX_TONE_FRAMES = 0.2, 600
TONE_SURROUND_HZ, TONE_WIDTH_HZ, LOWEST_TONE_HZ = 90, 30, 30
TONE_DB = 7, 12  # above its surroundings: a peak starts to count as a tone, and counts fully
RESONANCE_HZ = 100, 8000, 500  # the lowest, the highest, and the width of a peak's surroundings
RESONANT = 0.15, 0.4  # correlations, which start to count and count fully


@dataclass(frozen=True, eq=False)
class Grains:
    """Grain `g` is the frames from `cuts[g]` to `cuts[g + 1]` of `samples`, (audio_channels, n)."""

    samples: Array
    rate: int
    levels: Array  # (frames, BANDS), compressed, of the recording at an RMS of 1
    cuts: Array  # (grains + 1,)
    at_onset: Array  # (grains + 1,): whether each cut lies just before an onset
    tones: Array  # from 0 Hz to the Nyquist frequency: 1 near a sustained tone, and 0 far from any
    tonality: float  # from 0, for no sustained tone, to 1
    resonance: float  # from 0 to 1: how far the spectrum's fine detail is the same throughout
    power: float  # the mean square

    @classmethod
    def of(cls, samples: Array, rate: int) -> "Grains":
        """Cut a recording, (audio_channels, samples), at its onsets and between them."""
        samples = samples.astype(np.float32, copy=False)
        power = mean_square(samples)
        if not power > 0:
            raise SoundtexError("holds only silence")
        levels = band_levels(samples, rate, power)
        size = min(2 * round(TONE_WINDOW_SECONDS * rate / 2), samples.shape[1] // 4 * 2)
        fine = spectrogram(samples, size, max(size // 2, samples.shape[1] // MAX_TONE_FRAMES))
        tones = _sustained_tones(fine, rate / size)
        tonality = float(np.clip(tones.max(), 0, 1))
        resonance = max(tonality, _resonance(fine, rate / size))
        onsets = _onsets(levels)
        frames = float(np.interp(tonality, (0, 1), GRAIN_SECONDS)) / FRAME_SECONDS
        loudness = levels.mean(1)
        opens_with_event = loudness[
            WINDOW_FRAMES - 1 : MIN_GRAIN_FRAMES
        ].max() > EVENT_LEVEL * np.median(loudness)
        first, last = 0 if opens_with_event else LEAD_IN_FRAMES, len(levels)
        if tonality:  # a tone's phase is taken from further around a cut
            first, last = 2 * first, last - LEAD_IN_FRAMES
        onsets = onsets[(onsets >= first + MIN_GRAIN_FRAMES) & (onsets <= last - MIN_GRAIN_FRAMES)]
        cuts = _cuts([first, *onsets, last], frames)
        at_onset = np.isin(cuts, onsets) | (cuts == 0)
        return cls(samples, rate, levels, cuts, at_onset, tones, tonality, resonance, power)

    def __len__(self) -> int:
        return len(self.cuts) - 1

    @property
    def hop(self) -> int:
        """Samples in a frame."""
        return hop_samples(self.rate)


def check_length(samples: int, rate: int) -> None:
    """Refuse a recording with too few grains to make anything new from."""
    if samples < 0.99 * MIN_SECONDS * rate:
        raise SoundtexError(
            f"too little to learn from: {samples / rate:.2f} s, and the least is {MIN_SECONDS:g} s"
        )


def mean_square(samples: Array) -> float:
    """Return the power of (audio_channels, samples), with no copy of a long recording."""
    return float(np.einsum("ij,ij->", samples, samples, dtype=np.float64)) / samples.size


def is_silent(samples: Array) -> bool:
    """Tell whether every audio channel is constant."""
    return not np.ptp(samples, axis=1).any()


def hop_samples(rate: int) -> int:
    return round(FRAME_SECONDS * rate)


def band_levels(samples: Array, rate: int, power: float) -> Array:
    """Return the compressed power of each band over `power`, (frames, BANDS).

    A frame's window ends where the frame does, so it holds nothing of an onset that follows.
    """
    hop = hop_samples(rate)
    size = WINDOW_FRAMES * hop
    weights = band_weights(size, rate)
    opening = np.pad(samples[:, : size - hop], ((0, 0), (size - hop, 0)), "reflect")
    parts = [part for part in (opening, samples) if part.shape[1] >= size]
    powers = np.vstack([spectrogram(part, size, hop, weights) for part in parts])
    return np.asarray((powers / power + MIN_POWER / BANDS) ** COMPRESSION, np.float32)


def broad_levels(levels: Array) -> Array:
    """Average levels into (frames, BROAD_BANDS)."""
    return np.asarray(levels.reshape(len(levels), BROAD_BANDS, -1).mean(2))


def spectrogram(samples: Array, size: int, hop: int, weights: Array | None = None) -> Array:
    """Return the power in (frames, bins), or in the bands of `weights`, (bins, bands)."""
    window = (np.hanning(size + 2)[1:-1] * (16 / 3) ** 0.5 / size).astype(np.float32)
    frames = sliding_window_view(samples, size, axis=1)[:, ::hop]
    step = max(1, 2**20 // (size * len(samples)))
    parts = []
    for first in range(0, frames.shape[1], step):
        power = np.mean(np.abs(fft.rfft(frames[:, first : first + step] * window)) ** 2, 0)
        parts.append(power if weights is None else power @ weights)
    return np.concatenate(parts)


def band_weights(size: int, rate: int, bands: int = BANDS) -> Array:
    """Triangular bands, (bins, bands), evenly spaced on a scale that is linear below 700 Hz."""
    position = np.log1p(fft.rfftfreq(size, 1 / rate) / 700) / np.log1p(min(TOP_HZ, rate / 2) / 700)
    distance = np.abs(position[:, None] * (bands + 1) - np.arange(1, bands + 1))
    return np.asarray(np.maximum(1 - distance, 0), np.float32)


def _onsets(levels: Array) -> Array:
    """Return the frames just before the sharp rises in level."""
    power = levels.astype(np.float64) ** (1 / COMPRESSION)
    levels = power.reshape(len(levels), ONSET_BANDS, -1).sum(2) ** COMPRESSION  # steadier in noise
    before = ndimage.maximum_filter1d(levels, 4, axis=0, origin=1)[:-2]
    rise = np.maximum(levels[2:] - before, 0).mean(1) / (before.mean(1) + 0.2 * levels.mean())
    highest = rise == ndimage.maximum_filter1d(rise, 2 * MIN_GRAIN_FRAMES - 1)
    peaks = np.flatnonzero(highest & (rise > ONSET_RISE + np.median(rise)))
    return np.asarray(peaks[np.diff(peaks, prepend=0) >= MIN_GRAIN_FRAMES] - 1)


def _cuts(bounds: list[int], grain_frames: float) -> Array:
    """Cut at each of `bounds`, and between them at about every `grain_frames`."""
    cuts = bounds[:1]
    for stop in bounds[1:]:
        for factor in cycle(LENGTH_PATTERN):
            cut = cuts[-1] + round(factor * grain_frames)
            if cut > stop - MIN_GRAIN_FRAMES:
                break
            cuts.append(cut)
        cuts.append(stop)
    return np.array(cuts)


def _peaks_db(power: Array, surround: int) -> Array:
    db = 10 * np.log10(power + 1e-7 * power.max() + 1e-35)
    return np.asarray(db - ndimage.median_filter(db, surround | 1, mode="mirror"))


def _sustained_tones(powers: Array, bin_hz: float) -> Array:
    """Find the peaks of the median spectrum, which a passing or gliding tone does not reach."""
    peaks = _peaks_db(np.median(powers, 0), round(TONE_SURROUND_HZ / bin_hz))
    tones, width = np.interp(peaks, TONE_DB, (0, 1)), round(TONE_WIDTH_HZ / bin_hz) | 1
    tones[: round(LOWEST_TONE_HZ / bin_hz)] = 0
    return np.asarray(
        ndimage.uniform_filter1d(ndimage.maximum_filter1d(tones, 2 * width + 1), width)
    )


def _resonance(powers: Array, bin_hz: float) -> float:
    """Correlate the spectral peaks of the two halves. What rings at one pitch must stay in tune."""
    low, high, surround = (round(hz / bin_hz) for hz in RESONANCE_HZ)
    peaks = (_peaks_db(half.mean(0), surround)[low:high] for half in np.array_split(powers, 2))
    one, other = (db - db.mean() for db in peaks)
    correlation = ratio(one @ other, np.linalg.norm(one) * np.linalg.norm(other))
    return float(np.interp(correlation, RESONANT, (0, 1)))
