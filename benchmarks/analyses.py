"""What each further row costs an analysis, over what plain Zarr takes to read its statistics.

    python -m benchmarks.analyses [NAME...]

The rows are those of the real recordings, repeated. Times are processor time, as the difference
between two sizes of store that are both past every sample that an analysis takes.
"""

import logging
import shutil
import sys
import tempfile
from pathlib import Path

import dask
import numpy as np
import zarr

import soundtex
from benchmarks.bench import busy, heading, recordings, row
from soundtex.analyses import stored_index
from soundtex.store.schema import CHUNK_ROWS
from soundtex.store.writing import StoreWriter
from soundtex.threads import one_blas_thread

SIZES, TURNS = (50 * CHUNK_ROWS, 130 * CHUNK_ROWS), 2


def read_with_zarr(store):
    group = zarr.open_group(store, mode="r")
    for _, array in group.arrays():
        for start in range(0, array.shape[0], CHUNK_ROWS) if array.ndim > 1 else ():
            array[start : start + CHUNK_ROWS]


def index(store):
    (store / stored_index.BASE).unlink(missing_ok=True)
    soundtex.build_index(store, progress=False)


ANALYSES = {
    "pca": (soundtex.pca, 3),
    "variation": (soundtex.variation, 1.5),
    "outliers": (soundtex.outliers, 3),
    "index": (index, 3),
}


def repeated(path, rows):
    """Grow a store by linking its whole chunks again and again, which takes no room."""
    store = StoreWriter(path)
    old = store.header.rows
    chunks = old // CHUNK_ROWS
    source = np.arange(old, rows) % (chunks * CHUNK_ROWS)
    values = {name: store.read(name)[source] for name in (*store.header.facts, "label")}
    store.append(rows - old, values | {"sound": np.arange(old, rows).astype(str).astype(object)})
    for name in store.header.statistics:
        array = store.array(name)
        for chunk in range(chunks, -(-rows // CHUNK_ROWS)):
            array.chunk_file(chunk).unlink(missing_ok=True)
            array.chunk_file(chunk).hardlink_to(array.chunk_file(chunk % chunks))


def stores_in(home):
    stores = [home / f"{rows}.zarr" for rows in SIZES]
    if not stores[-1].exists():
        files = recordings("esc10") + recordings("textures")
        soundtex.analyze(files[-2 * CHUNK_ROWS :], home / "real.zarr", progress=False)
        for store, rows in zip(stores, SIZES, strict=True):
            repeated(shutil.copytree(home / "real.zarr", store), rows)
    return stores


def further_row(action, stores):
    small, large = (min(busy(lambda s=s: action(s))[1] for _ in range(TURNS)) for s in stores)
    return (large - small) / (SIZES[1] - SIZES[0])


def main(home, names):
    heading("Each further row")
    logging.getLogger("soundtex").setLevel(logging.ERROR)
    stores = stores_in(home)
    with one_blas_thread(), dask.config.set(scheduler="sync"):
        reading = further_row(read_with_zarr, stores)
        row("Reading the statistics with Zarr", f"{1e6 * reading:.0f} µs")
        for name in names or ANALYSES:
            action, target = ANALYSES[name]
            cost = further_row(action, stores)
            row(f"`{name}`", f"{cost / reading:.1f} times that ({1e6 * cost:.0f} µs)", target)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1:])
