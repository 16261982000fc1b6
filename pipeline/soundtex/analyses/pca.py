"""Principal components of the z-scored statistics: the 2011 paper's "metastatistics"."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.linalg import blas

from soundtex import model_choice
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.vectors import Layout, Moments, z_scores
from soundtex.errors import OptionError, SoundtexError
from soundtex.store.datasets import coordinates
from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.model import StatisticsModel

FORMAT_VERSION = 1
MAX_SCORES = 20_000_000  # sounds times components, unless more are asked for
MIN_VARIANCE = 1e-10  # of the whole; a component with less is rounding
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
        return np.asarray(
            z_scores(self.layout.flat(sounds), self.mean, self.scale) @ self.loadings.T
        )


@dataclass(frozen=True)
class _Sums:
    """The moments of the entries that take part, and what gives the mean of every entry."""

    moments: Moments
    totals: Array
    counts: Array

    @classmethod
    def of(cls, layout: Layout, sounds: Statistics) -> "_Sums":
        totals, counts = [], []
        for values in sounds.values():
            rows = values.reshape(len(values), -1)
            has_gaps = np.isnan(rows.sum(1))
            with_gaps = rows[has_gaps]
            whole = rows[~has_gaps] if has_gaps.any() else rows
            totals.append(whole.sum(0, np.float64) + np.nansum(with_gaps, 0, np.float64))
            counts.append(len(rows) - np.isnan(with_gaps).sum(0))
        return cls(Moments.of(layout.flat(sounds)), np.concatenate(totals), np.concatenate(counts))

    def __add__(self, other: "_Sums") -> "_Sums":
        moments = self.moments + other.moments
        return _Sums(moments, self.totals + other.totals, self.counts + other.counts)


def fit_pca(
    corpus: Corpus, names: Collection[str], equal_classes: bool, components: int | None
) -> xr.Dataset:
    """Fit components to the named statistics and score the sounds, in three passes."""
    corpus.require(2, "PCA")
    model, all_entries = corpus.model, Layout(corpus.model.statistics, every_entry=True)
    layout = Layout.of_classes(model, names)
    if not layout.statistics:
        raise OptionError("PCA needs a class of statistics; band power is in none")
    sums = corpus.sum(lambda sounds, _: _Sums.of(layout, sounds), all_entries.names)
    means = all_entries.shaped(ratio(sums.totals, sums.counts))
    mean, scale = sums.moments.mean, sums.moments.std
    if not scale.any():
        raise SoundtexError(f"{corpus.name}: its sounds all have the same statistics")
    scale /= layout.equal_class_weights if equal_classes else 1

    variances, loadings = _decompose(corpus, layout, mean, scale)
    count = components or max(MAX_SCORES // len(corpus), 2)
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
    scores, band_powers = _score(corpus, fit, kept)
    return xr.Dataset(
        {"scores": (("sound", "component"), scores)} | variables | band_powers,
        coordinates(model)
        | {"sound": corpus.column("sound"), "component": np.arange(len(kept)) + 1},
        corpus.attributes("pca") | {"soundtex_pca_format": FORMAT_VERSION},
    )


def _decompose(corpus: Corpus, layout: Layout, mean: Array, scale: Array) -> tuple[Array, Array]:
    """Find exact variances and loadings, from the products of the sounds or entries if fewer."""

    def z(sounds: Statistics, _: slice) -> Array:
        return z_scores(layout.flat(sounds), mean, scale)

    def products(sounds: Statistics, rows: slice) -> Array:
        """Only the lower triangle, which is all that `eigh` reads."""
        return np.asarray(blas.dsyrk(1.0, z(sounds, rows).T, lower=True))

    z_matrix = np.concatenate(corpus.map(z, layout.names)) if len(corpus) < len(mean) else None
    values, vectors = np.linalg.eigh(
        corpus.sum(products, layout.names) if z_matrix is None else z_matrix @ z_matrix.T
    )
    kept = np.flatnonzero(values > MIN_VARIANCE * values.sum())[::-1]
    loadings = (
        vectors[:, kept].T
        if z_matrix is None
        else (vectors[:, kept] / np.sqrt(values[kept])).T @ z_matrix
    )
    largest = np.take_along_axis(loadings, np.abs(loadings).argmax(1)[:, None], 1)
    return values[kept] / len(corpus), loadings * np.sign(largest)


def _score(corpus: Corpus, fit: Fit, variances: Array) -> tuple[Array, dict[str, xr.Variable]]:
    """Score the sounds, and regress the logarithm of each statistic in no class on the scores.

    Band power takes no part in the fit, but a sound moved along a component needs it to follow.
    """
    band_powers = [s for s in corpus.model.statistics if s.group is None and s.is_positive]

    def scored(sounds: Statistics, _: slice) -> tuple[Array, Statistics]:
        logs = {s.name: np.log(np.maximum(sounds[s.name], TINY)) for s in band_powers}
        return fit.scores(sounds).astype(np.float32), logs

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
    parts = corpus.map(lambda sounds, _: fit.scores(sounds).astype(np.float32), fit.layout.names)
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
