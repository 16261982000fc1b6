"""Checking the arguments that several functions share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from soundtex import limits
from soundtex.errors import OptionError
from soundtex.outputs.folder import Recipe
from soundtex.places import AnyPath, absolute
from soundtex_core.model import Model, checked_method, imposed_statistics

__all__ = ["AnyPath", "Impose", "local", "names_in", "recipe_for", "seed_range"]

Impose: TypeAlias = str | Iterable[str] | None


def recipe_for(model: Model, seconds: float, impose: Impose, method: str | None) -> Recipe:
    seconds = limits.number("seconds", seconds, limits.SHORTEST_SECONDS, model.longest_seconds)
    return Recipe(
        model, seconds, imposed_statistics(model, names_in(impose)), checked_method(model, method)
    )


def local(path: AnyPath) -> Path:
    """For a folder that has to open from disk."""
    found = absolute(path)
    if not isinstance(found, Path):
        raise OptionError(f"{found}: this has to be a local folder")
    return found


def names_in(choice: Impose) -> Iterable[str] | None:
    return [name.strip() for name in choice.split(",")] if isinstance(choice, str) else choice


def seed_range(first: int, count: int = 1) -> range:
    count = limits.whole_number("seeds", count, 1, limits.MOST_SEEDS)
    first = limits.whole_number("seed", first, 0, limits.LARGEST_SEED - count)
    return range(first, first + count)
