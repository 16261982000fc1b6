"""The fine spectrum and the stereo statistics of a batch. `auditory.spectral` defines them."""

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, fft, nn
from torch.nn.functional import pad

from soundtex_core.auditory.differentiable.tensors import (
    Constants,
    SparseMatrix,
    Tensors,
    precise,
    squared_magnitude,
    taken,
)
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral import fine_spectrum, stereo, welch

MIN_DENSITY = 1e-30  # far under rounding noise, so it matters only where there is no power at all


class SpectralStatistics(nn.Module):
    """Measures sounds of `samples` samples, by way of Welch's spectra."""

    def __init__(self, settings: Settings, samples: int, like: Tensor) -> None:
        super().__init__()
        self.welch = _Welch(settings.sample_rate, samples, like)
        self.classes = nn.ModuleList()
        if "fine_spectrum" in settings.classes:
            self.classes.append(_FineSpectrum(settings, precise(like)))
        if "stereo" in settings.classes:
            self.classes.append(_Stereo(settings, precise(like)))

    def forward(self, waveforms: Tensor, top_hz: float) -> Tensors:
        """Measure (batch, audio_channels, samples), with nothing above `top_hz`."""
        spectra = self.welch(waveforms)
        kept = min(int(top_hz / welch.STEP_HZ) + 1, spectra.shape[-1])
        spectra = pad(spectra[..., :kept], (0, spectra.shape[-1] - kept))
        statistics = {}
        for kind in self.classes:
            statistics.update(kind(spectra))
        return {name: value.to(waveforms.dtype) for name, value in statistics.items()}


class _Welch(nn.Module):
    """Gives (batch, 1, bins) for mono, and (batch, 4, bins) for stereo.

    The four are left, right, and the real and imaginary parts of left times conjugate right. They
    are in float64, as their range is wider than float32 holds.
    """

    def __init__(self, rate: int, samples: int, like: Tensor) -> None:
        super().__init__()
        self.size = round(rate / welch.STEP_HZ)
        self.in_segments = samples >= welch.MIN_SEGMENTS * self.size
        if self.in_segments:
            self.window = Constants(like, hann=welch.hann_window(self.size))
        else:
            lags, of_lags = welch.lag_indices(self.size, samples), welch.lag_window(self.size)
            self.window = Constants(precise(like), lags=lags, of_lags=of_lags)

    def forward(self, waveforms: Tensor) -> Tensor:
        products = self._of_segments(waveforms) if self.in_segments else self._of_loop(waveforms)
        if len(products) == 1:
            return precise(products[0][:, None])
        left, right, cross = products
        return precise(torch.stack([left, right, cross.real, cross.imag], 1))

    def _of_segments(self, waveforms: Tensor) -> list[Tensor]:
        hop = self.size // welch.OVERLAPS
        wrapped = torch.cat([waveforms, waveforms[..., : self.size - hop]], -1)
        spectra = fft.rfft(wrapped.unfold(-1, self.size, hop) * self.window.hann)
        return [product.sum(1) for product in _products(spectra)]

    def _of_loop(self, waveforms: Tensor) -> list[Tensor]:
        """The mean over every start of a segment, by way of the autocorrelation."""
        smoothed = []
        for product in _products(fft.rfft(precise(waveforms))):
            correlation = fft.irfft(product, waveforms.shape[-1])
            windowed = taken(correlation, self.window.lags) * self.window.of_lags
            spectrum = fft.rfft(windowed.unflatten(-1, (2, -1)).sum(-2) / self.size)
            smoothed.append(spectrum if product.is_complex() else spectrum.real.clamp_min(0))
        return smoothed


def _products(spectra: Tensor) -> list[Tensor]:
    """Each audio channel's power and, for stereo, left times conjugate right."""
    powers = list(squared_magnitude(spectra).unbind(1))
    if len(powers) == 1:
        return powers
    left, right = spectra.unbind(1)
    return [*powers, left * right.conj()]


class _FineSpectrum(Constants):
    def __init__(self, settings: Settings, like: Tensor) -> None:
        starts, counts, blending = fine_spectrum.narrow_bands(settings)
        super().__init__(like, blending=blending)
        rows = np.repeat(np.arange(len(starts)), counts)
        means = sparse.coo_array((1 / counts[rows], (rows, starts[0] + np.arange(len(rows)))))
        self.narrow_means = SparseMatrix(like, means)
        self.channel_means = SparseMatrix(like, fine_spectrum.channel_means(settings))

    def forward(self, spectra: Tensor) -> Tensors:
        power = spectra[:, :2].sum(1)
        floor = fine_spectrum.MIN_DENSITY * power[:, welch.FIRST_BIN :].mean(1, keepdim=True)
        smooth = ((self.channel_means(power) + floor + MIN_DENSITY).log() @ self.blending).exp()
        ratio = self.narrow_means(power) / smooth
        return {fine_spectrum.NAME: welch.DB * (ratio + fine_spectrum.DEEPEST_GAP).log()}


class _Stereo(nn.Module):
    def __init__(self, settings: Settings, like: Tensor) -> None:
        super().__init__()
        self.bands = SparseMatrix(like, welch.channel_weights(stereo.Stereo(settings).bank))

    def forward(self, spectra: Tensor) -> Tensors:
        bands = self.bands(spectra)
        if bands.shape[1] == 1:
            bands = torch.cat([bands, bands, bands, torch.zeros_like(bands)], 1)
        powers, cross = bands[:, :2], bands[:, 2:]
        floor = stereo.MIN_POWER_FRACTION * powers.sum(1, keepdim=True) + MIN_DENSITY
        left, right = (powers + floor).unbind(1)
        coherence = cross.mT / (left.sqrt() * right.sqrt())[..., None]
        level_difference = welch.DB * (left.log() - right.log())
        return {"level_difference": level_difference, "coherence": coherence.clamp(-1, 1)}
