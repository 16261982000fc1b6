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
from soundtex_core.arrays import Array

FOLDS = 5
BLANK_SHARE = 0.05  # of the sounds of known classes, which are given up to refuse the unknown
USUAL_FAMILIARITY = 0.8  # the least, where too few sounds could be tested to tell
# Long recordings of one scene are more alike than the teachers ever are. That is no sign of novelty.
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
    least_familiarity: float = USUAL_FAMILIARITY
    calibration: Array | None = None  # the weights of a logistic function of `_evidence`

    def is_known(self, verdicts: Verdicts) -> Array:
        """Mark the sounds that are like some class."""
        return np.asarray(verdicts.familiarity(self.most_nearness) >= self.least_familiarity)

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
    familiarity = np.sort(verdicts.familiarity(most_nearness))
    rank = int(BLANK_SHARE * (len(familiarity) + 1))  # as in conformal prediction
    least = familiarity[rank - 1] if rank else min(familiarity[0], USUAL_FAMILIARITY)
    return Validation(tested, right, most_nearness, float(least), _calibrated(verdicts, right))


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
