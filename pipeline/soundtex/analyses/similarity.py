"""How alike two sounds are: the cosine between their standardised statistics."""

from dataclasses import dataclass

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.vectors import (
    Layout,
    Moments,
    as_batch,
    log_features,
    masked,
    unit_rows,
    z_scores,
)
from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.model import StatisticsModel

TANH_SCALE = 2.0  # z-scores are divided by this before tanh, so that no few wild entries decide
SAMPLE_ROWS = 1024  # from which the leading principal components are found
DAMPED_COMPONENTS = 32  # the most that are shortened
DAMPING_SHARE = 0.03  # of the variance; a component with more is damped
DAMPING_SOUNDS = 4  # unless it stands for fewer sounds than this


@dataclass(frozen=True)
class Space:
    """Sounds as unit vectors, whose products are their similarities.

    A third of a corpus's variance lies along one component, from steady to sparse. Left at full
    length, the first few would decide every comparison, so `damping` shortens them.
    """

    layout: Layout
    mean: Array  # (entries,), of the corpus's `log_features`
    std: Array
    damping: Array  # (components, entries)

    @classmethod
    def of(cls, corpus: Corpus) -> "Space":
        return cls.with_sample(corpus)[0]

    @classmethod
    def with_sample(cls, corpus: Corpus) -> tuple["Space", Array]:
        """Fit the space in one pass. Also return the vectors of an evenly spaced sample of rows."""
        layout = Layout(corpus.model.statistics)
        step = sample_step(len(corpus))

        def summed(sounds: Statistics, rows: slice) -> _Sums:
            features = log_features(layout, sounds)
            return _Sums(Moments.of(features), [features[-rows.start % step :: step].copy()])

        sums = corpus.sum(summed)
        sample = np.concatenate(sums.sample)
        space = cls.fit(layout, sums.moments, sample)
        return space, space.directions_of(sample)

    @classmethod
    def of_features(cls, layout: Layout, features: Array) -> "Space":
        """Fit the space to `log_features` that are all in memory."""
        return cls.fit(layout, Moments.of(features), features[:: sample_step(len(features))])

    @classmethod
    def fit(cls, layout: Layout, moments: Moments, sample: Array) -> "Space":
        """Make the space from the moments of a corpus's `log_features`, and some rows of them."""
        mean, std = moments.mean, moments.std
        z = _standardised(layout, sample, mean, std).astype(float)
        variances, vectors = (part[..., -DAMPED_COMPONENTS:] for part in np.linalg.eigh(z @ z.T))
        variances = np.maximum(variances, 0)
        threshold = np.sum(z**2) * max(DAMPING_SHARE, DAMPING_SOUNDS / len(z))
        removed = 1 - (1 + ratio(variances, threshold)) ** -0.5
        return cls(layout, mean, std, (vectors * np.sqrt(ratio(removed, variances))).T @ z)

    def directions(self, sounds: Statistics) -> Array:
        """Make the unit vectors, (sounds, entries) in float32, of `masked` statistics."""
        return self.directions_of(log_features(self.layout, sounds))

    def directions_of(self, features: Array, dtype: type = np.float32) -> Array:
        """Make the unit vectors of `log_features`."""
        z: Array = _standardised(self.layout, features, self.mean, self.std).astype(
            dtype, copy=False
        )
        damping: Array = self.damping.astype(dtype)
        z -= z @ damping.T @ damping
        return unit_rows(z)

    def direction(self, model: StatisticsModel, sound: Statistics) -> Array:
        """Make the unit vector of one sound."""
        return np.asarray(self.directions(masked(model, as_batch(sound)))[0])


@dataclass(frozen=True)
class _Sums:
    """What some chunks add to a fit: their moments, and their rows of the sample."""

    moments: Moments
    sample: list[Array]

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(self.moments + other.moments, self.sample + other.sample)


def sample_step(count: int) -> int:
    """Give the step between the rows of the sample, in a corpus of this many."""
    return -(-count // SAMPLE_ROWS)


def _standardised(layout: Layout, features: Array, mean: Array, std: Array) -> Array:
    """Z-score the features, clip them softly, and give each class of statistics equal weight."""
    z = z_scores(features, mean, std * TANH_SCALE)
    z = z.astype(np.float32, copy=False)  # which is twice as fast
    np.tanh(z, out=z)
    z *= layout.equal_class_weights.astype(np.float32)
    return z
