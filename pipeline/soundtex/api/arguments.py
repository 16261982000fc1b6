"""Checking the arguments that several functions share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from soundtex import limits
from soundtex.errors import OptionError
from soundtex.locations import AnyPath, absolute
from soundtex.outputs.marker import SynthesisOptions
from soundtex_core.model import Model, checked_method, imposed_statistics

__all__ = ["AnyPath", "Impose", "local", "names_in", "seed_range", "synthesis_options"]

Impose: TypeAlias = str | Iterable[str] | None


def synthesis_options(
    model: Model, seconds: float, impose: Impose, method: str | None
) -> SynthesisOptions:
    """Check the options of a synthesis against its model."""
    seconds = limits.number("seconds", seconds, limits.MIN_SECONDS, model.longest_seconds)
    return SynthesisOptions(
        model, seconds, imposed_statistics(model, names_in(impose)), checked_method(model, method)
    )


def local(path: AnyPath) -> Path:
    """Return the absolute path of a folder that must be on disk, and refuse a URL."""
    found = absolute(path)
    if not isinstance(found, Path):
        raise OptionError(f"{found}: this has to be a local folder")
    return found


def names_in(choice: Impose) -> Iterable[str] | None:
    """Split text such as "marginals, mod_power" into names. A list stays as it is."""
    return [name.strip() for name in choice.split(",")] if isinstance(choice, str) else choice


def seed_range(first: int, count: int = 1) -> range:
    """Check, and return, `count` seeds from `first`."""
    count = limits.whole_number("seeds", count, 1, limits.MAX_SEEDS)
    first = limits.whole_number("seed", first, 0, limits.MAX_SEED - count)
    return range(first, first + count)
