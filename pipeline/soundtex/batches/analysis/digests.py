"""Deciding which files to hash, and hashing them.

A digest is a hash of a file's bytes. The store keeps one in each row, so that it can recognise a
file that was renamed or touched, and need not measure it again.

Usually the worker that measures a file's first excerpt also hashes the file, and the digest is then
copied to the file's other rows. A file that might be a known one with a new name or modification
time is hashed before anything is measured.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.batches.pairing import FILE_VERSION, group_numbers
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pool import WORTH_A_CLUSTER_SECONDS, Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location, Url
from soundtex.sources.digests import file_digest
from soundtex.sources.paths import locate
from soundtex.sources.texts import TEXT, as_numpy, in_one_piece
from soundtex.store import schema
from soundtex.store.columns import read_column
from soundtex.store.writing import StoreWriter
from soundtex_core.arrays import Array

# Rough costs on one core, which only size tasks and decide whether to start workers.
SECONDS_FOR_A_FILE, SECONDS_FOR_AN_OBJECT, BYTES_A_SECOND = 2e-4, 0.02, 5e8
# Measuring a short excerpt again is quicker than hashing a large file, so that file is not hashed.
MOST_BYTES_A_MEASURED_SECOND = 1e6


def rows_that_digest(requests: pa.Table) -> Array:
    """Return a mask of the rows whose worker should also hash the file.

    That is each file's first row, unless the file is large and under half of it is measured.
    """
    files = as_numpy(in_one_piece(requests["path"]).dictionary_encode().indices)
    seconds = np.bincount(files, np.nan_to_num(as_numpy(requests["requested_duration"]), nan=1e9))
    is_small = as_numpy(requests["file_size"]) <= MOST_BYTES_A_MEASURED_SECOND * seconds[files]
    is_mostly_measured = 2 * seconds[files] >= as_numpy(requests["file_duration"])
    is_first = np.zeros(len(files), bool)
    is_first[np.unique(files, return_index=True)[1]] = True
    return np.asarray(is_first & (is_small | is_mostly_measured))


@dataclass(frozen=True)
class Digester:
    """Hashes files under `root`. It uses the pool's workers only if the job is long enough."""

    root: Location
    pool: Pool
    show_progress: bool

    def __call__(self, rows: pa.Table, mask: Array) -> pa.Array:
        """Return a digest for each row in `mask`, and "" for the rest. No file is read twice."""
        chosen = rows.select(["path", *FILE_VERSION]).filter(mask)
        _, first, file_of_row = np.unique(
            as_numpy(in_one_piece(chosen["path"]).dictionary_encode().indices),
            return_index=True,
            return_inverse=True,
        )
        paths, sizes, times = (column.to_pylist() for column in chosen.take(first).columns)
        each = SECONDS_FOR_AN_OBJECT if isinstance(self.root, Url) else SECONDS_FOR_A_FILE
        costs = each + np.array(sizes) / BYTES_A_SECOND
        pool = self.pool if costs.sum() > WORTH_A_CLUSTER_SECONDS else Pool(0, None)
        found = np.full(len(paths), "", object)
        with progress("Comparing", len(paths), "files", self.show_progress) as advance:
            for (index, *_), digest in pool.map(
                partial(_digest_file, self.root),
                zip(range(len(paths)), paths, times, strict=True),
                lambda file: costs[file[0]],
                len(paths),
                costs.sum(),
                watch=True,
            ):
                found[index] = "" if isinstance(digest, Failure) else digest
                advance()
        digests = np.full(len(rows), "", object)
        digests[mask] = found[file_of_row]
        return pa.array(digests, TEXT)


def _digest_file(root: Location, file: tuple[int, str, int]) -> str:
    _, path, mtime_ns = file
    return file_digest(locate(root, path), mtime_ns)


def complete_digests(store: StoreWriter, digester: Digester | None = None) -> None:
    """Fill in the store's missing digests.

    A row copies the digest from another row of the same file. If there is none, and a `digester`
    is given, the file is hashed.
    """
    digests = read_column(store, schema.DIGEST)
    lacking = as_numpy(pc.equal(digests, "")) & (store.read("status") != schema.PENDING)
    if not lacking.any() or (lacking.all() and digester is None):
        return
    files = pa.table({name: read_column(store, name) for name in ("path", *FILE_VERSION)})
    groups, known = group_numbers(files), np.flatnonzero(as_numpy(pc.not_equal(digests, "")))
    copy_from = np.arange(len(groups))  # for each row, the row whose digest it gets
    by_group = np.full(len(groups), -1)  # for each file, a row that has its digest, or -1
    by_group[groups[known]] = known
    shares = lacking & (by_group[groups] >= 0)
    copy_from[shares] = by_group[groups[shares]]
    found = digests.take(copy_from)
    if digester:
        unread = lacking & ~shares & ~store.read(schema.GONE) & (as_numpy(files["file_size"]) >= 0)
        found = pc.if_else(unread, digester(files, unread), found)
    rows = np.flatnonzero(lacking & as_numpy(pc.not_equal(found, "")))
    with uninterrupted():
        store.write(rows, {schema.DIGEST: found.take(rows)})
