"""Testing a classifier on labelled sounds that it has not seen, and what that says of the others.

Clips of one recording are alike whatever they hold. With them on both sides of a split,
UrbanSound8K scores 92 % where the truth is 69 %. So related sounds always share a fold.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from soundtex.analyses.classifier import MIN_NEARNESS, Classifier, Sounds, Verdicts
from soundtex.analyses.vectors import unit_rows
from soundtex_core.arrays import Array

FOLDS = 5
TWIN_COSINE = 0.6
# Some sounds of known classes are given up, so as to refuse the unknown. As in a control of false
# discoveries, that share follows the share of the sounds that look unknown.
FEWEST_BLANK, MOST_BLANK, BLANK_FOR_AN_UNKNOWN = 0.01, 0.05, 0.15
USUAL_FAMILIARITY = 1.2  # the least, where too few sounds could be tested to tell
MIN_FAMILIARITY = 0.3
# Long recordings of one scene are more alike than the teachers ever are. That is not novelty.
NEARNESS_QUANTILE = 0.9


def families(numberings: Iterable[Array]) -> Array:
    """Number the sets of sounds that are linked by an equal number in any of these. -1 is none."""
    firsts = []
    for numbers in numberings:
        _, first, which = np.unique(numbers, return_index=True, return_inverse=True)
        firsts.append(np.where(numbers < 0, np.arange(len(numbers)), first[which]))
    count = len(firsts[0])
    ends = np.tile(np.arange(count), len(firsts)), np.concatenate(firsts)
    links = coo_array((np.ones(len(ends[0]), bool), ends), (count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def twins(vectors: Array, family: Array, classes: Array) -> Array:
    """Give one number to two families of a class that are each other's nearest, and very alike.

    They may well be cut from one recording, though nothing says so.
    """
    centres = np.zeros((family.max() + 1, vectors.shape[1]))
    np.add.at(centres, family, vectors)
    cosines, numbers = unit_rows(centres) @ unit_rows(centres).T, np.arange(len(centres))
    np.fill_diagonal(cosines, -1)
    nearest, its_class = cosines.argmax(1), classes[np.unique(family, return_index=True)[1]]
    is_twin = (nearest[nearest] == numbers) & (its_class[nearest] == its_class)
    is_twin &= cosines.max(1) > TWIN_COSINE
    return np.asarray(np.where(is_twin, np.minimum(nearest, numbers), numbers)[family])


def folds_of(family: Array, classes: Array) -> Array:
    """Deal whole families into folds, so that each class is spread as evenly as it can be."""
    members = np.zeros((family.max() + 1, classes.max() + 1))
    np.add.at(members, (family, classes), 1)
    held, fold_of_family = np.zeros((FOLDS, members.shape[1])), np.empty(len(members), int)
    order = np.random.default_rng(0).permutation(len(members))
    for one in order[np.argsort(-members.sum(1)[order], kind="stable")]:
        fold_of_family[one] = fold = np.lexsort((held.sum(1), held @ members[one]))[0]
        held[fold] += members[one]
    return np.asarray(fold_of_family[family])


def testable(folds: Array, classes: Array) -> Array:
    """Mark the sounds whose class is in another fold too, and so can be learnt without them."""
    pairs = np.unique(np.stack([classes, folds]), axis=1)
    return np.asarray(np.bincount(pairs[0])[classes] > 1)


@dataclass(frozen=True)
class Validation:
    """The verdicts on the teachers that could be `tested`, and the rules that follow from them."""

    tested: Array  # a mask of the teachers
    right: Array  # for each of those tested
    most_nearness: float = 1.0
    familiarities: Array | None = None  # of those tested, from the least
    calibration: Array | None = None  # the weights of a logistic function of `_evidence`

    def familiarity(self, verdicts: Verdicts) -> Array:
        """Scale the sounds' familiarity, so that one which is like some class has 1 or more."""
        found = verdicts.familiarity(self.most_nearness).astype(float)
        unknown = np.sum(found < self._least(MOST_BLANK)) / max(len(found), 1)
        share = np.clip(BLANK_FOR_AN_UNKNOWN * unknown, FEWEST_BLANK, MOST_BLANK)
        return np.asarray(np.maximum(found, 0) / self._least(share))

    def _least(self, share: float) -> float:
        """Find the familiarity under which this share of known sounds lie: conformal prediction."""
        if self.familiarities is None:
            return USUAL_FAMILIARITY
        rank = int(share * (len(self.familiarities) + 1))
        least = (
            self.familiarities[rank - 1] if rank else min(self.familiarities[0], USUAL_FAMILIARITY)
        )
        return max(float(least), MIN_FAMILIARITY)

    def confidence(self, verdicts: Verdicts) -> Array:
        """Estimate the chance that each verdict is right, if the sound is of some class."""
        if self.calibration is None:
            return np.full(len(verdicts.classes), np.nan)
        return np.asarray(expit(_evidence(verdicts) @ self.calibration))


def cross_validate(
    teachers: Sounds, classes: Array, background: Sounds, folds: Array
) -> Validation:
    """Judge each fold by a classifier of the others."""
    tested, rows, parts = testable(folds, classes), [], []
    for fold in np.unique(folds[tested]):
        others = folds != fold
        rows.append(np.flatnonzero(~others & tested))
        classifier = Classifier(teachers.at(others), classes[others], background)
        parts.append(classifier.judge(teachers.at(rows[-1])))
    if not parts:
        return Validation(tested, np.zeros(0, bool))
    order = np.argsort(np.concatenate(rows))
    verdicts = Verdicts(*(np.concatenate(field)[order] for field in zip(*parts, strict=True)))
    right = verdicts.classes == classes[tested]

    most_nearness = max(float(np.quantile(verdicts.nearness, NEARNESS_QUANTILE)), MIN_NEARNESS)
    familiarities = np.sort(verdicts.familiarity(most_nearness))
    return Validation(tested, right, most_nearness, familiarities, _calibrated(verdicts, right))


def _evidence(verdicts: Verdicts) -> Array:
    return np.column_stack([np.ones(len(verdicts.margins)), verdicts.margins])


def _calibrated(verdicts: Verdicts, right: Array) -> Array:
    """Fit Platt's scaling, whose softened targets keep a few sounds from promising certainty."""
    hits, misses = right.sum(), (~right).sum()
    targets = np.where(right, (hits + 1) / (hits + 2), 1 / (misses + 2))
    # Two imagined ties, one right and one wrong, say what a margin of 0 means.
    evidence = np.vstack([_evidence(verdicts), [[1, 0], [1, 0]]])
    targets, weights = np.append(targets, [0, 1]), np.zeros(2)
    for _ in range(30):  # Newton's method
        chances = expit(evidence @ weights)
        curvature = evidence.T * (chances * (1 - chances)) @ evidence + 0.01 * np.eye(2)
        weights += np.linalg.solve(curvature, evidence.T @ (targets - chances) - 0.01 * weights)
    return weights
