"""Correlations between channels: of their envelopes (C), and of their octave bands (C1)."""

from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.banks import OCTAVE_HZ
from soundtex_core.auditory.modulation import Gradient, Stretch
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.model import Statistic

CORR_OFFSETS = (1, 2, 3, 5, 8, 11, 16, 21)
C1_OFFSETS = (1, 2)


@dataclass(frozen=True)
class EnvelopeCorrelation:
    settings: Settings

    def declare(self) -> tuple[Statistic, ...]:
        axes = dimensions.channel(self.settings), dimensions.other_channel(self.settings)
        imposed = dimensions.pairs(self.settings, CORR_OFFSETS)
        description = "Correlation between two channels' envelopes (C)"
        return (
            Statistic(
                "env_corr", description, axes, "env_corr", imposed, *_range(self.settings), True
            ),
        )

    def sums(self, stretch: Stretch) -> Statistics:
        return {"products": _products(stretch.deviation, stretch, self.settings)}

    def _covariance(self, means: Statistics) -> Array:
        offset = 0 if self.settings.toolbox else np.outer(means["moments"][0], means["moments"][0])
        return np.asarray(means["products"] - offset)

    def values(self, means: Statistics) -> Statistics:
        return {"env_corr": np.clip(_correlation(self._covariance(means)), *_range(self.settings))}

    def adjoint(self, means: Statistics, on_values: Statistics, gradient: Gradient) -> None:
        covariance, signals = self._covariance(means), gradient.loop.deviation
        gradient.deviation += _adjoint(covariance, on_values["env_corr"], signals)


@dataclass(frozen=True)
class C1:
    settings: Settings

    def declare(self) -> tuple[Statistic, ...]:
        rate = dimensions.in_hz("c1_rate", OCTAVE_HZ[1:], "Centre of the octave modulation band")
        axes = dimensions.channel(self.settings), dimensions.other_channel(self.settings), rate
        pairs = dimensions.pairs(self.settings, C1_OFFSETS)
        imposed = np.repeat(pairs[..., None], len(rate.labels), -1)
        description = "Correlation between two channels in one modulation band (C1)"
        return (
            Statistic("mod_c1", description, axes, "mod_c1", imposed, *_range(self.settings), True),
        )

    def sums(self, stretch: Stretch) -> Statistics:
        bands = (np.ascontiguousarray(band.real) for band in stretch.octaves[1:])
        return {"c1_products": np.stack([_products(b, stretch, self.settings) for b in bands])}

    def values(self, means: Statistics) -> Statistics:
        matrices = [_correlation(products) for products in means["c1_products"]]
        return {"mod_c1": np.clip(np.stack(matrices, -1), *_range(self.settings))}

    def adjoint(self, means: Statistics, on_values: Statistics, gradient: Gradient) -> None:
        for index, products in enumerate(means["c1_products"]):
            signals = np.ascontiguousarray(gradient.loop.octaves[index + 1].real)
            on_matrix = on_values["mod_c1"][..., index]
            gradient.octaves[index + 1].real += _adjoint(products, on_matrix, signals)


def _range(settings: Settings) -> tuple[float, float]:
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
