"""Reading a Dataset that a user hands over, which may have been sliced, edited or reordered."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from soundtex import graphs, model_choice
from soundtex.errors import OptionError, SoundtexError
from soundtex.locations import Location, location
from soundtex.sources import names
from soundtex.sources.paths import locate
from soundtex.sources.recordings import Excerpt
from soundtex.sources.streams import is_of_a_stream
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import RECORDING, Dimension, Model, RecordingModel, Statistic

if TYPE_CHECKING:
    import xarray as xr

    from soundtex.sources.catalogue import Catalogue, Entry

_WHERE = ("path", "offset", "requested_duration")


def model_of(dataset: "xr.Dataset") -> Model | None:
    """Return the model that the Dataset's attributes name, or None if it has lost them."""
    return model_choice.from_attributes(dataset.attrs) if "model_config" in dataset.attrs else None


def no_model() -> OptionError:
    """Make the error for statistics whose model is unknown."""
    return OptionError(
        "these statistics have lost the attributes that name their model; give model="
    )


def user_columns(dataset: "xr.Dataset") -> list[str]:
    """List the variables that came from the columns of the user's source."""
    return [name for name in json.loads(dataset.attrs.get("user_columns", "{}")) if name in dataset]


def with_ids(dataset: "xr.Dataset") -> "xr.Dataset":
    """Return the Dataset along `sound`, with ids that are text and unique."""
    source = dataset.encoding.get("source")
    if "sound" not in dataset.dims:
        named = dataset if "sound" in dataset.coords else dataset.assign_coords(sound="sound")
        dataset = named.expand_dims("sound")
    ids = [str(sound) for sound in dataset["sound"].to_numpy()]
    if len(set(ids)) < len(ids):
        raise SoundtexError("two sounds in the Dataset have the same id")
    dataset = dataset.assign_coords(sound=np.array(ids, object))
    dataset.encoding = {"source": source} if source else {}
    return dataset


def checked_array(dataset: "xr.Dataset", statistic: Statistic, *first: str) -> "xr.DataArray":
    """Check a statistic's axes, and put them in the model's order after those in `first`."""
    name, dims = statistic.name, (*first, *statistic.dims)
    if name not in dataset:
        raise SoundtexError(f"the statistics lack {name}")
    array = dataset[name]
    if set(array.dims) != set(dims):
        raise SoundtexError(f"{name} has the dimensions {array.dims}, and should have {dims}")
    for dimension in statistic.dimensions:
        found = array[dimension.name].to_numpy() if dimension.name in array.coords else None
        size, expected = array.sizes[dimension.name], len(dimension.labels)
        if size != expected or not _same(found, dimension):
            counts = "" if size == expected else f": expected {expected} values, and not {size}"
            raise SoundtexError(
                f"{name} lacks the model's shape or order along {dimension.name}{counts}"
            )
    return array.transpose(*dims)


def _same(labels: Array | None, dimension: Dimension) -> bool:
    if labels is not None and labels.dtype.kind == "f":
        return bool(np.allclose(labels, np.array(dimension.labels), rtol=1e-5))
    return labels is None or tuple(labels.tolist()) == dimension.labels


def statistics_of(dataset: "xr.Dataset", model: Model, *first: str) -> Statistics:
    """Load and check every statistic, or else the recording if the model needs that."""
    if isinstance(model, RecordingModel):
        return {RECORDING: dataset[RECORDING].to_numpy()} if RECORDING in dataset else {}
    arrays = {s.name: checked_array(dataset, s, *first).data for s in model.statistics}
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        (arrays,) = graphs.compute(arrays, in_this_thread=True)
    return {name: np.asarray(array) for name, array in arrays.items()}


def excerpts_of(dataset: "xr.Dataset", root: Location | None) -> Iterator[Excerpt]:
    """Yield the excerpt that each row measured, under `root` if the library has moved."""
    root = root_of(dataset, root)
    for entry in _entries(dataset):
        yield Excerpt(locate(root, entry.path), entry.offset, entry.duration, entry.channel)


def catalogue_of(dataset: "xr.Dataset", root: Location | None) -> "Catalogue":
    """Take a store as a source: its recordings, with the user's columns."""
    from soundtex.sources.catalogue import Catalogue  # which loads Arrow

    root = root_of(dataset, root)
    if not dataset.sizes["sound"]:
        raise SoundtexError(f"{dataset.encoding.get('source', 'the Dataset')}: has no rows")
    columns = {
        name: [None if value != value else value for value in dataset[name].to_numpy().tolist()]
        for name in user_columns(dataset)
    }
    return Catalogue.of(root, list(_entries(dataset)), columns)


def root_of(dataset: "xr.Dataset", moved: Location | None) -> Location:
    """Return the folder that the rows' paths start in, which is `moved` if that is given."""
    if not all(name in dataset for name in _WHERE) or not (moved or "root" in dataset.attrs):
        raise SoundtexError("these statistics do not come from a store, and name no recordings")
    if is_of_a_stream(dataset.attrs.get("root", "")):
        raise SoundtexError("these statistics were measured from arrays, and name no recordings")
    return moved or location(names.unescape(dataset.attrs["root"]))


def _entries(dataset: "xr.Dataset") -> Iterator["Entry"]:
    from soundtex.sources.catalogue import Entry

    columns = [dataset[name].to_numpy().tolist() for name in ("sound", *_WHERE)]
    by_channel = dataset.attrs.get("has_audio_channel") and "audio_channel" in dataset
    channels = dataset["audio_channel"].to_numpy().tolist() if by_channel else [0] * len(columns[0])
    for sound, path, offset, duration, channel in zip(*columns, channels, strict=True):
        yield Entry(sound, path, offset, None if np.isnan(duration) else duration, channel=channel)
