"""The statistics of one sound, whether a program gives its audio or the statistics themselves."""

import logging
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from soundtex import model_choice
from soundtex.errors import OptionError, SoundtexError, errors_about
from soundtex.locations import AnyPath
from soundtex.model_choice import ModelChoice
from soundtex.sources.samples import as_sound, is_dataset
from soundtex.store import labelled, schema
from soundtex_core.arrays import Statistics
from soundtex_core.model import Model

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

    from soundtex.api.sounds import Synthesis

log = logging.getLogger("soundtex")
OneSound: TypeAlias = "AnyPath | tuple[ArrayLike, int] | Synthesis"
SoundOrStatistics: TypeAlias = "OneSound | xr.Dataset"


class Measured(NamedTuple):
    """One sound's statistics, its level, and its id if it is a row of a Dataset."""

    statistics: Statistics
    rms: float
    sound: str | None = None


def model_for(sounds: Iterable[Any], model: ModelChoice) -> Model:
    """Return the `model` that was asked for, or else that of the first Dataset, or the default."""
    datasets = list(filter(is_dataset, sounds))
    if model is not None or not datasets:
        return model_choice.resolve(model)
    for dataset in datasets:
        if named := labelled.model_of(dataset):
            return named
    raise labelled.no_model()


def as_statistics(given: Any, model: Model, name: str, advice: str = "") -> Measured:
    """Measure one sound's audio with a model, or check that its statistics are that model's.

    Messages call a file by its path, and anything else `name`. `advice` follows the error for
    statistics of another model.
    """
    if not is_dataset(given):
        from soundtex.sources.recordings import excerpt_of, measure_once

        audio = as_sound(given, name=name)
        measurement = measure_once(model, excerpt_of(audio), str(audio))
        for warning in measurement.warnings:
            log.warning("warning: %s: %s", audio, warning)
        return Measured(measurement.statistics, measurement.rms)

    model_choice.require_model(name, labelled.model_of(given), model, advice)
    if (count := given.sizes.get("sound", 1)) != 1:
        raise OptionError(f"{name} must be one sound, and has {count:,}: use .sel(sound=...)")
    row = given.isel(sound=0) if "sound" in given.dims else given
    sound = str(row["sound"].item()) if "sound" in row.coords else None
    with errors_about(sound or name):
        if "status" in row and (status := row["status"].to_numpy()) != schema.OK:
            raise SoundtexError(f"has no statistics, as its status is {status}")
        rms = float(row["rms"]) if "rms" in row else schema.DEFAULT_RMS
        return Measured(labelled.statistics_of(row, model), rms, sound)
