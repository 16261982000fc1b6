"""Factors: a condition whose table `levels` gives several values for some of its fields.

It stands for a condition at each combination of those. Together they are its *family*.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from soundtex.errors import suggest_name
from soundtex_core.fields import refuse

MAX_CONDITIONS = 256


@dataclass(frozen=True)
class Level:
    """Where one condition is in its `family`. `values` are by factor, such as "model.filters"."""

    family: str
    values: Mapping[str, Any]

    @property
    def along(self) -> str | None:
        """The first factor with a number, which is the axis of the family's curves."""
        numeric = (name for name, value in self.values.items() if type(value) in (int, float))
        return next(numeric, None)

    def title(self, own: str, leaving_out: str | None = None) -> str:
        """Add the levels to the family's title."""
        levels = (f"{k} {_in_words(v)}" for k, v in self.values.items() if k != leaving_out)
        return ", ".join([own, *levels])


def expanded(table: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], Level]]:
    """Yield the table of each condition that one table stands for, under a name of its own."""
    fields = dict(table)
    given = fields.pop("levels", {})
    if not isinstance(given, Mapping):
        refuse("levels", f"must be a table, such as {{ seconds = [2, 4] }}, not {given!r}")
    factors = dict(_flattened(given))
    if (count := prod(map(len, factors.values()))) > MAX_CONDITIONS:
        refuse("levels", f"gives {count:,} conditions, and the most is {MAX_CONDITIONS}")
    for combination in product(*factors.values()):
        values, one = dict(zip(factors, combination, strict=True)), fields
        for factor, value in values.items():
            one = _with_value(one, factor.split("."), value)
        if values:
            words = (re.sub(r"[^\w.-]+", "_", _in_words(value)) for value in combination)
            one["name"] = "-".join([fields["name"], *(word.strip("._") for word in words)])
        yield one, Level(fields["name"], values)


def _flattened(levels: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    for name, values in levels.items():
        if isinstance(values, Mapping):
            yield from _flattened(values, f"{prefix}{name}.")
        elif not isinstance(values, list) or not values:
            refuse("levels", f"must have a list of one or more for {prefix}{name}, not {values!r}")
        elif not prefix and name in ("name", "title", "levels"):
            refuse("levels", f"cannot vary {name}: each level gets its own")
        else:
            yield prefix + name, values


def _with_value(table: Mapping[str, Any], path: list[str], value: Any) -> dict[str, Any]:
    name, *deeper = path
    if not deeper:
        if name in table:
            refuse(name, "has a value and levels too: leave one out")
        return {**table, name: value}
    inner = table.get(name, {})
    if name == "model" and isinstance(inner, str):
        inner = {"preset": inner}
    if not isinstance(inner, Mapping):
        refuse(name, f"must be a table, for its {deeper[0]} to have levels")
    return {**table, name: _with_value(inner, deeper, value)}


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        return " ".join(f"{name} {_in_words(inner)}" for name, inner in value.items())
    if isinstance(value, list):
        return " ".join(map(_in_words, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def named(field: str, name: str, own: Level, known: Mapping[str, Level], which: str) -> list[str]:
    """Find the conditions that a field names: one, or those of a family at the `own` levels.

    `which` says in a word what the `known` ones are, for an error.
    """
    if name in known:
        return [name]
    found = [
        condition
        for condition, level in known.items()
        if level.family == name
        and all(own.values.get(factor, value) == value for factor, value in level.values.items())
    ]
    if not found:
        suggestion = f": {suggest_name(name, known)}" if known else ""
        refuse(field, f"names no {which} condition{suggestion}")
    return found


def one_named(field: str, name: str, own: Level, known: Mapping[str, Level], which: str) -> str:
    """Do `named`, for a field that takes only one condition."""
    first, *others = named(field, name, own, known, which)
    if others:
        refuse(field, f"names {name}, which has several levels: choose one, such as {first!r}")
    return first
