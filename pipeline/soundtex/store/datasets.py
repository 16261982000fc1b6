"""Statistics as xarray Datasets: a store's, lazily, or those of sounds in memory."""

import uuid
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from soundtex import model_choice
from soundtex.errors import SoundtexError, cause
from soundtex.locations import Location
from soundtex.sources.recordings import Measurement
from soundtex.store import schema
from soundtex.store.reading import SavedDatasetError, Store
from soundtex.store.rows import content_token, read_statistics
from soundtex.store.schema import CHUNK_ROWS, FACTS, TRACKING_FACTS, described
from soundtex_core.arrays import Array
from soundtex_core.model import RECORDING, Model, RecordingModel


def coordinates(model: Model) -> dict[str, xr.Variable]:
    """Make the labelled axes of a model's statistics, such as each channel's centre."""
    schema.require_free_names(model)
    return {
        d.name: xr.Variable(d.name, schema.labels(d), described(d.description, d.units))
        for d in schema.dimensions(model)
    }


def _about(fact: str) -> dict[str, str]:
    """Return the attributes of a per-sound variable: none, if it is a user's column."""
    known = FACTS.get(fact) or TRACKING_FACTS.get(fact)
    return described(known.description, known.units) if known else {}


def of_one_sound(model: Model, measurement: Measurement) -> xr.Dataset:
    """Label one sound's statistics, or its samples if the model needs the recording."""
    facts = {name: np.asarray(getattr(measurement, name)) for name in schema.MEASURED}
    if isinstance(model, RecordingModel):
        recording = measurement.statistics[RECORDING]
        samples = xr.Variable(("audio_channel", "sample")[-recording.ndim :], recording)
        return xr.Dataset({RECORDING: samples} | facts, attrs=model_choice.as_attributes(model))
    dataset = _template(model).drop_encoding()  # as `copy`, without the cost of new indexes
    variables = dataset.variables
    for name, values in (measurement.statistics | facts).items():
        variables[name].data = values
    return dataset


def of_many_sounds(model: Model, values: Mapping[str, Array]) -> xr.Dataset:
    """Label arrays along `sound`: every statistic, and any facts and user's columns."""
    variables = {
        s.name: xr.Variable(("sound", *s.dims), values[s.name], described(s.description))
        for s in model.statistics
    }
    for name in (name for name in values if name not in variables):
        variables[name] = xr.Variable("sound", values[name], _about(name))
    return xr.Dataset(variables, coordinates(model), model_choice.as_attributes(model))


@lru_cache(maxsize=8)
def _template(model: Model) -> xr.Dataset:
    """Make a Dataset to copy: building one takes a sixth as long as measuring a sound."""
    variables = {
        s.name: xr.Variable(s.dims, np.broadcast_to(0.0, s.shape), described(s.description))
        for s in model.statistics
    }
    variables |= {name: xr.Variable((), 0, _about(name)) for name in schema.MEASURED}
    return xr.Dataset(variables, coordinates(model), model_choice.as_attributes(model))


def of_store(path: Location | Store) -> xr.Dataset:
    """Open a store. Statistics are Dask arrays, and other variables load when first used."""
    try:
        store = path if isinstance(path, Store) else Store(path)
    except SavedDatasetError:
        assert not isinstance(path, Store)
        return of_saved(path)
    store.open_arrays()
    status = store.read("status")
    token = content_token(store, status)
    dataset = xr.open_dataset(
        uuid.uuid4().hex, engine=_Backend, store=store, status=status, token=token
    )
    dataset.encoding["source"] = str(store.path)
    if not store.header.rows:
        return dataset
    names = store.header.statistics
    dataset = dataset.assign(dataset[names].chunk(sound=CHUNK_ROWS, token=token).data_vars)
    dataset.encoding["dask_names"] = {name: dataset[name].data.name for name in names}  # for `rows`
    dataset.encoding["token"] = token
    return dataset


def of_saved(path: Location) -> xr.Dataset:
    """Open a Dataset of statistics that xarray has saved, as Zarr or as NetCDF."""
    dataset: xr.Dataset
    try:
        if path.is_dir():
            from soundtex.locations.zarr_stores import zarr_store

            dataset = xr.open_zarr(zarr_store(path), chunks=None, consolidated=False)
        else:
            dataset = xr.open_dataset(str(path), engine="h5netcdf")
    except (OSError, ValueError, KeyError) as error:
        raise SoundtexError(f"{path}: xarray cannot open it: {cause(error)}") from error
    if "model_config" not in dataset.attrs:
        raise SoundtexError(f"{path}: has no attributes that name a model, so it is not soundtex's")
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "TU" and name not in dataset.indexes:
            dataset[name] = variable.astype(object)
    if "sound" in dataset.dims:
        names = [str(name) for name, variable in dataset.data_vars.items() if variable.ndim > 1]
        lazy = dataset[names].chunk(sound=CHUNK_ROWS, token=uuid.uuid4().hex) if names else dataset
        dataset = dataset.assign(lazy.data_vars).assign_attrs(rows=dataset.sizes["sound"])
    dataset.encoding = {"source": str(path)}
    return dataset


class _Backend(BackendEntrypoint):
    """Shows the committed rows. xarray's own backend refuses arrays that a kill left uneven."""

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        store: Store,
        status: Array,
        token: str,
    ) -> xr.Dataset:
        header = store.header

        def lazy(name: str, shape: tuple[int, ...], ok: Array | None) -> Any:
            if not header.rows:
                return np.empty((0, *shape), store.read(name).dtype)
            return indexing.LazilyIndexedArray(_Rows(store, name, ok, token))

        ok = status == schema.OK
        variables = {
            s.name: xr.Variable(
                ("sound", *s.dims), lazy(s.name, s.shape, ok), described(s.description)
            )
            for s in header.model.statistics
        }
        loaded = {"status": status, "sound": store.read("sound")}
        for name in (*header.facts, *header.user_columns):
            data = loaded[name] if name in loaded else lazy(name, (), None)
            variables[name] = xr.Variable("sound", data, _about(name))
        return xr.Dataset(variables, coordinates(header.model), store.attributes)


class _Rows(BackendArray):
    """One variable of a store. A statistic is NaN wherever the row is not `ok`.

    Dask names an array by hashing this object, so `token` makes that name follow the content.
    """

    def __init__(self, store: Store, name: str, ok: Array | None, token: str) -> None:
        self.store, self.name, self.ok, self.token = store, name, ok, token
        array = store.array(name)
        self.shape = store.header.rows, *array.shape[1:]
        self.dtype = array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        first = key[0]
        rows = (
            slice(first.start, first.stop) if isinstance(first, slice) else slice(first, first + 1)
        )
        if self.ok is None:
            values = self.store.read(self.name, rows)
        else:
            values = read_statistics(self.store, [self.name], rows.start or 0, self.ok[rows])[
                self.name
            ]
        within = slice(None, None, first.step) if isinstance(first, slice) else 0
        return np.asarray(values[(within, *key[1:], ...)])
