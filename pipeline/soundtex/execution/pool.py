"""Mapping a function over many items, on Dask workers or in this process."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from multiprocessing import current_process
from typing import TYPE_CHECKING, Self

from soundtex import limits
from soundtex.errors import OptionError
from soundtex.execution.clusters import profiles
from soundtex.execution.site import Site
from soundtex.execution.tasks import Failure, Item, Result, run_items
from soundtex.execution.threads import cores
from soundtex.locations import AnyPath, Location

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Failure", "Pool"]

WORTH_A_CLUSTER_SECONDS = 8  # workers take 2 to 4 s to start
GRAPH_FAILURES = 3
HANG_SECONDS, HANG_VARIABLE = 120, "SOUNDTEX_HANG_SECONDS"


class Pool(ExitStack):
    """`workers=0` is this process, and None chooses by the job. Workers start when first needed.

    `needs` has the files that workers elsewhere must be able to reach.
    """

    def __init__(
        self, workers: int | None, client: "Client | None", cluster: AnyPath | None = None
    ) -> None:
        super().__init__()
        if workers is not None:
            most = limits.MAX_WORKERS if cluster is None else limits.MAX_CLUSTER_WORKERS
            limits.whole_number("workers", workers, 0, most)
        if client is not None and (workers is not None or cluster is not None):
            raise OptionError("give workers or a cluster, or else a client, but not both")
        if client is not None and client.asynchronous:
            raise OptionError("give a client that was made without asynchronous=True")
        self._profile = None if cluster is None else profiles.load(cluster, workers)
        self._workers, self._client, self._hang_seconds = workers, client, _hang_seconds()
        self._site: Site | None = None
        self.needs: list[Location] = []

    def __enter__(self) -> Self:
        return self

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        cost: Callable[[Item], float],
        count: int,
        seconds: float,
        *,
        watch: bool = False,
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Each item with its result, in any order. Items are drawn only as there is room.

        `cost` guesses an item's time on one core; `seconds` is that of all `count` items. With
        `watch`, the work is reading files, and an item fails if its file stops bringing audio.
        """
        hang_seconds = self._hang_seconds if watch else None
        self.expect(count, seconds)
        if not count or not (self._profile or self._client):
            return ((item, run_items(function, [item], hang_seconds)[0]) for item in items)

        from soundtex.execution.dispatch import Dispatcher

        results = Dispatcher(self._opened(), function, cost, hang_seconds).run(
            items, count, seconds
        )
        self.callback(results.close)
        return results

    def expect(self, count: int, seconds: float) -> None:
        """Choose local workers if so much work, in one map or in many, is worth their start."""
        if not (self._profile or self._client or self._site):
            worthwhile = seconds > WORTH_A_CLUSTER_SECONDS and min(cores(), count) > 1
            usual = min(cores(), count) * (worthwhile and not current_process().daemon)
            if workers := usual if self._workers is None else self._workers:
                self._profile = profiles.Profile("local", "local", {}, workers, workers)

    def _opened(self) -> Site:
        if self._site is None:
            client, fleet = self._client, None
            if self._profile:
                from soundtex.execution.clusters.opening import open_profile

                client, fleet = self.enter_context(open_profile(self._profile))
            assert client
            local = self._profile is not None and self._profile.kind == "local"
            self._site = Site(client, fleet, self.needs, trusted=local)
            self.enter_context(self._site.watched())
        return self._site

    @contextmanager
    def as_default(self) -> Iterator["Client"]:
        """The cluster at its full size, for Dask's own graphs."""
        import dask.config

        if self._profile:  # which retry a lost task by themselves
            retrying = {"distributed": {"scheduler": {"allowed-failures": GRAPH_FAILURES}}}
            self._profile = replace(
                self._profile, config=dask.config.merge(retrying, self._profile.config)
            )
        site = self._opened()
        site.wanted = limits.MAX_CLUSTER_WORKERS
        site.wait_for_a_worker()
        with site.client.as_current(), dask.config.set(scheduler=site.client):
            yield site.client
        site.raise_any_error()


def _hang_seconds() -> float:
    text = os.environ.get(HANG_VARIABLE, str(HANG_SECONDS))
    return limits.number(
        HANG_VARIABLE, float(text) if text.replace(".", "", 1).isdecimal() else text, 0.1, 1e6
    )
