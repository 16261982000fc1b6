"""Checking the arguments that several functions share."""

import os
from collections.abc import Iterable
from typing import TypeAlias

from soundtex import limits
from soundtex.outputs.folder import Recipe
from soundtex_core.model import Model, checked_method, imposed_statistics

AnyPath: TypeAlias = str | os.PathLike[str]
Impose: TypeAlias = str | Iterable[str] | None


def recipe_for(model: Model, seconds: float, impose: Impose, method: str | None) -> Recipe:
    seconds = limits.number("seconds", seconds, limits.SHORTEST_SECONDS, model.longest_seconds)
    return Recipe(
        model, seconds, imposed_statistics(model, names_in(impose)), checked_method(model, method)
    )


def names_in(choice: Impose) -> Iterable[str] | None:
    return [name.strip() for name in choice.split(",")] if isinstance(choice, str) else choice


def seed_range(first: int, count: int = 1) -> range:
    count = limits.whole_number("seeds", count, 1, limits.MOST_SEEDS)
    first = limits.whole_number("seed", first, 0, limits.LARGEST_SEED - count)
    return range(first, first + count)
