"""Measuring many sounds into one Dataset, with no store."""

import logging
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

import xarray as xr
from numpy.typing import ArrayLike

from soundtex import model_choice
from soundtex.api import summaries
from soundtex.api.arguments import AnyPath
from soundtex.batches.analysis.excerpts import ChannelChoice, ExcerptOptions
from soundtex.batches.analysis.in_memory import measure_catalogue, measure_stream
from soundtex.errors import OptionError, SoundtexError, shortened, warn
from soundtex.execution.pool import Pool
from soundtex.model_choice import ModelChoice
from soundtex.sources.in_memory import list_sounds
from soundtex.sources.streams import SoundStream, as_stream
from soundtex.store import schema
from soundtex_core.arrays import Array

if TYPE_CHECKING:
    from distributed import Client

    from soundtex.sources.source import Source

log = logging.getLogger("soundtex")
NAMED_ROWS = 5  # in one warning or error


def measure_many(
    sounds: "Source | Iterable[Any] | Mapping[Any, Any] | ArrayLike",
    rate: int | None = None,
    *,
    model: ModelChoice = None,
    offset: float | None = None,
    duration: float | None = None,
    segment: float | None = None,
    channel: ChannelChoice = "mix",
    root: AnyPath | None = None,
    strict: bool = False,
    lazy: bool = False,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Measure many sounds into one Dataset in memory, which every analysis takes.

    A sound that cannot be measured fails its own row, and a warning names it. Nothing is saved, so
    for a job that should survive an interruption, use `analyze`.

    Parameters
    ----------
    sounds : list, dict, array, path, URL or pandas.DataFrame
        A list of whatever `measure` takes, which gives a row for each, in its order. A file's id is
        its path, and an array's is its position, as text; a dict of these has its keys as ids. Or
        one array, as (sounds, samples) or (sounds, samples, audio_channels). Or any source of
        `analyze`, such as a folder or an iterable of (id, array, rate).
    rate : int, optional
        The sample rate of the arrays that come without one, in Hz.
    model, offset, duration, segment, channel, root
        As in `analyze`.
    strict : bool
        Raise an error if any sound fails.
    lazy : bool
        Return Dask arrays, and measure nothing until they are computed. `sounds` may then be a Dask
        array. The scheduler is chosen when you compute, and a failure shows only in `status`.
    workers : int, optional
        How many Dask workers measure files, or how many threads measure arrays; 0 is this thread.
        By default the size of the job decides.
    cluster, client : optional
        As in `analyze`. They measure files, while arrays stay in this process.
    progress : bool
        Whether to show progress.

    Returns
    -------
    xarray.Dataset
        Along `sound`, the variables of a store: each statistic in float32, which is NaN where
        `status` is "failed"; a `message` with any cause or warning; the facts that `measure`
        gives; and a manifest's columns, or the name of each file's folder as `label`.

    Examples
    --------
    >>> import numpy as np, soundtex
    >>> sounds = soundtex.measure_many("recordings", progress=False)
    >>> soundtex.similar(sounds, "rain/1.wav", top=2).label.values.tolist()
    ['rain', 'rain']
    >>> batch = np.random.default_rng(0).standard_normal((4, 32_000))
    >>> soundtex.measure_many(batch, rate=16_000, progress=False)["env_mean"].sizes
    Frozen({'sound': 4, 'channel': 32})
    >>> import dask.array as da
    >>> lazy = soundtex.measure_many(da.from_array(batch, (2, -1)), rate=16_000, lazy=True)
    >>> lazy["env_mean"].chunks
    ((2, 2), (32,))
    """
    chosen = model_choice.with_statistics(
        model_choice.resolve(model), "measure_many", "For one sound, use measure"
    )
    options = ExcerptOptions.checked(offset, duration, segment, channel)
    sounds = as_stream(sounds)
    if isinstance(sounds, SoundStream) and rate is not None:
        raise OptionError("rate is for bare arrays; each (id, array, rate) has its own")
    if lazy:
        from soundtex.batches.analysis.lazy import measure_lazily

        if workers is not None or cluster is not None or client is not None:
            raise OptionError(
                "a lazy result runs where you compute it: leave out workers, cluster and client"
            )
        if isinstance(sounds, SoundStream):
            raise OptionError("a stream can be read only once, so it cannot be measured lazily")
        result, notes = measure_lazily(sounds, rate, root, chosen, options, strict)
        _log_notes(notes)
        return result
    with Pool(workers, client, cluster) as pool:
        if isinstance(sounds, SoundStream):
            result = measure_stream(sounds, chosen, options, pool, progress)
        else:
            catalogue, arrays = list_sounds(sounds, rate, root)
            _log_notes(catalogue.notes)
            result = measure_catalogue(catalogue, arrays, chosen, options, pool, progress)
    ok, messages = result["status"].to_numpy() == schema.OK, result["message"].to_numpy()
    if not ok.all():
        failed = _about_rows(result, ~ok, "could not be measured")
        if strict or not ok.any():
            raise SoundtexError(failed)
        warn(f"{failed}\nTheir rows have the status 'failed', and the cause in `message`.")
    if (warned := ok & (messages != "")).any():
        warn(_about_rows(result, warned, "had a warning, which is kept in `message`"))
    return result


def _log_notes(notes: list[str]) -> None:
    for note in notes:
        log.warning("note: %s", note)


def _about_rows(result: xr.Dataset, rows: Array, what: str) -> str:
    """Count the rows of a mask, and give the messages of the first few."""
    ids, messages = (result[name].to_numpy()[rows] for name in ("sound", "message"))
    lines = [f"{len(ids):,} of {summaries.counted(len(rows), 'sound')} {what}:"]
    for sound, message in islice(zip(ids, messages, strict=True), NAMED_ROWS):
        name = f"sound {sound}" if sound.isdecimal() else shortened(sound)
        lines.append(f"  {name}: {message}")
    if len(ids) > NAMED_ROWS:
        lines.append(f"  and {len(ids) - NAMED_ROWS:,} more")
    return "\n".join(lines)
