"""One way to read rows, whether they are in a store or in a Dataset that a user hands over."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from soundtex import graphs
from soundtex.errors import SoundtexError
from soundtex.locations import Location, location
from soundtex.model_choice import with_statistics
from soundtex.sources import names
from soundtex.sources.paths import locate
from soundtex.store import labelled, schema
from soundtex.store.reading import SavedDatasetError, Store
from soundtex.store.schema import CHUNK_ROWS, COLUMN_ROWS, FACTS, OWN_PREFIX
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, Statistic, StatisticsModel

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


class Rows(ABC):
    """Rows of statistics with their columns, wherever they are.

    `store` is set only if the statistics are exactly that store's, row for row. Only then do its
    descriptors and its search index hold for these rows.
    """

    name: str
    model: StatisticsModel
    count: int
    store: Store | None
    user_columns: list[str]
    columns: list[str]  # each variable with one value for a row, but those in `_hidden`
    attributes: Mapping[str, Any]

    @property
    @abstractmethod
    def dataset(self) -> "xr.Dataset": ...

    @abstractmethod
    def read(self, column: str) -> Array: ...

    @cached_property
    def holder(self) -> "Client | None":
        """The Dask Client on which these statistics were persisted, if any."""
        return None if self.store else graphs.client_holding(self.dataset)

    def take(self, column: str, indices: Array) -> Array:
        """Read a column at these row numbers."""
        return np.asarray(self.read(column)[indices])

    def equals(self, column: str, text: str) -> Array:
        """Mark the rows in which a column of text has this value."""
        return np.asarray(self.read(column) == text)

    def fact(self, name: str) -> Array:
        """Read a fact, which is blank if these rows do not have it."""
        if self._has(name) and name not in self.user_columns:
            return self.read(name)
        return schema.ALL_FACTS[name].blanks(self.count)

    @abstractmethod
    def _has(self, variable: str) -> bool: ...

    def deleted(self, indices: Array) -> Array:
        """Look now for these rows' files, and mark those that are missing from a local library.

        If the library's own folder is not at hand, nothing is known, and no row is marked.
        """
        root = location(names.unescape(self.attributes.get("root", "")))
        if "root" not in self.attributes or not (isinstance(root, Path) and root.is_dir()):
            return np.zeros(len(indices), bool)
        paths = self.fact("path")[indices].tolist()
        return np.array([bool(path) and not locate(root, path).exists() for path in paths], bool)

    def stored_descriptor(self, name: str) -> Array | None:
        """Read a descriptor that the store holds, or return None if it must be computed."""
        if self.store is None or name not in self.store.header.descriptors:
            return None
        return self.store.read(OWN_PREFIX + name)

    def statistics_at(self, row: int) -> Statistics:
        """Read one row's statistics."""
        if self.store is None:
            return labelled.statistics_of(self.dataset.isel(sound=row), self.model)
        names = [statistic.name for statistic in self.model.statistics]
        found = read_statistics(self.store, names, row, np.ones(1, bool))
        return {name: values[0] for name, values in found.items()}

    def statistics_of_chunk(self, start: int, used: Array) -> Statistics:
        """Read the statistics of the rows that a mask chooses, of those from `start`."""
        if self.store is None:
            chosen = self.dataset.isel(sound=start + np.flatnonzero(used))
            found = labelled.statistics_of(chosen, self.model, "sound")
            for name, values in found.items():
                if not np.isfinite(values).all():
                    raise SoundtexError(f"{self.name}: {name} holds NaN or infinity in an ok row")
            return found
        found = read_statistics(self.store, self.store.header.statistics, start, used)
        return found if used.all() else {name: values[used] for name, values in found.items()}

    def delayed_chunks(self, statistics: Sequence[Statistic]) -> list[dict[str, Any]]:
        """Give these statistics of each chunk of the Dataset, as Dask's delayed arrays."""
        blocks = []
        for statistic in statistics:
            array = labelled.checked_array(self.dataset, statistic, "sound")
            sizes = dict.fromkeys(statistic.dims, -1) | {"sound": CHUNK_ROWS}
            blocks.append(array.variable.chunk(sizes).data.to_delayed().ravel())
        names = [statistic.name for statistic in statistics]
        return [dict(zip(names, chunk, strict=True)) for chunk in zip(*blocks, strict=True)]


class StoreRows(Rows):
    """The rows of a store, read without xarray."""

    store: Store

    def __init__(self, store: Store) -> None:
        store.open_arrays()
        header, self.attributes = store.header, store.attributes
        self.store, self.name, self.count = store, str(store.path), header.rows
        self.model, self.user_columns = header.model, list(header.user_columns)
        facts = [n for n in header.facts if n not in _hidden(store.attributes)]
        self.columns = list(dict.fromkeys(["sound", *self.user_columns, *facts]))
        self._read: dict[str, Array] = {}

    @cached_property
    def dataset(self) -> "xr.Dataset":
        from soundtex.store.datasets import of_store

        return of_store(self.store)

    def read(self, column: str) -> Array:
        if column not in self._read:
            self._read[column] = self.store.read(column)
        return self._read[column]

    def _has(self, variable: str) -> bool:
        return variable in self.store.header.facts

    def equals(self, column: str, text: str) -> Array:
        if column in self._read or self.count < COLUMN_ROWS:
            return super().equals(column, text)
        return self.store.equals(column, text)

    def take(self, column: str, indices: Array) -> Array:
        """Read only the chunks that hold these rows, if they are few."""
        if column in self._read or not 0 < len(indices) < self.count // COLUMN_ROWS:
            return super().take(column, indices)
        return np.concatenate([self.store.read(column, slice(i, i + 1)) for i in indices.tolist()])


class DatasetRows(Rows):
    """The rows of a user's Dataset."""

    def __init__(self, dataset: "xr.Dataset") -> None:
        self._dataset, model = labelled.with_ids(dataset), labelled.model_of(dataset)
        if model is None:
            raise SoundtexError("the Dataset has lost the attributes that name its model")
        self.attributes = dataset.attrs
        self.name = str(dataset.encoding.get("source", "the Dataset"))
        self.model, self.store = (
            with_statistics(model, "an analysis"),
            _unchanged_store(dataset, model),
        )
        self.count, self.user_columns = self._dataset.sizes["sound"], labelled.user_columns(dataset)
        hidden = {s.name for s in model.statistics} | _hidden(dataset.attrs)
        present = [
            str(name)
            for name, variable in self._dataset.variables.items()
            if variable.dims == ("sound",) and name not in hidden
        ]
        ordered = dict.fromkeys(["sound", *self.user_columns, *FACTS, *present])
        self.columns = [name for name in ordered if name in present]

    @property
    def dataset(self) -> "xr.Dataset":
        return self._dataset

    def read(self, column: str) -> Array:
        return self._dataset[column].to_numpy()

    def _has(self, variable: str) -> bool:
        return variable in self._dataset


def open_rows(path: Location) -> Rows:
    """Open a store, or a Dataset that xarray has saved."""
    try:
        return StoreRows(Store(path))
    except SavedDatasetError:
        from soundtex.store.datasets import of_saved

        return DatasetRows(of_saved(path))


def _hidden(attributes: Mapping[str, Any]) -> set[str]:
    """Name the variables that tables show under other names, or not at all."""
    descriptors = (OWN_PREFIX + name for name in json.loads(attributes.get("descriptors", "[]")))
    return {*descriptors, *schema.TRACKING_FACTS, schema.POSITION}


def _unchanged_store(dataset: "xr.Dataset", model: Model) -> Store | None:
    """Find the store that `open_store` made this Dataset of, if neither has changed since.

    A Dask array's name changes with any slicing or arithmetic, and a loaded array has none.
    """
    opened = dataset.encoding.get("dask_names", {})
    if "status" not in dataset or not all(
        s.name in dataset and opened.get(s.name) == getattr(dataset[s.name].data, "name", "")
        for s in model.statistics
    ):
        return None
    store = Store(location(dataset.encoding["source"]))
    status = store.read("status")
    same_rows = np.array_equal(status, dataset["status"].to_numpy())
    return (
        store if same_rows and content_token(store, status) == dataset.encoding["token"] else None
    )


def content_token(store: Store, status: Array) -> str:
    """Hash a store's model and statistics, without reading those."""
    ok = status == schema.OK
    digest = hashlib.sha256(store.attributes["model_config"].encode() + ok.tobytes())
    for name in store.content_facts():
        digest.update(store.read(name)[ok].tobytes())
    return digest.hexdigest()


def read_statistics(store: Store, names: Sequence[str], start: int, ok: Array) -> Statistics:
    """Read `len(ok)` rows from `start`, with NaN wherever a row is not `ok`."""
    found = {}
    for name in names:
        found[name] = values = store.read(name, slice(start, start + len(ok)))
        if np.isnan(values[(ok, *[0] * (values.ndim - 1))]).any():
            raise store.damaged(f"{name} has no values for rows that are ok")
        values[~ok] = np.nan
    return found
