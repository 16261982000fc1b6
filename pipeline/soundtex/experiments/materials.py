"""The whole sounds that stimuli are cut from: files, noises, and mixtures or sequences of those.

Each is a small value that a worker turns into mono samples.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from soundtex.errors import SoundtexError
from soundtex.experiments.artificial import modulated_noise
from soundtex.experiments.conditions import ConditionFields
from soundtex.sources.paths import AudioPath
from soundtex.sources.recordings import Excerpt, mono_samples
from soundtex_core.arrays import Array
from soundtex_core.signals.joining import following
from soundtex_core.signals.noise import matched_noise
from soundtex_core.synthesis.synthesize import noise_source


class Material(Protocol):
    def samples(self, rate: int) -> Array: ...

    def files(self) -> list[AudioPath]:
        """Those that it is made from."""


class Exemplar(NamedTuple):
    """One of a condition's sounds. An original has no seed."""

    source: str
    seed: int | None
    material: Material


@dataclass(frozen=True)
class Recorded:
    excerpt: Excerpt

    def samples(self, rate: int) -> Array:
        return mono_samples(self.excerpt, rate)

    def files(self) -> list[AudioPath]:
        return [self.excerpt.file]


@dataclass(frozen=True)
class MatchedNoise:
    """Noise with the spectrum of an excerpt."""

    excerpt: Excerpt
    source: str
    seed: int
    seconds: float

    def samples(self, rate: int) -> Array:
        size, rng = round(self.seconds * rate), noise_source(self.seed, self.source)
        return matched_noise(mono_samples(self.excerpt, rate), rate, size, rng)

    def files(self) -> list[AudioPath]:
        return [self.excerpt.file]


@dataclass(frozen=True)
class ModulatedNoise:
    rates_hz: tuple[float, ...]
    source: str
    seed: int
    seconds: float

    def samples(self, rate: int) -> Array:
        size, rng = round(self.seconds * rate), noise_source(self.seed, self.source)
        return modulated_noise(self.rates_hz, self.seed, size, rate, rng)

    def files(self) -> list[AudioPath]:
        return []


@dataclass(frozen=True)
class Mixture:
    """Sounds at one RMS, each with its gain, added up for as long as the shortest lasts."""

    parts: tuple[Material, ...]
    gains_db: tuple[float, ...]

    def samples(self, rate: int) -> Array:
        sounds = [part.samples(rate) for part in self.parts]
        size = min(map(len, sounds))
        levelled = map(_at_gain, (sound[:size] for sound in sounds), self.gains_db)
        return np.asarray(np.sum(list(levelled), 0))

    def files(self) -> list[AudioPath]:
        return [file for part in self.parts for file in part.files()]


@dataclass(frozen=True)
class Succession:
    """Sounds at one RMS, each with its gain, one after another with no click between them."""

    parts: tuple[Material, ...]
    gains_db: tuple[float, ...]
    durations: tuple[float | None, ...]

    def samples(self, rate: int) -> Array:
        pieces: list[Array] = []
        for part, gain_db, seconds in zip(self.parts, self.gains_db, self.durations, strict=True):
            whole = _at_gain(part.samples(rate), gain_db)[None]
            size = whole.shape[1] if seconds is None else round(seconds * rate)
            if size > whole.shape[1]:
                raise SoundtexError(f"a part of {whole.shape[1] / rate:g} s is under {seconds:g} s")
            # A recording is no loop, so its own start, reversed, stands in for what came before it.
            past = 2 * whole[:, :1] - whole[:, :0:-1]
            piece = whole[:, :size]
            pieces.append(following(pieces[-1], piece, past, rate) if pieces else piece)
        return np.asarray(np.hstack(pieces)[0])

    def files(self) -> list[AudioPath]:
        return [file for part in self.parts for file in part.files()]


def _at_gain(samples: Array, gain_db: float) -> Array:
    if not samples.any():
        raise SoundtexError("one of its parts is silent")
    return np.asarray(samples * 10 ** (gain_db / 20) / np.sqrt(np.mean(samples**2)))


def by_sound(exemplars: Sequence[Exemplar]) -> dict[str, list[Exemplar]]:
    found: dict[str, list[Exemplar]] = {}
    for exemplar in exemplars:
        found.setdefault(exemplar.source, []).append(exemplar)
    return found


def with_seed(exemplars: Sequence[Exemplar], seed: int | None) -> Exemplar:
    """Pick the one of a sound's exemplars that has this seed. Failing that, they take turns."""
    same = (exemplar for exemplar in exemplars if exemplar.seed == seed)
    return next(same, exemplars[(seed or 0) % len(exemplars)])


def combined(fields: ConditionFields, parts: Sequence[Sequence[Exemplar]]) -> Iterator[Exemplar]:
    """Make a mixture or a sequence for each sound that has every part, with each of their seeds."""
    count, grouped = len(parts), [by_sound(part) for part in parts]
    gains_db = _one_each(fields.gains_db or (0.0,), count)
    for source in (source for source in grouped[0] if all(source in part for part in grouped)):
        seeds = {exemplar.seed for part in grouped for exemplar in part[source]}
        for seed in sorted(seeds - {None} or seeds, key=lambda seed: seed or 0):
            materials = tuple(with_seed(part[source], seed).material for part in grouped)
            if fields.kind == "mixture":
                yield Exemplar(source, seed, Mixture(materials, gains_db))
            else:
                durations = _one_each(fields.durations, count) if fields.durations else None
                sequence = Succession(materials, gains_db, durations or (None,) * count)
                yield Exemplar(source, seed, sequence)


def _one_each(values: tuple[float, ...], count: int) -> tuple[float, ...]:
    return values * count if len(values) == 1 else values
