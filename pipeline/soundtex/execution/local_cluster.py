"""Dask workers on this machine."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker

import dask
import psutil
from distributed import Client, LocalCluster

LOOPBACK = "127.0.0.1"  # a Dask port runs any code that is sent to it
SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # The default hands freed memory back at once, and each array then pays for its pages anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.scheduler.allowed-failures": 1,
}


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """One process with one thread for each worker. None outlives the block."""
    with dask.config.set(SETTINGS), _main_not_run_again(), _quiet():
        with _interrupt_kept_from_children():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        with cluster, Client(cluster, set_as_default=False) as client:
            try:
                yield client
            finally:
                _stop_at_once(cluster)


def _stop_at_once(cluster: LocalCluster) -> None:
    """Workers hold nothing that needs saving, and a polite close waits for their tasks."""
    for nanny in cluster.workers.values():
        nanny.auto_restart = False
        with suppress(psutil.Error):
            if nanny.pid:
                psutil.Process(nanny.pid).kill()


@contextmanager
def _quiet() -> Iterator[None]:
    """A lost worker is reported in the row that it failed, not in pages of Dask's log."""
    loggers = [logging.getLogger(n) for n in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _main_not_run_again() -> Iterator[None]:
    """A spawned process runs its parent's script first, unless that is a module named `__main__`.

    Our tasks need nothing from the script, and one with no `__main__` guard would start over.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _interrupt_kept_from_children() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. Started with it blocked, they print nothing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # which unblocks the signal in whichever thread starts it
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
