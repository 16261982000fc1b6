"""Choosing a model, and recording the choice with what it made."""

import json
from collections.abc import Mapping
from typing import Any

from soundtex.errors import SoundtexError
from soundtex_core import presets
from soundtex_core.model import Model


def resolve(model: str | None) -> Model:
    return presets.preset(presets.DEFAULT if model is None else model)


def as_attributes(model: Model) -> dict[str, str]:
    # JSON text, not a nested table, so that a Dataset with these attributes saves as NetCDF.
    return {"model": presets.name_of(model), "model_config": json.dumps(model.configuration())}


def from_attributes(attributes: Mapping[Any, Any]) -> Model:
    try:
        return presets.from_configuration(json.loads(attributes["model_config"]))
    except (KeyError, TypeError, ValueError) as error:
        raise SoundtexError(f"the model's configuration cannot be read: {error}") from error


def first_difference(before: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    """The first field in which two configurations differ, in words."""
    for field in {**before, **now}:
        if before.get(field) != now.get(field):
            old, new = ("not set" if c.get(field) is None else c[field] for c in (before, now))
            return f"{field} was {old} and is now {new}"
    return None


def difference(before: Model, now: Model) -> str | None:
    field = first_difference(before.configuration(), now.configuration())
    return field and f"the model was {presets.name_of(before)}: its {field}"
