"""A store as it was last committed, whatever a killed run left half done."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from soundtex.errors import SoundtexError, cause, errors_about
from soundtex.locations import STORE_MARKER, Location, Url
from soundtex.locations.zarr_stores import zarr_store
from soundtex.store import schema
from soundtex.store.schema import Header
from soundtex_core.arrays import Array

COMPRESSOR = ZstdCodec(level=1, checksum=True)  # as in `chunks`


def pruning_path(path: Location, role: str) -> Location:
    """Return where pruning keeps the "old" or the "new" store while it swaps them."""
    return path.with_name(f".{path.name}.{role}")


def left_by_pruning(path: Location) -> Location | None:
    """Find the whole store that lies beside `path`, if pruning was killed during its swap."""
    if isinstance(path, Url):
        new = pruning_path(path, "new")
        swapping = not (path / STORE_MARKER).exists() and (new / STORE_MARKER).exists()
        return new if swapping else None
    swapping = not path.exists() and bool(path.name) and pruning_path(path, "old").exists()
    return pruning_path(path, "old") if swapping else None


def _not_a_store(path: Location) -> str:
    if path.is_dir() and (path / "status").is_dir():
        return f"is not a soundtex store, or has lost its {STORE_MARKER}"
    return f"is not a soundtex store. If it holds sounds, make one: soundtex analyze {path} STORE"


class Store:
    """Reads a store's variables, and raises a clear error where they are damaged."""

    def __init__(self, path: Location) -> None:
        with errors_about(path):
            self.path = path = left_by_pruning(path) or path
        self._present: dict[str, set[str]] = {}
        self._arrays: dict[str, zarr.Array[Any]] = {}
        with errors_about(path):
            path.stat()
            if not (path / STORE_MARKER).is_file():
                raise SoundtexError(_not_a_store(path))
        with self.errors_as_damage(STORE_MARKER):
            attributes = json.loads((path / STORE_MARKER).read_bytes()).get("attributes", {})
            with errors_about(path):
                self.header = Header.read(attributes)
        self.attributes: dict[str, Any] = attributes

    def damaged(self, what: str) -> SoundtexError:
        return schema.damaged(self.path, what)

    @contextmanager
    def errors_as_damage(self, name: str, *, writing: bool = False) -> Iterator[None]:
        """Report what goes wrong in reading the array `name` as an error about the store."""
        try:
            yield
        except (SoundtexError, MemoryError):
            raise
        except OSError as error:
            if writing:
                raise
            raise SoundtexError(f"{self.path}: cannot read {name}: {cause(error)}") from error
        except Exception as error:  # Zarr and its codecs raise many kinds
            raise self.damaged(f"{name} cannot be read ({cause(error)[:120]})") from error

    def array(self, name: str) -> "zarr.Array[Any]":
        """Open an array, which may have more rows than are committed."""
        name = schema.COLUMN_COPY if name == self.header.replacing else name
        if name not in self._arrays:
            with self.errors_as_damage(name):
                if not (self.path / name / STORE_MARKER).exists():
                    raise self.damaged(f"{name} is missing")
                array = zarr.open_array(zarr_store(self.path), path=name, mode="r+", zarr_format=3)
                # An absent chunk then always means damage, and never a chunk of fill values.
                self._arrays[name] = array.with_config({"write_empty_chunks": True})
        if self._arrays[name].shape[0] < self.header.rows:
            raise self.damaged(f"{name} has too few rows")
        return self._arrays[name]

    def read(self, name: str, rows: slice = slice(None)) -> Array:
        """Read committed rows. A statistic is as stored: only `status` says whether it holds."""
        start, stop, _ = rows.indices(self.header.rows)
        if not self.header.rows and name in self.header.facts:  # its array may be yet to come
            return np.empty(0, self.header.facts[name].dtype)
        array = self.array(name)
        if name not in self.header.statistics:
            self._require_chunks(name, range(start // array.chunks[0], -(-stop // array.chunks[0])))
        with self.errors_as_damage(name):
            values = np.asarray(array[start:stop])
        return values.astype(object) if values.dtype.kind == "T" else values

    def rechunked(self) -> str | None:
        """Name any array that another program has laid out so that `chunks` cannot read it."""
        shapes = {
            statistic.name: (schema.CHUNK_ROWS, *statistic.shape)
            for statistic in self.header.model.statistics
        }
        for name, shape in (shapes | {"rms": (schema.COLUMN_ROWS,)}).items():
            array = self.array(name)
            key = array.metadata.encode_chunk_key((0,))
            layout = array.chunks, array.compressors, array.shards, key
            if layout != (shape, (COMPRESSOR,), None, "c.0"):
                return name
        return None

    def _require_chunks(self, name: str, chunks: range | list[int]) -> None:
        """Raise if a chunk's file is missing. A run may be adding some, so a miss lists again."""
        array = self.array(name)
        for chunk in chunks:
            key = array.metadata.encode_chunk_key((chunk, *[0] * (array.ndim - 1)))
            if key not in self._present.get(name, ()):
                with self.errors_as_damage(name):
                    self._present[name] = {file.name for file in (self.path / array.path).iterdir()}
                if key not in self._present[name]:
                    raise self.damaged(f"{name}/{key} is missing")

    def check(self, status: Array) -> None:
        """Find every missing chunk, and read the first and last. Checksums guard the others."""
        if not self.header.rows:
            return
        measured = np.unique(np.flatnonzero(status == schema.OK) // schema.CHUNK_ROWS).tolist()
        for dimension in schema.dimensions(self.header.model):
            with self.errors_as_damage(dimension.name):
                found = zarr.open_array(
                    zarr_store(self.path), path=dimension.name, mode="r+", zarr_format=3
                )[:]
            if not np.array_equal(np.asarray(found).tolist(), dimension.labels):
                raise self.damaged(f"{dimension.name} has the wrong labels")
        for name in self.header.variables:
            size = self.array(name).chunks[0]
            every = list(range(-(-self.header.rows // size)))
            chunks = measured if name in self.header.statistics else every
            self._require_chunks(name, chunks)
            for chunk in {*chunks[:1], *chunks[-1:]}:
                self.read(name, slice(chunk * size, chunk * size + 1))
