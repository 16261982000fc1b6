"""Computing Dask graphs on the scheduler that a call has chosen, and finding the user's Client.

`distributed` is slow to import. A program that has not imported it has no Client, so nothing here
imports it first.
"""

import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

_choose_client: ContextVar[Callable[[], "Client | None"]] = ContextVar("choose_client")


def current_client() -> "Client | None":
    """Return the Client that Dask itself would use here, if there is one that can be waited for.

    Inside one of its own tasks there is none, as a task that waits for others can wait for ever.
    """
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler
    from distributed import Client, get_worker

    with suppress(ValueError):  # which it raises outside a task
        get_worker()
        return None
    with suppress(RuntimeError):  # the configuration names a Client that has closed
        client = getattr(get_scheduler(), "__self__", None)
        if isinstance(client, Client) and client.status == "running" and not client.asynchronous:
            return client
    return None


@contextmanager
def computing_on(choose_client: Callable[[], "Client | None"]) -> Iterator[None]:
    """Within the block, `compute` uses the Client that a function returns, or threads for None."""
    token = _choose_client.set(choose_client)
    try:
        yield
    finally:
        _choose_client.reset(token)


def compute(
    *collections: Any, in_this_thread: bool = False, holder: "Client | None" = None
) -> tuple[Any, ...]:
    """Compute Dask collections. Any that were persisted on a Client can only be computed there.

    A `Delayed` does not show what it was persisted on, so the caller names that `holder`.
    """
    from dask import base, config

    if "distributed" not in sys.modules:
        usual = config.get("scheduler", None) or "threads"
        return tuple(base.compute(*collections, scheduler="sync" if in_this_thread else usual))
    scheduler: Client | str
    if holder := holder or client_holding(*collections):
        scheduler = holder
    elif in_this_thread:
        scheduler = "sync"
    else:
        scheduler = _choose_client.get(current_client)() or _local_scheduler()
    # The reference of `outliers` is tens of MB, and does belong in the graph.
    with config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
        return tuple(base.compute(*collections, scheduler=scheduler))


def client_holding(*collections: Any) -> "Client | None":
    """Return the Client on which any part of these Dask collections was persisted."""
    if "distributed" not in sys.modules:
        return None
    futures = sys.modules["distributed"].futures_of(list(collections))
    return futures[0].client if futures else None


def name_of(function: Callable[..., Any]) -> str:
    """Name the tasks that call a function, as Dask's dashboard and logs show them."""
    function = _without_partials(function)
    return str(getattr(function, "__name__", type(function).__name__)).lstrip("_")


def chunk_task_key(function: Callable[..., Any]) -> str:
    """Make a new key, named after the analysis that a function is part of, as in `pca_of_chunk`."""
    analysis = _without_partials(function).__module__.rpartition(".")[2]
    return f"{analysis}_of_chunk-{uuid.uuid4().hex}"


def _without_partials(function: Callable[..., Any]) -> Callable[..., Any]:
    while isinstance(function, partial):
        function = function.func
    return function


def thread_count() -> int:
    """Count the threads that `compute` has."""
    from dask.system import CPU_COUNT

    client = _choose_client.get(current_client)()
    return max(1, sum(client.nthreads().values())) if client else int(CPU_COUNT)


def _local_scheduler() -> str:
    """Return the scheduler that Dask is configured with if that is a local one, or else threads."""
    from dask import base, config

    name = config.get("scheduler", None)
    return name if isinstance(name, str) and name in base.named_schedulers else "threads"
