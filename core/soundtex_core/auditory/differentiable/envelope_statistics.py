"""The statistics of a batch of envelopes. `auditory.statistics` defines each of them."""

from collections.abc import Iterable
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, fft, nn
from torch.nn.functional import pad

from soundtex_core.arrays import Array
from soundtex_core.auditory.differentiable.tensors import (
    MIN_POWER,
    Constants,
    Tensors,
    inverse_rms,
    squared_magnitude,
    stacked,
    taken,
)
from soundtex_core.auditory.filters import Filter
from soundtex_core.auditory.modulation import ModulationBanks, Weights, modulation_banks
from soundtex_core.auditory.modulation_banks import bank_design
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics import correlations, rhythm, second_order
from soundtex_core.signals.transforms import fast_size


class EnvelopeStatistics(Constants):
    """Measures the envelopes of sounds of `samples` samples. The shapes are the default model's."""

    def __init__(self, settings: Settings, samples: int, taper: bool, like: Tensor) -> None:
        banks = modulation_banks(settings, samples, np.float64)
        window = banks.tapered if taper and settings.taper else banks.uniform
        wide = [index for index in range(len(banks.power)) if index not in banks.narrow]
        super().__init__(
            like,
            weights=_weights(window, banks.frames),
            wide_response=banks.power_response[wide].T,
            identity=np.eye(settings.channels),
            order=np.argsort([*wide, *banks.narrow]),
        )
        self.classes, self.rules = settings.classes, settings.rules
        self.bounds, self.c1_from = correlations.bounds(settings), bank_design(settings).c1_from
        self.histogram_bins = settings.histogram_bins

        def grouped(bands: Iterable[tuple[Filter, int]]) -> nn.ModuleList:
            return nn.ModuleList(
                _Bands(like, [band for band, _ in run], _weights(window, size))
                for size, run in groupby(bands, lambda pair: pair[1])
            )

        self.narrow = grouped(banks.power[index] for index in banks.narrow)
        self.narrow_bins = max((group.gains.shape[1] for group in self.narrow), default=0)
        self.octaves = nn.ModuleList(
            _Bands(like, [band], _weights(window, size)) for band, size in banks.octaves
        )
        if "mod2_power" in self.classes:
            self.second_order = _SecondOrder(banks, window, like)
        if "rhythm" in self.classes:
            self.rhythm = _Rhythm(settings, banks.frames, like)

    def forward(self, envelopes: Tensor) -> Tensors:
        """Measure (batch, channels, frames)."""
        weights = self.weights

        # The marginal moments, (batch, 32). The first frame is taken off before the mean, so that
        # a constant envelope leaves no rounding error to be standardised.
        first = envelopes[..., :1].detach()
        shifted = envelopes - first
        offset = shifted @ weights
        mean, deviation = first[..., 0] + offset, shifted - offset[..., None]
        relative = deviation * mean.reciprocal()[..., None]
        variance = (relative * relative) @ weights + MIN_POWER
        standard = relative * variance.rsqrt()[..., None]
        squared = standard * standard
        statistics = {
            "env_mean": mean,
            "env_var": variance**self.rules.env_var_exponent,
            "env_skew": (squared * standard) @ weights,
            "env_kurt": (squared * squared) @ weights,
            "env_corr": self._correlation(standard, weights),  # (batch, 32, 32)
        }

        # Modulation power, (batch, 32, 20); C1, (batch, 32, 32, 6); and C2, (batch, 32, 6, 2).
        spectrum = fft.rfft(standard, norm="forward")
        statistics["mod_power"] = self._modulation_power(standard, spectrum)
        octaves = [_Octave.of(band, spectrum) for band in self.octaves]
        c1 = [self._correlation(band.real, band.weights) for band in octaves[self.c1_from :]]
        statistics["mod_c1"] = torch.stack(c1, -1)
        if "mod_c2" in self.classes:
            statistics["mod_c2"] = torch.stack([self._c2(*pair) for pair in pairwise(octaves)], -2)

        # The classes of other models.
        if "histogram" in self.classes:
            statistics["env_histogram"] = _histogram(standard, weights, self.histogram_bins)
        if "mod2_power" in self.classes:
            statistics["mod2_power"] = self.second_order(spectrum)
        if "rhythm" in self.classes:
            statistics["env_autocorr"] = self.rhythm(deviation, mean)
        return statistics

    def _correlation(self, signals: Tensor, weights: Tensor) -> Tensor:
        """Correlate all pairs: (batch, channels, time) to (batch, channels, channels)."""
        weighted = self.rules.weighted_normalisation
        signals = signals if weighted else signals - signals.mean(-1, keepdim=True)
        products = (signals * weights) @ signals.mT
        # Not `diagonal`: with that, PyTorch 2.13's compiler gives a wrong gradient here.
        powers = (products * self.identity).sum(-1) if weighted else signals.square().mean(-1)
        scale = inverse_rms(powers)
        return (products * scale[..., None] * scale[..., None, :]).clamp(*self.bounds)

    def _modulation_power(self, standard: Tensor, spectrum: Tensor) -> Tensor:
        """A wide band is tapered first, to spare an inverse FFT. A narrow one, afterwards."""
        tapered = fft.rfft(standard * (self.weights / len(self.weights)).sqrt())
        powers = [squared_magnitude(tapered) @ self.wide_response]
        lowest = spectrum[..., : self.narrow_bins]  # a gradient is as long as what was sliced
        for group in self.narrow:
            bands = fft.irfft(group(lowest), len(group.weights), norm="forward")
            powers.append((bands * bands) @ group.weights)
        return taken(torch.cat(powers, -1), self.order).clamp_min(0)  # resampled weights ripple

    def _c2(self, lower: "_Octave", upper: "_Octave") -> Tensor:
        """Correlate a band, doubled in frequency, with the next: (batch, channels, 2)."""
        weights, step = lower.weights, len(upper.weights) // len(lower.weights)
        real, imaginary = upper.real, upper.imaginary
        if step > 1:
            real, imaginary = real[..., ::step], imaginary[..., ::step]

        # The square of the lower band over its magnitude. Its imaginary part is twice `half`.
        inverse = (lower.power + MIN_POWER).rsqrt()
        scaled = lower.real * inverse
        magnitude, half = lower.power * inverse, scaled * lower.imaginary
        doubled = torch.addcmul(-magnitude, scaled, lower.real, value=2)
        if self.rules.analytic_c2:
            in_phase = torch.addcmul(doubled * real, half, imaginary, value=2)
            quadrature = torch.addcmul(doubled * imaginary, half, real, value=-2)
            powers = lower.power, upper.power[..., ::step] if step > 1 else upper.power
        else:
            in_phase, quadrature = doubled * real, doubled * imaginary
            powers = doubled * doubled, real * real
        scale = inverse_rms(powers[0] @ weights) * inverse_rms(powers[1] @ weights)
        c2 = torch.stack([in_phase @ weights, quadrature @ weights], -1) * scale[..., None]
        return c2.clamp(*self.bounds)


def _weights(window: Weights, size: int) -> Array:
    return np.asarray(window(size) / window.total)


class _Bands(Constants):
    """Modulation filters, and the `weights` of an average over their bands' samples."""

    def __init__(self, like: Tensor, filters: list[Filter], weights: Array, **more: Array) -> None:
        gains = stacked(band.from_zero().gain for band in filters)
        super().__init__(like, gains=gains, weights=weights, **more)

    def forward(self, spectrum: Tensor) -> Tensor:
        """Filter: (..., bins) to (..., bands, width)."""
        return spectrum[..., None, : self.gains.shape[1]] * self.gains

    def analytic(self, spectrum: Tensor) -> Tensor:
        """The complex band of a single analytic filter: (..., bins) to (..., samples)."""
        return fft.ifft(self(spectrum).squeeze(-2), len(self.weights), norm="forward")


class _Octave(NamedTuple):
    """An analytic band in parts, (batch, channels, samples): real arithmetic is much quicker."""

    real: Tensor
    imaginary: Tensor
    power: Tensor
    weights: Tensor

    @classmethod
    def of(cls, band: _Bands, spectrum: Tensor) -> "_Octave":
        parts = torch.view_as_real(band.analytic(spectrum)).unbind(-1)
        real, imaginary = parts[0].contiguous(), parts[1].contiguous()
        return cls(real, imaginary, torch.addcmul(real * real, imaginary, imaginary), band.weights)


def _histogram(standard: Tensor, weights: Tensor, bins: int) -> Tensor:
    """The mean in each of the equally likely bins: (batch, channels, bins)."""
    values, order = standard.sort(-1)
    masses = weights[order]
    mass_below = pad(masses.cumsum(-1), (1, 0))
    total_below = pad((masses * values).cumsum(-1), (1, 0))
    edges = torch.linspace(0, 1, bins + 1, dtype=values.dtype, device=values.device)
    edges = edges.expand(*values.shape[:-1], -1).contiguous()
    rank = (torch.searchsorted(mass_below, edges) - 1).clamp(0, len(weights) - 1)
    partial = (edges - mass_below.gather(-1, rank)) * values.gather(-1, rank)
    return (total_below.gather(-1, rank) + partial).diff() * bins


class _SecondOrder(nn.Module):
    """The modulation power of each modulation band's envelope: (batch, channels, 19, 17)."""

    def __init__(self, banks: ModulationBanks, window: Weights, like: Tensor) -> None:
        super().__init__()
        self.bands = nn.ModuleList(
            _Bands(like, [band], np.maximum(_weights(window, size), 0), response=response.T)
            for band, size, response, _ in second_order.bands(banks, banks.frames)
        )

    def forward(self, spectrum: Tensor) -> Tensor:
        parts = []
        for band in self.bands:
            weights = band.weights
            envelope = (squared_magnitude(band.analytic(spectrum)) + MIN_POWER**2).sqrt()
            deviation = envelope - (envelope @ weights / weights.sum())[..., None]
            tapered = fft.rfft(deviation * (weights / len(weights)).sqrt())
            parts.append(squared_magnitude(tapered) @ band.response)
        powers = torch.stack(parts, -2)  # the last of each is the variance
        return powers[..., :-1] / (powers[..., -1:] + MIN_POWER)


class _Rhythm(Constants):
    """The autocorrelation of a few broad bands' mean envelopes: (batch, 4, 400)."""

    def __init__(self, settings: Settings, frames: int, like: Tensor) -> None:
        averaging, per_overlap = rhythm.Rhythm(settings).averaging, rhythm.per_overlap(frames)
        super().__init__(like, averaging=averaging, lags=rhythm.LAGS, per_overlap=per_overlap)
        self.size = fast_size(frames + int(rhythm.LAGS[-1]), 2)

    def forward(self, deviation: Tensor, mean: Tensor) -> Tensor:
        bands = self.averaging @ deviation / (self.averaging @ mean[..., None])
        spectrum = fft.rfft(bands - bands.mean(-1, keepdim=True), self.size)
        products = fft.irfft(squared_magnitude(spectrum), self.size)
        covariance = taken(products, self.lags) * self.per_overlap
        return covariance[..., 1:] / (covariance[..., :1] + MIN_POWER)
