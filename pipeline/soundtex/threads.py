"""Holding BLAS to one thread: its sums, and so our samples, depend on how it splits them."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

import numpy as np
import threadpoolctl
from threadpoolctl import LibController, OpenBLASController, ThreadpoolController

MAX_THREADS = 8  # more would only wait for the interpreter


def cores() -> int:
    """Return how many cores this process may use, which in a batch job is its own share."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _RenamedOpenBlas(OpenBLASController):  # type: ignore[misc]
    """NumPy 2.6 for Windows names its OpenBLAS in a way that threadpoolctl 3.8 does not know."""

    filename_prefixes = ("scipy_openblas",)


@cache
def _blas() -> list[LibController]:
    threadpoolctl.register(_RenamedOpenBlas)
    # Once a block this large has been freed, glibc keeps freed memory for the next array. Until
    # then it hands it back, and a tenth of a synthesis goes on page faults.
    np.empty(30_000_000, np.uint8)
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(counts: Sequence[int]) -> None:
    """Give each BLAS library its number of threads, whichever thread asks.

    From 3.8, threadpoolctl ignores every thread but the first that asks, until that is cleared.
    """
    clear = getattr(OpenBLASController, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    for library, count in zip(_blas(), counts, strict=True):
        library.set_num_threads(count)
    clear(force=True)


class _Limit:
    """The limit is the process's, so it lasts until the last thread that needs it is done."""

    lock, holders = threading.Lock(), 0
    allowed: Sequence[int] = ()  # the threads that each BLAS library had before


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread for the length of the block."""
    with _Limit.lock:
        if not _Limit.holders:
            _Limit.allowed = [library.num_threads for library in _blas()]
            _set_threads([1] * len(_blas()))
        _Limit.holders += 1
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.holders -= 1
            if not _Limit.holders:
                _set_threads(_Limit.allowed)


def spare_threads() -> int:
    """Return how many threads the work inside `one_blas_thread` may start.

    That is as many as BLAS was allowed before, or one if another task shares the process.
    So `OMP_NUM_THREADS`, which Dask sets to 1 for its workers, and threadpoolctl limit these too.
    """
    return min(*_Limit.allowed, cores(), MAX_THREADS) if _Limit.holders == 1 else 1
