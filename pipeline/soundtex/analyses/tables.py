"""The results of analyses as flat tables."""

import numpy as np
import pandas as pd
import xarray as xr

from soundtex import model_choice
from soundtex.sources.manifests.results import LOCATING_COLUMNS
from soundtex.store.schema import GONE, dimensions, labels


def variation_entries(result: xr.Dataset) -> pd.DataFrame:
    """A row for each imposed entry of each statistic, and each group."""
    model, frames = model_choice.from_attributes(result.attrs), []
    groups = result["group"].to_numpy() if "group" in result.dims else [None]
    for statistic in model.statistics:
        indices = zip(statistic.dimensions, np.nonzero(statistic.imposed), strict=True)
        where = {dimension.name: labels(dimension)[index] for dimension, index in indices}
        values = result[statistic.name].to_numpy()[..., statistic.imposed]
        for number, summaries in enumerate(values.reshape(len(groups), *values.shape[-2:])):
            columns = dict(zip(result["summary"].to_numpy(), summaries, strict=True))
            if "group" in result.dims:
                ratios = result[f"variance_ratio_{statistic.name}"].to_numpy()[statistic.imposed]
                columns = {"group": number, **columns, "variance_ratio": ratios}
            frames.append(pd.DataFrame({"statistic": statistic.name, **where, **columns}))
    table = pd.concat(frames, ignore_index=True).astype({"count": int})
    if "group" in table:  # as categories, so that a long label is not copied for each entry
        table["group"] = pd.Categorical.from_codes(table["group"], pd.Index(groups, object))
    first = [
        "statistic",
        *(["group"] if "group" in table else []),
        *(d.name for d in dimensions(model)),
    ]
    return table[[*first, *(name for name in table if name not in first)]]


def variation_overview(result: xr.Dataset) -> pd.DataFrame:
    """Each summary averaged over a statistic's imposed entries."""
    table = variation_entries(result)
    keys = [name for name in ("statistic", "group") if name in table]
    shown = ["mean", "std", "q05", "median", "q95", "pink_noise"]
    return table.groupby(keys, sort=False, observed=True)[shown].mean().reset_index()


def pca_scores(result: xr.Dataset) -> pd.DataFrame:
    """A row for each sound, and a column for each component."""
    names = [f"pc{number}" for number in result["component"].to_numpy()]
    scores = pd.DataFrame(result["scores"].to_numpy(), columns=names)
    about = [name for name in ("sound", "gone", GONE) if name in result.variables]
    return pd.concat([pd.DataFrame({n: result[n].to_numpy() for n in about}), scores], axis=1)


def pca_overview(result: xr.Dataset, count: int) -> pd.DataFrame:
    """The first components, each with the sounds at its two ends."""
    first = result.isel(component=slice(count))
    shares, scores = first["explained_variance_ratio"].to_numpy(), first["scores"].to_numpy()
    ids = first["sound"].to_numpy()
    return pd.DataFrame(
        {
            "component": first["component"].to_numpy(),
            "explained_variance_ratio": shares,
            "cumulative": shares.cumsum(),
            "lowest": ids[scores.argmin(0)],
            "highest": ids[scores.argmax(0)],
        }
    )


def pca_needed(result: xr.Dataset) -> dict[int, int]:
    """How many components explain 50, 80 and 90 % of the variance, if those kept do."""
    total = result["explained_variance_ratio"].to_numpy().cumsum()
    return {p: int(np.sum(total < p / 100)) + 1 for p in (50, 80, 90) if total[-1] >= p / 100}


def by_sound(result: xr.Dataset) -> pd.DataFrame:
    """A row for each sound of a result along `sound`."""
    names = ("sound", *result.data_vars, *(n for n in LOCATING_COLUMNS if n in result.coords))
    return pd.DataFrame({name: result[name].to_numpy() for name in names})
