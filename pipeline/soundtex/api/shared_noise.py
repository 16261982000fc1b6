"""A warning for two textures that were synthesized from the same noise.

Statistics in memory have no id to choose their noise, so one seed gives every texture the same.
That matters only to a program that holds both results, to mix them or to play one after the other.
So each is remembered for as long as the program keeps it, and no longer.
"""

from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from soundtex.errors import warn
from soundtex_core.arrays import Array, Statistics

MAX_CORRELATION = 0.2  # unrelated waveforms of a second or more stay far under it
MAX_COMPARED = 4  # of the latest results


class _HasAudio(Protocol):
    @property
    def audio(self) -> Array: ...


class _Origin(NamedTuple):
    seed: int
    spectrum: int  # a hash of the first statistic, which most edits of a texture leave alone


_ORIGINS: "WeakKeyDictionary[_HasAudio, _Origin]" = WeakKeyDictionary()


def warn_of_shared_noise(new: _HasAudio, seed: int, measured: Statistics) -> None:
    """Remember a result, and warn if the program still has another texture's that is like it."""
    spectrum = hash(next(iter(measured.values())).tobytes())
    others = [
        earlier
        for earlier, origin in list(_ORIGINS.items())
        if origin.seed == seed
        and origin.spectrum != spectrum
        and earlier.audio.shape == new.audio.shape
    ]
    _ORIGINS[new] = _Origin(seed, spectrum)
    likeness = max((_correlation(new.audio, o.audio) for o in others[-MAX_COMPARED:]), default=0)
    if likeness > MAX_CORRELATION:
        warn(
            "this started from the same noise as an earlier synthesis of another sound, since "
            f"both have the seed {seed}, and so their waveforms correlate. To mix or compare them, "
            "give each a seed of its own"
        )


def _correlation(one: Array, other: Array) -> float:
    return float(np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other)))
