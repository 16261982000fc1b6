"""Which sounds are alike."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.moments import Moments, z_scores
from soundtex.analyses.vectors import Layout, as_batch, log_features, masked
from soundtex.store.labelled import user_columns
from soundtex_core.arrays import Array, Statistics, ratio

SQUASH = 2.0  # z-scores; no few wild entries should decide
SAMPLED, DAMPED = 1024, 32  # rows that find the leading components, and how many of those
KNEE_SHARE = 0.03  # of the variance; a component with more is damped
KNEE_SOUNDS = 4  # unless it stands for fewer sounds than this


@dataclass(frozen=True)
class Space:
    """Sounds as unit vectors, whose products are their similarities.

    A third of a corpus's variance lies along one component, from steady to sparse. Left at full
    length, the first few would decide every comparison, so `damping` shortens them.
    """

    layout: Layout
    moments: Moments
    damping: Array  # (components, entries)

    @classmethod
    def of(cls, corpus: Corpus) -> "Space":
        layout = Layout(corpus.model.statistics)
        step = -(-len(corpus) // SAMPLED)

        def surveyed(sounds: Statistics, rows: slice) -> _Survey:
            features = log_features(layout, sounds)
            return _Survey(Moments.of(features), [features[-rows.start % step :: step].copy()])

        survey = corpus.sum(surveyed, layout.names)
        z = _standardised(layout, survey.moments, np.concatenate(survey.sample))
        variances, vectors = (part[..., -DAMPED:] for part in np.linalg.eigh(z @ z.T))
        variances = np.maximum(variances, 0)
        knee = np.sum(z**2) * max(KNEE_SHARE, KNEE_SOUNDS / len(z))
        removed = 1 - (1 + ratio(variances, knee)) ** -0.5
        return cls(layout, survey.moments, (vectors * np.sqrt(ratio(removed, variances))).T @ z)

    def directions(self, sounds: Statistics) -> Array:
        z = _standardised(self.layout, self.moments, log_features(self.layout, sounds))
        z -= z @ self.damping.T @ self.damping
        return ratio(z, np.linalg.norm(z, axis=1, keepdims=True))


@dataclass(frozen=True)
class _Survey:
    moments: Moments
    sample: list[Array]

    def __add__(self, other: "_Survey") -> "_Survey":
        return _Survey(self.moments + other.moments, self.sample + other.sample)


def _standardised(layout: Layout, moments: Moments, features: Array) -> Array:
    z = z_scores(features, moments.mean, moments.std)
    return np.asarray(np.tanh(z / SQUASH) * layout.equal_class_weights())


def nearest(whole: Corpus, candidates: Corpus, sound: Statistics, top: int) -> xr.Dataset:
    """The `whole` sets the scale, so that a choice of candidates changes no similarity."""
    whole.require(2, "similarity")
    candidates.require(1, "similarity, besides the sound itself,")
    space = Space.of(whole)
    wanted = space.directions(masked(whole.model, as_batch(sound)))[0]
    parts = candidates.map(lambda sounds, _: space.directions(sounds) @ wanted, space.layout.names)
    similarity = np.concatenate(parts)
    best = np.argsort(-similarity, kind="stable")[:top]
    rows = candidates.dataset.isel(sound=np.flatnonzero(candidates.used)[best])
    columns = {
        "meta_" + name if name == "similarity" else name: ("sound", rows[name].to_numpy())
        for name in user_columns(rows)
    }
    return xr.Dataset(
        {"similarity": ("sound", similarity[best])} | columns,
        {"sound": rows["sound"].to_numpy()},
        candidates.attributes("similar"),
    )
