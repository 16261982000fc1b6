"""Choosing a model, and recording the choice with what it made."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from soundtex.errors import OptionError, SoundtexError, errors_about, shortened
from soundtex.sources.configuration import read_toml
from soundtex_core import compiled, plugins, presets
from soundtex_core.model import Model, StatisticsModel
from soundtex_core.stand_in import StandIn, record_of

ModelChoice: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Model | None


def resolve(model: ModelChoice) -> Model:
    """Make the model from a preset's name, a TOML file of fields, or those fields.

    A model object is returned as it is.
    """
    compiled.describe()  # a misspelt SOUNDTEX_KERNELS is refused here, and not once for each file
    if isinstance(model, Model):
        return presets.accept(model)
    if isinstance(model, Mapping):
        return _from_fields(model)
    if not isinstance(model, str | os.PathLike | None):
        raise OptionError(
            "model must be a preset's name, a TOML file, a dict of fields or a model object, "
            f"and not {type(model).__name__}"
        )
    name = presets.DEFAULT if model is None else os.fspath(model)
    if name in presets.PRESETS or not (name.lower().endswith(".toml") or Path(name).is_file()):
        return presets.preset(name)
    try:
        with errors_about(name):
            return _from_fields(read_toml(Path(name).expanduser()))
    except OptionError as error:
        raise OptionError(f"{name}: {error}") from error


def require_code(model: Model) -> None:
    """Refuse a stand-in before any work, with the error that says what to install."""
    if isinstance(model, StandIn):
        model.refuse()


def with_statistics(model: Model, user: str, advice: str = "") -> StatisticsModel:
    """Return the model if it has statistics to keep. Otherwise refuse it, in the name of `user`."""
    if isinstance(model, StatisticsModel):
        return model
    message = (
        f"{user} cannot use the model {presets.name_of(model)}, which works from the recording "
        "itself and keeps no statistics"
    )
    raise OptionError(f"{message}. {advice}" if advice else message)


def _from_fields(given: Mapping[str, Any]) -> Model:
    """Apply the fields to the `preset` that they name, or to the first one of their `kind`."""
    fields = dict(given)
    kind = fields.get("kind", "auditory")
    if "preset" not in fields and isinstance(kind, str) and kind not in presets.KINDS:
        return presets.from_configuration(fields)
    kinds = (n for n, p in presets.PRESETS.items() if p.configuration["kind"] == fields.get("kind"))
    base = presets.preset(str(fields.pop("preset", next(kinds, presets.DEFAULT))))
    return presets.from_configuration(base.configuration() | fields)


def as_attributes(model: Model) -> dict[str, str]:
    """Record a model as attributes of a Dataset, a store or an output folder."""
    # JSON text, not a nested table, so that a Dataset with these attributes saves as NetCDF.
    attributes = {"model": name_of(model), "model_config": json.dumps(model.configuration())}
    if record := record_of(model):
        attributes["model_record"] = record
    return attributes


def name_of(model: Model) -> str:
    """Return the name of a model's preset, or "custom". A stand-in has the name that was saved."""
    return model.name if isinstance(model, StandIn) else presets.name_of(model)


def from_attributes(attributes: Mapping[Any, Any]) -> Model:
    """Make the model that `as_attributes` recorded, or a stand-in if its plug-in is missing."""
    try:
        try:
            return presets.from_configuration(json.loads(attributes["model_config"]))
        except plugins.NotInstalledError:
            if "model_record" not in attributes:
                raise
            return StandIn(*(attributes[key] for key in ("model", "model_config", "model_record")))
    except (KeyError, TypeError, ValueError) as error:
        raise SoundtexError(f"the model's configuration cannot be read: {error}") from error


def statistics_model(attributes: Mapping[Any, Any]) -> StatisticsModel:
    """Do `from_attributes` for a store or a fit, whose model must have statistics."""
    return with_statistics(from_attributes(attributes), "an analysis")


def first_difference(before: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    """Say in words the first field in which two configurations differ, if any."""
    if (field := _differing_field(before, now)) is None:
        return None
    old, new = ("not set" if c.get(field) is None else c[field] for c in (before, now))
    return f"{field} was {shortened(str(old))} and is now {shortened(str(new))}"


def _differing_field(one: Mapping[str, Any], other: Mapping[str, Any]) -> str | None:
    return next((field for field in {**one, **other} if one.get(field) != other.get(field)), None)


def difference(before: Model, now: Model) -> str | None:
    """Say in words how a recorded model differs from the one asked for, if it does."""
    field = first_difference(before.configuration(), now.configuration())
    return field and f"the model was {name_of(before)}: its {field}"


def require_model(subject: str, found: Model | None, expected: Model, advice: str = "") -> None:
    """Refuse statistics of another model. `found` is None if they no longer name theirs."""
    if found is None or found.configuration() == expected.configuration():
        return
    wanted, given = name_of(expected), name_of(found)
    if "custom" in (wanted, given):
        ours, theirs = expected.configuration(), found.configuration()
        field = _differing_field(ours, theirs) or "kind"
        wanted, given = f"one whose {field} is {ours.get(field)}", str(theirs.get(field))
    message = f"{subject} is of another model: expected {wanted}, and not {given}"
    raise OptionError(f"{message}. {advice}" if advice else message)
