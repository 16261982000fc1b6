"""The 2011 paper's analyses of a whole corpus: variation, PCA and distance from noise."""

import io
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from soundtex import limits
from soundtex.analyses.sound_table import gone_column
from soundtex.api.arguments import AnyPath, Impose, names_in
from soundtex.api.guarding import require_writable
from soundtex.api.inputs import SoundOrStatistics, as_statistics
from soundtex.api.selection import Sounds, open_corpus
from soundtex.errors import OptionError, SoundtexError, errors_about
from soundtex.locations import absolute, location
from soundtex.locations.files import replacing, suffix_among
from soundtex_core.model import imposed_statistics

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client
    from numpy.typing import ArrayLike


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

    with open_corpus(sounds, where, workers, cluster, client) as (_, chosen):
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
        require_writable(save, sounds)
    if fit is not None and (classes is not None or equal_classes):
        raise OptionError("a fit has its own classes and weights")
    saved = None if fit is None else _load_fit(fit).isel(component=slice(components))
    with open_corpus(sounds, where, workers, cluster, client) as (_, chosen):
        if saved is None:
            names = imposed_statistics(chosen.model, names_in(classes))
            result = fit_pca(chosen, names, equal_classes, components)
        else:
            result = apply_pca(chosen, saved)
    for name, values in gone_column(chosen, np.flatnonzero(chosen.used)).items():
        result[name] = "sound", values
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
    start: "SoundOrStatistics | None" = None,
) -> "xr.Dataset":
    """Move statistics along principal components, to synthesize what a component means.

    Parameters
    ----------
    fit : xarray.Dataset or path
        A result of `pca`, or the file that it saved.
    scores : dict or xarray.DataArray
        How far to move along each component, as in ``{1: 20.0}``, or an array like `fit.scores`.
        `fit.score_std` says how far is far. Lists give several sounds.
    start : xarray.Dataset, path, (array, rate) or Synthesis, optional
        One sound, or its statistics, to start from. By default, the corpus's mean.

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
    from soundtex.analyses.pca import Fit, statistics_at

    saved = _load_fit(fit)
    if start is None:
        return statistics_at(saved, scores, None)
    model = Fit.read(saved)[1]
    return statistics_at(saved, scores, as_statistics(start, model, "start").statistics)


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

    with open_corpus(sounds, where, workers, cluster, client) as (whole, chosen):
        return distances(whole, chosen, farthest)
