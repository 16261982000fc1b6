"""How each modulation band's envelope is itself modulated.

    mod2_power[k, n, m] = E[(g_m * e_kn)^2] / var(e_kn)

e_kn(t) is the Hilbert envelope of modulation band n of channel k, less its mean, and g_m is a
second-order modulation filter: McWalter & Dau (2017), "Third Level Statistics".
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio, squared_magnitude
from soundtex_core.auditory.filters import Filter, bin_multiplicity
from soundtex_core.auditory.modulation import (
    EnvelopeGradient,
    EnvelopeSegment,
    ModulationBanks,
    power_response,
)
from soundtex_core.auditory.modulation_banks import KAISER_HZ, SECOND_ORDER_HZ, kaiser_bank
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.model import Statistic
from soundtex_core.signals.transforms import fast_size, irfft, rfft, unscaled_dft

SAMPLES_IN_A_CYCLE = 4  # of a band's top frequency
MIN_SIZE = 64  # samples of a band
PAIRS = KAISER_HZ[:, None] > 1.999 * SECOND_ORDER_HZ  # second-order rates up to half the first


@dataclass(frozen=True)
class SecondOrderPower:
    settings: Settings

    def declare(self) -> tuple[Statistic, ...]:
        rate = dimensions.in_hz("mod2_rate", SECOND_ORDER_HZ, "Centre of the second-order band")
        axes = dimensions.channel(self.settings), dimensions.mod_rate(self.settings), rate
        imposed = np.repeat(PAIRS[None], self.settings.channels, 0)
        description = "Power in a second-order band, over the variance of what it filters"
        return (
            Statistic("mod2_power", description, axes, "mod2_power", imposed, 0, loss_weight=3.0),
        )

    def sums(self, segment: EnvelopeSegment) -> Statistics:
        total, parts, segment.saved["second"] = float(segment.weights.total), [], []
        for band, size, response, dc_gain in bands(segment.filters, segment.frames):
            signal = unscaled_dft(segment.filtered(band, size), inverse=True)
            envelope, weights = np.abs(signal), np.maximum(segment.weights(size), 0)
            mean = envelope @ weights / weights.sum()
            spectrum = rfft((envelope - mean[:, None]) * np.sqrt(weights * size), norm="forward")
            powers = squared_magnitude(spectrum) @ response.T  # the last one is the variance
            segment.saved["second"].append((signal, envelope, spectrum))
            # Differences between segments' means count as modulation at 0 Hz: see `_powers`.
            level = mean.astype(np.float64)[:, None]
            parts.append([powers, total * level * np.sqrt(dc_gain), total * level**2 * dc_gain])
        return {"second": np.stack(parts, 2)}

    def values(self, means: Statistics) -> Statistics:
        power = _powers(means)
        return {"mod2_power": ratio(power[..., :-1], power[..., -1:])}

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        """Add its gradient with respect to the envelopes' spectrum."""
        segment, grad_band_power = (
            gradient.segment,
            ratio(grad_values["mod2_power"], _powers(means)[..., -1:]),
        )
        grad_variance = -(grad_band_power * self.values(means)["mod2_power"]).sum(-1, keepdims=True)
        grad_powers = np.concatenate([grad_band_power, grad_variance], -1).astype(segment.dtype)
        for index, (band, size, response, _) in enumerate(bands(segment.filters, segment.frames)):
            signal, envelope, spectrum = segment.saved["second"][index]
            grad_spectrum = spectrum * (
                grad_powers[:, index] @ response * 2 / bin_multiplicity(size)
            )
            grad_envelope = irfft(grad_spectrum, size)
            if not segment.is_loop:
                weights = np.maximum(segment.weights(size), 0)
                grad_envelope *= np.sqrt(weights * size) / float(segment.weights.total)
                grad_envelope -= grad_envelope.sum(1, keepdims=True) * (weights / weights.sum())
            grad_signal = signal * (grad_envelope / (envelope + 1e-30))
            grad_band = unscaled_dft(grad_signal)
            gradient.spectrum[:, band.bins] += grad_band[:, band.bins] * band.gain


def _powers(means: Statistics) -> Array:
    """The second-order powers and, last, the variance: within segments plus between them."""
    within, level, squared_level = means["second"]
    between = squared_level - level**2
    return np.asarray(within + np.where(between > 1e-6 * squared_level, between, 0))


@lru_cache(maxsize=8)
def bands(filters: ModulationBanks, frames: int) -> list[tuple[Filter, int, Array, Array]]:
    """Each analytic band with its size, the response of the bands above it, and that at 0 Hz."""
    second, found = kaiser_bank(SECOND_ORDER_HZ).filters(filters.hz), []
    for (band, _), pairs in zip(filters.power, PAIRS, strict=True):
        size = min(frames, fast_size(max(SAMPLES_IN_A_CYCLE * band.stop, MIN_SIZE), 4))
        response = power_response(second, size // 2 + 1) * pairs[:, None]
        response = np.vstack([response, np.ones(size // 2 + 1)]) * bin_multiplicity(size)
        found.append(
            (band.analytic(frames), size, response.astype(band.gain.dtype), response[:, 0])
        )
    return found
