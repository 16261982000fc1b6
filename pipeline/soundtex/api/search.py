"""Questions about which sounds are alike: neighbours, copies, and sounds that are like no other."""

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from soundtex import limits
from soundtex.analyses import search_index, stretches, times
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.examples import direction_of
from soundtex.analyses.locating import locating_columns
from soundtex.analyses.sound_table import with_user_columns
from soundtex.api.examples import Example, ExampleFinder
from soundtex.api.selection import Sounds, Table, open_corpus
from soundtex.errors import OptionError, shortened
from soundtex.locations import AnyPath
from soundtex.sources.manifests.results import LOCATING_COLUMNS
from soundtex.sources.tags.fields import CLOCK_COLUMN
from soundtex_core.arrays import Array

if TYPE_CHECKING:
    from collections.abc import Sequence

    import pandas as pd
    import xarray as xr
    from distributed import Client

    from soundtex.api.inputs import SoundOrStatistics

log = logging.getLogger("soundtex")
Examples: TypeAlias = "SoundOrStatistics | pd.DataFrame"


class _UsualTop(int):
    """The default of `top`, as opposed to the same number from a caller."""


USUAL_TOP = _UsualTop(10)


def along_sound(table: Table, attributes: dict[str, Any], dimension: str = "sound") -> "xr.Dataset":
    """Make a result from a table. The columns that locate its sounds become coordinates."""
    import xarray as xr

    variables = {name: (dimension, values) for name, values in table.items()}
    located = {name: variables.pop(name) for name in LOCATING_COLUMNS if name in variables}
    return xr.Dataset(variables, located, attributes)


def hours_attribute(corpus: Corpus, title: str, codes: Array, classes: list[str]) -> dict[str, str]:
    """Count the used rows' classes in each hour, for a figure, if they have clock times."""
    if CLOCK_COLUMN not in corpus.rows.columns:
        return {}
    hours = times.Hours.of_classes(title, corpus.column(CLOCK_COLUMN), codes, classes)
    return {"hours": hours.as_json()} if hours else {}


def similar(
    sounds: Sounds,
    to: "Examples | Sequence[Examples]",
    *,
    unlike: "Examples | Sequence[Examples]" = (),
    offset: float | None = None,
    duration: float | None = None,
    top: int = USUAL_TOP,
    threshold: float | None = None,
    join: bool = False,
    exact: bool = False,
    where: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
) -> "xr.Dataset":
    """Find the sounds that are most like some examples.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    to : str, path, (array, rate), Synthesis, xarray.Dataset, or a list of these
        The examples: a row's id, a sound, statistics, or a stretch of a file as `"long.wav@60-75"`.
        A folder, a manifest or a result stands for all its sounds. A row is not its own neighbour.
    unlike : optional
        Counter-examples, in the same forms. The wrong hits of an earlier search are the best.
    offset, duration : float, optional
        The stretch to take of each recording in `to`, in seconds.
    top : int
        The most hits. With `threshold` or `join` there is no such limit, unless you give one.
    threshold : float, optional
        The least similarity of a hit. With `join` and no `top`, it is found from the similarities.
    join : bool
        Merge the hits that touch or overlap in a recording into stretches.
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
        to 1 between statistics that are standardised across the whole corpus. With `join`, a row
        for each stretch, in the store's order: its `path`, `start` and `end` in seconds, `score`,
        which is the mean similarity of its `hits`, and any `clock_time` and `clock_end`.

    Examples
    --------
    >>> import soundtex
    >>> soundtex.similar("library.zarr", "rain/1.wav", top=2).label.values.tolist()
    ['rain', 'rain']
    >>> found = soundtex.similar("library.zarr", ["wind/1.wav", "wind/2.wav"], unlike="rain/1.wav")
    >>> found.sound.values[0]
    'wind/3.wav'
    """
    most = None if top is USUAL_TOP else top
    search = Search(to, unlike, offset, duration, most, threshold, join, exact)
    with open_corpus(sounds, where, workers, cluster, client) as (whole, chosen):
        return along_sound(*search.run(whole, chosen))


@dataclass(frozen=True)
class Search:
    """What `similar` is asked."""

    to: Any
    unlike: Any = ()
    offset: float | None = None
    duration: float | None = None
    top: int | None = None
    threshold: float | None = None
    join: bool = False
    exact: bool = False

    def __post_init__(self) -> None:
        if self.top is not None:
            limits.whole_number("top", self.top, 1, limits.MAX_ROWS)
        if self.threshold is not None:
            limits.number("threshold", self.threshold, -1, 1)

    def run(self, whole: Corpus, chosen: Corpus) -> tuple[Table, dict[str, Any]]:
        """Return the result's columns and attributes, without xarray."""
        like, unlike = self._examples(whole)
        whole.require(2, "similarity")
        if self.join and not {"path", "offset", "duration"} <= set(whole.rows.columns):
            raise OptionError("these statistics name no recordings, so their hits cannot be joined")
        # An example that was left out would leave a gap in its own stretch.
        left_out = [example.row for example in (unlike if self.join else like + unlike)]
        others = replace(chosen, used=chosen.used & ~np.isin(np.arange(whole.rows.count), left_out))
        others.require(1, "similarity, besides the examples,")
        rows, cosines, threshold = self._hits(whole, others, like, unlike)

        name = like[0].name + (f" and {len(like) - 1} more" if len(like) > 1 else "")
        attributes = others.attributes("similar") | {"to": name}
        if threshold is not None:
            attributes["threshold"] = threshold
        if not self.join:
            return with_user_columns(whole, rows, {"similarity": cosines}), attributes
        codes = np.isin(np.flatnonzero(chosen.used), rows) - 1
        attributes |= hours_attribute(chosen, f"Like {name}", codes, ["hits"])
        return stretches.join(whole, rows, cosines), attributes

    def _examples(self, whole: Corpus) -> tuple[list[Example], list[Example]]:
        like = ExampleFinder(whole, self.offset, self.duration)(self.to)
        unlike = ExampleFinder(whole)(() if self.unlike is None else self.unlike)
        if not like:
            raise OptionError("similar needs an example to search by")
        for example in unlike:
            if example.row >= 0 and any(example.row == other.row for other in like):
                raise OptionError(f"{shortened(example.name)}: is an example and a counter-example")
        return like, unlike

    def _hits(
        self, whole: Corpus, others: Corpus, like: list[Example], unlike: list[Example]
    ) -> tuple[Array, Array, float | None]:
        """Return the rows that are hits, best first, their similarities, and any threshold."""
        use_index, threshold = not self.exact, self.threshold
        space, sample = search_index.space_and_sample(whole, use_index=use_index)
        vectors = np.array([space.direction(whole.model, e.statistics) for e in like + unlike])
        wanted = direction_of(vectors[: len(like)], vectors[len(like) :], sample)
        if self.top is not None or (threshold is None and not self.join):
            top = self.top or USUAL_TOP
            rows, cosines = search_index.nearest(
                whole, others, space, wanted, top, use_index=use_index
            )
        else:
            cosines = search_index.similarities(whole, others, space, wanted, use_index=use_index)
            threshold = stretches.usual_threshold(cosines) if threshold is None else threshold
            order = np.argsort(-cosines, kind="stable")
            rows, cosines = np.flatnonzero(others.used)[order], cosines[order]
        count = len(rows) if threshold is None else int(np.sum(cosines >= threshold))
        return rows[:count], cosines[:count], threshold


def build_index(
    sounds: Sounds,
    *,
    rebuild: bool = False,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> int:
    """Build a store's search index, from which `similar` answers without reading the statistics.

    The index is a cache inside the store. Once rows are added, changed or pruned, `similar` notices
    and compares every row until this is called again. An index of 10,000 rows or more then takes in
    only the new and changed rows, and keeps the scale that it was built with. Once those pass a
    tenth of its rows, it is rebuilt. One that is up to date is checked and kept.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store that can be written to, or the Dataset that `open_store` gave, unchanged. Other
        statistics, such as those of `measure_many`, need no index: a note says so.
    rebuild : bool
        Build it again now, so that its scale is fitted to the rows that the store has now.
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
    from soundtex.analyses import indexing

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
        indexing.update(whole, whole.rows.store, rebuild=rebuild, show_progress=progress)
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
    table |= locating_columns(chosen.rows, found.rows)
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
