"""The rows of a Dataset as sounds to synthesize."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from soundtex import model_choice
from soundtex.batches.synthesis.tasks import DEFAULT_RMS, Known, Target
from soundtex.errors import OptionError, SoundtexError
from soundtex.sources import names
from soundtex.sources.catalogue import locate
from soundtex.sources.recordings import Excerpt
from soundtex.store.schema import CHUNK_ROWS, OK
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Dimension, Model

if TYPE_CHECKING:
    import xarray as xr


def model_of(dataset: "xr.Dataset") -> Model | None:
    """None if the Dataset has lost its attributes."""
    return model_choice.from_attributes(dataset.attrs) if "model_config" in dataset.attrs else None


def no_model() -> OptionError:
    return OptionError(
        "these statistics have lost the attributes that name their model; give model="
    )


def statistics_of(dataset: "xr.Dataset", model: Model, *first: str) -> Statistics:
    """The model's arrays, their axes in its order after those named `first`."""
    statistics = {}
    for statistic in model.statistics:
        name, dims = statistic.name, (*first, *statistic.dims)
        if name not in dataset:
            raise SoundtexError(f"the statistics lack {name}")
        array = dataset[name]
        if set(array.dims) != set(dims):
            raise SoundtexError(f"{name} has the dimensions {array.dims}, and should have {dims}")
        for dimension in statistic.dimensions:
            if dimension.name in array.coords and not _same(
                array[dimension.name].to_numpy(), dimension
            ):
                raise SoundtexError(
                    f"{name} lacks the model's shape or order along {dimension.name}"
                )
        statistics[name] = array.transpose(*dims).compute(scheduler="synchronous").to_numpy()
    return statistics


def _same(labels: Array, dimension: Dimension) -> bool:
    if labels.dtype.kind != "f" or len(labels) != len(dimension.labels):
        return tuple(labels.tolist()) == dimension.labels
    return bool(np.allclose(labels, np.array(dimension.labels), rtol=1e-5))


def usable_rows(dataset: "xr.Dataset") -> tuple["xr.Dataset", int]:
    """The rows that are `ok`, along `sound`, and how many are not."""
    if "sound" not in dataset.dims:
        named = dataset if "sound" in dataset.coords else dataset.assign_coords(sound="sound")
        dataset = named.expand_dims("sound")
    ids = [str(sound) for sound in dataset["sound"].to_numpy()]
    if len(set(ids)) < len(ids):
        raise SoundtexError("two sounds have the same id, so their files would have the same name")
    dataset = dataset.assign_coords(sound=np.array(ids, object))
    if "status" not in dataset:
        return dataset, 0
    ok = dataset["status"].to_numpy() == OK
    return (dataset if ok.all() else dataset.isel(sound=ok)), int(np.sum(~ok))


def stored_targets(dataset: "xr.Dataset", model: Model) -> Iterator[Target]:
    for start in range(0, dataset.sizes["sound"], CHUNK_ROWS):
        chunk = dataset.isel(sound=slice(start, start + CHUNK_ROWS))
        statistics, ids = statistics_of(chunk, model, "sound"), chunk["sound"].to_numpy()
        levels = chunk["rms"].to_numpy() if "rms" in chunk else np.full(len(ids), DEFAULT_RMS)
        for row, sound in enumerate(ids):
            own = {name: values[row].copy() for name, values in statistics.items()}
            yield Target(sound, Known(own, float(levels[row])))


def recorded_targets(dataset: "xr.Dataset", root: Path | None) -> Iterator[Target]:
    needed = ("path", "offset", "requested_duration")
    if not all(name in dataset for name in needed) or not (root or "root" in dataset.attrs):
        raise SoundtexError(
            "these statistics are another model's, and name no recordings to measure"
        )
    root = root or Path(names.unescape(dataset.attrs["root"]))
    columns = (dataset[name].to_numpy().tolist() for name in ("sound", *needed))
    for sound, path, offset, duration in zip(*columns, strict=True):
        yield Target(
            sound, Excerpt(locate(root, path), offset, None if np.isnan(duration) else duration)
        )
