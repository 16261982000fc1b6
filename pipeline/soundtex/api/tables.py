"""A corpus as a table: to query with SQL, or to exchange with other tools.

xarray is imported inside the functions, because the command `query` does without it: it takes
longer to load than a query takes to answer.
"""

import logging
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from soundtex.analyses.locating import locating_columns_of_ids
from soundtex.api import summaries
from soundtex.api.arguments import AnyPath
from soundtex.api.guarding import require_writable
from soundtex.api.selection import Sounds, Table, open_corpus, select
from soundtex.errors import OptionError
from soundtex.locations import location
from soundtex.model_choice import ModelChoice, resolve

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

log = logging.getLogger("soundtex")


def query(sounds: Sounds, sql: str, *, where: str | None = None) -> "xr.Dataset":
    """Run SQL in DuckDB, which gets no access to files or the network.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    sql : str
        The table `sounds` has a row for each sound, with its columns and descriptors. Each
        statistic is a table of `sound`, its dimensions and `value`, and is read only if named.
    where : str, optional
        An SQL condition. Every table then has only the sounds that meet it.

    Returns
    -------
    xarray.Dataset
        A variable along `row` for each column of the answer. NULL is NaN, NaT or None.

    Examples
    --------
    >>> import soundtex
    >>> sql = "SELECT label, avg(brightness) AS hz FROM sounds GROUP BY label ORDER BY hz"
    >>> soundtex.query("library.zarr", sql).label.values.tolist()
    ['wind', 'rain']
    """
    from soundtex.api.search import along_sound

    return along_sound(*query_table(sounds, sql, where=where), "row")


def query_table(sounds: Sounds, sql: str, *, where: str | None) -> tuple[Table, dict[str, Any]]:
    """Do `query`, and return its columns and attributes without xarray."""
    from soundtex.analyses.sql import query as run_sql

    whole, rows = select(sounds, where)
    chosen = whole.among(rows)
    if chosen.skipped:
        rows_are = "row is" if chosen.skipped == 1 else "rows are"
        note = "note: %s %s not ok, with no statistics or descriptors"
        log.warning(note, f"{chosen.skipped:,}", rows_are)
    if gone := int(chosen.gone().sum()):
        log.warning(summaries.gone(gone))
    table = run_sql(whole, rows, sql)
    return table | locating_columns_of_ids(whole.rows, table.get("sound")), chosen.attributes(
        "query"
    )


def features(sounds: Sounds, *, scaled: bool = True, where: str | None = None) -> "pd.DataFrame":
    """Make a table of the imposed statistics, for machine learning.

    They are scaled as `similar` scales them: positive statistics become logarithms, each column is
    z-scored across the whole corpus and softly clipped, each class gets an equal weight, the few
    strongest principal components are damped, and each row gets a length of 1. So the product of
    two rows is their similarity. To scale by a training set alone, use
    `soundtex.sklearn.TextureFeatures`.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    scaled : bool
        If false, give the statistics as they were measured. `TextureFeatures` takes that table.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`. The scale stays
        that of the whole corpus.

    Returns
    -------
    pandas.DataFrame
        In float32, a row for each usable sound, indexed by its id, and a column for each imposed
        value, such as `mod_power_1104Hz_4.546Hz`.

    Examples
    --------
    >>> import soundtex
    >>> table = soundtex.features("library.zarr")
    >>> table.shape, table.index[0], table.columns[0]
    ((6, 1739), 'rain/1.wav', 'subband_var_20Hz')
    """
    import pandas as pd

    from soundtex.analyses.search_index import space_of
    from soundtex.analyses.vectors import Layout

    with open_corpus(sounds, where) as (whole, chosen):
        layout = Layout(whole.model.statistics)
        chosen.require(1, "features")
        if scaled:
            whole.require(2, "scaling features")
        to_rows = space_of(whole).directions if scaled else layout.flat
        parts = chosen.map(lambda some, _: to_rows(some).astype(np.float32), raw=not scaled)
    index = pd.Index(chosen.column("sound"), name="sound")
    return pd.DataFrame(np.concatenate(parts), index, layout.entry_names, copy=False)


def export(
    sounds: "Sounds | pd.DataFrame",
    file: AnyPath,
    *,
    where: str | None = None,
    toolbox: bool = False,
    audio: bool = False,
    labels: Literal["raven", "audacity"] | None = None,
    by: str | None = None,
    root: AnyPath | None = None,
) -> int:
    """Write the usable rows for other tools: their statistics, their audio, or a table of labels.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
        With `audio` or `labels` it may also be a result, such as that of `similar`, or its file.
    file : path or URL
        `.csv` and `.parquet` get a column for each imposed value, such as `env_skew_20Hz`. `.nc`
        (NetCDF) and `.mat` (MATLAB) get the whole arrays.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`.
    toolbox : bool
        Write a `.mat` file as the authors' MATLAB toolbox would: a struct array `S` with its names
        and shapes, and its parameters `P`. The statistics must be those of the model `toolbox`.
    audio : bool
        Fill a new folder with the rows' audio and a `manifest.csv`. A whole file is copied, and an
        excerpt becomes a WAV at its recording's own rate.
    labels : {"raven", "audacity"}, optional
        Write where the rows lie in their recordings, as Raven's selection table or Audacity's
        labels. `file` is a `.txt` file, or else a folder that gets one for each recording.
    by : str, optional
        The column with the text of the `labels`. Rows that have none are left out, and neighbours
        that have the same become one.
    root : path or URL, optional
        Where the recordings are, if they have moved.

    Returns
    -------
    int
        The number of rows written.

    Examples
    --------
    >>> import soundtex
    >>> soundtex.export("library.zarr", "rain.parquet", where="label = 'rain'")
    3
    >>> hits = soundtex.similar("library.zarr", "rain/1.wav", top=2)
    >>> soundtex.export(hits, "picked", audio=True)
    2
    """
    from soundtex.analyses.export import export as write

    if sum(map(bool, (toolbox, audio, labels))) > 1:
        raise OptionError("export writes one thing at a time: give toolbox, audio or labels")
    if by is not None and labels is None:
        raise OptionError("by names the text of labels, so it needs --labels")
    require_writable(file, sounds)
    if audio or labels is not None:
        from soundtex.api.excerpts import export_excerpts

        return export_excerpts(sounds, location(file), where, labels, by, root)
    with open_corpus(sounds, where) as (whole, chosen):
        write(whole, chosen, location(file), toolbox)
    return len(chosen)


def read_matlab(file: AnyPath, *, model: ModelChoice = None) -> "xr.Dataset":
    """Read statistics that the authors' MATLAB toolbox measured, or that `export` wrote.

    Parameters
    ----------
    file : path or URL
        A `.mat` file of version 5 to 7.3. Each struct with the toolbox's fields is a sound,
        whatever its name, and also within struct arrays, cell arrays and other structs.
    model : str, path or mapping, optional
        The variant of the model `toolbox` that they were measured with. By default the toolbox's
        parameter struct says, if the file has one; otherwise its defaults are assumed.

    Returns
    -------
    xarray.Dataset
        The statistics along `sound`, under soundtex's names. A sound's id is its field `sound`, or
        else its place in the file, such as `old.S(2)` in `old.mat`.

    Examples
    --------
    >>> import soundtex
    >>> rain = soundtex.measure("recordings/rain/1.wav", model="toolbox")
    >>> _ = soundtex.export(rain, "old.mat", toolbox=True)
    >>> old = soundtex.read_matlab("old.mat")
    >>> old["mod_c1"].shape, old.attrs["model"]
    ((1, 32, 32, 6), 'toolbox')
    >>> soundtex.synthesize(old, seconds=1).rate
    20000
    """
    from soundtex.store import matlab

    return matlab.read(location(file), None if model is None else resolve(model))
