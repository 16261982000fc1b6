"""Checking the arguments that several functions share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from soundtex import limits, model_choice
from soundtex.errors import OptionError
from soundtex.locations import AnyPath, absolute
from soundtex.outputs.marker import SynthesisOptions
from soundtex_core.model import Model, checked_method, imposed_statistics, require_can_have_ends

__all__ = ["AnyPath", "Impose", "local", "names_in", "seed_range", "synthesis_options"]

Impose: TypeAlias = str | Iterable[str] | None


def synthesis_options(
    model: Model, seconds: float, impose: Impose, method: str | None, loop: bool = True
) -> SynthesisOptions:
    """Check the options of a synthesis against its model."""
    model_choice.require_code(model)
    seconds = limits.number("seconds", seconds, limits.MIN_SECONDS, model.longest_seconds)
    imposed = imposed_statistics(model, names_in(impose))
    only_measured = imposed & {s.name for s in model.statistics if not s.has_gradient}
    if only_measured and impose is not None:
        raise OptionError(f"{min(only_measured)} has no adjoint, so it cannot be imposed")
    method = checked_method(model, method)
    if not loop:
        require_can_have_ends(model, method)
    return SynthesisOptions(model, seconds, imposed - only_measured, method, loop=bool(loop))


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
