"""The forms in which a program can give one sound, and the sound that is an array in memory."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Number, Real
from typing import Any, TypeAlias

import numpy as np

from soundtex import limits
from soundtex.errors import OptionError
from soundtex.locations import AnyPath, Url
from soundtex.sources.decoding.stream import check_format
from soundtex_core.arrays import Array

PATH_TYPES = (str, os.PathLike, Url)
BLOCK_SAMPLES = 2**19


@dataclass(frozen=True, eq=False)
class Samples:
    """A sound in memory, which is read as a file's `Reader` is.

    `values` is (samples, audio_channels), at `rate` Hz. Messages call it by its `name`. A loop,
    as most syntheses are, has no ends.
    """

    values: Array
    rate: int
    name: str = "the sound"
    is_loop: bool = False

    w_channel = None
    warnings = ()

    def __str__(self) -> str:
        return self.name

    @property
    def channels(self) -> int:
        return int(self.values.shape[1])

    def seconds(self) -> float:
        return len(self.values) / self.rate

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        """Yield blocks of floats, (audio_channels, samples)."""
        check_format(self.rate, self.channels)
        wanted = self.values[start:stop]
        for at in range(0, len(wanted), BLOCK_SAMPLES):
            yield _as_float(wanted[at : at + BLOCK_SAMPLES].T)

    def close(self) -> None:
        """Do nothing, as no file is open."""


Audio: TypeAlias = AnyPath | Samples


def as_sound(given: Any, rate: int | None = None, name: str = "the sound") -> Audio:
    """Check one sound, in any of the forms that the public functions take.

    A path or URL is returned as it is. An `(array, rate)` pair, a `Synthesis`, or a bare array
    that has this `rate` becomes `Samples` with this `name`. A PyTorch tensor counts as an array.
    """
    if isinstance(given, Samples) or isinstance(given, PATH_TYPES):  # noqa: SIM101
        return given  # type: ignore[return-value]
    if is_synthesis(given):
        is_loop = getattr(given, "loop", True)
        return Samples(_as_columns(given.audio, name), given.rate, name, is_loop)
    if is_array_and_rate(given, name):
        given, rate = given
    elif is_dataset(given):
        raise OptionError(f"{name} is a Dataset of statistics, and this needs the audio itself")
    elif isinstance(given, Number | bytes | dict | None):
        raise OptionError(
            f"{name} must be a path, an array or (array, rate), and not {type(given).__name__}"
        )
    values = _as_columns(given, name)
    if rate is None:
        raise OptionError(
            f"{name}: samples need their rate in Hz: give rate= if the function has it, or else "
            "(array, rate)"
        )
    return Samples(values, limits.sample_rate(rate), name)


def is_one_sound(given: Any) -> bool:
    """Tell a path, an `(array, rate)` pair or a `Synthesis` from a collection of them."""
    return isinstance(given, PATH_TYPES) or is_synthesis(given) or is_array_and_rate(given)


def is_dataset(given: Any) -> bool:
    """Tell whether this is an xarray Dataset, without importing xarray."""
    return hasattr(given, "data_vars")


def is_synthesis(given: Any) -> bool:
    return hasattr(given, "audio") and hasattr(given, "rate") and not hasattr(given, "columns")


def is_array_and_rate(given: Any, name: str = "the sound") -> bool:
    """Tell whether this is an `(array, rate)` pair. One the wrong way round is an error."""
    if not isinstance(given, tuple) or len(given) != 2:
        return False
    first_is_number, second_is_number = (isinstance(part, Real) for part in given)
    if first_is_number and not second_is_number:  # as `scipy.io.wavfile.read` gives it
        raise OptionError(f"{name}: expected (array, rate), and not (rate, array): swap them")
    return second_is_number and not first_is_number


def as_array(given: Any) -> Array:
    """Do `np.asarray`, also for a PyTorch tensor that has a gradient or is on another device."""
    if hasattr(given, "detach"):
        given = given.detach().cpu()
        if given.is_floating_point() and given.element_size() < 4:  # NumPy has no bfloat16
            given = given.float()
    return np.asarray(given)


def _as_columns(given: Any, name: str) -> Array:
    """Check the shape and type of an array of samples. Return it as (samples, audio_channels)."""
    expected = f"{name}: samples must be real numbers, (samples,) or (samples, audio_channels)"
    try:
        values = as_array(given)
    except ValueError:
        raise OptionError(f"{expected}, not lists of unequal lengths") from None
    if values.ndim not in (1, 2) or values.dtype.kind not in "fiu":
        raise OptionError(f"{expected}, not {values.dtype} of shape {values.shape}")
    if values.ndim == 2 and values.shape[1] > values.shape[0] > 0:
        raise OptionError(
            f"{name}: samples must be (samples, audio_channels), not {values.shape}: transpose"
        )
    return values if values.ndim == 2 else values[:, None]


def _as_float(block: Array) -> Array:
    """Convert to floats. Integers of up to 32 bits are PCM, as `scipy.io.wavfile` gives it."""
    if block.dtype.kind == "f" or block.itemsize > 4:
        return block.astype(np.float64 if block.itemsize > 4 else np.float32, copy=False)
    full_scale = 2.0 ** (8 * block.itemsize - 1)
    middle = 1 if block.dtype.kind == "u" else 0
    return block / full_scale - middle
