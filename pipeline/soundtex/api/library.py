"""Whole libraries."""

import logging
from typing import TYPE_CHECKING, Any

from soundtex.api import summaries
from soundtex.api.arguments import AnyPath, Impose
from soundtex.api.runs import run_analysis, run_synthesis
from soundtex.batches.synthesis.run import Batch
from soundtex.errors import SoundtexError
from soundtex.locations import absolute
from soundtex.model_choice import ModelChoice

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from distributed import Client

log = logging.getLogger("soundtex")


def analyze(
    source: AnyPath,
    store: AnyPath,
    *,
    model: ModelChoice = None,
    offset: float | None = None,
    duration: float | None = None,
    segment: float | None = None,
    root: AnyPath | None = None,
    path_column: str | None = None,
    encoding: str | None = None,
    prune: bool = False,
    strict: bool = False,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> "xr.Dataset":
    """Measure every sound of a folder or manifest into a Zarr store, and open that store.

    On a store that exists, it does only what is missing. A file that cannot be read fails its own
    row, and is logged; with `strict`, that is an error once the rest is done.

    `offset` and `duration` take an excerpt of each recording, and `segment` gives a row for each
    so many seconds. `root` is what paths are relative to. `path_column` and `encoding` are for a
    manifest that does not make them plain. `prune` drops rows whose files are gone.

    `workers` is a number of local Dask workers, 0 for this process; by default the size of the job
    decides. Or give a `cluster`, which is a profile's name or file or a scheduler's address, or any
    Dask `client`. `source`, `store` and `root` may be fsspec URLs.
    """
    report = run_analysis(
        source,
        store,
        model=model,
        offset=offset,
        duration=duration,
        segment=segment,
        root=root,
        path_column=path_column,
        encoding=encoding,
        prune=prune,
        workers=workers,
        cluster=cluster,
        client=client,
        progress=progress,
    )
    for line in summaries.analysis_problems(report):
        log.warning(line)
    for line in summaries.analysis_summary(report):
        log.info(line)
    if strict and report.failures:
        raise SoundtexError(f"{store}: {next(summaries.listed('failed', report.failures))}")
    return open_store(store)


def open_store(store: AnyPath) -> "xr.Dataset":
    """A store as a lazy Dataset along `sound`, even if the run that wrote it was killed."""
    from soundtex.store.datasets import of_store

    return of_store(absolute(store))


def info(store: AnyPath, *, where: str | None = None) -> dict[str, Any]:
    """A store's model, options, counts of rows and first failures, as plain data."""
    from soundtex.analyses import search_index
    from soundtex.api.questions import select
    from soundtex.store.overview import overview

    facts = overview(absolute(store), None if where is None else select(store, where)[1])
    indexed = (absolute(store) / search_index.PATH).exists()
    state = search_index.state(select(store, None)[0]) if indexed else search_index.ABSENT
    return facts | {"index": state}


def synthesize_batch(
    source: "xr.Dataset | AnyPath",
    out: AnyPath,
    *,
    seeds: int = 1,
    seed: int = 0,
    seconds: float = 5.0,
    model: ModelChoice = None,
    impose: Impose = None,
    method: str | None = None,
    where: str | None = None,
    root: AnyPath | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> "pd.DataFrame":
    """Write a WAV to `out` for each sound and each of `seeds` seeds from `seed` on.

    `source` is a Dataset of statistics, a store, or one audio file. What `out` has already is not
    made again. Returns the rows of `out/manifest.csv` that were asked for; failures are logged.

    `where` is an SQL condition on the table `sounds` of `query`. `impose` and `method` are as in
    `synthesize`. A `model` other than the store's measures each recording afresh, under `root` if
    the library has moved. `workers`, `cluster` and `client` are as in `analyze`.
    """
    report = run_synthesis(
        source,
        out,
        seeds=seeds,
        seed=seed,
        seconds=seconds,
        model=model,
        impose=impose,
        method=method,
        where=where,
        root=root,
        workers=workers,
        cluster=cluster,
        client=client,
        progress=progress,
    )
    return manifest_of(report, out)


def manifest_of(report: Batch, out: AnyPath) -> "pd.DataFrame":
    import pandas as pd

    for line in summaries.batch_problems(report):
        log.warning(line)
    if not report.rows:
        raise SoundtexError(f"{out}: {next(summaries.listed('failed', report.failures))}")
    return pd.DataFrame(report.rows, columns=report.columns)
