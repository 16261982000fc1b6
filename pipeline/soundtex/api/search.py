"""Questions about which sounds are alike: neighbours, copies, and sounds that are like no other."""

import logging
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from soundtex import limits
from soundtex.analyses import search_index, similarity
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.sound_table import with_user_columns
from soundtex.api.inputs import SoundOrStatistics, as_statistics, is_dataset
from soundtex.api.selection import Sounds, Table, open_corpus
from soundtex.errors import OptionError, SoundtexError, shortened, suggest_name
from soundtex.locations import AnyPath, absolute
from soundtex.sources.samples import is_one_sound
from soundtex_core.arrays import Statistics
from soundtex_core.model import checked_statistics

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

log = logging.getLogger("soundtex")
MAX_IDS_TO_SUGGEST_FROM = 20_000


def along_sound(table: Table, attributes: dict[str, Any]) -> "xr.Dataset":
    """Make a result from a table that has the column `sound`."""
    import xarray as xr

    return xr.Dataset({name: ("sound", values) for name, values in table.items()}, attrs=attributes)


def similar(
    sounds: Sounds,
    to: SoundOrStatistics,
    *,
    top: int = 10,
    exact: bool = False,
    where: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
) -> "xr.Dataset":
    """Find the sounds that are most like one sound.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    to : str, path, (array, rate), Synthesis or xarray.Dataset
        A row's id, a sound, or a result of `measure`. A row is not its own neighbour.
    top : int
        How many sounds to return.
    exact : bool
        Compare every row, even if `build_index` has made an index that is up to date.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`.
    workers, cluster, client : optional
        Dask workers to read the statistics on, as in `analyze`. By default, this process's threads.

    Returns
    -------
    xarray.Dataset
        Along `sound`, nearest first: `similarity`, and the user's columns. It is a cosine from -1
        to 1 between statistics that are standardised across the whole corpus.

    Examples
    --------
    >>> import soundtex
    >>> soundtex.similar("library.zarr", "rain/1.wav", top=2).label.values.tolist()
    ['rain', 'rain']
    """
    return along_sound(*similar_table(sounds, to, top, exact, where, workers, cluster, client))


def similar_table(
    sounds: Sounds,
    to: SoundOrStatistics,
    top: int,
    exact: bool,
    where: str | None,
    workers: int | None,
    cluster: AnyPath | None,
    client: "Client | None" = None,
) -> tuple[Table, dict[str, Any]]:
    """Do `similar`, and return its columns and attributes without xarray."""
    limits.whole_number("top", top, 1, limits.MAX_ROWS)
    with open_corpus(sounds, where, workers, cluster, client) as (whole, chosen):
        name, statistics, row = _sound_to_match(whole, to)
        others = replace(chosen, used=chosen.used & (np.arange(whole.rows.count) != row))
        whole.require(2, "similarity")
        others.require(1, "similarity, besides the sound itself,")
        nearest = similarity.nearest if exact else search_index.nearest
        rows, cosines = nearest(whole, others, checked_statistics(whole.model, statistics), top)
    table = with_user_columns(whole, rows, {"similarity": cosines})
    return table, others.attributes("similar") | {"to": name}


def _sound_to_match(whole: Corpus, to: SoundOrStatistics) -> tuple[str, Statistics, int]:
    """Return its name, its statistics, and its row or -1."""
    if not isinstance(to, str | os.PathLike):
        is_one = to.sizes.get("sound", 1) == 1 if is_dataset(to) else is_one_sound(to)  # type: ignore[union-attr]
        if not is_one:
            raise OptionError(
                "similar compares with one sound: give its id as text, its file, (array, rate) "
                "or its statistics"
            )
        return (
            "the given statistics",
            as_statistics(to, whole.model, "the sound to match").statistics,
            -1,
        )
    name, ids = os.fspath(to), whole.rows.read("sound")
    for row in np.flatnonzero(ids == name).tolist():
        if not whole.used[row]:
            raise SoundtexError(f"{name}: has no statistics, as its status is not ok")
        return name, whole.rows.statistics_at(row), row
    if not absolute(to).exists():
        suggestion = suggest_name(name, ids[:MAX_IDS_TO_SUGGEST_FROM])
        raise SoundtexError(
            f"{shortened(name)}: is no file, and no id in {whole.name}: {suggestion}"
        )
    return name, as_statistics(to, whole.model, name).statistics, -1


def build_index(
    sounds: Sounds,
    *,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> int:
    """Build a store's search index, from which `similar` answers without reading the statistics.

    The index is a cache inside the store. Once rows are added, changed or pruned, `similar` notices
    and compares every row again until it is rebuilt. One that is up to date is checked and kept.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store that can be written to, or the Dataset that `open_store` gave, unchanged. Other
        statistics, such as those of `measure_many`, need no index: a note says so.
    workers, cluster, client : optional
        Dask workers to read the statistics on, as in `analyze`. By default, this process's threads.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    int
        The number of sounds in the index, or 0 if none is needed.

    Examples
    --------
    >>> import soundtex
    >>> soundtex.build_index("library.zarr", progress=False)
    6
    >>> soundtex.info("library.zarr")["index"]
    'up to date'
    """
    with open_corpus(sounds, None, workers, cluster, client) as (whole, _):
        if whole.rows.store is None:
            if "dask_names" in getattr(sounds, "encoding", ()):  # which `open_store` leaves
                raise OptionError(
                    "an index belongs to a whole store, and this Dataset was sliced, loaded or "
                    "changed. Give the store's path"
                )
            log.warning("note: no index is built, as similar needs none for sounds in memory")
            return 0
        whole.require(2, "an index")
        if search_index.state(whole, read_all=True) != search_index.CURRENT:
            search_index.build(whole, whole.rows.store, progress)
    return len(whole)


def duplicates(
    sounds: Sounds,
    *,
    threshold: float | None = None,
    where: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
) -> "xr.Dataset":
    """Group the copies of one recording, across gain, codec, sample rate and small trims.

    Sounds are compared by the fine detail of their statistics, which two recordings of the same
    kind of texture do not share. Only likely pairs are compared, so a million rows are practical.
    Where the recordings are at hand, each pair is then confirmed on its waveforms, or left out. A
    link to a file is not a copy of it.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    threshold : float, optional
        The least similarity that joins two sounds, from 0.3 to 1. By default 0.55, or more for a
        model with few statistics.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`.
    workers, cluster, client : optional
        Dask workers to read the statistics on, as in `analyze`. By default, this process's threads.

    Returns
    -------
    xarray.Dataset
        Along `sound`, only the sounds that have a copy: `group`, numbered from 1, and `similarity`
        to the group's first sound. That is its earliest row, and has a similarity of 1.
        `confirmed` is false if only the statistics could be compared. `keep` is false only for a
        whole file whose sound is confirmed to be in a file that is kept. `format`, `sample_rate`,
        `audio_channels`, `duration` in seconds, `file_size` in bytes and `path` describe the file.

    Examples
    --------
    >>> import soundfile, soundtex
    >>> audio, rate = soundfile.read("recordings/rain/1.wav")
    >>> soundfile.write("recordings/quiet.flac", 0.3 * audio[5000:], rate)
    >>> library = soundtex.analyze("recordings", "library.zarr", progress=False)
    >>> soundtex.duplicates(library).keep.to_series().to_dict()
    {'rain/1.wav': True, 'quiet.flac': False}
    """
    from soundtex.analyses.duplicates import duplicates as find

    if threshold is not None and not limits.number("threshold", threshold, 0, 1) >= 0.3:
        raise OptionError(
            f"a threshold of {threshold} would join sounds by chance; give 0.3 or more"
        )
    with open_corpus(sounds, where, workers, cluster, client) as (_, chosen):
        found = find(chosen, threshold)
    table = {"sound": chosen.rows.take("sound", found.rows)} | found.columns
    return along_sound(table, chosen.attributes("duplicates") | {"told_apart": found.told_apart})


def outliers(
    sounds: Sounds,
    *,
    by: str | None = None,
    top: int | None = None,
    where: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
) -> "xr.Dataset":
    """Rank the sounds that are least like the corpus, or like their label.

    Broken files come first, and with `by`, wrong labels.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    by : str, optional
        A column of labels, with 2,500 values at most.
    top : int, optional
        How many sounds to return. By default, all.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`.
    workers, cluster, client : optional
        Dask workers to read the statistics on, as in `analyze`. By default, this process's threads.

    Returns
    -------
    xarray.Dataset
        Along `sound`, most unusual first: `score`, `reason`, with `by` the `nearest_label`, and the
        user's columns. A score is 0 at the median of its measure, and 1 at the 90th percentile.

    Examples
    --------
    >>> import soundtex
    >>> library = soundtex.open_store("library.zarr")
    >>> library["kind"] = "sound", ["rain", "rain", "rain", "wind", "wind", "rain"]
    >>> first = soundtex.outliers(library, by="kind").isel(sound=0)
    >>> first.sound.item(), first.nearest_label.item()
    ('wind/3.wav', 'wind')
    """
    from soundtex.analyses.outliers import outliers as score

    if top is not None:
        limits.whole_number("top", top, 1, limits.MAX_ROWS)
    with open_corpus(sounds, where, workers, cluster, client) as (_, chosen):
        columns = score(chosen, by)
    order = np.argsort(-columns["score"], kind="stable")[:top]
    rows = np.flatnonzero(chosen.used)[order]
    ranked = {name: values[order] for name, values in columns.items()}
    table = with_user_columns(chosen, rows, ranked)
    if by in chosen.rows.columns and by not in table:  # one that a program added, or a fact
        table[by] = chosen.rows.take(by, rows)
    return along_sound(table, chosen.attributes("outliers") | ({"by": by} if by else {}))
