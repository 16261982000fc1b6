"""From scores on principal components back to statistics."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from soundtex import model_choice
from soundtex.analyses.pca import Fit
from soundtex.errors import OptionError
from soundtex.store.datasets import coordinates
from soundtex.store.labelled import model_of, statistics_of
from soundtex_core.model import storable

MIN_SHARE = 0.02  # of its starting value, for a statistic that has to stay positive


def statistics_at(
    saved: xr.Dataset, scores: xr.DataArray | Mapping[int, ArrayLike], start: xr.Dataset | None
) -> xr.Dataset:
    fit, model = Fit.read(saved)
    scores = _as_array(scores, saved)
    steps = np.atleast_2d(scores.transpose(..., "component").to_numpy()).astype(np.float64)
    if start is None:
        base = {s.name: saved[f"mean_{s.name}"].to_numpy() for s in model.statistics}
    elif model_of(start) not in (None, model):
        raise OptionError("start was measured with another model than the fit")
    else:
        base = statistics_of(start, model)

    moves = fit.layout.shaped(steps @ fit.loadings * fit.scale)
    moved = {}
    for s in model.statistics:
        move = moves.get(s.name, np.zeros((len(steps), *s.shape)))
        values = base[s.name] + (move + move.swapaxes(1, 2) if s.symmetric else move)
        if f"log_slope_{s.name}" in saved:
            centre = np.exp(saved[f"log_mean_{s.name}"].to_numpy()) if start is None else values
            values = centre * np.exp(
                np.tensordot(steps, saved[f"log_slope_{s.name}"].to_numpy(), 1)
            )
        elif s.minimum == 0:
            values = np.where(values > 0, values, MIN_SHARE * base[s.name])
        moved[s.name] = np.clip(values, s.minimum, s.maximum)
    moved = storable(model).clip_to_valid(moved)
    variables = {s.name: (("sound", *s.dims), moved[s.name]) for s in model.statistics}
    result = xr.Dataset(variables, coordinates(model), model_choice.as_attributes(model))
    if start is not None and "rms" in start:
        result["rms"] = "sound", np.full(len(steps), float(start["rms"]))
    if scores.ndim == 1:
        return result.isel(sound=0)
    return result.assign_coords(sound=scores["sound"].to_numpy())


def _as_array(scores: xr.DataArray | Mapping[int, ArrayLike], saved: xr.Dataset) -> xr.DataArray:
    """Over all the fit's components, with 0 for those not given."""
    if not isinstance(scores, xr.DataArray):
        values = np.stack(np.broadcast_arrays(*(np.asarray(v, float) for v in scores.values())), -1)
        coords: dict[str, Sequence[object]] = {"component": list(scores)}
        if values.ndim > 1:
            names = [
                "_".join(f"pc{c}={v:+.4g}" for c, v in zip(scores, row, strict=True))
                for row in values
            ]
            coords = {"sound": names, **coords}
        scores = xr.DataArray(values, coords)
    if "component" not in scores.dims or not set(scores.dims) <= {"sound", "component"}:
        raise OptionError("scores must have the dimension component, and may have sound")
    known = saved["component"].to_numpy()
    if not np.isin(scores["component"].to_numpy(), known).all() or not np.isfinite(scores).all():
        raise OptionError(f"scores must be finite, and on components {known[0]} to {known[-1]}")
    return scores.reindex(component=known, fill_value=0)
