"""A control, such as the density of events, whose value may change along the new sound."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array

Share = Callable[[Array | int], Array]  # from 0 to 1, at samples of the new sound


@dataclass(frozen=True)
class Curve:
    """Goes through `values`, which are evenly spaced over `samples`, and then stays at the last.

    It eases in and out of each value. With `and_back` it reaches the last one halfway, and returns.
    A `geometric` curve moves by equal ratios, and any other by equal differences.
    """

    values: tuple[float, ...]
    samples: int = 1
    and_back: bool = False
    geometric: bool = False

    @property
    def changes(self) -> bool:
        return len(set(self.values)) > 1

    def at(self, positions: Array | int) -> Array:
        """Return the value at these samples."""
        done = np.clip(np.asarray(positions) / self.samples, 0, 1)
        if self.and_back:
            done = 1 - np.abs(1 - 2 * done)
        fraction, whole = np.modf(done * (len(self.values) - 1))
        place, places = whole + np.sin(np.pi / 2 * fraction) ** 2, np.arange(len(self.values))
        if self.geometric:
            return np.asarray(np.exp(np.interp(place, places, np.log(self.values))))
        return np.asarray(np.interp(place, places, self.values))
