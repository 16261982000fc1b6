"""The figure of a result."""

from pathlib import Path

import xarray as xr

from soundtex.api.arguments import AnyPath
from soundtex.errors import OptionError


def plot(result: xr.Dataset, file: AnyPath) -> None:
    """Draw a result of `variation`, `pca`, `noise_distance`, `similar`, `outliers` or `compare`.

    Parameters
    ----------
    result : xarray.Dataset
        What one of those functions returned, with its attributes.
    file : path
        The figure to write: .png, .svg or .pdf.

    Examples
    --------
    >>> import soundtex
    >>> soundtex.plot(soundtex.pca("library.zarr"), "pca.png")
    """
    from soundtex.figures import pca, rankings, style, variation

    figures = {
        "variation": variation.draw_variation,
        "pca": pca.draw_pca,
        "noise_distance": rankings.draw_noise_distance,
        "similar": rankings.draw_similar,
        "outliers": rankings.draw_outliers,
    }
    kind = result.attrs.get("analysis")
    if kind == "compare":
        from soundtex.figures.sounds import draw_comparison

        figures[kind] = draw_comparison
    if kind not in figures:
        raise OptionError(
            "plot takes a result of variation, pca, noise_distance, similar, outliers or compare"
        )
    style.save(lambda: figures[kind](result), Path(file).expanduser())
