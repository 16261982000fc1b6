"""One array of a store: a `zarr.json`, and a compressed file for each chunk of rows.

A store's arrays all have one simple layout, which is read and written here directly. Zarr's own
library takes milliseconds for each call, and a store may have a thousand arrays. It reads any
array that another program has laid out differently.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from soundtex.locations import STORE_MARKER, Location
from soundtex.locations.files import for_each, remove_all, write_atomically
from soundtex_core.arrays import Array

ZSTD = {"level": 1, "checksum": True}
_KEY_ENCODING = {"name": "default", "configuration": {"separator": "."}}  # no folder for a chunk
_FILL_VALUES = {"O": "", "f": np.nan, "i": 0, "b": False}  # by NumPy's kind of type


def encode_chunk(values: Array) -> bytes:
    """Compress an array of numbers or of text, with a checksum."""
    data = VLenUTF8().encode(values) if values.dtype == object else values.ravel().view(np.uint8)
    return bytes(Zstd(**ZSTD).encode(data))


def decode_chunk(data: bytes, dtype: np.dtype[Any]) -> Array:
    """Undo `encode_chunk`, into a flat array. Raise ValueError if the data are damaged."""
    try:
        plain = Zstd().decode(data)
    except RuntimeError as error:
        raise ValueError(error) from error
    return np.asarray(
        VLenUTF8().decode(plain) if dtype.kind == "O" else np.frombuffer(plain, dtype)
    )


def chunk_name(chunk: int, dimensions: int) -> str:
    """Name the file of a chunk of rows, in an array with so many dimensions."""
    return f"c.{chunk}" + ".0" * (dimensions - 1)


@dataclass(frozen=True)
class StoredArray:
    """The array in the folder `path`. `metadata` is the content of its `zarr.json`."""

    path: Location
    metadata: Mapping[str, Any]

    @classmethod
    def open(cls, path: Location) -> "StoredArray":
        return cls(path, json.loads((path / STORE_MARKER).read_bytes()))

    @classmethod
    def create(
        cls,
        path: Location,
        dtype: Any,
        sizes: Mapping[str, int],
        chunk_rows: int,
        attributes: Mapping[str, str],
    ) -> "StoredArray":
        """Write the metadata of an array. `sizes` has the size of each dimension, by name."""
        dtype, shape = np.dtype(dtype), list(sizes.values())
        serializer = {"name": "bytes", "configuration": {"endian": "little"}}
        if dtype.kind == "O":
            serializer = {"name": "vlen-utf8", "configuration": {}}
        metadata = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": shape,
            "data_type": "string" if dtype.kind == "O" else dtype.name,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": [chunk_rows, *shape[1:]]},
            },
            "chunk_key_encoding": _KEY_ENCODING,
            "fill_value": "NaN" if dtype.kind == "f" else _FILL_VALUES[dtype.kind],
            "codecs": [serializer, {"name": "zstd", "configuration": ZSTD}],
            "dimension_names": list(sizes),
            "attributes": dict(attributes),
        }
        path.mkdir(parents=True, exist_ok=True)
        return cls(path, metadata)._saved()

    def _saved(self) -> "StoredArray":
        write_atomically(self.path / STORE_MARKER, json.dumps(self.metadata, indent=2).encode())
        return self

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])

    @property
    def dtype(self) -> np.dtype[Any]:
        name = self.metadata["data_type"]
        is_text = name == "string" or not isinstance(name, str)
        return np.dtype(object) if is_text else np.dtype(name)

    @property
    def has_our_layout(self) -> bool:
        """Whether its chunks are named, cut and encoded as `create` has them."""
        serializer, *compressors = self.metadata["codecs"]
        return (
            self.metadata["chunk_key_encoding"] == _KEY_ENCODING
            and self.chunk_shape[1:] == self.shape[1:]
            and serializer["name"] == ("vlen-utf8" if self.dtype == object else "bytes")
            and serializer.get("configuration", {}).get("endian", "little") == "little"
            and compressors == [{"name": "zstd", "configuration": ZSTD}]
        )

    def chunks_of(self, start: int, stop: int) -> range:
        """Return the chunks that hold the rows from `start` up to `stop`."""
        return range(start // self.chunk_shape[0], -(-stop // self.chunk_shape[0]))

    def chunk_file(self, chunk: int) -> Location:
        return self.path / chunk_name(chunk, len(self.shape))

    def blank_chunk(self) -> Array:
        return np.full(self.chunk_shape, _FILL_VALUES[self.dtype.kind], self.dtype)

    def read_chunk(self, chunk: int) -> Array:
        """Read a whole chunk, which must not be changed."""
        data = self.chunk_file(chunk).read_bytes()
        return decode_chunk(data, self.dtype).reshape(self.chunk_shape)

    def write_chunk(self, chunk: int, values: Array) -> None:
        write_atomically(self.chunk_file(chunk), encode_chunk(values))

    def read(self, start: int, stop: int, *, may_lack_chunks: bool = False) -> Array:
        """Read some rows. A chunk that is missing is an error, unless it `may_lack_chunks`."""
        if not self.has_our_layout:
            return self._read_with_zarr(start, stop)
        size, values = self.chunk_shape[0], np.empty((stop - start, *self.shape[1:]), self.dtype)

        def read_part(chunk: int) -> None:
            try:
                whole = self.read_chunk(chunk)
            except FileNotFoundError:
                if not may_lack_chunks:
                    raise
                whole = self.blank_chunk()
            first, last = max(start, chunk * size), min(stop, (chunk + 1) * size)
            values[first - start : last - start] = whole[first - chunk * size : last - chunk * size]

        if stop > start:
            for_each(self.path, read_part, self.chunks_of(start, stop))
        return values

    def _read_with_zarr(self, start: int, stop: int) -> Array:
        import zarr

        from soundtex.locations.zarr_stores import zarr_store

        array = zarr.open_array(zarr_store(self.path), mode="r", zarr_format=3)
        return np.asarray(array[start:stop]).astype(self.dtype)

    def write(self, rows: Array, values: Any) -> None:
        """Set these rows, which ascend, and put back the rest of each chunk that they are in."""
        size = self.chunk_shape[0]
        chunks, starts = np.unique(rows // size, return_index=True)
        stops = [*starts[1:].tolist(), len(rows)]
        for chunk, start, stop in zip(chunks.tolist(), starts.tolist(), stops, strict=False):
            whole = self.read_chunk(chunk).copy()
            whole[rows[start:stop] % size] = np.asarray(values[start:stop], self.dtype)
            self.write_chunk(chunk, whole)

    def write_from(self, first: int, values: Any) -> None:
        """Set the rows from `first` to the end, a chunk at a time: text takes much memory."""
        size, end = self.chunk_shape[0], first + len(values)
        for chunk in self.chunks_of(first, end) if len(values) else ():
            whole, top = self.blank_chunk(), chunk * size
            start, stop = max(first, top), min(end, top + size)
            if start > top:
                whole[: start - top] = self.read_chunk(chunk)[: start - top]
            part = values[start - first : stop - first]
            whole[start - top : stop - top] = np.asarray(part, self.dtype)
            self.write_chunk(chunk, whole)

    def resized(self, rows: int) -> "StoredArray":
        """Give the array so many rows, and remove the chunks that lie beyond them."""
        if rows == self.shape[0]:
            return self
        unused = range(len(self.chunks_of(0, rows)), len(self.chunks_of(0, self.shape[0])))
        remove_all(map(self.chunk_file, unused))
        return replace(self, metadata={**self.metadata, "shape": [rows, *self.shape[1:]]})._saved()
