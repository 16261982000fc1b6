"""The all-pole model of a batch's residuals. `auditory.spectral.residual` defines it."""

import numpy as np
import torch
from torch import Tensor, fft, nn
from torch.nn.functional import pad

from soundtex_core.auditory import cochlea
from soundtex_core.auditory.differentiable.cochlea import Cochlea
from soundtex_core.auditory.differentiable.tensors import (
    MIN_POWER,
    Constants,
    precise,
    squared_magnitude,
    summed_at,
)
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral.residual import MARGIN, WHITE_NOISE_FLOOR, WINDOW
from soundtex_core.signals.transforms import fast_size
from soundtex_core.signals.windows import faded


class Residual(Constants):
    """Measures sounds of `samples` samples, in the windows that `measure` takes."""

    def __init__(self, settings: Settings, samples: int, like: Tensor) -> None:
        lags = np.arange(settings.residual_order)
        super().__init__(like, toeplitz=np.abs(lags[:, None] - lags))
        self.margin = MARGIN * settings.frame
        hop = WINDOW * settings.frame - 2 * self.margin
        self.starts = list(range(0, samples, hop))
        lengths = [min(hop, samples - start) + 2 * self.margin for start in self.starts]
        windows = {length: _Window(settings, length, like) for length in set(lengths)}
        self.windows = nn.ModuleList(windows[length] for length in lengths)

    def forward(self, waveforms: Tensor) -> Tensor:
        """From (batch, 1, samples) to the coefficients, (batch, order)."""
        wrapped = torch.cat([waveforms, waveforms[..., : 2 * self.margin]], -1)
        parts = [
            window(wrapped[..., start : start + len(window.fade)])
            for start, window in zip(self.starts, self.windows, strict=True)
        ]
        correlation = torch.stack(parts).sum(0)

        # The Yule-Walker equations.
        power = correlation[:, :1] * (1 + WHITE_NOISE_FLOOR) + MIN_POWER
        matrix = torch.cat([power, correlation[:, 1:]], 1)[:, self.toeplitz]
        return torch.linalg.solve_ex(matrix, -correlation[:, 1:])[0].to(waveforms.dtype)


class _Window(Constants):
    """Gives the autocorrelation of the residual in a window, less its margins."""

    def __init__(self, settings: Settings, length: int, like: Tensor) -> None:
        margin, size = MARGIN * settings.frame, fast_size(length, 4 * settings.frame)
        super().__init__(
            like,
            fade=faded(np.ones(length), margin // 2, length),
            inverse_coverage=cochlea.cochlea_for(
                settings, size, cochlea.MEASURING
            ).inverse_coverage,
        )
        self.cochlea = Cochlea(settings, size, like)
        self.margin, self.size, self.compression = margin, size, settings.compression
        self.order = settings.residual_order
        self.padded_size = fast_size(length - 2 * margin + self.order, 2)

    def forward(self, window: Tensor) -> Tensor:
        spectra = fft.rfft(window * self.fade, self.size, norm="forward")
        residual = self._flattened(spectra)[:, self.margin : len(self.fade) - self.margin]
        residual = precise(residual)  # the equations are badly conditioned
        power = squared_magnitude(fft.rfft(residual, self.padded_size))
        return fft.irfft(power, self.padded_size)[:, : self.order + 1]

    def _flattened(self, spectra: Tensor) -> Tensor:
        """Divide each subband by its envelope, filter it again, and sum: (batch, size)."""
        groups, envelopes = self.cochlea.groups, self.cochlea(spectra)
        gains = (envelopes ** (-1 / self.compression)).split([len(g.gains) for g in groups], 1)
        parts = []
        for group, filtered, gain in zip(
            groups, self.cochlea.filtered(spectra[:, 0]), gains, strict=True
        ):
            bands = group.bands(filtered)
            if group.real:  # at the analytic band's power, on the way in and on the way out
                bands = 2 * bands.real
            flat = fft.fft(bands * _between_frames(gain, group.size), norm="forward")
            width = group.gains.shape[1]
            flat = pad(flat, (0, max(0, width - group.size)))[..., :width]
            parts.append((flat * group.gains.conj()).flatten(1))
        spectrum = summed_at(torch.cat(parts, 1), self.cochlea.bins, spectra.shape[-1])
        return fft.irfft(spectrum * self.inverse_coverage, self.size, norm="forward")


def _between_frames(values: Tensor, size: int) -> Tensor:
    """Interpolate (..., frames) to (..., size), with a Hann window for each frame."""
    phases = size // values.shape[-1]
    position = torch.arange(phases, dtype=values.dtype, device=values.device) / phases
    rise = torch.sin(torch.pi / 2 * position).square()
    return torch.lerp(values[..., None], values.roll(-1, -1)[..., None], rise).flatten(-2)
