"""The kernel and Fréchet distances between two sets of vectors, with confidence intervals.

A set is read in chunks, once or twice, and only a random sample of it is held. docs/distance.md
gives the definitions.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from soundtex.analyses.fixed_scale import Scale
from soundtex_core.arrays import Array, ratio

SAMPLE_ROWS = 1024  # of each set; each sound is compared with both samples
MIN_SOUNDS = 4  # in each set, for an interval or a Fréchet distance
CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """A value, and the ends of its confidence interval."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


@dataclass(frozen=True, eq=False)
class VectorSet:
    """`count` vectors, which `chunks()` yields, and the sums over them that `_terms` gives."""

    chunks: Callable[[], Iterable[Array]]
    count: int
    sample: Array
    sums: list[Array]

    @classmethod
    def read(
        cls, chunks: Callable[[], Iterable[Array]], count: int, scale: Scale, seed: int
    ) -> "VectorSet":
        chosen = np.random.default_rng(seed).choice(count, min(count, SAMPLE_ROWS), replace=False)
        sample, sums, start = [], [np.zeros(())] * 4, 0
        chosen.sort()
        for rows in chunks():
            first, stop = np.searchsorted(chosen, [start, start + len(rows)])
            sample.append(rows[chosen[first:stop] - start])
            sums = [old + new.sum(0) for old, new in zip(sums, _terms(scale, rows), strict=True)]
            start += len(rows)
        return cls(chunks, count, np.concatenate(sample), sums)

    @property
    def sampled(self) -> float:
        """The fraction of the set that is in the sample."""
        return len(self.sample) / self.count


def kernel_distance(scale: Scale, a: VectorSet, b: VectorSet) -> tuple[Estimate, Array]:
    """Estimate E|a - b| - E|a - a'| / 2 - E|b - b'| / 2 without bias. Also return each class's.

    That is half the energy distance, and the squared MMD under the kernel -|x - y| / 2.
    """
    n, m = len(a.sample), len(b.sample)
    both = np.concatenate([a.sample, b.sample])
    matrix, of_samples = np.zeros((n + m, n + m)), np.zeros((2, len(scale.classes), 2))
    for index, entries in enumerate(scale.classes.values()):
        distances = _distances(both[:, entries], both[:, entries])
        np.fill_diagonal(distances, 0)
        of_samples[:, index] = _halves(_halves(distances, n).T, n)
        matrix += distances / len(scale.classes)

    # The mean distance from each set, and from its sample, to each sample: (2, classes, 2).
    def means(sums: Array, counts: list[int]) -> Array:
        pairs = (np.array(counts)[:, None] - np.eye(2)) * [n, m]
        return ratio(sums, pairs[:, None])

    def of_set(side: VectorSet) -> Array:
        total = np.zeros((len(scale.classes), 2))
        for rows in side.chunks():
            for index, entries in enumerate(scale.classes.values()):
                total[index] += _halves(_distances(rows[:, entries], both[:, entries]).sum(0), n)
        return total

    sums = [of_set(side) if side.sampled < 1 else of_samples[k] for k, side in enumerate((a, b))]
    whole, part = means(np.array(sums), [a.count, b.count]), means(of_samples, [n, m])
    # What is peculiar to a sample is in both `whole` and `part`, and so cancels.
    mean = whole + whole.T - part
    by_class = mean[0, :, 1] - (mean[0, :, 0] + mean[1, :, 1]) / 2
    value = float(by_class.mean())
    if min(n, m) < MIN_SOUNDS:
        return Estimate(value), by_class

    def left_out(within: Array, between: Array) -> Array:
        count = len(within)
        return np.asarray((within.sum(1) / (count - 2) - between.mean(1)) / (count - 1))

    jackknife = left_out(matrix[:n, :n], matrix[:n, n:]), left_out(matrix[n:, n:], matrix[n:, :n])
    return _with_interval(value, -matrix / 2, jackknife, a, b, is_kernel=True), by_class


def _halves(values: Array, n: int) -> Array:
    """Sum the first `n` along the last axis, and the rest."""
    return np.asarray(np.add.reduceat(values, [0, n], -1))


def _distances(x: Array, y: Array) -> Array:
    lengths = np.vecdot(x, x)[:, None] + np.vecdot(y, y)
    squared = lengths - 2 * (x @ y.T)
    squared[squared < 1e-13 * lengths] = 0  # what rounding leaves of equal vectors
    return np.asarray(np.sqrt(squared, out=squared))


class _Gaussian(NamedTuple):
    """A full covariance along the scale's axes, and one variance for the rest of each class.

    The fields may have a first axis, for several Gaussians.
    """

    mean: Array
    covariance: Array
    rest: Array

    @classmethod
    def of(cls, scale: Scale, sums: list[Array], count: int) -> "_Gaussian":
        means = [total / count for total in sums]
        mean, _, products, squares = means
        _, _, mean_products, mean_squares = _terms(scale, mean)
        unbiased = count / (count - 1)
        rest = np.maximum(squares - mean_squares, 0) * unbiased
        return cls(mean, (products - mean_products) * unbiased, rest)

    def frechet(self, other: "_Gaussian") -> Array:
        """The squared 2-Wasserstein distance to one other Gaussian."""
        variances, axes = np.linalg.eigh(other.covariance)
        root = axes * np.sqrt(np.maximum(variances, 0))
        shared = np.sqrt(np.maximum(np.linalg.eigvalsh(root.T @ self.covariance @ root), 0))
        return np.asarray(
            ((self.mean - other.mean) ** 2).sum(-1)
            + self.covariance.trace(0, -2, -1) + variances.sum() - 2 * shared.sum(-1)
            + ((np.sqrt(self.rest) - np.sqrt(other.rest)) ** 2).sum(-1)
        )  # fmt: skip


def _terms(scale: Scale, vectors: Array) -> list[Array]:
    """Vectors, their scores on the axes, products of those, and the power left in each class."""
    parts = [vectors[..., entries] for entries in scale.classes.values()]
    by_class = [part @ axes.T for part, axes in zip(parts, scale.axes, strict=True)]
    rest = [np.vecdot(p, p) - np.vecdot(s, s) for p, s in zip(parts, by_class, strict=True)]
    scores = np.concatenate(by_class, -1)
    return [vectors, scores, scores[..., None] * scores[..., None, :], np.stack(rest, -1)]


def frechet_distance(scale: Scale, a: VectorSet, b: VectorSet) -> Estimate:
    """Estimate the Fréchet distance, as a mean over the classes, less its bias by the jackknife."""
    if min(a.count, b.count) < MIN_SOUNDS:
        return Estimate()
    whole = [_Gaussian.of(scale, side.sums, side.count) for side in (a, b)]
    value, jackknife, influences = float(whole[0].frechet(whole[1])), [], []
    variances, axes = np.linalg.eigh((whole[0].covariance + whole[1].covariance) / 2)
    metric = np.sqrt(ratio(np.ones(1), 2 * (variances[:, None] + variances) - 1e-12))
    rest_metric = np.sqrt(ratio(np.ones(1), 2 * (whole[0].rest + whole[1].rest)))
    for side, other in zip((a, b), whole[::-1], strict=True):
        terms, count = _terms(scale, side.sample), len(side.sample)
        sums = [term.sum(0) for term in terms]
        but_one = [total - term for total, term in zip(sums, terms, strict=True)]
        own, others = _Gaussian.of(scale, sums, count), _Gaussian.of(scale, but_one, count - 1)
        jackknife.append(others.frechet(other) - own.frechet(other))
        value -= (count - 1) * jackknife[-1].mean() * side.sampled  # the bias falls as 1 / count

        # Between Gaussians that are close, the distance is a squared length in these terms.
        centred, scores, _, rest = _terms(scale, side.sample - own.mean)
        scores = scores @ axes
        products = (scores[:, :, None] * scores[:, None] * metric).reshape(count, -1)
        influences.append(np.hstack([centred, products, rest * rest_metric]))
    both = np.concatenate(influences)
    estimate = _with_interval(value, both @ both.T, jackknife, a, b, is_kernel=False)
    return Estimate(*(max(float(end), 0) / len(scale.classes) for end in estimate))


def _with_interval(
    value: float,
    gram: Array,
    jackknife: Iterable[Array],
    a: VectorSet,
    b: VectorSet,
    *,
    is_kernel: bool,
) -> Estimate:
    """Find the true distances under which an estimate of `value` would be no surprise.

    Both distances are the squared length of a difference between two means, in a space where the
    samples' inner products are `gram`. So an estimate is like a noncentral chi-square: skewed when
    the sets are alike, with a variance that grows in step with the true distance. A bootstrap
    assumes neither. `jackknife` has each sample's estimates with one sound left out.
    """
    n, m = len(a.sample), len(b.sample)
    between = gram[:n, n:] - gram[:n, n:].mean(0)
    between = (between - between.mean(1, keepdims=True)) / np.sqrt(n * m * (n - 1) * (m - 1))
    errors = linalg.block_diag(_u_centred(gram[:n, :n]), _u_centred(gram[n:, n:]))
    errors[:n, n:], errors[n:, :n] = between, between.T

    if np.vdot(errors, errors) < 1e-24:  # each set is copies of one sound
        return Estimate(value, value, value)
    squares, eigenvalue = _when_alike(errors)

    # The variance that each unit of true distance adds. The jackknife shows it where the sets
    # differ clearly, and where they do not, it tends to that along the main eigenvector.
    variances = np.array([(len(values) - 1) * values.var() for values in jackknife])
    variances *= [a.sampled, b.sampled]
    seen = max(value, 0)
    slope = variances.sum() / (seen + squares / max(eigenvalue, np.sqrt(squares) / 4))
    freedom = ratio(variances.sum() ** 2, (variances**2 / [n - 1, m - 1]).sum())  # as Welch's
    t, one_sided = special.stdtrit(max(freedom, min(n, m) - 1), [(1 + CONFIDENCE) / 2, CONFIDENCE])
    if not is_kernel and min(a.sampled, b.sampled) < 1:  # it rests on all pairs, not the samples'
        shrink = np.repeat(np.sqrt([a.sampled, b.sampled]), [n, m])
        squares, eigenvalue = _when_alike(errors * shrink * shrink[:, None])

    def quantile(truth: float, z: float) -> float:
        """By Wilson and Hilferty's approximation, from the first three cumulants."""
        added = slope * max(truth, 0)
        variance = 2 * squares + added
        skew = np.clip((8 * squares * eigenvalue + 1.5 * slope * added) / variance**1.5, 1e-3, 2.8)
        cube = max(1 + skew * z / 6 - skew**2 / 36, 0) ** 3
        return float(truth + np.sqrt(variance) * 2 / skew * (cube - 1))

    reach = 100 * t**2 * (slope + np.sqrt(squares)) + seen

    def truth_for(estimate: float, z: float) -> float:
        ends = estimate - reach, estimate + reach
        return float(optimize.brentq(lambda truth: quantile(truth, z) - estimate, *ends))

    low, high = truth_for(value, t), truth_for(seen, -t)
    if is_kernel:
        # No interval ends under the one for an estimate of 0, so smaller truths can be missed on
        # one side only, which gets the whole 5 %. Fréchet's heavier tail takes that much as it is.
        low = max(low, min(truth_for(value, one_sided), truth_for(0, -t)))
    return Estimate(value, low, high)


def _when_alike(errors: Array) -> tuple[float, float]:
    """Half an estimate's variance for alike sets, and the eigenvalue that sets its skew."""
    squares = float(np.vdot(errors, errors))
    return squares, float(np.clip(np.vdot(errors @ errors, errors) / squares, 0, np.sqrt(squares)))


def _u_centred(gram: Array) -> Array:
    """Centre one set's inner products without their diagonal (Székely & Rizzo 2014), and scale."""
    n = len(gram)
    gram = gram - np.diag(gram.diagonal())
    rows = gram.sum(1) / (n - 2)
    centred = gram - rows - rows[:, None] + rows.sum() / (n - 1)
    np.fill_diagonal(centred, 0)
    return np.asarray(centred / (n * np.sqrt((n - 1.0) * (n - 3))))
