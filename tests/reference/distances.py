"""The distances of docs/distance.md computed the obvious way, from vectors on the fixed scale."""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist, pdist


def kernel(scale, a, b, population=False):
    """Each class's. A `population` is drawn from with replacement, so a sound can meet itself."""

    def within(x):
        return cdist(x, x).mean() if population else pdist(x).mean()

    parts = [(a[:, entries], b[:, entries]) for entries in scale.classes.values()]
    return np.array([cdist(x, y).mean() - within(x) / 2 - within(y) / 2 for x, y in parts])


def frechet(scale, a, b, population=False):
    """With no correction for bias."""
    axes, ddof = linalg.block_diag(*scale.axes), 0 if population else 1

    def covariance(x):
        rest = (x - x @ axes.T @ axes).var(0, ddof=ddof)
        totals = [rest[entries].sum() for entries in scale.classes.values()]
        return linalg.block_diag(np.cov(x @ axes.T, rowvar=False, ddof=ddof), np.diag(totals))

    first, second = covariance(a), covariance(b)
    shared = np.sqrt(np.abs(np.linalg.eigvals(first @ second))).sum()
    means = np.sum((a.mean(0) - b.mean(0)) ** 2)
    return (means + np.trace(first + second) - 2 * shared) / len(scale.classes)
