"""The three correlations of McDermott & Simoncelli (2011): C, C1 and C2.

b_kn(t) is octave modulation band n of envelope k, a_kn(t) its analytic signal, and
rms(x) = sqrt(E[|x|^2]). Where a segment has `octave_sums`, compiled/modulation.h has made the sums
of C1 and C2, and takes over their adjoints.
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
        matrix = _grad_products(covariance, grad_values["env_corr"])
        gradient.deviation += gradient.weighted(_mixed(matrix, signals))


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
        if (segment.is_loop or self.settings.rules.weighted_normalisation) and segment.octave_sums:
            return {"c1_products": segment.octave_sums.c1[None, self.first :]}
        bands = (np.ascontiguousarray(band.real) for band in segment.octaves[self.first :])
        return {"c1_products": np.stack([_products(b, segment, self.settings) for b in bands], 1)}

    def values(self, means: Statistics) -> Statistics:
        matrices = _correlation(means["c1_products"]).transpose(1, 2, 0)
        return {"mod_c1": np.ascontiguousarray(matrices).clip(*bounds(self.settings))}

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        """Add C1's gradient with respect to the real parts of the octave bands."""
        matrices = _grad_products(means["c1_products"], grad_values["mod_c1"].transpose(2, 0, 1))
        if gradient.segment.octave_sums:
            gradient.octave_sums.c1[self.first :] += matrices
            return
        for index, matrix in enumerate(matrices, self.first):
            signals = np.ascontiguousarray(gradient.segment.octaves[index].real)
            gradient.octaves[index].real += gradient.weighted(_mixed(matrix, signals))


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


def _inverse_deviations(products: Array) -> Array:
    variance = np.maximum(products[-1].diagonal(0, -2, -1), 0)
    return ratio(np.float64(1), np.sqrt(variance))


def _correlation(products: Array) -> Array:
    """(..., channels, channels), from `_products`, which may have an axis of bands second."""
    scale = _inverse_deviations(products)
    return np.asarray(products[0] * scale[..., None] * scale[..., None, :])


def _grad_products(products: Array, grad_correlation: Array) -> Array:
    """The gradient with respect to a loop's `products`, plus its transpose."""
    scale, channels = _inverse_deviations(products), np.arange(products.shape[-1])
    matrix = grad_correlation + grad_correlation.swapaxes(-1, -2)
    matrix = matrix * scale[..., None] * scale[..., None, :]
    matrix[..., channels, channels] -= np.vecdot(matrix, products[0]) * scale**2
    return np.asarray(matrix)


def _mixed(grad_products: Array, signals: Array) -> Array:
    """The gradient with respect to `signals`, from `_grad_products`."""
    return np.asarray((grad_products / signals.shape[1]).astype(signals.dtype) @ signals)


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
        """(channels, pairs, 4): the two parts of conj(d) a, then |d|^2 and |a|^2."""
        if segment.octave_sums:
            return {"c2_sums": segment.octave_sums.c2}
        sums = []
        for _, doubled, upper in self._pairs(segment):
            weights = segment.weights(upper.shape[1])
            product = np.vecdot(doubled * weights, upper)
            powers = (
                squared_magnitude(b) @ weights for b in (doubled, self._convention_part(upper))
            )
            sums.append(np.stack([product.real, product.imag, *powers], -1))
        return {"c2_sums": np.stack(sums, 1)}

    def values(self, means: Statistics) -> Statistics:
        c2 = ratio(means["c2_sums"][..., :2], _norm(means["c2_sums"]))
        return {"mod_c2": c2.clip(*bounds(self.settings))}

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        """Add C2's gradient with respect to the analytic octave bands."""
        sums = means["c2_sums"]
        grad_parts = ratio(grad_values["mod_c2"], _norm(sums))
        # Twice the gradient with respect to the powers, as that of |z|^2 is 2 z.
        grad_powers = -ratio(np.vecdot(grad_parts, sums[..., :2])[..., None], sums[..., 2:])
        if gradient.segment.octave_sums:
            gradient.octave_sums.c2[:] += np.concatenate([grad_parts, grad_powers], -1)
            return
        for index, (phasor, doubled, upper) in enumerate(self._pairs(gradient.segment)):
            size = upper.shape[1]
            grad_pair = gradient.column(grad_parts[:, index] @ [1, 1j] / size)
            grad_lower_power, grad_upper_power = map(
                gradient.column, grad_powers[:, index].T / size
            )
            grad_upper = gradient.octaves[index + 1]
            grad_upper[:, :: grad_upper.shape[1] // size] += gradient.weighted(
                grad_pair * doubled + grad_upper_power * self._convention_part(upper)
            )
            grad_doubled = (
                self._convention_part(grad_pair.conj() * upper) + grad_lower_power * doubled
            )
            # Doubling keeps a change of magnitude and makes one of phase twice as large.
            polar = grad_doubled * (phasor * phasor).conj()
            polar.imag *= 2
            polar *= phasor
            gradient.octaves[index] += gradient.weighted(polar)


def _norm(c2_sums: Array) -> Array:
    return np.asarray(np.sqrt(np.maximum(c2_sums[..., 2:], 0).prod(-1, keepdims=True)))
