"""What is learned from a recording, and the endless collage that it gives.

Samples are (audio_channels, samples), at the recording's own rate and level.
"""

from functools import cache, cached_property, partial
from typing import Protocol

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.model import AuditoryModel
from soundtex_core.auditory.settings import CLASSES_OF_2011, Settings
from soundtex_core.granular import correction
from soundtex_core.granular.collage import Collage, Equaliser
from soundtex_core.granular.controls import Curve, Share
from soundtex_core.granular.events import Events, separate
from soundtex_core.granular.grains import (
    Grains,
    band_levels,
    broad_levels,
    is_silent,
    spectrogram,
)
from soundtex_core.granular.limiting import Limiter
from soundtex_core.granular.scattering import Scatter, wash_gain
from soundtex_core.signals.resampling import resample

WINDOW_SECONDS = 3.0, 8.0  # a block with its held ends is as long as the recording, within these
MAX_TARGET_SECONDS = 60  # of a recording that is measured as a whole
MIN_SECOND_CHANNEL = 1e-6  # of the first's power; with less, the recording is mono
MAX_EQUALISING_DB = 30

CLASSES = (*CLASSES_OF_2011, "rhythm")
_NARROW = Settings(classes=CLASSES)  # enough for a recording at 24 kHz or less
_WIDE = Settings(classes=CLASSES, sample_rate=48_000, cochlear_filters=36)


class Source(Protocol):
    """A `Collage`, or a mix of collages and events."""

    fade: int
    overlap: int

    def follow(self, before: Array) -> None: ...

    def take(self, samples: int, after: Array | None = None) -> Array: ...


class Texture:
    """A recording's grains and its statistics.

    With a `density`, the grains are of its bed alone, and its `events` are scattered over them that
    many times as often as they came. The statistics then no longer apply.

    `offset` is each audio channel's mean, and `mixing` the matrix from those channels to the
    model's. `window` is the samples corrected at once.
    """

    def __init__(self, recording: Array, rate: int, density: Curve | None = None) -> None:
        self.rate, self.density = rate, density
        self.limiter = Limiter(recording, rate)
        self.events: Events | None = None
        if density:
            recording, self.events = separate(recording, rate, min(density.values))
        self.offset = recording.mean(1, keepdims=True).astype(np.float32)
        self.grains = Grains.of(recording - self.offset, rate)
        self.model = AuditoryModel(_NARROW if rate <= 24_000 else _WIDE)
        self.mixing = _main_channels(_covariance(self.grains))
        self.window = round(float(np.clip(recording.shape[1] / rate, *WINDOW_SECONDS)) * rate)
        self._excerpt_target = cache(self._measure_excerpt)
        if self.limiter.is_near_ceiling:
            trial = Collage(self.grains, np.random.default_rng(0)).take(self.window)
            self.limiter.calibrate(trial)

    def source(self, rng: np.random.Generator) -> Source:
        """Start a new collage."""
        collage = self.collage(rng)
        if not (self.events and self.density):
            return collage
        return _Mix(collage, [(Scatter(self.events, self.rate, self.density, rng), None)])

    def collage(self, rng: np.random.Generator, equaliser: Equaliser | None = None) -> Collage:
        """Start a collage of the grains alone, with as much wash as the density calls for."""
        events, density = self.events, self.density
        if not (events and density):
            return Collage(self.grains, rng, equaliser)

        def gain(position: int, hz: Array) -> Array:
            wash = wash_gain(events, float(density.at(position)), hz)
            return wash * equaliser(position, hz) if equaliser else wash

        return Collage(self.grains, rng, gain)

    def gain(self, positions: Array) -> Array | float:
        """Return what the output is multiplied by at these samples."""
        return 1.0

    def target(self, window: Array, position: int) -> Statistics:
        """Return the statistics of the excerpt that is most like this stretch of collage.

        Those of the whole of a long recording would make every block the same, and so iron out
        its lulls and swells.
        """
        if len(self._excerpts) < 2:
            return self.whole_target()
        wanted = _summary(broad_levels(band_levels(window, self.rate, self.grains.power)))
        start = min(self._excerpts, key=lambda at: np.sum((self._excerpts[at] - wanted) ** 2))
        return self._excerpt_target(start, self.window)

    def whole_target(self) -> Statistics:
        """Return the statistics of the recording, or of the middle of a long one."""
        most = MAX_TARGET_SECONDS * self.rate
        if self.grains.samples.shape[1] <= most:
            return self._excerpt_target(0, most)
        starts = list(self._excerpts)
        start = starts[len(starts) // 2] - (most - self.window) // 2
        return self._excerpt_target(max(start, 0), most)

    @cached_property
    def _excerpts(self) -> dict[int, Array]:
        """The `_summary` of each excerpt that is not silent, by its first sample."""
        grains, frames = self.grains, self.window // self.grains.hop
        broad = broad_levels(grains.levels)
        spare = max(len(broad) - frames, 0)
        return {
            start * grains.hop: _summary(broad[start : start + frames])
            for start in np.linspace(0, spare, 1 + round(2 * spare / frames)).astype(int).tolist()
            if not is_silent(grains.samples[:, start * grains.hop :][:, : self.window])
        }

    def _measure_excerpt(self, start: int, samples: int) -> Statistics:
        excerpt = self.mixing @ self.grains.samples[:, start : start + samples]
        resampled = np.hstack(list(resample([excerpt], self.rate, self.model.rate)))
        return correction.target_of(self.model.settings, resampled)


class Blend(Texture):
    """A texture between two, whose `share` of the second may change with time.

    Both collages are equalised to a spectrum between the two, and mixed. The mix is given
    statistics between the two. The level goes evenly in dB.
    """

    def __init__(
        self, first: Array, second: Array, rate: int, share: Curve, density: Curve | None = None
    ) -> None:
        super().__init__(first, rate, density)
        self._level_ratio = float(second.std(1).mean() / first.std(1).mean())
        self._other, self._share = Texture(second / self._level_ratio, rate, density), share
        self.limiter.allow(second)
        both = self.grains, self._other.grains
        self.mixing = self._other.mixing = _main_channels(np.add(*map(_covariance, both)))
        if share.changes:
            seconds = np.clip(share.samples / 6 / rate, *WINDOW_SECONDS)
            self.window = round(float(seconds) * rate)
        size = 2 * (rate // 100)
        self._hz = np.fft.rfftfreq(size, 1 / rate)
        powers = (spectrogram(grains.samples, size, size).mean(0, float) for grains in both)
        self._powers = [power + 1e-9 * power.mean() for power in powers]

    def source(self, rng: np.random.Generator) -> Source:
        shares = self._first_share, self._share.at
        collages, layers = [], list[_Layer]()
        for index, (texture, share) in enumerate(zip((self, self._other), shares, strict=True)):
            collages.append(texture.collage(rng, partial(self._equalising_gain, index)))
            if texture.events and self.density:
                layers.append((Scatter(texture.events, self.rate, self.density, rng, share), None))
        return _Mix(collages[0], [(collages[1], shares[1]), *layers], shares[0])

    def gain(self, positions: Array) -> Array | float:
        return np.asarray(self._level_ratio ** self._share.at(positions), np.float32)

    def target(self, window: Array, position: int) -> Statistics:
        share = float(self._share.at(position + window.shape[1] // 2))
        return self.model.interpolate(self.whole_target(), self._other.whole_target(), share)

    def _first_share(self, positions: Array | int) -> Array:
        return 1 - self._share.at(positions)

    def _equalising_gain(self, index: int, position: int, hz: Array) -> Array:
        share, power = self._share.at(position), self._powers[index]
        between = self._powers[0] ** (1 - share) * self._powers[1] ** share
        gain = np.minimum(
            between / between.sum() * power.sum() / power, 10 ** (MAX_EQUALISING_DB / 10)
        )
        return np.asarray(np.sqrt(np.interp(hz, self._hz, gain * power.sum() / (gain @ power))))


_Layer = tuple[Collage | Scatter, Share | None]  # a sound, and the share of its power that is heard


class _Mix:
    """A collage with other layers over it. The collage makes the joins to what is held."""

    def __init__(self, first: Collage, others: list[_Layer], share: Share | None = None) -> None:
        self._first, self._layers, self._position = first, [(first, share), *others], 0
        self.fade, self.overlap, self.follow = first.fade, first.overlap, first.follow

    def take(self, samples: int, after: Array | None = None) -> Array:
        samples += 0 if after is None else self.overlap
        positions = self._position + np.arange(samples)
        self._position += samples
        parts = []
        for layer, share in self._layers:
            part = layer.take(samples)
            parts.append(part * np.sqrt(share(positions), dtype=np.float32) if share else part)
        mix: Array = np.sum(parts, 0)
        return mix if after is None else self._first.lead_into(mix, after)


def _summary(levels: Array) -> Array:
    return np.hstack([levels.mean(0), levels.std(0), levels.max(0) / 4])


def _covariance(grains: Grains) -> Array:
    return np.asarray(grains.samples @ grains.samples.T, np.float64)


def _main_channels(covariance: Array) -> Array:
    """Orthonormal rows that mix the audio channels into the one or two that the model measures."""
    powers, directions = np.linalg.eigh(covariance)
    if len(powers) == 1 or powers[-2] < MIN_SECOND_CHANNEL * powers[-1]:
        return np.asarray(directions.T[-1:], np.float32)
    return np.asarray(directions.T[-2:], np.float32)
