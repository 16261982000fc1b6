"""A corpus on its principal components."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from soundtex.figures.style import INK, short

COMPONENTS_SHOWN = 8


def draw_pca(result: xr.Dataset) -> Figure:
    """Draw the first two scores, the variance explained, and the loadings by statistic."""
    figure = Figure(figsize=(10, 5), layout="constrained")
    axes = figure.subplot_mosaic(
        [["scores", "variance"], ["scores", "loadings"]], width_ratios=[3, 2]
    )
    shares = result["explained_variance_ratio"].to_numpy()
    _draw_scores(axes["scores"], result, shares)

    axes["variance"].plot(result["component"], 100 * shares.cumsum(), ".-", color=INK, markersize=3)
    axes["variance"].set(title="Variance explained", xlabel="components", ylabel="%", ylim=(0, 102))
    axes["variance"].locator_params("x", integer=True)

    first = result.isel(component=slice(COMPONENTS_SHOWN))
    names = [str(name) for name in first.data_vars if str(name).startswith("loading_")]
    weights = [
        (first[name].to_numpy() ** 2).reshape(first.sizes["component"], -1).sum(1) for name in names
    ]
    image = axes["loadings"].imshow(100 * np.array(weights), aspect="auto", cmap="Blues", vmin=0)
    axes["loadings"].set_yticks(
        range(len(names)), [name.removeprefix("loading_") for name in names]
    )
    axes["loadings"].set_xticks(range(first.sizes["component"]), first["component"].to_numpy())
    axes["loadings"].set(title="What each component is made of", xlabel="component")
    figure.colorbar(image, label="% of squared loadings")
    return figure


def _draw_scores(axis: Axes, result: xr.Dataset, shares: np.ndarray) -> None:
    scores = result["scores"].to_numpy()[:, :2]
    x, y = scores.T if scores.shape[1] > 1 else (scores[:, 0], np.zeros(len(scores)))
    many = len(x) > 5000
    axis.scatter(x, y, 2 if many else 14, INK, alpha=0.6, linewidths=0, rasterized=many)
    for row in {x.argmin(), x.argmax(), y.argmin(), y.argmax()}:
        side = "right" if x[row] > (x.min() + x.max()) / 2 else "left"
        name = short(result["sound"].to_numpy()[row])
        axis.scatter(x[row], y[row], 16, "black", linewidths=0)
        backing = {"color": "white", "alpha": 0.8, "pad": 0.5}
        placement: dict[str, Any] = {"textcoords": "offset points", "ha": side, "bbox": backing}
        axis.annotate(name, (x[row], y[row]), (0, 5), fontsize=7, **placement)
    axis.set(title=f"{len(x):,} sounds", xlabel=f"component 1 ({shares[0]:.1%})")
    axis.set_ylabel(f"component 2 ({shares[1]:.1%})" if len(shares) > 1 else "")
