"""A statistic's chunk as bytes, in the form that Zarr reads. Workers import this, and not Zarr."""

import numpy as np
from numcodecs import Zstd

from soundtex.errors import cause
from soundtex.locations import Location
from soundtex.locations.files import in_parallel
from soundtex.store.schema import CHUNK_ROWS, COLUMN_ROWS, damaged
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, Statistic

_CODEC = Zstd(level=1, checksum=True)


def chunk_key(statistic: Statistic, chunk: int) -> str:
    """The chunk's path within the store."""
    return f"{statistic.name}/c.{chunk}" + ".0" * len(statistic.shape)


def blank_chunk(statistic: Statistic) -> Array:
    """Make a chunk of NaN, (CHUNK_ROWS, *statistic.shape)."""
    return np.full((CHUNK_ROWS, *statistic.shape), np.nan, "<f4")


def encode_chunk(values: Array) -> bytes:
    """Compress an array's bytes, with a checksum."""
    return bytes(_CODEC.encode(values.reshape(-1).view(np.uint8)))


def row_type(model: Model) -> np.dtype[np.void]:
    """The type of a record that has one row's statistics, and its `row_index`."""
    return np.dtype([("row_index", "<i8"), *((s.name, "<f4", s.shape) for s in model.statistics)])


def decode_rows(model: Model, data: bytes) -> Array:
    """Decode records of `row_type` from `encode_chunk`. Raise ValueError if they are damaged."""
    try:
        return np.frombuffer(_CODEC.decode(data), row_type(model))
    except RuntimeError as error:
        raise ValueError(error) from error


def read_chunk(store: Location, statistic: Statistic, chunk: int) -> Array:
    """Read a chunk that has rows that are ok, as (CHUNK_ROWS, *statistic.shape)."""
    return _read(store, chunk_key(statistic, chunk), "<f4", (CHUNK_ROWS, *statistic.shape))


def read_statistics(store: Location, model: Model, chunk: int) -> Statistics:
    """Read one chunk of every statistic."""
    values = in_parallel(lambda statistic: read_chunk(store, statistic, chunk), model.statistics)
    return {
        statistic.name: array for statistic, array in zip(model.statistics, values, strict=True)
    }


def read_levels(store: Location, chunk: int) -> Array:
    """Read `rms` for the rows of a statistic's chunk."""
    index, start = divmod(chunk * CHUNK_ROWS, COLUMN_ROWS)
    return _read(store, f"rms/c.{index}", "<f8", (COLUMN_ROWS,))[start : start + CHUNK_ROWS]


def _read(store: Location, key: str, dtype: str, shape: tuple[int, ...]) -> Array:
    try:
        data = _CODEC.decode((store / key).read_bytes())
        return np.frombuffer(data, dtype).reshape(shape).copy()
    except (FileNotFoundError, RuntimeError, ValueError) as error:
        raise damaged(store, f"{key} cannot be read ({cause(error)})") from error
