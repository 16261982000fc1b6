"""Measures of a synthesis against its original, which see what the 2011 statistics do not.

Each takes mono samples, at 20 kHz unless it asks for the rate, and gives NaN if a sound is
too short for it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from soundtex_core.arrays import Array, ratio
from soundtex_core.auditory.settings import FRAME_RATE, RMS, Settings
from soundtex_core.auditory.spectral import residual
from soundtex_core.cochleagram import RATE, envelopes

BEAT_SECONDS = 0.2, 2.0
NEAR_TIE = 0.9  # of the highest peak of an autocorrelation
TONE_SEGMENT, TONE_MEDIAN, TONE_BINS = 4096, 101, slice(40, 1701)
IMPACT_SECONDS, IMPACT_HZ = 0.016, (500, 7000)
FADE_SECONDS = 0.02
PIECE_SECONDS = 0.5
FRAME_SECONDS, MAX_FRAMES = 512 / 22_050, 900  # of a similarity matrix
MIN_POWER = 1e-12  # of the greatest

SETTINGS = Settings(envelope="frame_rms", taper=False)
JUDGED_HZ = 50, 9000  # inside the band-pass filters
SLOPE_HZ = 200  # below it, the filters stop narrowing with frequency


def rhythm(original: Array, synthetic: Array) -> float:
    """The autocorrelation of the synthesis's mean envelope, at the period of the original's beat.

    The period is the lag of the highest peak in the original's autocorrelation. Multiples of a
    period are about as high as the period itself, so of peaks that nearly tie it is the shortest.
    """
    wanted, got = (_autocorrelation(envelopes(x).mean(0)) for x in (original, synthetic))
    first, last = (round(seconds * FRAME_RATE) for seconds in BEAT_SECONDS)
    last = min(last, len(wanted) // 2, len(got) // 2)
    if last < first:
        return np.nan
    heights = wanted[first : last + 1]
    # Ripples on the flank of a peak are not peaks, so each must be the highest near it.
    is_peak = (wanted == ndimage.maximum_filter1d(wanted, first + 1))[first : last + 1]
    highest = heights[is_peak].max(initial=0)
    tied = np.flatnonzero(is_peak & (heights >= NEAR_TIE * highest))
    return float(got[first + (tied[0] if len(tied) else heights.argmax())])


def _autocorrelation(x: Array) -> Array:
    """Each lag is divided by its overlap."""
    x = x.astype(np.float64) - x.mean()
    covariance = signal.correlate(x, x)[len(x) - 1 :] / np.arange(len(x), 0, -1)
    return ratio(covariance, covariance[0])


def tone(original: Array, synthetic: Array) -> float:
    """The correlation between the peaks of the two spectra."""
    if min(len(original), len(synthetic)) < TONE_SEGMENT:
        return np.nan
    one, other = (db - db.mean() for db in (_peaks_db(original), _peaks_db(synthetic)))
    return float(ratio(one @ other, np.linalg.norm(one) * np.linalg.norm(other)))


def _peaks_db(x: Array) -> Array:
    """Welch's spectrum, less its running median."""
    power = signal.welch(x, nperseg=min(TONE_SEGMENT, len(x)), nfft=TONE_SEGMENT)[1]
    db = 10 * np.log10(power + MIN_POWER * power.max())
    return np.asarray(db - ndimage.median_filter(db, TONE_MEDIAN))[TONE_BINS]


def impacts(original: Array, synthetic: Array, rate: int) -> float:
    """The whitened waveform's kurtosis over the original's, in dB. 0 is as sharp.

    Whitening is circular, so both ends are faded: the step between them would count as an impact.
    """

    def kurtosis(x: Array) -> float:
        x = x * signal.windows.tukey(len(x), 2 * FADE_SECONDS * rate / len(x))
        coarse_hz, power = signal.welch(x, rate, nperseg=round(IMPACT_SECONDS * rate))
        hz = fft.rfftfreq(len(x), 1 / rate)
        gain = (np.interp(hz, coarse_hz, power) + MIN_POWER * power.max()) ** -0.5
        white = fft.irfft(fft.rfft(x) * gain * (hz >= IMPACT_HZ[0]) * (hz <= IMPACT_HZ[1]), len(x))
        return float(np.mean(white**4) / np.mean(white**2) ** 2)

    return float(10 * np.log10(kurtosis(synthetic) / kurtosis(original)))


def copy(original: Array, synthetic: Array, rate: int) -> float:
    """How well each half second matches the best excerpt of the original waveform, on average."""
    size = round(PIECE_SECONDS * rate)
    pieces = synthetic[: len(synthetic) // size * size].reshape(-1, size)
    pieces = pieces[pieces.any(1)]
    if len(original) < size or not len(pieces):
        return np.nan
    running = np.r_[0, np.cumsum(original.astype(np.float64) ** 2)]
    energies = running[size:] - running[:-size]
    norms = np.sqrt(np.maximum(energies, MIN_POWER * running[-1]))
    best = [
        np.abs(signal.oaconvolve(original, piece[::-1], "valid") / norms).max()
        / np.linalg.norm(piece)
        for piece in pieces
    ]
    return float(np.mean(best))


def similarity_matrix(one: Array, other: Array, rate: int) -> Array:
    """Cosines between two spectrograms' frames (Caracalla 2019, 7.3). Copies are diagonals."""
    size = 2 * round(FRAME_SECONDS * rate / 2)

    def unit_frames(x: Array) -> Array:
        frames = sliding_window_view(x, size)[:: size // 2][:MAX_FRAMES]
        magnitudes = np.abs(fft.rfft(frames * signal.get_window("hann", size)))
        return ratio(magnitudes, np.linalg.norm(magnitudes, axis=1, keepdims=True))

    return np.asarray(unit_frames(one) @ unit_frames(other).T)


@dataclass(frozen=True)
class Residual:
    """`spectrum_db` is by Welch's method over 1 s, and has a value for each Hz."""

    samples: Array
    spectrum_db: Array

    @classmethod
    def of(cls, sound: Array) -> "Residual":
        """From mono samples at `RATE`."""
        levelled = sound[None] * (RMS / np.sqrt(np.mean(sound**2)))
        samples = np.concatenate(list(residual.pieces(SETTINGS, [levelled])))
        power = signal.welch(samples, RATE, nperseg=min(RATE, len(samples)), nfft=RATE)[1]
        return cls(samples, 10 * np.log10(power / power.max() + 1e-12))

    def peak_db(self) -> float:
        """How far the highest narrow peak stands above the spectrum around it."""
        return float(_peaks_db(self.samples).max())

    def slope_db(self) -> float:
        """The spectrum's slope for each octave, with each counting alike. Pink noise has -3."""
        hz = np.arange(SLOPE_HZ, JUDGED_HZ[1])
        return float(np.polyfit(np.log2(hz), self.spectrum_db[hz], 1, w=hz**-0.5)[0])

    def modelled_db(self, order: int) -> Array:
        """The all-pole model's spectrum, at the level that fits best."""
        db = 10 * np.log10(residual.power_spectrum(residual.fit([self.samples], order), RATE))
        return np.asarray(db + np.mean((self.spectrum_db - db)[slice(*JUDGED_HZ)]))

    def error_db(self, order: int) -> float:
        """The standard deviation of that model's errors."""
        return float(np.std((self.spectrum_db - self.modelled_db(order))[slice(*JUDGED_HZ)]))
