"""A synthesis that starts from a given sound, and may hold stretches of it as they are.

The samples that are not held are *free*. They are put end to end and synthesized as one loop, so
it is they that have the target's statistics. They then go back between the held stretches.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol, runtime_checkable

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.errors import OptionError
from soundtex_core.model import Model, Objective
from soundtex_core.signals.joining import following, leading_into

MIN_FREE_SECONDS = 0.25
Hold = tuple[tuple[float, float], ...]  # stretches, from and to, in seconds


@runtime_checkable
class StartsFromSounds(Protocol):
    """An `Objective` whose variables can be found from a sound."""

    def start_from(self, sound: Array, rng: np.random.Generator) -> Array:
        """The variables for about this loop, (audio_channels, samples), which is at any level."""


def require_can_start(model: Model, method: str | None) -> None:
    """Refuse a start for a model or a method that makes its own."""
    if model.configuration()["kind"] == "granular":
        raise OptionError(
            "this model starts from a collage of the recording's own grains, so it takes no start"
        )
    if method not in (None, model.methods[0]):
        raise OptionError(f"the method {method} starts from noise: leave method or start out")


def held_samples(hold: Iterable[tuple[float, float]], samples: int, rate: int) -> Array:
    """Mark the samples that are held, and refuse stretches that leave too little to synthesize."""
    held = np.zeros(samples, bool)
    for begin, end in hold:
        if not 0 <= begin < end <= (samples + 0.5) / rate:
            raise OptionError(
                f"hold has {begin:g} to {end:g} s, which is no stretch of {samples / rate:g} s"
            )
        held[round(begin * rate) : round(end * rate)] = True
    if (free := np.sum(~held) / rate) < MIN_FREE_SECONDS:
        raise OptionError(
            f"hold leaves {free:g} s to synthesize, and the least is {MIN_FREE_SECONDS} s"
        )
    return held


@dataclass(frozen=True, eq=False)
class Start:
    """The `sound` to start from, (audio_channels, samples), and which samples are `held`.

    `held` is as long as the synthesis. Where `sound` is shorter, the rest starts from noise.
    """

    sound: Array
    held: Array
    rate: int

    @classmethod
    def of(cls, sound: Array, hold: Hold, samples: int, rate: int) -> "Start":
        held = held_samples(hold, samples, rate)
        if held[sound.shape[1] :].any():
            raise OptionError(
                f"hold goes on to {max(end for _, end in hold):g} s, and the start has only "
                f"{sound.shape[1] / rate:g} s"
            )
        return cls(sound[:, :samples], held, rate)

    @property
    def free_samples(self) -> int:
        return int(np.sum(~self.held))

    @property
    def held_rms(self) -> float:
        return float(np.sqrt(np.mean(self.sound[:, self.held[: self.sound.shape[1]]] ** 2)))

    def variables(self, objective: Objective, rng: np.random.Generator) -> Array:
        """The starting variables of an objective that was posed for `free_samples`."""
        if not isinstance(objective, StartsFromSounds):
            raise OptionError("this model synthesizes only from noise, so it takes no start")
        given = self.sound[:, ~self.held[: self.sound.shape[1]]]
        if not given.any():
            return objective.start(rng)
        if missing := self.free_samples - given.shape[1]:
            noise = objective.waveform(objective.start(rng))[:, -missing:]
            given = np.hstack([with_channels(given, len(noise)), noise * given.std() / noise.std()])
        return objective.start_from(given, rng)

    def around(self, loop: Array) -> Array:
        """Put the free samples, at their final level, between those that are held.

        Each join is made on its free side. The last sample joins the first, so this is a loop too.
        """
        if not self.held.any():
            return loop
        whole = np.zeros((len(loop), len(self.held)))
        whole[:, : self.sound.shape[1]] = with_channels(self.sound, len(loop))
        whole[:, ~self.held] = loop
        edges = [0, *np.flatnonzero(np.diff(self.held)) + 1, len(self.held)]
        stretches = [slice(*pair) for pair in pairwise(edges)]
        for before, stretch, after in zip(
            stretches[-1:] + stretches[:-1], stretches, stretches[1:] + stretches[:1], strict=True
        ):
            if self.held[stretch.start]:
                continue
            begin, end = (np.sum(~self.held[:at]) for at in (stretch.start, stretch.stop))
            if self.held[before.start]:
                past = np.roll(loop, -begin, 1)
                whole[:, stretch] = following(whole[:, before], whole[:, stretch], past, self.rate)
            if self.held[after.start]:
                future = np.roll(loop, -end, 1)
                whole[:, stretch] = leading_into(
                    whole[:, stretch], whole[:, after], future, self.rate
                )
        return whole


def with_channels(sound: Array, audio_channels: int) -> Array:
    """Mix a sound down, or repeat a mono one, to have so many audio channels."""
    if len(sound) == audio_channels:
        return sound
    return np.repeat(sound.mean(0, keepdims=True), audio_channels, 0)
