"""Whole chunks of statistics, as workers read and write them, and the checksums of their rows."""

import zlib

import numpy as np

from soundtex.errors import cause
from soundtex.locations import Location
from soundtex.locations.files import in_parallel
from soundtex.store.arrays import chunk_name, decode_chunk
from soundtex.store.schema import CHUNK_ROWS, COLUMN_ROWS, damaged
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, Statistic


def chunk_key(statistic: Statistic, chunk: int) -> str:
    """The chunk's path within the store."""
    return f"{statistic.name}/{chunk_name(chunk, 1 + len(statistic.shape))}"


def blank_chunk(statistic: Statistic) -> Array:
    """Make a chunk of NaN, (CHUNK_ROWS, *statistic.shape)."""
    return np.full((CHUNK_ROWS, *statistic.shape), np.nan, "<f4")


def row_type(model: Model) -> np.dtype[np.void]:
    """The type of a record that has one row's statistics, and its `row_index`."""
    return np.dtype([("row_index", "<i8"), *((s.name, "<f4", s.shape) for s in model.statistics)])


def checksums(model: Model, statistics: Statistics) -> Array:
    """Take each row's CRC-32: of its statistics as float32, one after another."""
    found = [0] * len(statistics[model.statistics[0].name])
    for statistic in model.statistics:
        rows = np.ascontiguousarray(statistics[statistic.name], "<f4")
        found = [zlib.crc32(row, so_far) for row, so_far in zip(rows, found, strict=True)]
    return np.array(found, np.int64)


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
        return decode_chunk((store / key).read_bytes(), np.dtype(dtype)).reshape(shape).copy()
    except (FileNotFoundError, ValueError) as error:
        raise damaged(store, f"{key} cannot be read ({cause(error)})") from error
