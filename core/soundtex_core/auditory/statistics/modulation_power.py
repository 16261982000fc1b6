"""The fraction of each envelope's variance that falls in each modulation band.

    mod_power[k, n] = E[b_kn^2] / sigma_k^2

b_kn(t) is modulation band n of envelope k: McDermott & Simoncelli (2011), "Modulation Power".
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics, ratio, squared_magnitude
from soundtex_core.auditory.filters import bin_multiplicity
from soundtex_core.auditory.modulation import EnvelopeGradient, EnvelopeSegment
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.auditory.statistics.marginals import variance
from soundtex_core.model import Statistic
from soundtex_core.signals.transforms import irfft, rfft

MIN_CARRIER_RATIO = 4  # McWalter & Dau impose a rate only in channels over this many times as high


@dataclass(frozen=True)
class ModulationPower:
    settings: Settings

    def declare(self) -> tuple[Statistic, ...]:
        axes = channel, rate = dimensions.channel(self.settings), dimensions.mod_rate(self.settings)
        min_ratio = MIN_CARRIER_RATIO if self.settings.modulation_bank.startswith("kaiser") else 0
        imposed = np.array(channel.labels)[:, None] > min_ratio * np.array(rate.labels)
        description = "Power in a modulation band, over the envelope's variance"
        return (
            Statistic("mod_power", description, axes, "mod_power", imposed, 0, loss_weight=4.0),
        )

    def sums(self, segment: EnvelopeSegment) -> Statistics:
        if segment.is_loop:  # no taper, so Parseval's theorem spares the inverse FFTs
            return {
                "modulation": squared_magnitude(segment.spectrum) @ segment.filters.power_response.T
            }
        weighted = rfft(segment.deviation * np.sqrt(segment.weights() / segment.frames))
        powers = squared_magnitude(weighted) @ segment.filters.power_response.T
        if segment.filters.narrow:  # too narrow for that: they are filtered first, then weighted
            powers[:, list(segment.filters.narrow)] = _narrow_powers(segment)
        dc_gain = segment.filters.power_response[:, 0] * segment.weights.total
        return {"modulation": powers, "dc_gain": dc_gain}

    def values(self, means: Statistics) -> Statistics:
        # A band that reaches 0 Hz has also passed the gap between the origin and the mean.
        power = means["modulation"] - means.get("dc_gain", 0) * means["moments"][0, :, None] ** 2
        # Resampled weights ripple a little below zero, and so can the power of a silent band.
        return {"mod_power": ratio(np.maximum(power, 0), variance(means)[:, None])}

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        """Add its gradient with respect to the envelopes' spectrum and variance."""
        segment = gradient.segment
        grad_power = ratio(grad_values["mod_power"], variance(means)[:, None])
        gradient.variance -= (grad_power * self.values(means)["mod_power"]).sum(1)
        twice = (2 * grad_power).astype(segment.dtype)
        if segment.is_loop:
            gradient.spectrum += segment.spectrum * (twice @ segment.filters.power_response)
        else:
            _add_tapered_adjoint(twice, gradient)


def _add_tapered_adjoint(twice: Array, gradient: EnvelopeGradient) -> None:
    """The adjoint of a tapered segment's sums, from twice the gradient of the powers."""
    segment, banks = gradient.segment, gradient.segment.filters
    wide = [index for index in range(len(banks.power)) if index not in banks.narrow]
    root = np.sqrt(segment.weights() / float(segment.weights.total))
    response = twice[:, wide] @ banks.power_response[wide]
    response /= bin_multiplicity(segment.frames)
    gradient.deviation += root * irfft(rfft(segment.deviation * root) * response, segment.frames)
    for index in banks.narrow:
        band, size = banks.power[index]
        signal = irfft(segment.filtered(band, size // 2 + 1), size, norm="forward")
        grad_band = rfft(gradient.weighted(signal), norm="forward")[:, band.bins]
        gain = band.gain.conj() * bin_multiplicity(size)[band.bins]
        gradient.spectrum[:, band.bins] += twice[:, index, None] * grad_band * gain


def _narrow_powers(segment: EnvelopeSegment) -> Array:
    """(channels, narrow bands): the weighted sum of each band's square."""
    bands = segment.filters.narrow
    weights = [segment.weights(size) for _, size in bands.values()]
    powers = np.empty((len(segment.deviation), len(bands)), segment.dtype)
    if kernel := segment.filters.kernel("narrow"):
        kernel.powers(segment.spectrum, weights, powers)
        return powers
    for column, index in enumerate(bands):
        band, size = segment.filters.power[index]
        signal = fft.irfft(segment.filtered(band, size // 2 + 1), size, norm="forward")
        powers[:, column] = np.square(signal, out=signal) @ weights[column]
    return powers
