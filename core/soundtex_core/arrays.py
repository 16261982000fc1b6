"""Array types, and the guarded division that the statistics share."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Statistics: TypeAlias = dict[str, Array]
MapFunction: TypeAlias = Callable[..., Iterable[Any]]  # `map`, or a thread pool's


def ratio(top: Array | np.floating[Any], bottom: Array | np.floating[Any]) -> Array:
    """`top / bottom`, and 0 where `bottom` is not positive: a band with nothing in it."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))


def squared_magnitude(z: Array) -> Array:
    # NumPy's complex `abs` is vectorised; arithmetic on the strided `.real` and `.imag` is not.
    magnitude: Array = np.abs(z)
    magnitude *= magnitude
    return magnitude
