"""Clusters, from their profiles."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from soundtex.api.arguments import AnyPath
from soundtex.execution.clusters import profiles
from soundtex.execution.pool import Pool
from soundtex.locations import absolute

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def open_cluster(
    cluster: AnyPath, *, workers: int | None = None, needs: AnyPath | None = None
) -> Iterator["Client"]:
    """Start a cluster, or connect to one, for the length of a `with` block.

    `cluster` is a profile's name or file, or a scheduler's address. The client is Dask's default
    inside the block, so the corpus analyses run on it; give it as `client` to the batch functions.
    It waits for a first worker, and checks that workers can reach the file or folder `needs`.
    """
    with Pool(workers, None, cluster) as pool:
        if needs is not None and absolute(needs).exists():
            pool.needs.append(absolute(needs))
        with pool.as_default() as client:
            yield client


def job_script(cluster: AnyPath, workers: int | None = None) -> str:
    from soundtex.execution.clusters.opening import describe

    return describe(profiles.load(cluster, workers))
