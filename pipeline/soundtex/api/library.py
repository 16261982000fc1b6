"""Measuring a whole library into a store, and synthesizing into an output folder."""

import logging
from dataclasses import asdict
from typing import TYPE_CHECKING

from soundtex.api import summaries
from soundtex.api.arguments import AnyPath, Impose
from soundtex.api.inputs import OneSound, SoundOrStatistics
from soundtex.api.runs import run_analysis, run_synthesis
from soundtex.api.stores import open_store
from soundtex.batches.analysis.excerpts import ChannelChoice
from soundtex.batches.synthesis.plan import Estimate
from soundtex.batches.synthesis.run import SynthesisBatch
from soundtex.errors import SoundtexError
from soundtex.model_choice import ModelChoice

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from distributed import Client

    from soundtex.sources.source import Source

log = logging.getLogger("soundtex")


def analyze(
    source: "Source",
    store: AnyPath,
    *,
    model: ModelChoice = None,
    offset: float | None = None,
    duration: float | None = None,
    segment: float | None = None,
    hop: float | None = None,
    channel: ChannelChoice = "mix",
    root: AnyPath | None = None,
    path_column: str | None = None,
    start_column: str | None = None,
    end_column: str | None = None,
    encoding: str | None = None,
    time_pattern: str | None = None,
    prune: bool = False,
    check: bool = False,
    part: str | None = None,
    dry_run: bool = False,
    strict: bool = False,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> "xr.Dataset | pd.DataFrame":
    """Measure every sound of a library into a Zarr store, and open that store.

    On a store that exists it does only what is missing, so a run that was killed goes on where it
    stopped. Rows follow files that were renamed or moved. A file that cannot be read fails its own
    row, and is logged.

    Parameters
    ----------
    source : path, URL, pandas.DataFrame, list of paths, or iterable of (id, array, rate)
        A folder of recordings, a manifest or a table of events, or shards: tar, zip or Parquet
        files with the audio inside. A table's other columns are kept with the rows. Arrays are read
        once and measured on this process's threads; the store keeps no audio of them.
    store : path or URL
        The store to make or update.
    model : str, path, mapping or model, optional
        As in `measure`.
    offset, duration : float, optional
        The start and the greatest length of an excerpt of each recording, in seconds.
    segment : float, optional
        Give a row for each so many seconds of a recording.
    hop : float, optional
        The seconds from one segment's start to the next one's. By default they do not overlap.
    channel : {"mix", "each"} or int
        Mix the audio channels, give each its own row, or take the one with this number, from 1.
    root : path or URL, optional
        The folder that the recordings' paths are relative to.
    path_column, start_column, end_column : str, optional
        A table's columns of paths, and of the times at which events start and end, where their
        names do not make them plain.
    encoding : str, optional
        A table's code page, such as "cp1251", where it cannot be told.
    time_pattern : str, optional
        How the files' names give their clock times, such as "%d-%m-%Y_%H%M", where no tag or known
        recorder's name does. The store remembers it, until you give another or "".
    prune : bool
        Drop the rows and columns that are gone from `source`. Whatever a person typed in them is
        first saved beside the store, as a CSV file.
    check : bool
        Read the whole store first, and measure its damaged rows again.
    part : str, optional
        Such as "3/8": measure only the third of eight parts of `source`, for `merge` to join.
    dry_run : bool
        Write nothing, and only say what the run would do.
    strict : bool
        Raise an error if any row fails, once the rest is done.
    workers : int, optional
        How many Dask workers; 0 is this process. By default the work goes to Dask's current Client
        if there is one whose workers can do it. Otherwise the size of the job decides.
    cluster : str or path, optional
        A cluster profile's name or file, or the address of a Dask scheduler.
    client : distributed.Client, optional
        Any Dask client, in place of `workers` and `cluster`.
    progress : bool
        Whether to show progress, on standard error.

    Returns
    -------
    xarray.Dataset or pandas.DataFrame
        The store, as from `open_store`. With `dry_run`, a row for each change: the `sound`, the id
        that it `was`, and the `action`, which is "add", "move", "measure", "drop", or "keep" for a
        row that has left the source.

    Examples
    --------
    >>> import soundtex
    >>> library = soundtex.analyze("recordings", "seconds.zarr", segment=1.5, progress=False)
    >>> library["env_mean"].sizes
    Frozen({'sound': 12, 'channel': 32})
    """
    arguments = dict(locals())
    del arguments["strict"]
    report = run_analysis(**arguments)
    for line in summaries.analysis_problems(report):
        log.warning(line)
    if report.actions is not None:
        return report.actions.to_pandas()
    if report.saved_in or report.dropped_columns:
        log.warning("note: %s", " ".join(summaries.dropped(report)))
    for line in summaries.analysis_summary(report):
        log.info(line)
    if strict and report.failures:
        raise SoundtexError(f"{store}: {next(summaries.listed('failed', report.failures))}")
    return open_store(store)


def synthesize_batch(
    source: SoundOrStatistics,
    out: AnyPath,
    *,
    seeds: int = 1,
    seed: int = 0,
    seconds: float = 5.0,
    model: ModelChoice = None,
    impose: Impose = None,
    method: str | None = None,
    start: "OneSound | None" = None,
    loop: bool = True,
    offset: float | None = None,
    duration: float | None = None,
    where: str | None = None,
    root: AnyPath | None = None,
    part: str | None = None,
    dry_run: bool = False,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> "pd.DataFrame":
    """Write a 24-bit WAV for each sound and seed, and a manifest of them.

    What `out` has already is not made again. A synthesis that fails is logged.

    Parameters
    ----------
    source : xarray.Dataset, path, URL, (array, rate) or Synthesis
        Statistics, a store, a `.mat` file for `read_matlab`, or one sound. Workers read a store
        for themselves, while other statistics pass through this process.
    out : path or URL
        The folder for the WAVs and `manifest.csv`.
    seeds, seed : int
        How many to make of each sound, and the first one's seed.
    seconds : float
        The length of each.
    model : str, path or mapping, optional
        As in `measure`. One other than the store's measures each row's recording afresh.
    impose, method, loop
        As in `synthesize`.
    start : path, (array, rate) or Synthesis, optional
        A sound that each synthesis adjusts, in place of noise. Every worker must reach a file.
    offset, duration : float, optional
        The start and the greatest length of the stretch to learn from, in seconds. In a store they
        count within each row's excerpt, and its recording is measured afresh.
    where : str, optional
        An SQL condition on the table `sounds` of `query`, which chooses rows.
    root : path or URL, optional
        Where the recordings are now, if they are needed and the library has moved.
    part : str, optional
        Such as "3/8": make only the third of eight parts of the WAVs, for `merge` to join.
    dry_run : bool
        Write nothing, and only estimate the run, by timing a few of its syntheses here.
    workers, cluster, client, progress
        As in `analyze`.

    Returns
    -------
    pandas.DataFrame
        The rows of `manifest.csv` that were asked for: each WAV's `path` within `out`, its `source`
        and `seed`, whether it `converged`, each statistic's SNR in dB, and as `unmatched` the
        imposed ones under 20 dB. With `dry_run`, one row:
        `sounds`, `to_make`, `already_there`, `core_seconds`, `workers`, `seconds` and `bytes`.

    Examples
    --------
    >>> import soundtex
    >>> made = soundtex.synthesize_batch(
    ...     "library.zarr", "new", where="sound = 'rain/1.wav'", seeds=2, seconds=1, progress=False
    ... )
    >>> made["path"].tolist()
    ['rain/1.wav.seed0.wav', 'rain/1.wav.seed1.wav']
    """
    return manifest_of(run_synthesis(**locals()), out)


def manifest_of(report: SynthesisBatch | Estimate, out: AnyPath) -> "pd.DataFrame":
    """Log a run's problems, and give its result as a table."""
    import pandas as pd

    if isinstance(report, Estimate):
        return pd.DataFrame([asdict(report)])
    for line in summaries.batch_problems(report):
        log.warning(line)
    if report.failures and not report.rows:
        raise SoundtexError(f"{out}: {next(summaries.listed('failed', report.failures))}")
    return pd.DataFrame(report.rows, columns=report.columns)
