"""Questions about a corpus.

Each takes a Dataset of statistics or a store's path. Rows that are not `ok` are skipped, and
counted in the result's attribute `skipped`. `where` is an SQL condition on the table `sounds` of
`query`.
"""

import io
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from soundtex import limits
from soundtex.analyses import noise_distance as distances
from soundtex.analyses import pca as components_of
from soundtex.analyses import pca_inverse, similarity
from soundtex.analyses import variation as spread
from soundtex.analyses.corpus import Corpus
from soundtex.api import summaries
from soundtex.api.arguments import AnyPath, Impose, local, names_in
from soundtex.errors import OptionError, SoundtexError, errors_about, suggest_name
from soundtex.execution.pool import Pool
from soundtex.locations import absolute
from soundtex.locations.files import replacing, suffix_among
from soundtex.sources.recordings import Excerpt, measure_once
from soundtex.store.datasets import of_store
from soundtex.store.labelled import model_of, statistics_of
from soundtex_core.arrays import Array
from soundtex_core.model import checked_statistics, imposed_statistics

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("soundtex")
Sounds: TypeAlias = xr.Dataset | AnyPath
MAX_IN_A_REPORT = 20_000


def select(sounds: Sounds, where: str | None) -> tuple[Corpus, Array]:
    """All the usable rows, and which of the Dataset's rows the condition chooses."""
    whole = Corpus.of(
        of_store(absolute(sounds)) if isinstance(sounds, str | os.PathLike) else sounds
    )
    if where is None:
        return whole, np.ones(len(whole.used), bool)
    from soundtex.analyses.sql import rows_where

    rows = rows_where(whole, where)
    if not rows.any():
        raise SoundtexError(f"{whole.name}: no row meets the condition {where}")
    return whole, rows


def _chosen(whole: Corpus, rows: Array) -> Corpus:
    chosen = whole.among(rows)
    if chosen.skipped:
        log.warning(summaries.skipped(chosen.skipped))
    return chosen


def variation(sounds: Sounds, *, by: str | None = None, where: str | None = None) -> xr.Dataset:
    """How each statistic varies across sounds (McDermott & Simoncelli 2011, Figures 2 and 3).

    Each statistic gains the dimension `summary`: mean, std, q05, q25, median, q75, q95, pink_noise
    and count. With `by`, a column's name, it gains `group` too, and `variance_ratio` ranks the
    statistics by variance between groups over variance within them.
    """
    return spread.variation(_chosen(*select(sounds, where)), by)


def pca(
    sounds: Sounds,
    *,
    classes: Impose = None,
    equal_classes: bool = False,
    components: int | None = None,
    fit: xr.Dataset | AnyPath | None = None,
    save: AnyPath | None = None,
    where: str | None = None,
) -> xr.Dataset:
    """Exact principal components of the z-scored imposed statistics.

    The result has `explained_variance_ratio`, `scores`, `score_std`, and `loading_<statistic>` in
    each statistic's shape. `classes` chooses classes or single statistics, and `equal_classes`
    gives each class the same weight whatever its size. `save` writes the result as NetCDF. Give
    such a file, or an earlier result, as `fit` to score these sounds on its components.
    """
    if components is not None:
        limits.whole_number("components", components, 1, limits.MAX_ROWS)
    if save is not None:
        suffix_among(Path(save), (".nc",))
    corpus = _chosen(*select(sounds, where))
    if fit is None:
        names = imposed_statistics(corpus.model, names_in(classes))
        result = components_of.fit_pca(corpus, names, equal_classes, components)
    elif classes is not None or equal_classes:
        raise OptionError("a fit has its own classes and weights")
    else:
        result = components_of.apply_pca(corpus, _loaded(fit).isel(component=slice(components)))
    if save is not None:
        with replacing(Path(save)) as partial:
            result.to_netcdf(partial, engine="h5netcdf")
    return result


def _loaded(fit: xr.Dataset | AnyPath) -> xr.Dataset:
    with errors_about("fit" if isinstance(fit, xr.Dataset) else os.fspath(fit)):
        if not isinstance(fit, xr.Dataset):
            data = absolute(fit).read_bytes()
            try:
                fit = xr.load_dataset(io.BytesIO(data), engine="h5netcdf")
            except (OSError, ValueError) as error:
                raise SoundtexError("is not a NetCDF file that pca saved") from error
        components_of.Fit.read(fit)
    return fit


def pca_statistics(
    fit: xr.Dataset | AnyPath,
    scores: xr.DataArray | Mapping[int, ArrayLike],
    *,
    start: xr.Dataset | None = None,
) -> xr.Dataset:
    """Statistics to synthesize: one sound's, or the corpus's mean, moved along components.

    `scores` is like the fit's own, or maps components to how far to move: `{1: 20.0}`. Lists give
    a Dataset along `sound`. `fit.score_std` says how far is far. Values that would leave a
    statistic's range are held inside it.
    """
    return pca_inverse.statistics_at(_loaded(fit), scores, start)


def noise_distance(
    sounds: Sounds, *, farthest: str | None = None, where: str | None = None
) -> xr.Dataset:
    """Each class's Euclidean distance from 30 s of pink noise, along `sound`.

    `overall` is the mean of those distances, each over its median. For `mcdermott2011`,
    `predicted_realism` is a prediction of listeners' rating of the synthesis, from 1 to 7.
    `farthest` names a class, and keeps the 30 % of sounds farthest in it, in order.
    """
    whole, rows = select(sounds, where)
    return distances.noise_distance(whole, _chosen(whole, rows), farthest)


def similar(
    sounds: Sounds, to: xr.Dataset | AnyPath, *, top: int = 10, where: str | None = None
) -> xr.Dataset:
    """The `top` nearest sounds to an id, an audio file or a result of `measure`, nearest first.

    `similarity` is a cosine, from -1 to 1. The user's columns come with it.
    """
    limits.whole_number("top", top, 1, limits.MAX_ROWS)
    whole, rows = select(sounds, where)
    name = "the given statistics" if isinstance(to, xr.Dataset) else os.fspath(to)
    ids = whole.dataset.indexes["sound"]
    if isinstance(to, xr.Dataset):
        if model_of(to) not in (None, whole.model):
            raise OptionError(f"these statistics are not of the model of {whole.name}")
        statistics = statistics_of(to, whole.model)
    elif name in ids:
        row = ids.get_loc(name)
        if not whole.used[row]:
            raise SoundtexError(f"{name}: has no statistics, as its status is not ok")
        statistics, rows[row] = statistics_of(whole.dataset.isel(sound=row), whole.model), False
    elif absolute(to).exists():
        measurement = measure_once(whole.model, Excerpt(absolute(to)), name)
        for warning in measurement.warnings:
            log.warning("warning: %s: %s", name, warning)
        statistics = measurement.statistics
    else:
        raise SoundtexError(
            f"{name}: is no file, and no id in {whole.name}: {suggest_name(name, ids[:20_000])}"
        )
    wanted = checked_statistics(whole.model, statistics)
    return similarity.nearest(whole, _chosen(whole, rows), wanted, top).assign_attrs(to=name)


def query(sounds: Sounds, sql: str, *, where: str | None = None) -> xr.Dataset:
    """Run SQL in DuckDB, which gets no access to files or the network. The result is along `row`.

    The table `sounds` has a row for each sound, with its columns and descriptors. Each statistic
    is a table of `sound`, its dimensions and `value`.
    """
    from soundtex.analyses import sql as engine

    whole, rows = select(sounds, where)
    if skipped := whole.among(rows).skipped:
        log.warning(
            "note: %s not ok, with no statistics or descriptors", summaries.counted(skipped, "row")
        )
    table = engine.query(whole, rows, sql)
    return xr.Dataset(
        {name: ("row", table[name].to_numpy()) for name in table},
        attrs=whole.among(rows).attributes("query"),
    )


def export(sounds: Sounds, file: AnyPath, *, where: str | None = None) -> int:
    """Write columns, descriptors and statistics as .csv, .parquet, .nc or .mat; count the rows."""
    from soundtex.analyses.export import export as write

    whole, rows = select(sounds, where)
    chosen = _chosen(whole, rows)
    write(whole, chosen, Path(file).expanduser())
    return len(chosen)


def report(
    sounds: Sounds,
    out: AnyPath,
    *,
    syntheses: AnyPath | None = None,
    limit: int = 2000,
    root: AnyPath | None = None,
    where: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> Path:
    """Write a report that opens from disk, and return the path of its page.

    `syntheses` is a folder that `synthesize_batch` filled. Past `limit` sounds, the atlas has a
    random sample. `root` is where the library now is, if it has moved.
    """
    from soundtex.reporting.folder import build_report

    limits.whole_number("limit", limit, 2, MAX_IN_A_REPORT)
    whole, rows = select(sounds, where)
    _chosen(whole, rows)
    made, moved = (None if path is None else absolute(path) for path in (syntheses, root))
    with Pool(workers, client, cluster) as pool:
        build_report(
            whole,
            rows,
            local(out),
            limit=limit,
            syntheses=made,
            root=moved,
            pool=pool,
            show_progress=progress,
        )
    return Path(out) / "index.html"
