"""Operations on a whole column of text, which keep no Python object for each row."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex_core.arrays import Array

TEXT = pa.large_string()  # 20 million paths can pass the 2 GB that `string` holds
BLOCK_ROWS = 4096  # turned into Python objects at a time


def as_numpy(column: pa.Array | pa.ChunkedArray) -> Array:
    """Return a column's values, with NaN or None for nulls."""
    return np.asarray(column.to_numpy(zero_copy_only=False))


def in_one_piece(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Join a column's chunks into one array."""
    if isinstance(column, pa.Array):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def release_memory() -> None:
    """Return what Arrow has freed to the system, so that the next large step does not add to it."""
    pa.default_memory_pool().release_unused()


def blocks(column: pa.Array) -> Iterator[list[Any]]:
    """Yield a column's values as short lists."""
    for start in range(0, len(column), BLOCK_ROWS):
        yield column.slice(start, BLOCK_ROWS).to_pylist()


def joined(*parts: pa.Array | str) -> pa.Array:
    """Concatenate text row by row."""
    scalars = (pa.scalar(part, TEXT) if isinstance(part, str) else part for part in (*parts, ""))
    return pc.binary_join_element_wise(*scalars)


def matches(column: pa.Array, pattern: str) -> Array:
    """Return a mask of the rows in which a regular expression (RE2) is found."""
    return as_numpy(pc.match_substring_regex(column, pattern).fill_null(False))


def replaced(column: pa.Array, mask: Array, values: pa.Array) -> pa.Array:
    """Return `column` with `values` in the rows of `mask`, like NumPy's `column[mask] = values`."""
    if mask.all():
        return values
    return pc.replace_with_mask(column, pa.array(mask), values) if mask.any() else column


def mapped(
    function: Callable[[Any], str | None], column: pa.Array, mask: Array | None = None
) -> pa.Array:
    """Apply a Python function once to each distinct value, of all rows or those in `mask`."""
    if mask is not None:
        return replaced(column, mask, mapped(function, column.filter(mask)))
    encoded = column.dictionary_encode()
    results = (function(value) for block in blocks(encoded.dictionary) for value in block)
    return pa.array(results, TEXT).take(encoded.indices)


def split_paths(paths: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Split each path after its last `/`, which stays with the folder."""
    parts = pc.split_pattern(joined("/", paths), "/", max_splits=1, reverse=True)
    folders = pc.utf8_slice_codeunits(joined(pc.list_element(parts, 0), "/"), 1)
    return folders, pc.list_element(parts, 1)


def file_names(paths: pa.Array) -> pa.Array:
    """Return what follows each path's last `/`."""
    return pc.list_element(pc.split_pattern(joined("/", paths), "/", max_splits=1, reverse=True), 1)
