"""A classifier of unit vectors that also says how familiar each sound is.

A sound's class comes from kernel ridge regression on the *teachers*, the sounds that have labels.
Its *familiarity* tells whether it is like any class at all:

    (its top score, in a regression where the *background* of unlabelled sounds counts as no class
     + its similarity to the nearest teachers) / its similarity to its nearest sounds of any kind

Applause is nearer to rain than to any other class of ESC-10, but it is nearer still to other
applause. The division also spares a sound that is not very like anything.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from soundtex.analyses.sampling import mean_of_largest
from soundtex_core.arrays import Array

PENALTY, BACKGROUND_PENALTY = 0.05, 0.3
BACKGROUND_WEIGHT = 0.2  # of a background sound, where a teacher's is 1
BACKGROUND_SHARE = 0.4  # of the teachers' total weight, which the background's may not pass
NEAREST_TEACHERS, NEAREST_SOUNDS = 3, 8
MIN_NEARNESS = 0.2


class Sounds(NamedTuple):
    """Unit vectors, (sounds, dimensions), with each one's passage: see `passage_numbers`."""

    vectors: Array
    passages: Array

    def at(self, rows: Array) -> "Sounds":
        return Sounds(self.vectors[rows], self.passages[rows])


class Verdicts(NamedTuple):
    """For each sound: its best class, that one's lead over the next, and familiarity's terms."""

    classes: Array
    margins: Array
    support: Array
    nearness: Array

    def familiarity(self, most_nearness: float) -> Array:
        return np.asarray(self.support / np.clip(self.nearness, MIN_NEARNESS, most_nearness))


def _kernel(cosines: Array) -> Array:
    """A quadratic kernel that is 0 for unrelated sounds."""
    kernel = cosines * 0.25
    kernel += 1
    kernel *= cosines
    return kernel


class Classifier:
    """Fitted to `teachers`, whose `classes` count from 0. `background` has one sound a passage."""

    def __init__(self, teachers: Sounds, classes: Array, background: Sounds) -> None:
        self.count = count = len(classes)
        self.known = Sounds(*map(np.concatenate, zip(teachers, background, strict=True)))
        self.present, codes = np.unique(classes, return_inverse=True)
        targets = np.zeros((len(self.known.passages), len(self.present)))
        targets[np.arange(count), codes] = 1
        kernel = _kernel(self.known.vectors @ self.known.vectors.T).astype(float)

        with_intercept = kernel[:count, :count] + 1 + PENALTY * np.eye(count)
        self.weights = linalg.cho_solve(linalg.cho_factor(with_intercept), targets[:count])
        self.intercepts = self.weights.sum(0)

        others = len(targets) - count
        weight = min(BACKGROUND_WEIGHT, BACKGROUND_SHARE * count / max(others, 1))
        penalties = BACKGROUND_PENALTY / np.append(np.ones(count), np.full(others, weight))
        kernel[np.diag_indices_from(kernel)] += penalties
        factor = linalg.cho_factor(kernel, overwrite_a=True)
        self.support_weights = linalg.cho_solve(factor, targets).astype(np.float32)
        # With these, any one background sound can be taken out of the regression again.
        inverse = linalg.cho_solve(factor, np.eye(len(targets), others, -count)).T
        self.removals = (inverse / inverse.diagonal(count)[:, None]).astype(np.float32)

    def judge(self, sounds: Sounds) -> Verdicts:
        """Classify some sounds, each as if its own passage were not in the background."""
        count = self.count
        cosines = sounds.vectors @ self.known.vectors.T
        kernel = _kernel(cosines)
        scores = kernel[:, :count] @ self.weights.astype(np.float32) + self.intercepts
        support = kernel @ self.support_weights
        nearest_teachers = mean_of_largest(cosines[:, :count], NEAREST_TEACHERS)

        near = np.flatnonzero(np.isin(sounds.passages, self.known.passages))
        rows, mates = np.nonzero(sounds.passages[near, None] == self.known.passages)
        rows = near[rows]
        cosines[rows, mates] = 0
        rows, mates = rows[mates >= count], mates[mates >= count]
        shares = np.einsum("ij,ij->i", kernel[rows], self.removals[mates - count])
        support[rows] -= shares[:, None] * self.support_weights[mates]

        ranked = np.sort(scores, 1)
        return Verdicts(
            self.present[scores.argmax(1)],
            ranked[:, -1] - (ranked[:, -2] if scores.shape[1] > 1 else 0),
            support.max(1) + nearest_teachers,
            mean_of_largest(cosines, NEAREST_SOUNDS),
        )
