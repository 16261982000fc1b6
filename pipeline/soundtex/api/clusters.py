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

    The block begins when the first worker has joined. Workers that die are replaced, and all that
    was started ends with the block.

    Parameters
    ----------
    cluster : str or path
        A profile's name, such as "local" or "slurm"; a profile's YAML file; or the address of a
        Dask scheduler that is running already.
    workers : int, optional
        How many workers to keep. By default, the most that the profile allows.
    needs : str or path, optional
        A file, folder or URL that every worker must be able to reach.

    Yields
    ------
    distributed.Client
        Give it as `client` to functions that take one. It is also Dask's default client inside
        the block, so computations on a store's Dataset run on it.

    Raises
    ------
    SoundtexError
        If the batch system refuses the jobs, with its own message; or if a worker has another
        version of soundtex or Python, or cannot reach `needs`.

    Examples
    --------
    >>> import soundtex
    >>> with soundtex.open_cluster("local", workers=1) as client:
    ...     store = soundtex.analyze("recordings", "new.zarr", client=client, progress=False)
    >>> store.sizes["sound"]
    6
    """
    with Pool(workers, None, cluster) as pool:
        if needs is not None and absolute(needs).exists():
            pool.needs.append(absolute(needs))
        with pool.as_default() as client:
            yield client


def job_script(cluster: AnyPath, workers: int | None = None) -> str:
    """Return the job script or the commands that a profile would run."""
    from soundtex.execution.clusters.opening import describe

    return describe(profiles.load(cluster, workers))
