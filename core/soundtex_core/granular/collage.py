"""Grains in a new order, each one varied, and joined into one waveform."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.granular.grains import Grains, band_levels
from soundtex_core.granular.order import Order

FADE_SECONDS = 0.012, 0.03  # with no sustained tone, and with one
PHASE_SECONDS = 0.06  # of overlap, over which the phases of two sounds' tones are compared
MARGIN_SECONDS = 0.12  # on each side of a grain, for that and for its filter to ring in
GLIDE_SECONDS, GLIDE_STEPS = 0.4, 6  # tones drift into phase with a sound that must follow

# How each use of a grain differs from the recording. The knots are half an octave apart.
MAX_DETUNING = 0.03  # half a semitone
KNOTS_HZ = 40 * 2 ** np.arange(0, 10, 0.5)
COLOUR_DB = 0.5  # the deviation of the gain at a knot
MAX_PHASE_STEP = 1.5  # radians: the deviation of the phase from one knot to the next
DELAY_SECONDS = 0.0007, 0.002  # the most deviation of the group delay: at an onset, and elsewhere


# Gives a gain for each frequency in Hz, for the grain that starts at a given sample of the collage.
Equaliser = Callable[[int, Array], Array]


class Collage:
    """An endless waveform made of a recording's grains. Samples are (audio_channels, samples).

    `anywhere` is as in `Order`.
    """

    def __init__(
        self,
        grains: Grains,
        rng: np.random.Generator,
        equaliser: Equaliser | None = None,
        *,
        anywhere: bool = False,
    ) -> None:
        self._grains, self._rng, self._equaliser = grains, rng, equaliser
        self._order = Order(grains, rng, anywhere)
        self.fade = round(float(np.interp(grains.tonality, (0, 1), FADE_SECONDS)) * grains.rate)
        self.overlap = round(PHASE_SECONDS * grains.rate)
        self._margin = round(MARGIN_SECONDS * grains.rate)
        # What is made and not yet taken. Its last `fade` samples await the next grain.
        self._pending = np.zeros((len(grains.samples), self.fade), np.float32)
        self._lead_in = self.fade  # samples of the first fade in, which are dropped
        self._position = 0  # of the next grain in the collage, in samples
        self._last_end: Array | None = None  # the last `overlap` samples, before they were faded

    def follow(self, before: Array) -> None:
        """Go on from `before` in level, beat and phase, starting `fade` samples from its end."""
        grains = self._grains
        whole = before[:, before.shape[1] % grains.hop :]
        self._order.follow(band_levels(whole, grains.rate, grains.power))
        self._last_end = before[:, -self.overlap :]
        self._pending = before[:, -self.fade :] * fade_in(self.fade)[::-1]
        self._lead_in = 0

    def take(self, samples: int, after: Array | None = None) -> Array:
        """Return the next samples. With `after`, `fade` more follow, which replace its first."""
        if after is None:
            return self._take(samples, None)
        levels = band_levels(after, self._grains.rate, self._grains.power)
        return self.lead_into(self._take(samples + self.overlap, levels), after)

    def lead_into(self, sound: Array, after: Array) -> Array:
        """Fade from a sound into `after`, which starts `overlap` samples before its end."""
        join, rate = sound.shape[1] - self.overlap, self._grains.rate
        start = max(join - round(GLIDE_SECONDS * rate), 0)
        size = fft.next_fast_len(sound.shape[1] - start + 2 * self._margin, real=True)
        if self._grains.tonality:
            turn = self._tones(size) * _phase_lead(after[:, : self.overlap], sound[:, join:], size)
            right = size - self._margin - sound.shape[1] + start
            spectra = fft.rfft(self._tapered(_padded(sound[:, start:], self._margin, right)))
            progress = np.minimum(np.arange(sound.shape[1] - start) / max(join - start, 1), 1)
            for step in range(1, GLIDE_STEPS + 1):
                change = fft.irfft(spectra * (np.exp(1j * turn * step / GLIDE_STEPS) - 1), size)
                share = np.maximum(1 - np.abs(progress * GLIDE_STEPS - step), 0)
                sound[:, start:] += change[:, self._margin : size - right] * share
        joined = crossfaded(sound[:, : join + self.fade], after[:, : self.fade], self.fade)
        around = self._tapered(_padded(sound[:, start:], self._margin, self._margin))
        joined[:, join:] -= self._crossfade_excess(around, self._margin + join - start)
        return joined

    def _take(self, samples: int, after_levels: Array | None) -> Array:
        """Add grains until there are enough samples, and hand those over."""
        grains = self._grains
        missing = samples + self._lead_in + self.fade - self._pending.shape[1]
        if missing > 0:
            order = self._order.draw(-(-missing // grains.hop), after_levels)
            at = self._pending.shape[1]
            added = int(np.diff(grains.cuts)[order].sum()) * grains.hop
            self._pending = np.pad(self._pending, ((0, 0), (0, added)))
            for run in np.split(order, np.flatnonzero(np.diff(order) != 1) + 1):
                piece = self._varied(run[0], run[-1] + 1)
                self._pending[:, at - self.fade :][:, : piece.shape[1]] += piece
                at += piece.shape[1] - self.fade
        taken = self._pending[:, self._lead_in : self._lead_in + samples]
        self._pending, self._lead_in = self._pending[:, self._lead_in + samples :].copy(), 0
        return taken

    def _varied(self, first: int, stop: int) -> Array:
        """Return consecutive grains, varied, after `fade` samples that overlap those before.

        A fade ends at the cut, so it never dulls an onset.
        """
        grains, margin, fade = self._grains, self._margin, self.fade
        length = int(grains.cuts[stop] - grains.cuts[first]) * grains.hop
        size = fft.next_fast_len(length + 2 * margin, real=True)
        spectra, tones = self._detuned(first, stop, size), self._tones(size)
        hz = fft.rfftfreq(size, 1 / grains.rate)
        db, phase = self._random_filter(hz, bool(grains.at_onset[first:stop].any()))
        gain = 10 ** (db * (1 - tones) / 20)
        if self._equaliser:
            gain *= self._equaliser(self._position, hz)
        if self._last_end is not None and grains.tonality:
            lead_in = fft.irfft(spectra, size)[:, margin - self.overlap : margin]
            needed = _phase_lead(self._last_end, lead_in, size) - phase
            phase += tones * np.angle(np.exp(1j * needed))
        varied = fft.irfft(spectra * (gain * np.exp(1j * phase)).astype(np.complex64), size)

        self._position += length
        self._last_end = varied[:, margin + length - self.overlap : margin + length]
        piece: Array = varied[:, margin - fade : margin + length].copy()
        piece[:, :fade] = piece[:, :fade] * fade_in(fade) - self._crossfade_excess(
            varied, margin - fade
        )
        piece[:, -fade:] *= fade_in(fade)[::-1]
        return piece

    def _crossfade_excess(self, sound: Array, start: int) -> Array | float:
        """Return what a crossfade from `start` has too much of.

        Its ramps add to 1 in power, as suits unrelated sounds. But the tones have been put in
        phase, so they add in amplitude, and would swell by 3 dB.
        """
        if not self._grains.tonality:
            return 0.0
        size, ramp = sound.shape[1], fade_in(self.fade)
        tones = fft.irfft(fft.rfft(sound) * self._tones(size), size)
        return np.asarray(tones[:, start : start + self.fade] * (ramp + ramp[::-1] - 1))

    def _tones(self, size: int) -> Array:
        """Return how tonal each bin of a real FFT is, from 0 to 1: see `Grains.tones`."""
        tones = self._grains.tones
        at = np.interp(fft.rfftfreq(size), np.linspace(0, 0.5, len(tones)), tones)
        return np.asarray(at, np.float32)

    def _detuned(self, first: int, stop: int, size: int) -> Array:
        """Return the spectra of the grains, played a little fast or slow, with margins."""
        grains = self._grains
        start, end = (int(grains.cuts[cut]) * grains.hop for cut in (first, stop))
        detuning = MAX_DETUNING * (1 - grains.resonance) * self._rng.uniform(-1, 1)
        bounded = grains.at_onset[stop] or stop == len(grains)
        if bounded:  # played faster it would run past its end, so it starts a little early
            detuning = min(detuning, grains.hop / (end - start))
            start -= max(round(detuning * (end - start)), 0)
        source_size = round(size * (1 + detuning))
        start -= round(self._margin * source_size / size)
        piece, early = grains.samples[:, max(start, 0) : start + source_size], max(-start, 0)
        piece = self._tapered(_padded(piece, early, source_size - early - piece.shape[1]))
        if grains.at_onset[stop]:  # or the filter would ring with that onset beforehand
            beyond, ramp = piece[:, end - start :], fade_in(2 * grains.hop)[::-1]
            beyond *= np.pad(ramp, (0, beyond.shape[1]))[: beyond.shape[1]]
        spectra = fft.rfft(piece)[:, : size // 2 + 1] * np.float32(size / source_size)
        return np.pad(spectra, ((0, 0), (0, size // 2 + 1 - spectra.shape[1])))

    def _tapered(self, sound: Array) -> Array:
        """Fade both ends, in place, so that a circular filter meets no step."""
        ramp = fade_in(self._margin - self.overlap)
        sound[:, : len(ramp)] *= ramp
        sound[:, -len(ramp) :] *= ramp[::-1]
        return sound

    def _random_filter(self, hz: Array, has_onset: bool) -> tuple[Array, Array]:
        """A gain in dB and a phase, so smooth over frequency that an onset stays sharp."""
        delay, knots_hz = DELAY_SECONDS[not has_onset], KNOTS_HZ
        db = np.interp(hz, KNOTS_HZ, COLOUR_DB * self._rng.standard_normal(len(KNOTS_HZ)))
        # A grain that is used again must differ from its earlier uses too, which takes more knots.
        if self._position > self._grains.samples.shape[1]:
            knots_hz = np.union1d(KNOTS_HZ, np.arange(0, hz[-1], 1 / (4 * delay))[1:])
        deviations = np.minimum(2 * np.pi * delay * np.diff(knots_hz, prepend=0), MAX_PHASE_STEP)
        knots = np.cumsum(deviations * self._rng.standard_normal(len(knots_hz)))
        polarity = np.pi * self._rng.integers(2)
        return db, np.interp(hz, np.r_[0, knots_hz], np.r_[0, knots]) + polarity


def fade_in(samples: int) -> Array:
    """Vorbis's ramp, which has no corner to click. Its square and its reverse's add to 1."""
    rising = np.sin(np.pi / 2 * (np.arange(samples) + 0.5) / samples) ** 2
    return np.asarray(np.sin(np.pi / 2 * rising), np.float32)


def crossfaded(first: Array, second: Array, fade: int) -> Array:
    """Join two unrelated sounds, which overlap by `fade` samples."""
    ramp = fade_in(fade)
    middle = first[:, -fade:] * ramp[::-1] + second[:, :fade] * ramp
    return np.hstack([first[:, :-fade], middle, second[:, fade:]])


def _padded(sound: Array, before: int, after: int) -> Array:
    return np.pad(sound, ((0, 0), (before, after)), "reflect")


def _phase_lead(one: Array, other: Array, size: int) -> Array:
    """How far each frequency of one stretch is ahead of another's, in radians."""
    window = np.hanning(one.shape[1]).astype(np.float32)
    products = fft.rfft(one * window, size) * fft.rfft(other * window, size).conj()
    return np.asarray(np.angle(products.sum(0)))
