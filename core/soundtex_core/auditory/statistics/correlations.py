"""Correlations between channels: of their envelopes (C), and of their octave bands (C1)."""

from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.modulation import Gradient, Stretch
from soundtex_core.auditory.modulation_banks import design
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.model import Statistic

C1_OFFSETS = (1, 2)


@dataclass(frozen=True)
class EnvelopeCorrelation:
    settings: Settings

    def declare(self) -> tuple[Statistic, ...]:
        axes = dimensions.channel(self.settings), dimensions.other_channel(self.settings)
        imposed = dimensions.pairs(self.settings, self.settings.offsets)
        description = "Correlation between two channels' envelopes (C)"
        return (
            Statistic(
                "env_corr", description, axes, "env_corr", imposed, *bounds(self.settings), True
            ),
        )

    def sums(self, stretch: Stretch) -> Statistics:
        return {"products": _products(stretch.deviation, stretch, self.settings)}

    def _covariance(self, means: Statistics) -> Array:
        offset = 0 if self.settings.toolbox else np.outer(means["moments"][0], means["moments"][0])
        return np.asarray(means["products"] - offset)

    def values(self, means: Statistics) -> Statistics:
        return {"env_corr": np.clip(_correlation(self._covariance(means)), *bounds(self.settings))}

    def adjoint(self, means: Statistics, on_values: Statistics, gradient: Gradient) -> None:
        covariance, signals = self._covariance(means), gradient.loop.deviation
        gradient.deviation += _adjoint(covariance, on_values["env_corr"], signals)


@dataclass(frozen=True)
class C1:
    settings: Settings

    @property
    def first(self) -> int:
        """Which of a stretch's octave bands is its lowest."""
        return design(self.settings).c1_from

    def declare(self) -> tuple[Statistic, ...]:
        hz = design(self.settings).correlated.centres_hz[self.first :]
        rate = dimensions.in_hz("c1_rate", hz, "Centre of the modulation band")
        axes = dimensions.channel(self.settings), dimensions.other_channel(self.settings), rate
        pairs = dimensions.pairs(
            self.settings, tuple(n * self.settings.overcomplete for n in C1_OFFSETS)
        )
        imposed = np.repeat(pairs[..., None], len(rate.labels), -1)
        description = "Correlation between two channels in one modulation band (C1)"
        return (
            Statistic("mod_c1", description, axes, "mod_c1", imposed, *bounds(self.settings), True),
        )

    def sums(self, stretch: Stretch) -> Statistics:
        bands = (np.ascontiguousarray(band.real) for band in stretch.octaves[self.first :])
        return {"c1_products": np.stack([_products(b, stretch, self.settings) for b in bands])}

    def values(self, means: Statistics) -> Statistics:
        matrices = [_correlation(products) for products in means["c1_products"]]
        return {"mod_c1": np.clip(np.stack(matrices, -1), *bounds(self.settings))}

    def adjoint(self, means: Statistics, on_values: Statistics, gradient: Gradient) -> None:
        for index, products in enumerate(means["c1_products"]):
            signals = np.ascontiguousarray(gradient.loop.octaves[index + self.first].real)
            on_matrix = on_values["mod_c1"][..., index]
            gradient.octaves[index + self.first].real += _adjoint(products, on_matrix, signals)


def bounds(settings: Settings) -> tuple[float, float]:
    """The toolbox weights products but not deviations, so its values can pass 1."""
    return (-np.inf, np.inf) if settings.toolbox else (-1, 1)


def _products(signals: Array, stretch: Stretch, settings: Settings) -> Array:
    """Weighted products of all pairs, (1, channels, channels); the toolbox adds unweighted ones."""
    weights = stretch.weights(signals.shape[1])
    if not settings.toolbox:
        return np.asarray((signals * weights) @ signals.T)[None]
    signals = signals - signals.mean(1, keepdims=True)
    return np.stack([(signals * weights) @ signals.T, signals @ signals.T * weights.mean()])


def _correlation(products: Array) -> Array:
    deviation = np.sqrt(np.maximum(np.diagonal(products[-1]), 0))
    return ratio(products[0], np.outer(deviation, deviation))


def _adjoint(products: Array, on_correlation: Array, signals: Array) -> Array:
    variance = np.maximum(np.diagonal(products[-1]), 0)
    symmetric = on_correlation + on_correlation.T
    mixing = ratio(symmetric, np.sqrt(np.outer(variance, variance)))
    mixing -= np.diag(ratio((symmetric * _correlation(products)).sum(1), variance))
    return np.asarray((mixing / signals.shape[1]).astype(signals.dtype) @ signals)
