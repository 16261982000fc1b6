"""Dask workers on this machine, one process with one thread each."""

import asyncio
import logging
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import current_process, resource_tracker
from typing import Any, cast

import psutil
from distributed import LocalCluster, Nanny

from soundtex.errors import SoundtexError
from soundtex.execution.clusters.scheduler import LOOPBACK, running_scheduler


class Processes:
    workers_each, asking_seconds, tries = 1, 0.0, 8

    def __init__(self, cluster: LocalCluster) -> None:
        self.cluster = cluster
        self._nannies: dict[str, tuple[_Once, Future[object]]] = {}

    def start(self, name: str) -> None:
        async def made() -> _Once:
            options: dict[str, Any] = {
                "host": LOOPBACK,
                "dashboard": False,
                "dashboard_address": f"{LOOPBACK}:0",
            }
            return _Once(
                self.cluster.scheduler_address,
                name=name,
                nthreads=1,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                **options,
            )

        nanny = self.cluster.sync(made)
        loop = cast(Any, self.cluster.loop).asyncio_loop
        self._nannies[name] = nanny, asyncio.run_coroutine_threadsafe(nanny.start(), loop)

    def is_alive(self, name: str) -> bool:
        nanny, started = self._nannies[name]
        return not (nanny.has_exited or (started.done() and started.exception()))

    def stop(self, name: str) -> str:
        """Workers hold nothing that needs saving, and a polite close waits for their tasks."""
        nanny, started = self._nannies.pop(name)
        error = started.exception() if started.done() else None
        started.cancel()
        with suppress(psutil.Error):
            if nanny.pid and not nanny.has_exited:
                psutil.Process(nanny.pid).kill()
        with suppress(Exception):
            self.cluster.sync(nanny.close, timeout=1, callback_timeout=3)
        return str(error.__cause__ or error) if error else ""

    def waiting(self, launches: int) -> None:
        return None

    def stop_all(self) -> None:
        for name in list(self._nannies):
            self.stop(name)


class _Once(Nanny):
    """The fleet replaces a worker that dies. A nanny would too, unless it died while starting."""

    has_exited = False

    async def _on_worker_exit(self, exitcode: int) -> None:
        self.has_exited = True


@contextmanager
def local_processes() -> Iterator[Processes]:
    """None outlives the block."""
    if current_process().daemon:
        raise SoundtexError("a daemon process cannot start workers: give workers=0, or a client")
    with _main_not_run_again(), ExitStack() as held:
        with _interrupt_kept_from_children():
            processes = Processes(held.enter_context(running_scheduler({"host": LOOPBACK}, None)))
        held.callback(processes.stop_all)
        yield processes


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
