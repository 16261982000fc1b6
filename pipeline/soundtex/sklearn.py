"""Texture statistics as a step of a scikit-learn pipeline."""

import os
from numbers import Number
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from soundtex import model_choice
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.similarity import Space
from soundtex.analyses.vectors import Layout, log_features, masked
from soundtex.api.many_sounds import measure_many
from soundtex.errors import OptionError, SoundtexError
from soundtex.model_choice import ModelChoice
from soundtex.store.labelled import statistics_of
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import StatisticsModel

__all__ = ["TextureFeatures"]


class TextureFeatures(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turn sounds into their texture statistics, scaled as `soundtex.similar` scales them.

    `fit` learns the scale, and `transform` only applies it, so a test fold leaves no trace in it.
    Each row of the result is a unit vector.

    `X` has one sound in each row. It is any of:

    - a list, Series or single column of audio files, of arrays, or of `(array, rate)` pairs;
    - one array, as (sounds, samples) or (sounds, samples, audio_channels);
    - the table that `soundtex.features(sounds, scaled=False)` gives. Its sounds are measured
      already, which saves cross-validation from measuring them again in every fold;
    - a Dataset of statistics, though scikit-learn cannot split one into folds.

    A sound that cannot be measured raises a ValueError that names it.

    Parameters
    ----------
    rate : int, optional
        The sample rate of the arrays that come without one, in Hz.
    model : str, path or mapping, optional
        As in `soundtex.measure`.
    n_jobs : int, optional
        How many processes measure files, or how many threads measure arrays; -1 is one for each
        core. Processes take a few seconds to start, so they pay only for many hundreds of files.

    Attributes
    ----------
    model_ : Model
        The model that measures the sounds.
    space_ : Space
        The scale that `fit` learned.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.svm import SVC
    >>> from soundtex.sklearn import TextureFeatures
    >>> labels = ["rain", "rain", "wind", "wind"]
    >>> files = [f"recordings/{label}/{take}.wav" for label, take in zip(labels, [1, 2, 1, 2])]
    >>> classifier = make_pipeline(TextureFeatures(), SVC()).fit(files, labels)
    >>> classifier.predict(["recordings/wind/3.wav"]).tolist()
    ['wind']
    """

    def __init__(
        self, rate: int | None = None, *, model: ModelChoice = None, n_jobs: int | None = None
    ) -> None:
        self.rate, self.model, self.n_jobs = rate, model, n_jobs

    def fit(self, X: Any, y: object = None) -> Self:
        """Learn the scale from two sounds or more. `y` is not used."""
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Any, y: object = None) -> Array:
        """Learn the scale and apply it, measuring each sound once. `y` is not used."""
        model = model_choice.with_statistics(model_choice.resolve(self.model), "TextureFeatures")
        features = self._log_features(X, model)
        if len(features) < 2:
            raise OptionError("the scale is learned from two sounds or more, and X has 1 sample")
        self.model_, self.space_ = model, Space.of_features(Layout(model.statistics), features)
        return self.space_.directions_of(features, np.float64)

    def transform(self, X: Any) -> Array:
        """Return (sounds, features) on the scale that `fit` learned."""
        check_is_fitted(self)
        return self.space_.directions_of(self._log_features(X, self.model_), np.float64)

    def get_feature_names_out(self, input_features: object = None) -> Array:
        """Name each column, as in `mod_power_1104Hz_4.546Hz`. `input_features` is not used."""
        check_is_fitted(self)
        return np.array(self.space_.layout.entry_names, object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # As for scikit-learn's own text vectorizers: X is no table of features, so the random
        # tables with which `check_estimator` would test it are not valid input.
        tags.input_tags.two_d_array, tags.input_tags.string = False, True
        return tags

    def _log_features(self, X: Any, model: StatisticsModel) -> Array:
        layout = Layout(model.statistics)
        try:
            if isinstance(X, xr.Dataset):
                statistics = _from_dataset(X, model)
            elif _holds_statistics(X, layout):
                statistics = _from_table(X, layout)
            else:
                statistics = statistics_of(self._measure(X, model), model, "sound")
        except SoundtexError as error:  # scikit-learn expects a ValueError, which OptionError is
            raise OptionError(str(error)) from None
        if not all(np.isfinite(values).all() for values in statistics.values()):
            raise OptionError("the statistics in X hold NaN or infinity")
        return log_features(layout, masked(model, statistics))

    def _measure(self, X: Any, model: StatisticsModel) -> xr.Dataset:
        sounds = _rows_of(X)
        only_files = all(isinstance(sound, str | os.PathLike) for sound in sounds)
        jobs = 1 if self.n_jobs is None else effective_n_jobs(self.n_jobs)
        measured = measure_many(
            sounds,
            None if only_files else self.rate,
            model=model,
            strict=True,
            workers=jobs if jobs > 1 else 0,
            progress=False,
        )
        if measured.sizes["sound"] != len(sounds):
            raise OptionError("each row of X must be one sound, and not a folder or a manifest")
        return measured


def _rows_of(X: Any) -> Array | list[Any]:
    """Return the sounds as a list, or as one array of numbers."""
    if isinstance(X, str | os.PathLike | dict) or hasattr(X, "toarray"):
        kind = "a sparse matrix" if hasattr(X, "toarray") else f"one {type(X).__name__}"
        raise OptionError(f"X must be a list of sounds or an array of them, and not {kind}")
    if not hasattr(X, "__array__"):
        return list(X)
    table = np.asarray(X)
    if not table.size or isinstance(table.flat[0], Number):
        if table.ndim == 1 and table.size:
            raise OptionError(
                f"X must be (sounds, samples), and not {table.shape}. Reshape your data, or put "
                "one sound in a list"
            )
        return np.asarray(check_array(table, ensure_all_finite=False, allow_nd=True))
    if table.size != len(table):
        raise OptionError(f"X must have one column of sounds, and not the shape {table.shape}")
    return list(table.ravel())


def _from_dataset(dataset: xr.Dataset, model: StatisticsModel) -> Statistics:
    corpus = Corpus.of(dataset)
    model_choice.require_model("X", corpus.model, model, "Give TextureFeatures its model=")
    if corpus.skipped:
        first = corpus.rows.read("sound")[~corpus.ok][0]
        raise SoundtexError(f"{first}: has no statistics, as its status is not ok")
    return statistics_of(corpus.dataset, model, "sound")


def _holds_statistics(X: Any, layout: Layout) -> bool:
    prefixes = tuple(f"{name}_" for name in layout.names)
    return any(str(column).startswith(prefixes) for column in getattr(X, "columns", ()))


def _from_table(table: pd.DataFrame, layout: Layout) -> Statistics:
    """Take the statistics from the columns that have their names, and ignore any others."""
    names, present = layout.entry_names, set(table.columns)
    if missing := next((name for name in names if name not in present), None):
        raise OptionError(f"X lacks the column {missing}: if it is of another model, give model=")
    statistics = layout.shaped(np.asarray(table[names], np.float32))
    if any((statistics[s.name] < 0).any() for s in layout.statistics if s.is_positive):
        raise OptionError("X is scaled already: give what features(sounds, scaled=False) returns")
    return statistics
