"""The three correlations of McDermott & Simoncelli (2011): C, C1 and C2.

b_kn(t) is octave modulation band n of envelope k, a_kn(t) its analytic signal, and
rms(x) = sqrt(E[|x|^2]).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio, squared_magnitude
from soundtex_core.auditory.modulation import EnvelopeGradient, EnvelopeSegment
from soundtex_core.auditory.modulation_banks import bank_design
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.model import Statistic

C1_OFFSETS = (1, 2)


@dataclass(frozen=True)
class EnvelopeCorrelation:
    """C, between two channels' envelopes ("Cochlear Cross-Band Envelope Correlation").

    env_corr[j, k] = E[(s_j - mu_j) (s_k - mu_k)] / (sigma_j sigma_k)
    """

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

    def sums(self, segment: EnvelopeSegment) -> Statistics:
        return {"products": _products(segment.deviation, segment, self.settings)}

    def _covariance(self, means: Statistics) -> Array:
        mean = means["moments"][0]
        offset = np.outer(mean, mean) if self.settings.rules.weighted_normalisation else 0
        return np.asarray(means["products"] - offset)

    def values(self, means: Statistics) -> Statistics:
        return {"env_corr": np.clip(_correlation(self._covariance(means)), *bounds(self.settings))}

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        """Add C's gradient with respect to the envelopes' deviations."""
        covariance, signals = self._covariance(means), gradient.segment.deviation
        gradient.deviation += _adjoint(covariance, grad_values["env_corr"], signals)


@dataclass(frozen=True)
class C1:
    """C1, between two channels in one modulation band ("Modulation Correlations").

    mod_c1[j, k, n] = E[b_jn b_kn] / (rms(b_jn) rms(b_kn))
    """

    settings: Settings

    @property
    def first(self) -> int:
        """The index of its lowest band among a segment's octaves."""
        return bank_design(self.settings).c1_from

    def declare(self) -> tuple[Statistic, ...]:
        hz = bank_design(self.settings).correlated.centres_hz[self.first :]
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

    def sums(self, segment: EnvelopeSegment) -> Statistics:
        bands = (np.ascontiguousarray(band.real) for band in segment.octaves[self.first :])
        return {"c1_products": np.stack([_products(b, segment, self.settings) for b in bands])}

    def values(self, means: Statistics) -> Statistics:
        matrices = [_correlation(products) for products in means["c1_products"]]
        return {"mod_c1": np.clip(np.stack(matrices, -1), *bounds(self.settings))}

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        """Add C1's gradient with respect to the real parts of the octave bands."""
        for index, products in enumerate(means["c1_products"]):
            signals = np.ascontiguousarray(gradient.segment.octaves[index + self.first].real)
            grad_matrix = grad_values["mod_c1"][..., index]
            gradient.octaves[index + self.first].real += _adjoint(products, grad_matrix, signals)


def bounds(settings: Settings) -> tuple[float, float]:
    """A correlation's range. With unweighted deviations it can pass 1."""
    return (-1, 1) if settings.rules.weighted_normalisation else (-np.inf, np.inf)


def _products(signals: Array, segment: EnvelopeSegment, settings: Settings) -> Array:
    """Weighted products of all pairs of rows, (1, channels, channels).

    If the convention normalises without weights, the unweighted products follow as a second matrix.
    """
    weights = segment.weights(signals.shape[1])
    if settings.rules.weighted_normalisation:
        return np.asarray((signals * weights) @ signals.T)[None]
    signals = signals - signals.mean(1, keepdims=True)
    return np.stack([(signals * weights) @ signals.T, signals @ signals.T * weights.mean()])


def _correlation(products: Array) -> Array:
    deviation = np.sqrt(np.maximum(np.diagonal(products[-1]), 0))
    return ratio(products[0], np.outer(deviation, deviation))


def _adjoint(products: Array, grad_correlation: Array, signals: Array) -> Array:
    """The gradient with respect to `signals`, from that with respect to their correlations."""
    variance = np.maximum(np.diagonal(products[-1]), 0)
    symmetric = grad_correlation + grad_correlation.T
    mixing = ratio(symmetric, np.sqrt(np.outer(variance, variance)))
    mixing -= np.diag(ratio((symmetric * _correlation(products)).sum(1), variance))
    return np.asarray((mixing / signals.shape[1]).astype(signals.dtype) @ signals)


@dataclass(frozen=True)
class C2:
    """C2, the phase relation of neighbouring octaves in one channel ("Modulation Correlations").

    mod_c2[k, n] = E[conj(d_kn) a_k,n+1] / (rms(d_kn) rms(a_k,n+1)), as real and imaginary parts,
    where d_kn = a_kn^2 / |a_kn| is the lower band with its frequency doubled.
    """

    settings: Settings

    def declare(self) -> tuple[Statistic, ...]:
        hz = bank_design(self.settings).correlated.centres_hz[:-1]
        rate = dimensions.in_hz("c2_rate", hz, "Centre of the lower octave band")
        axes = dimensions.channel(self.settings), rate, dimensions.PART
        imposed = np.ones((self.settings.channels, len(rate.labels), 2), bool)
        description = "Correlation of a modulation band, doubled in frequency, with the next (C2)"
        return (Statistic("mod_c2", description, axes, "mod_c2", imposed, *bounds(self.settings)),)

    def _pairs(self, segment: EnvelopeSegment) -> Iterator[tuple[Array, Array, Array]]:
        """Each lower band's unit phasor, that band doubled, and the upper band at its rate."""
        for lower, upper in zip(segment.octaves, segment.octaves[1:], strict=False):
            magnitude = np.abs(lower)
            magnitude += 1e-30
            phasor = lower * np.reciprocal(magnitude, out=magnitude)
            doubled = self._convention_part(lower * phasor)
            yield phasor, doubled, upper[:, :: upper.shape[1] // lower.shape[1]]

    def _convention_part(self, band: Array) -> Array:
        return band if self.settings.rules.analytic_c2 else band.real

    def sums(self, segment: EnvelopeSegment) -> Statistics:
        products, powers = [], []
        for _, doubled, upper in self._pairs(segment):
            weights = segment.weights(upper.shape[1])
            products.append(np.vecdot(doubled * weights, upper))
            powers.append(
                [squared_magnitude(b) @ weights for b in (doubled, self._convention_part(upper))]
            )
        return {"c2_products": np.stack(products, -1), "c2_powers": np.stack(powers, -1)}

    def values(self, means: Statistics) -> Statistics:
        c2 = ratio(means["c2_products"], _norm(means))
        return {"mod_c2": np.clip(np.stack([c2.real, c2.imag], -1), *bounds(self.settings))}

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        """Add C2's gradient with respect to the analytic octave bands."""
        grad_product = ratio(grad_values["mod_c2"] @ np.array([1, 1j]), _norm(means))
        grad_powers = -ratio((grad_product.conj() * means["c2_products"]).real, means["c2_powers"])
        for index, (phasor, doubled, upper) in enumerate(self._pairs(gradient.segment)):
            size = upper.shape[1]
            grad_pair = gradient.column(grad_product[:, index] / size)
            grad_lower_power, grad_upper_power = map(
                gradient.column, grad_powers[..., index] / size
            )
            grad_upper = gradient.octaves[index + 1]
            grad_upper[:, :: grad_upper.shape[1] // size] += (
                grad_pair * doubled + grad_upper_power * self._convention_part(upper)
            )
            grad_doubled = (
                self._convention_part(grad_pair.conj() * upper) + grad_lower_power * doubled
            )
            # Doubling keeps a change of magnitude and makes one of phase twice as large.
            polar = grad_doubled * (phasor * phasor).conj()
            polar.imag *= 2
            polar *= phasor
            gradient.octaves[index] += polar


def _norm(means: Statistics) -> Array:
    return np.asarray(np.sqrt(np.maximum(means["c2_powers"], 0).prod(0)))
