"""A texture of any length, made block by block (Caracalla 2019, 8.2.4).

Each block is a stretch of collage, which is given the recording's statistics while the end of the
block before it is held fixed. A gap, or the join of a loop, holds what follows fixed as well.

Samples are (audio_channels, samples), at the recording's own rate and level.
"""

from collections import deque
from collections.abc import Iterator
from functools import cache, partial, reduce
from itertools import repeat
from typing import Protocol

import numpy as np
from scipy import ndimage, signal

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.model import AuditoryModel
from soundtex_core.auditory.settings import CLASSES_OF_2011, Settings
from soundtex_core.granular import correction
from soundtex_core.granular.collage import Collage, crossfaded
from soundtex_core.granular.grains import (
    MAX_SECONDS,
    MIN_SECONDS,
    Grains,
    band_levels,
    broad_levels,
    check_length,
)
from soundtex_core.granular.lulls import lull_around
from soundtex_core.model import imposed_statistics
from soundtex_core.signals.resampling import resample
from soundtex_core.signals.transforms import irfft, rfft
from soundtex_core.synthesis.lbfgs import descend

__all__ = [
    "MAX_SECONDS",
    "MIN_SECONDS",
    "Texture",
    "Transition",
    "check_length",
    "endless",
    "filling",
    "is_silent",
    "looping",
    "span",
]

ITERATIONS = 20
WINDOW_SECONDS = 3.0, 8.0  # a block with its held ends is as long as the recording, within these
HELD_SECONDS = 1.0
TAIL_SECONDS = 0.2  # of a block, which the next one corrects again
MIN_START_SNR_DB = 8.0  # an envelope SNR; a block that starts no higher is left uncorrected
FULL_SCALE, LIMITER_SECONDS = 0.999, 0.002
MIN_SECOND_CHANNEL = 1e-6  # of the first's power; with less, the recording is mono
MAX_EQUALISING_DB = 30

_CLASSES = (*CLASSES_OF_2011, "rhythm")
_NARROW = Settings(classes=_CLASSES)  # enough for a recording at 24 kHz or less
_WIDE = Settings(classes=_CLASSES, sample_rate=48_000, cochlear_filters=36)


class _Source(Protocol):
    """A `Collage`, or a mix of two."""

    fade: int
    overlap: int

    def follow(self, before: Array) -> None: ...

    def take(self, samples: int, after: Array | None = None) -> Array: ...


class Texture:
    """What is learned from a recording: its grains and its statistics.

    `offset` is each audio channel's mean, and `mixing` the matrix from those channels to the
    model's. `window` is the samples corrected at once, and `ceiling` the highest peak allowed.
    """

    def __init__(self, recording: Array, rate: int, mixing: Array | None = None) -> None:
        self.rate, self.offset = rate, recording.mean(1, keepdims=True).astype(np.float32)
        self.grains = Grains.of(recording - self.offset, rate)
        self.ceiling = max(FULL_SCALE, float(np.abs(recording).max()))
        self.model = AuditoryModel(_NARROW if rate <= 24_000 else _WIDE)
        self.mixing = _main_channels(self.grains.samples) if mixing is None else mixing
        self.window = round(float(np.clip(recording.shape[1] / rate, *WINDOW_SECONDS)) * rate)
        self._excerpt_target = cache(self._measure_excerpt)

    def source(self, rng: np.random.Generator) -> _Source:
        """Start a new collage."""
        return Collage(self.grains, rng)

    def gain(self, positions: Array) -> Array | float:
        """Return what the output is multiplied by at these samples."""
        return 1.0

    def target(self, window: Array, position: int) -> Statistics:
        """Return the statistics of the excerpt that is most like this stretch of collage.

        Those of the whole of a long recording would make every block the same, and so iron out
        its lulls and swells.
        """

        def summary(levels: Array) -> Array:
            return np.hstack([levels.mean(0), levels.std(0)])

        grains, frames = self.grains, self.window // self.grains.hop
        broad = broad_levels(grains.levels)
        spare = max(len(broad) - frames, 0)
        starts = np.linspace(0, spare, 1 + round(2 * spare / frames)).astype(int).tolist()
        starts = [
            s
            for s in starts
            if not is_silent(grains.samples[:, s * grains.hop :][:, : self.window])
        ]
        if len(starts) < 2:
            return self._excerpt_target(0, None)
        wanted = summary(broad_levels(band_levels(window, self.rate, grains.power)))
        start = min(starts, key=lambda s: np.sum((summary(broad[s : s + frames]) - wanted) ** 2))
        return self._excerpt_target(start * grains.hop, start * grains.hop + self.window)

    def _measure_excerpt(self, start: int, stop: int | None) -> Statistics:
        excerpt = self.mixing @ self.grains.samples[:, start:stop]
        resampled = np.hstack(list(resample([excerpt], self.rate, self.model.rate)))
        return correction.target_of(self.model.settings, resampled)


class Transition(Texture):
    """One texture that turns into another in `samples`, and with `and_back` returns in that time.

    Both collages are equalised to a spectrum between the two, and mixed. The mix is given
    statistics between the two. The level goes evenly in dB.
    """

    def __init__(
        self, first: Array, second: Array, rate: int, samples: int, and_back: bool
    ) -> None:
        self._level_ratio = float(second.std(1).mean() / first.std(1).mean())
        centred = [x - x.mean(1, keepdims=True) for x in (first, second / self._level_ratio)]
        super().__init__(first, rate, _main_channels(np.hstack(centred)))
        self._other = Texture(centred[1], rate, self.mixing)
        self._samples, self._and_back = samples, and_back
        self.ceiling = max(self.ceiling, float(np.abs(second).max()))
        self.window = round(float(np.clip(samples / 6 / rate, *WINDOW_SECONDS)) * rate)
        (self._hz, one), (_, other) = (signal.welch(x, rate, nperseg=rate // 50) for x in centred)
        self._powers = [p.mean(0) + 1e-9 * p.mean() for p in (one, other)]

    def share(self, positions: Array | int) -> Array:
        """Return how far the change has gone at these samples, from 0 to 1."""
        done = np.clip(np.asarray(positions) / self._samples, 0, 1)
        return np.asarray(np.sin(np.pi * done / (1 if self._and_back else 2)) ** 2)

    def source(self, rng: np.random.Generator) -> _Source:
        collages = (
            Collage(texture.grains, rng, partial(self._equalising_gain, index))
            for index, texture in enumerate((self, self._other))
        )
        return _Mix(self, *collages)

    def gain(self, positions: Array) -> Array | float:
        return np.asarray(self._level_ratio ** self.share(positions), np.float32)

    def target(self, window: Array, position: int) -> Statistics:
        one, other = (texture._excerpt_target(0, None) for texture in (self, self._other))
        return self.model.interpolate(
            one, other, float(self.share(position + window.shape[1] // 2))
        )

    def _equalising_gain(self, index: int, position: int, hz: Array) -> Array:
        share, power = self.share(position), self._powers[index]
        between = self._powers[0] ** (1 - share) * self._powers[1] ** share
        gain = np.minimum(
            between / between.sum() * power.sum() / power, 10 ** (MAX_EQUALISING_DB / 10)
        )
        return np.asarray(np.sqrt(np.interp(hz, self._hz, gain * power.sum() / (gain @ power))))


class _Mix:
    """Two collages at once, in the shares that a transition gives them."""

    def __init__(self, transition: Transition, first: Collage, second: Collage) -> None:
        self._transition, self._first, self._second, self._position = transition, first, second, 0
        self.fade, self.overlap, self.follow = first.fade, first.overlap, first.follow

    def take(self, samples: int, after: Array | None = None) -> Array:
        samples += 0 if after is None else self.overlap
        share = self._transition.share(self._position + np.arange(samples)).astype(np.float32)
        self._position += samples
        mix = (
            self._first.take(samples) * np.sqrt(1 - share) + self._second.take(samples) * share**0.5
        )
        return mix if after is None else self._first.lead_into(mix, after)


def is_silent(samples: Array) -> bool:
    """Tell whether every audio channel is constant."""
    return not np.ptp(samples, axis=1).any()


def endless(texture: Texture, rng: np.random.Generator) -> Iterator[Array]:
    """Yield blocks without end."""
    return _blocks(texture, texture.source(rng), rng)


def looping(texture: Texture, samples: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield `samples` in all, whose end leads into their start."""
    source = texture.source(rng)
    head = source.take(max(min(round(HELD_SECONDS * texture.rate), samples // 4), source.overlap))
    head = _limited(head, texture)
    yield _finished(head[:, source.fade :], texture, source.fade)
    yield from _blocks(texture, source, rng, samples, head, head, head.shape[1])


def filling(
    material: list[Array],
    rate: int,
    before: Array,
    samples: int,
    after: Array,
    rng: np.random.Generator,
) -> tuple[int, Iterator[Array]]:
    """Return how many samples before a gap are replaced too, and the blocks from there on.

    They run as far into `after`. Either side may be short, or empty. The texture is learned from
    the stretches of `material`, or for a gap in a long lull, from that lull alone. If those are
    silent, so is the gap.
    """
    check_length(sum(piece.shape[1] for piece in material), rate)
    if lull := lull_around(before, samples, after, rate):
        before, after = material = list(lull)
    fade = round(correction.JOIN_SECONDS * rate)
    material = [piece for piece in material if piece.shape[1] > 2 * fade]
    if is_silent(whole := np.hstack(material)):
        return 0, span(repeat(whole), 0, samples)
    offset = whole.mean(1, keepdims=True)
    pieces = (piece - offset for piece in material)
    texture = Texture(reduce(partial(crossfaded, fade=fade), pieces) + offset, rate)
    source = texture.source(rng)
    early, late = (min(side.shape[1], source.fade) for side in (before, after))
    before, after = (np.asarray(side - texture.offset, np.float32) for side in (before, after))
    if early:
        before = np.pad(before, ((0, 0), (max(source.overlap - before.shape[1], 0), 0)), "reflect")
        source.follow(before)
    if late:
        after = np.pad(after, ((0, 0), (0, max(source.overlap - after.shape[1], 0))), "reflect")
    lead = source.fade if early else 0
    held = before[:, : before.shape[1] - lead]
    blocks = _blocks(texture, source, rng, lead + samples, held, after if late else None)
    return early, span(blocks, lead - early, early + samples + late)


def span(blocks: Iterator[Array], start: int, samples: int) -> Iterator[Array]:
    """Yield `samples` of a stream, from `start`."""
    for block in blocks:
        part, start = block[:, start : start + samples], max(start - block.shape[1], 0)
        samples -= part.shape[1]
        yield part
        if not samples:
            return


def _blocks(
    texture: Texture,
    source: _Source,
    rng: np.random.Generator,
    samples: int = 0,
    before: Array | None = None,
    after: Array | None = None,
    position: int = 0,
) -> Iterator[Array]:
    """Go on from `position` to `samples` and fade into `after`; or without that, for ever."""
    tail, kept = (round(seconds * texture.rate) for seconds in (TAIL_SECONDS, HELD_SECONDS))
    pending = np.zeros((len(texture.offset), 0), np.float32)
    held = pending if before is None else before
    while after is None or samples - position > texture.window:
        held = held[:, -kept:]
        new = source.take(texture.window - held.shape[1] - pending.shape[1])
        free = _correct(texture, held, np.hstack([pending, new]), held[:, :0], position, rng)
        block, pending = free[:, :-tail], free[:, -tail:]
        yield _finished(block, texture, position)
        held, position = np.hstack([held, block]), position + block.shape[1]
    free = np.hstack([pending, source.take(samples - position - pending.shape[1], after)])
    kept = max(kept, (texture.window - free.shape[1]) // 2)
    free = _correct(texture, held[:, -kept:], free, after[:, source.fade : kept], position, rng)
    yield _finished(free, texture, position)


def _finished(block: Array, texture: Texture, position: int) -> Array:
    """Apply the texture's gain and constant offset to a block that starts at `position`."""
    return np.asarray(block * texture.gain(position + np.arange(block.shape[1])) + texture.offset)


def _correct(
    texture: Texture,
    before: Array,
    free: Array,
    after: Array,
    position: int,
    rng: np.random.Generator,
) -> Array:
    """Return `free`, changed so that it and the samples held on each side have the statistics."""
    settings, rate = texture.model.settings, texture.rate
    window = np.hstack([before, free, after])
    start, join = before.shape[1], round(correction.JOIN_SECONDS * rate)
    size = correction.loop_samples(
        settings, (window.shape[1] - join) * settings.sample_rate // rate
    )
    length = round(size * rate / settings.sample_rate)
    loop = correction.as_loop(window[:, : length + join], rate)
    first, stop = max(start, join), min(start + free.shape[1], length)
    if np.mean(loop**2) > 1e-8 * texture.grains.power and first < stop:
        # A short gap cannot mend the autocorrelation of all around it, and is spoilt by trying.
        mostly_free = 2 * (stop - first) > length
        objective = correction.CollageObjective(
            settings,
            texture.target(window, position - start),
            size,
            imposed_statistics(texture.model, _CLASSES if mostly_free else CLASSES_OF_2011),
            map,
            make_collage=lambda rng: _resampled_loop(texture.mixing @ loop, size),
            iterations=ITERATIONS,
            free=slice(first * size // length, stop * size // length),
        )
        variables = objective.start(rng)
        objective.evaluate(variables)
        # A lull in a sparse sound has none of its events. Imposing them would make bursts of noise.
        if min(objective.snr()[name] for name in ("env_mean", "env_var")) > MIN_START_SNR_DB:
            *_, variables = variables, *deque(descend(objective, variables), maxlen=1)
            window[:, first:stop] += objective.change(variables, loop, rate)[:, first:stop]
    return _limited(window[:, start : start + free.shape[1]], texture, position)


def _resampled_loop(loop: Array, size: int) -> Array:
    if loop.shape[1] == size:
        return loop
    return irfft(rfft(loop, norm="forward"), size, norm="forward")


def _limited(sound: Array, texture: Texture, position: int = 0) -> Array:
    """Turn down the few milliseconds around any peak that would clip."""
    ceiling = texture.ceiling - np.abs(texture.offset).max()
    peaks = np.abs(sound).max(0) * texture.gain(position + np.arange(sound.shape[1])) / ceiling
    if peaks.max() <= 1:
        return sound
    width = round(LIMITER_SECONDS * texture.rate) | 1
    gain = ndimage.minimum_filter1d(1 / np.maximum(peaks, 1), 2 * width - 1)
    return np.asarray(
        sound * ndimage.uniform_filter1d(ndimage.uniform_filter1d(gain, width), width)
    )


def _main_channels(samples: Array) -> Array:
    """Orthonormal rows that mix the audio channels into the one or two that the model measures."""
    powers, directions = np.linalg.eigh((samples @ samples.T).astype(np.float64))
    if len(samples) == 1 or powers[-2] < MIN_SECOND_CHANNEL * powers[-1]:
        return np.asarray(directions.T[-1:], np.float32)
    return np.asarray(directions.T[-2:], np.float32)
