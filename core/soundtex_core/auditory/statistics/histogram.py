"""The shape of each envelope's distribution, as a histogram whose bins are equally likely.

    env_histogram[k, i] = E[(s_k - mu_k) / sigma_k, given that s_k lies in bin i]

Such bins need no range, and matching their means is the histogram matching of McDermott &
Simoncelli (2011), Experiments 1b and 1c.
"""

from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.modulation import EnvelopeGradient, EnvelopeSegment
from soundtex_core.auditory.settings import ENVELOPE_FLOOR, Settings
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.auditory.statistics.marginals import variance
from soundtex_core.model import Dimension, Statistic

STEPS, SPAN_DB = 8192, 200  # of the fixed grid in which windows on a long recording add up


@dataclass(frozen=True)
class Histogram:
    settings: Settings

    @property
    def _edges(self) -> Array:
        return np.linspace(0, 1, self.settings.histogram_bins + 1)

    def declare(self) -> tuple[Statistic, ...]:
        middles = tuple(((self._edges[1:] + self._edges[:-1]) / 2).tolist())
        axes = dimensions.channel(self.settings), Dimension("quantile", middles, "Middle of a bin")
        imposed = np.ones((self.settings.channels, len(middles)), bool)
        description = "Mean of the standardised envelope in each of its equally likely bins"
        return (Statistic("env_histogram", description, axes, "histogram", imposed),)

    def sums(self, segment: EnvelopeSegment) -> Statistics:
        """(2, channels, steps), from the lowest value up: the weight, and the weighted sum."""
        weights, deviation = segment.weights().astype(np.float64), segment.deviation
        if segment.whole:
            segment.saved["order"] = order = np.argsort(deviation)
            masses = weights[order]
            return {"ranked": np.stack([masses, masses * np.take_along_axis(deviation, order, 1)])}
        compressed = np.maximum(deviation + segment.origin[:, None], 1e-30)
        db = 20 * (np.log10(compressed) / self.settings.compression - np.log10(ENVELOPE_FLOOR))
        steps = np.clip(db * STEPS / SPAN_DB, 0, STEPS - 1).astype(int)
        ranked = [
            (np.bincount(step, weights, STEPS), np.bincount(step, weights * row, STEPS))
            for step, row in zip(steps, deviation, strict=True)
        ]
        return {"ranked": np.stack(ranked, 1)}

    def values(self, means: Statistics) -> Statistics:
        masses, totals = np.pad(means["ranked"].cumsum(-1), [(0, 0), (0, 0), (1, 0)])
        below = [np.interp(self._edges, *curve) for curve in zip(masses, totals, strict=True)]
        centred = np.diff(below) * self.settings.histogram_bins - means["moments"][0, :, None]
        return {"env_histogram": ratio(centred, np.sqrt(variance(means))[:, None])}

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        """Add its gradient with respect to the envelopes, whose ranks are held fixed."""
        segment, grad_bins = gradient.segment, grad_values["env_histogram"]
        grad_log = (grad_bins * self.values(means)["env_histogram"]).sum(1)
        gradient.variance -= ratio(grad_log, 2 * variance(means))
        below = np.pad(
            ratio(grad_bins, np.sqrt(variance(means))[:, None]).cumsum(1), [(0, 0), (1, 0)]
        )
        shares = segment.weights() / segment.weights.total
        for row, order, cumulative in zip(
            gradient.deviation, segment.saved["order"], below, strict=True
        ):
            ranks = np.pad(shares[order].cumsum(), (1, 0))
            row[order] += np.diff(np.interp(ranks, self._edges, cumulative))
