"""A recording's events, scattered at random times and at a chosen density."""

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.granular.collage import MAX_DETUNING
from soundtex_core.granular.controls import Curve, Share
from soundtex_core.granular.events import Events

STEP_SECONDS = 0.01  # in which the density is taken as constant
GROUP = 4  # so many events fall at random in the time in which so many are due


class Scatter:
    """An endless layer of events, `density` times as frequent as they were, and times any `share`.

    All are played before any is played again, so none recurs more often than the others.
    """

    def __init__(
        self,
        events: Events,
        rate: int,
        density: Curve,
        rng: np.random.Generator,
        share: Share | None = None,
    ) -> None:
        self._events, self._rate, self._rng = events, rate, rng
        self._density, self._share = density, share
        self._position, self._expected = 0, 0.0  # samples taken, and the events due in them
        self._upcoming, self._drawn = np.zeros(0), 0  # times, in events due; how many are drawn
        self._deck = rng.permutation(len(events.sounds))
        self._dealt = 0
        self._pending = np.zeros((len(events.sounds[0]), 0), np.float32)  # what still rings

    def take(self, samples: int) -> Array:
        """Return the next samples, (audio_channels, samples)."""
        placed = [(start, self._varied(self._next_sound())) for start in self._starts(samples)]
        ends = [start + sound.shape[1] for start, sound in placed]
        room = max(max([samples, *ends]) - self._pending.shape[1], 0)
        layer = np.pad(self._pending, ((0, 0), (0, room)))
        for start, sound in placed:
            layer[:, start : start + sound.shape[1]] += sound
        self._pending = layer[:, samples:].copy()
        return layer[:, :samples]

    def _starts(self, samples: int) -> list[int]:
        """Return where events start within the next samples."""
        steps = np.linspace(0, samples, 2 + int(samples / (STEP_SECONDS * self._rate)))
        middles = self._position + (steps[:-1] + steps[1:]) / 2
        per_second = self._events.per_second * self._density.at(middles)
        if self._share:
            per_second = per_second * self._share(middles)
        expected = self._expected + np.r_[0, np.cumsum(per_second * np.diff(steps) / self._rate)]
        self._position, self._expected = self._position + samples, float(expected[-1])
        while self._drawn < self._expected:
            group = self._drawn + GROUP * np.sort(self._rng.random(GROUP))
            self._upcoming, self._drawn = np.r_[self._upcoming, group], self._drawn + GROUP
        is_due = self._upcoming < self._expected
        now, self._upcoming = self._upcoming[is_due], self._upcoming[~is_due]
        return list(np.interp(now, expected, steps).astype(int).tolist())

    def _next_sound(self) -> Array:
        if self._dealt == len(self._deck):
            # Each half is shuffled apart, so that no event comes twice running.
            halves = np.array_split(self._deck, 2)
            self._deck, self._dealt = np.hstack([self._rng.permutation(h) for h in halves]), 0
        self._dealt += 1
        return self._events.sounds[int(self._deck[self._dealt - 1])]

    def _varied(self, sound: Array) -> Array:
        """Play an event a little fast or slow, with either polarity."""
        size = fft.next_fast_len(sound.shape[1], real=True)
        new_size = round(size * (1 + MAX_DETUNING * self._rng.uniform(-1, 1)))
        spectra = fft.rfft(sound, size, norm="forward") * np.float32(self._rng.choice((-1, 1)))
        return np.asarray(fft.irfft(spectra, new_size, norm="forward"))


def wash_gain(events: Events, density: float, hz: Array) -> Array:
    """Return the bed's gain at each frequency. The power of its wash goes with the density."""
    return np.asarray(np.sqrt(1 + (density - 1) * np.interp(hz, events.wash_hz, events.wash)))
