"""From examples and counter-examples to the one direction that a search looks along."""

import numpy as np

from soundtex.analyses.vectors import unit_rows
from soundtex_core.arrays import Array

PENALTY = 0.7  # of the ridge regression
# Counter-examples bend the direction toward the few examples' quirks. The corpus's best matches
# steady it, as weaker examples: pseudo-relevance feedback.
FEEDBACK_ROWS, FEEDBACK_TARGET = 20, 0.8
FEEDBACK_SHARE = 0.5  # of the examples' mean score, which a match must pass


def direction_of(like: Array, unlike: Array, sample: Array) -> Array:
    """Find the unit vector on which the examples score 1 and the counter-examples 0.

    All three are unit vectors, (sounds, entries). `sample` has some of the corpus's.
    One example alone is its own direction.
    """
    if len(like) == 1 and not len(unlike):
        return np.asarray(like[0])
    given = np.vstack([like, unlike]).astype(float)
    targets = np.append(np.ones(len(like)), np.zeros(len(unlike)))
    weights = _ridge(given, targets)
    if len(unlike):
        others = sample[(sample @ given.T).max(1) < 0.999]  # not the examples themselves
        scores = others @ weights
        least = max(FEEDBACK_SHARE * np.mean(like @ weights), np.max(unlike @ weights))
        best = np.argsort(-scores, kind="stable")[:FEEDBACK_ROWS]
        matches = others[best[scores[best] > least]]
        targets = np.append(targets, np.full(len(matches), FEEDBACK_TARGET))
        weights = _ridge(np.vstack([given, matches]), targets)
    return unit_rows(weights).astype(np.float32)


def _ridge(vectors: Array, targets: Array) -> Array:
    products = vectors @ vectors.T + PENALTY * np.eye(len(vectors))
    return np.asarray(np.linalg.solve(products, targets) @ vectors)
