"""Principal components of the z-scored statistics: the 2011 paper's "metastatistics"."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from soundtex import model_choice
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.covariance import Scatter
from soundtex.analyses.vectors import Layout, Moments, z_scores
from soundtex.errors import OptionError, SoundtexError
from soundtex.store.datasets import coordinates
from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.model import StatisticsModel

FORMAT_VERSION = 1
MAX_SCORES = 20_000_000  # sounds times components, unless more are asked for
# Products in float32 take half the time, and blur only the very smallest components.
MIN_SOUNDS_IN_FLOAT32, MAX_COMPONENTS_IN_FLOAT32 = 10_000, 1000
# Of the whole variance. A component with less is rounding.
MIN_VARIANCE: dict[type, float] = {np.float64: 1e-10, np.float32: 1e-8}
TINY = 1e-20
POSITIVE_FLOOR = 0.02  # of its starting value, for a statistic that has to stay positive


@dataclass(frozen=True)
class Fit:
    """`loadings` is (components, entries). A score is z-scores times loadings."""

    layout: Layout
    mean: Array
    scale: Array
    loadings: Array

    @classmethod
    def read(cls, fit: xr.Dataset) -> tuple["Fit", StatisticsModel]:
        version = fit.attrs.get("soundtex_pca_format") if isinstance(fit, xr.Dataset) else None
        if version is None:
            raise SoundtexError("that is not a fit that pca made")
        if version > FORMAT_VERSION:
            raise SoundtexError("the fit was made by a newer soundtex; upgrade to use it")
        model = model_choice.statistics_model(fit.attrs)
        layout = Layout.of_classes(
            model, [s.name for s in model.statistics if f"loading_{s.name}" in fit]
        )

        def flat(prefix: str) -> Array:
            return layout.flat({name: fit[f"{prefix}_{name}"].to_numpy() for name in layout.names})

        return cls(layout, flat("mean")[0], flat("scale")[0], flat("loading")), model

    def scores(self, sounds: Statistics) -> Array:
        """Score some sounds, in the precision of the loadings."""
        z = z_scores(self.layout.flat(sounds, self.loadings.dtype), self.mean, self.scale)
        return np.asarray(z @ self.loadings.T, np.float32)


@dataclass(frozen=True)
class _Sums:
    """What gives the mean of every entry, and the sounds' entries that take part in the fit.

    Those are a list of (sounds, entries), until they are multiplied out to a `Scatter`.
    """

    totals: Array
    counts: Array
    fitted: Any

    @classmethod
    def of(cls, layout: Layout, dtype: type, sounds: Statistics) -> "_Sums":
        fitted, totals, counts = layout.flat(sounds, dtype), [], []
        for values in sounds.values():
            rows = values.reshape(len(values), -1)
            with_gaps = np.flatnonzero(np.isnan(rows @ np.ones(rows.shape[1], rows.dtype)))
            is_missing = np.isnan(rows[with_gaps])
            if len(with_gaps):  # only `masked` puts in NaN, and its arrays are this task's own
                rows[with_gaps] = np.where(is_missing, 0, rows[with_gaps])
            totals.append(rows.sum(0, np.float64))
            counts.append(len(rows) - is_missing.sum(0))
        return cls(np.concatenate(totals), np.concatenate(counts), [fitted])

    def multiplied_out(self) -> "_Sums":
        return replace(self, fitted=Scatter.of(np.concatenate(self.fitted)))

    def __add__(self, other: "_Sums") -> "_Sums":
        totals, counts = self.totals + other.totals, self.counts + other.counts
        return _Sums(totals, counts, self.fitted + other.fitted)


def fit_pca(
    corpus: Corpus, names: Collection[str], equal_classes: bool, components: int | None
) -> xr.Dataset:
    """Fit components to the named statistics and score the sounds, in two passes."""
    corpus.require(2, "PCA")
    model, all_entries = corpus.model, Layout(corpus.model.statistics, every_entry=True)
    layout = Layout.of_classes(model, names)
    if not layout.statistics:
        raise OptionError("PCA needs a class of statistics; band power is in none")
    count = components or max(MAX_SCORES // len(corpus), 2)
    is_large = len(corpus) >= MIN_SOUNDS_IN_FLOAT32 and count <= MAX_COMPONENTS_IN_FLOAT32
    dtype = np.float32 if is_large else np.float64
    has_few_sounds = len(corpus) < len(layout.equal_class_weights)
    sums = corpus.sum(
        lambda sounds, _: _Sums.of(layout, dtype, sounds),
        all_entries.names,
        condense=None if has_few_sounds else _Sums.multiplied_out,
    )
    means = all_entries.shaped(ratio(sums.totals, sums.counts))
    fitted = np.concatenate(sums.fitted, dtype=np.float64) if has_few_sounds else sums.fitted
    moments = fitted.moments() if isinstance(fitted, Scatter) else Moments.of(fitted)
    mean, scale = moments.mean, moments.std
    if not scale.any():
        raise SoundtexError(f"{corpus.name}: its sounds all have the same statistics")
    scale /= layout.equal_class_weights if equal_classes else 1

    squares, loadings = _decompose(fitted, mean, scale, MIN_VARIANCE[dtype])
    variances = squares / len(corpus)
    fit = Fit(layout, mean, scale, loadings[:count])
    kept = variances[: len(fit.loadings)]
    variables = {
        "explained_variance_ratio": xr.Variable("component", kept / variances.sum()),
        "score_std": xr.Variable("component", np.sqrt(kept)),
    }
    shaped, scales = layout.shaped(fit.loadings), layout.shaped(scale)
    for s in model.statistics:
        variables[f"mean_{s.name}"] = xr.Variable(s.dims, means[s.name])
        if s in layout.statistics:
            variables[f"scale_{s.name}"] = xr.Variable(s.dims, scales[s.name])
            variables[f"loading_{s.name}"] = xr.Variable(("component", *s.dims), shaped[s.name])
    scores, band_powers = _score(corpus, replace(fit, loadings=fit.loadings.astype(dtype)), kept)
    return xr.Dataset(
        {"scores": (("sound", "component"), scores)} | variables | band_powers,
        coordinates(model)
        | {"sound": corpus.column("sound"), "component": np.arange(len(kept)) + 1},
        corpus.attributes("pca") | {"soundtex_pca_format": FORMAT_VERSION},
    )


def _decompose(
    sounds: Array | Scatter, mean: Array, scale: Array, least_share: float
) -> tuple[Array, Array]:
    """Find each component's sum of squares and its loadings, the largest component first.

    They come from the products of the entries, or from those of the sounds if these are given.
    """
    if isinstance(sounds, Scatter):
        values, vectors = np.linalg.eigh(sounds.products(mean, scale))
    else:
        z = z_scores(sounds, mean, scale)
        values, vectors = np.linalg.eigh(z @ z.T)
    kept = np.flatnonzero(values > least_share * values.sum())[::-1]
    loadings = vectors[:, kept].T
    if not isinstance(sounds, Scatter):
        loadings = loadings / np.sqrt(values[kept])[:, None] @ z
    largest = np.take_along_axis(loadings, np.abs(loadings).argmax(1)[:, None], 1)
    return values[kept], loadings * np.sign(largest)


def _score(corpus: Corpus, fit: Fit, variances: Array) -> tuple[Array, dict[str, xr.Variable]]:
    """Score the sounds, and regress the logarithm of each statistic in no class on the scores.

    Band power takes no part in the fit, but a sound moved along a component needs it to follow.
    """
    band_powers = [s for s in corpus.model.statistics if s.group is None and s.is_positive]

    def scored(sounds: Statistics, _: slice) -> tuple[Array, Statistics]:
        logs = {s.name: np.log(np.maximum(sounds[s.name], TINY)) for s in band_powers}
        return fit.scores(sounds), logs

    parts = corpus.map(scored, fit.layout.names)
    scores, variables = np.concatenate([part[0] for part in parts]), {}
    for s in band_powers:
        logs = np.concatenate([part[1][s.name] for part in parts])
        centre = logs.mean(0, np.float64)
        slopes = np.tensordot(
            scores / variances.astype(np.float32), logs - centre.astype(np.float32), (0, 0)
        ) / len(scores)
        variables[f"log_mean_{s.name}"] = xr.Variable(s.dims, centre)
        variables[f"log_slope_{s.name}"] = xr.Variable(("component", *s.dims), slopes)
    return scores, variables


def apply_pca(corpus: Corpus, saved: xr.Dataset) -> xr.Dataset:
    """Return the fit, with the scores of these sounds in place of its own."""
    fit, model = Fit.read(saved)
    if difference := model_choice.difference(model, corpus.model):
        raise SoundtexError(f"{corpus.name}: the fit does not suit it: {difference}")
    corpus.require(1, "PCA")
    parts = corpus.map(lambda sounds, _: fit.scores(sounds), fit.layout.names)
    result = saved.drop_dims("sound", errors="ignore").assign_coords(sound=corpus.column("sound"))
    result["scores"] = ("sound", "component"), np.concatenate(parts)
    return result.assign_attrs(corpus.attributes("pca"))


def statistics_at(
    saved: xr.Dataset, scores: xr.DataArray | Mapping[int, ArrayLike], start: Statistics | None
) -> xr.Dataset:
    """Move one sound's statistics, or the corpus's mean, along the components by `scores`."""
    fit, model = Fit.read(saved)
    scores = _as_array(scores, saved)
    steps = np.atleast_2d(scores.transpose(..., "component").to_numpy()).astype(np.float64)
    base = start or {s.name: saved[f"mean_{s.name}"].to_numpy() for s in model.statistics}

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
        elif s.is_positive:
            values = np.where(values > 0, values, POSITIVE_FLOOR * base[s.name])
        moved[s.name] = np.clip(values, s.minimum, s.maximum)
    moved = model.clip_to_valid(moved)
    variables = {s.name: (("sound", *s.dims), moved[s.name]) for s in model.statistics}
    result = xr.Dataset(variables, coordinates(model), model_choice.as_attributes(model))
    if start is not None and "rms" in start:
        result["rms"] = "sound", np.full(len(steps), float(start["rms"]))
    if scores.ndim == 1:
        return result.isel(sound=0)
    return result.assign_coords(sound=scores["sound"].to_numpy())


def _as_array(scores: xr.DataArray | Mapping[int, ArrayLike], saved: xr.Dataset) -> xr.DataArray:
    """Spread scores over all the fit's components, with 0 for those not given."""
    if not isinstance(scores, xr.DataArray):
        if not isinstance(scores, Mapping) or not scores:
            raise OptionError("scores must say how far along which component, as in {1: 20.0}")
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
