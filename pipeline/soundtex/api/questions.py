"""Questions about a corpus as a whole. `search` has those about which sounds are alike.

xarray is imported inside the functions, because the commands `query` and `similar` do without it:
it takes longer to load than they take to answer.
"""

import io
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from soundtex import limits
from soundtex.analyses.corpus import Corpus
from soundtex.api.arguments import AnyPath, Impose, names_in
from soundtex.errors import OptionError, SoundtexError, errors_about, shortened
from soundtex.locations import absolute, location
from soundtex.locations.files import replacing, suffix_among
from soundtex.store.reading import Store
from soundtex_core.arrays import Array
from soundtex_core.model import imposed_statistics

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client
    from numpy.typing import ArrayLike

log = logging.getLogger("soundtex")
Sounds: TypeAlias = "xr.Dataset | AnyPath"
Table: TypeAlias = dict[str, Array]
MAX_IN_A_REPORT = 20_000


def select(sounds: Sounds, where: str | None) -> tuple[Corpus, Array]:
    """Return all the usable rows, and a mask of the rows that the condition chooses."""
    whole = Corpus.of(Store(absolute(sounds)) if isinstance(sounds, str | os.PathLike) else sounds)
    if where is None:
        return whole, np.ones(len(whole.used), bool)
    from soundtex.analyses.sql import rows_where

    rows = rows_where(whole, where)
    if not rows.any():
        raise SoundtexError(f"{whole.name}: no row meets the condition {shortened(where)}")
    return whole, rows


@contextmanager
def asking(
    sounds: Sounds,
    where: str | None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
) -> Iterator[tuple[Corpus, Corpus]]:
    """Give the whole corpus and its chosen part, with the workers asked for as Dask's default."""
    if not workers and cluster is None and client is None:
        yield _whole_and_chosen(sounds, where)
        return
    from soundtex.execution.pool import Pool

    with Pool(workers, client, "local" if workers and cluster is None else cluster) as pool:
        if store := select(sounds, None)[0].rows.store:  # a bad path is refused before any job
            pool.needs.append(store.path)
        with pool.as_default():
            yield _whole_and_chosen(sounds, where)


def _whole_and_chosen(sounds: Sounds, where: str | None) -> tuple[Corpus, Corpus]:
    whole, rows = select(sounds, where)
    return whole, _noting_skipped(whole.among(rows))


def _noting_skipped(chosen: Corpus) -> Corpus:
    if chosen.skipped:
        from soundtex.api import summaries

        log.warning(summaries.skipped(chosen.skipped))
    return chosen


def variation(
    sounds: Sounds,
    *,
    by: str | None = None,
    where: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
) -> "xr.Dataset":
    """Summarize how each statistic varies across sounds.

    This is Figures 2 and 3 of McDermott & Simoncelli (2011), for any corpus.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    by : str, optional
        A column, of 250 values at most. Each of its groups is summarized, and the statistics are
        ranked by variance between groups over variance within them.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`.
    workers, cluster, client : optional
        Dask workers to read the statistics on, as in `analyze`. By default, this process's threads.

    Returns
    -------
    xarray.Dataset
        Each statistic in its own shape, after the dimension `summary`: mean, std, q05, q25, median,
        q75, q95, pink_noise and count. With `by`, the dimension `group` comes first, and there are
        `group_size`, `variance_ratio` along `statistic`, and `variance_ratio_<statistic>`.

    Examples
    --------
    >>> import soundtex
    >>> result = soundtex.variation("library.zarr", by="label")
    >>> result.env_var.sel(group="rain", summary="median").shape
    (32,)
    """
    from soundtex.analyses.variation import variation as summarize

    with asking(sounds, where, workers, cluster, client) as (_, chosen):
        return summarize(chosen, by)


def pca(
    sounds: Sounds,
    *,
    classes: Impose = None,
    equal_classes: bool = False,
    components: int | None = None,
    fit: "xr.Dataset | AnyPath | None" = None,
    save: AnyPath | None = None,
    where: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
) -> "xr.Dataset":
    """Find the exact principal components of the z-scored imposed statistics.

    These are the "metastatistics" of McDermott & Simoncelli (2011).

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    classes : str or list of str, optional
        The classes or single statistics that take part. By default, all but band power.
    equal_classes : bool
        Give each class the same total variance, whatever its size.
    components : int, optional
        The most components to keep. By default, as many as make 20 million scores.
    fit : xarray.Dataset or path, optional
        An earlier result, or the file that `save` wrote. The sounds are scored on its components.
    save : path or URL, optional
        A `.nc` file to write the result to.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`.
    workers, cluster, client : optional
        Dask workers to read the statistics on, as in `analyze`. By default, this process's threads.

    Returns
    -------
    xarray.Dataset
        `scores` along `sound` and `component`, `explained_variance_ratio`, `score_std`, and
        `loading_`, `mean_` and `scale_<statistic>` in each statistic's shape.

    Examples
    --------
    >>> import soundtex
    >>> soundtex.pca("library.zarr", components=2, save="fit.nc").scores.shape
    (6, 2)
    >>> soundtex.pca("library.zarr", fit="fit.nc", where="label = 'rain'").scores.shape
    (3, 2)
    """
    from soundtex.analyses.pca import apply_pca, fit_pca

    if components is not None:
        limits.whole_number("components", components, 1, limits.MAX_ROWS)
    if save is not None:
        suffix_among(location(save), (".nc",))
    if fit is not None and (classes is not None or equal_classes):
        raise OptionError("a fit has its own classes and weights")
    saved = None if fit is None else _load_fit(fit).isel(component=slice(components))
    with asking(sounds, where, workers, cluster, client) as (_, chosen):
        if saved is None:
            names = imposed_statistics(chosen.model, names_in(classes))
            result = fit_pca(chosen, names, equal_classes, components)
        else:
            result = apply_pca(chosen, saved)
    if save is not None:
        with replacing(location(save)) as partial:
            result.to_netcdf(partial, engine="h5netcdf")
    return result


def _load_fit(fit: "xr.Dataset | AnyPath") -> "xr.Dataset":
    import xarray as xr

    from soundtex.analyses.pca import Fit

    with errors_about("fit" if isinstance(fit, xr.Dataset) else os.fspath(fit)):
        if not isinstance(fit, xr.Dataset):
            data = absolute(fit).read_bytes()
            try:
                fit = xr.load_dataset(io.BytesIO(data), engine="h5netcdf")
            except (OSError, ValueError) as error:
                raise SoundtexError("is not a NetCDF file that pca saved") from error
        Fit.read(fit)
    return fit


def pca_statistics(
    fit: "xr.Dataset | AnyPath",
    scores: "xr.DataArray | Mapping[int, ArrayLike]",
    *,
    start: "xr.Dataset | None" = None,
) -> "xr.Dataset":
    """Move statistics along principal components, to synthesize what a component means.

    Parameters
    ----------
    fit : xarray.Dataset or path
        A result of `pca`, or the file that it saved.
    scores : dict or xarray.DataArray
        How far to move along each component, as in ``{1: 20.0}``, or an array like `fit.scores`.
        `fit.score_std` says how far is far. Lists give several sounds.
    start : xarray.Dataset, optional
        One sound's statistics to start from. By default, the corpus's mean.

    Returns
    -------
    xarray.Dataset
        Statistics, along `sound` if there are several. A value that would leave its statistic's
        range is held inside it.

    Examples
    --------
    >>> import soundtex
    >>> fit = soundtex.pca("library.zarr")
    >>> step = float(fit.score_std[0])
    >>> soundtex.pca_statistics(fit, {1: [-step, 0, step]}).env_var.shape
    (3, 32)
    """
    from soundtex.analyses.pca import statistics_at

    return statistics_at(_load_fit(fit), scores, start)


def noise_distance(
    sounds: Sounds,
    *,
    farthest: str | None = None,
    where: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
) -> "xr.Dataset":
    """Give each sound's Euclidean distance from 30 s of pink noise, in each class of statistics.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    farthest : str, optional
        A class, or "overall". Keeps the 30 % of sounds that are farthest in it, farthest first, as
        Experiment 2a of McDermott & Simoncelli (2011) does.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`.
    workers, cluster, client : optional
        Dask workers to read the statistics on, as in `analyze`. By default, this process's threads.

    Returns
    -------
    xarray.Dataset
        Along `sound`, a variable for each class, and `overall`: their mean, each divided by its
        median in the corpus. For `mcdermott2011`, `predicted_realism` predicts listeners' rating of
        the sound's synthesis, from 1 to 7.

    Examples
    --------
    >>> import soundtex
    >>> list(soundtex.noise_distance("library.zarr"))
    ['marginals', 'env_corr', 'mod_power', 'mod_c1', 'mod_c2', 'overall', 'predicted_realism']
    """
    from soundtex.analyses.noise_distance import noise_distance as distances

    with asking(sounds, where, workers, cluster, client) as (whole, chosen):
        return distances(whole, chosen, farthest)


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
    import xarray as xr

    table, attributes = query_table(sounds, sql, where=where)
    return xr.Dataset({name: ("row", values) for name, values in table.items()}, attrs=attributes)


def query_table(sounds: Sounds, sql: str, *, where: str | None) -> tuple[Table, dict[str, Any]]:
    """Do `query`, and return its columns and attributes without xarray."""
    from soundtex.analyses.sql import query as run_sql

    whole, rows = select(sounds, where)
    chosen = whole.among(rows)
    if chosen.skipped:
        rows_are = "row is" if chosen.skipped == 1 else "rows are"
        note = "note: %s %s not ok, with no statistics or descriptors"
        log.warning(note, f"{chosen.skipped:,}", rows_are)
    return run_sql(whole, rows, sql), chosen.attributes("query")


def export(sounds: Sounds, file: AnyPath, *, where: str | None = None) -> int:
    """Write the columns, descriptors and statistics of the usable rows, for other tools.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    file : path or URL
        `.csv` and `.parquet` get a column for each imposed value, such as `env_skew_20Hz`. `.nc`
        (NetCDF) and `.mat` (MATLAB) get the whole arrays.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`.

    Returns
    -------
    int
        The number of rows written.

    Examples
    --------
    >>> import soundtex
    >>> soundtex.export("library.zarr", "rain.parquet", where="label = 'rain'")
    3
    """
    from soundtex.analyses.export import export as write

    whole, chosen = _whole_and_chosen(sounds, where)
    write(whole, chosen, location(file))
    return len(chosen)


def report(
    sounds: Sounds,
    out: AnyPath,
    *,
    syntheses: AnyPath | None = None,
    by: str | None = None,
    limit: int = 2000,
    root: AnyPath | None = None,
    where: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> Path | str:
    """Write an atlas of the corpus to browse and listen to, with its duplicates and outliers.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    out : path or URL
        A new or empty folder, or an earlier report, which is replaced. The report needs no network.
    syntheses : path or URL, optional
        A folder that `synthesize_batch` filled. Up to three are played beside each original.
    by : str, optional
        The column whose labels are checked, as in `outliers`. By default `label`, if it has groups.
    limit : int
        The most sounds in the atlas, up to 20,000. A larger corpus is sampled.
    root : path or URL, optional
        Where the library now is, if it has moved.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`.
    workers, cluster, client : optional
        Where the recordings are decoded and drawn, as in `analyze`.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    pathlib.Path or str
        The report's page, `index.html`: a path, or a URL if `out` is one.

    Examples
    --------
    >>> import soundtex
    >>> soundtex.report("library.zarr", "report", progress=False).as_posix()
    'report/index.html'
    """
    from soundtex.execution.pool import Pool
    from soundtex.reporting.folder import build_report

    limits.whole_number("limit", limit, 2, MAX_IN_A_REPORT)
    whole, rows = select(sounds, where)
    _noting_skipped(whole.among(rows))
    made, moved = (None if path is None else absolute(path) for path in (syntheses, root))
    with Pool(workers, client, cluster) as pool:
        build_report(
            whole,
            rows,
            absolute(out),
            by=by,
            limit=limit,
            syntheses=made,
            root=moved,
            pool=pool,
            show_progress=progress,
        )
    page = location(out) / "index.html"
    return page if isinstance(page, Path) else str(page)
