"""The cochlea: from a batch of spectra to band powers and compressed envelopes."""

import json
from dataclasses import replace
from itertools import groupby

import numpy as np
import torch
from torch import Tensor, fft, nn
from torch.nn.functional import pad

from soundtex_core import fields
from soundtex_core.auditory import cochlea
from soundtex_core.auditory.differentiable import kernels
from soundtex_core.auditory.differentiable.tensors import (
    Constants,
    squared_magnitude,
    stacked,
    summed_at,
    taken,
)
from soundtex_core.auditory.envelopes import REACH
from soundtex_core.auditory.filters import bin_multiplicity
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.subbands import Subbands

MIN_BAND_POWER = 1e-24  # for a convention that has no floor under its envelopes
MAX_BLOCK = 25  # frames that the low-pass takes in one row of a matrix product


class Cochlea(Constants):
    """The cochlear filters for sounds of `samples` samples, in groups that share a rate."""

    def __init__(self, settings: Settings, samples: int, like: Tensor) -> None:
        resolution = cochlea.exact(settings) if settings.rules.exact else cochlea.MEASURING
        design = cochlea.cochlea_for(settings, samples, replace(resolution, dtype=np.float64))
        subbands, frames = design.subbands, design.frames
        block = max(size for size in range(1, MAX_BLOCK + 1) if frames % size == 0)
        runs = groupby(range(settings.channels), lambda k: (subbands.phases[k], k < subbands.real))
        groups = [_Group(subbands, list(run), samples, block, like) for _, run in runs]

        # The frame that each output of each block adds to. One past the last stands for none.
        reached = np.arange(0, frames, block)[:, None] + np.arange(1 - REACH, block + REACH)
        if settings.rules.circular_downsampling:
            reached %= frames
        else:
            reached[(reached < 0) | (reached >= frames)] = frames
        bins = np.concatenate([group.bins.ravel() for group in groups])
        super().__init__(like, bins=bins, reached=reached.ravel())
        self.settings, self.samples, self.frames = settings, samples, frames
        self.settings_json = json.dumps(fields.as_mapping(settings))
        self.groups = nn.ModuleList(groups)
        self.counts = [group.bins.size for group in groups]
        detector = design.envelope_detector
        self.floor = max(detector.floor, MIN_BAND_POWER)
        self.inner, self.outer = detector.inner, detector.outer

    def filtered(self, spectra: Tensor) -> list[Tensor]:
        """Each group's part of (..., bins), a real FFT with `norm="forward"`: (..., bands, width).

        Each band is shifted down from its filter's first bin to 0 Hz, which keeps its envelope.
        """
        parts = taken(spectra, self.bins).split(self.counts, -1)
        return [
            part.unflatten(-1, group.gains.shape) * group.gains
            for group, part in zip(self.groups, parts, strict=True)
        ]

    def variances(self, spectra: Tensor) -> Tensor:
        """The variance of each real band: (batch, audio_channels, bins) to (batch, channels)."""
        parts = taken(squared_magnitude(spectra).mean(1), self.bins).split(self.counts, -1)
        variances = [
            (part.unflatten(-1, group.gains.shape) * group.variances).sum(-1)
            for group, part in zip(self.groups, parts, strict=True)
        ]
        return torch.cat(variances, 1)

    def forward(self, spectra: Tensor) -> Tensor:
        """The envelopes: (batch, audio_channels, bins) to (batch, channels, frames).

        Audio channels share one envelope, that of their mean power.
        """
        if not kernels.can_serve(self.settings, spectra):
            envelopes = self._in_pytorch(spectra)
        elif torch.compiler.is_compiling():
            shape = self.settings.channels, self.frames
            envelopes = kernels.operator(torch.view_as_real(spectra), self.settings_json, *shape)
        else:
            envelopes = kernels.envelopes(self.settings, self.samples, spectra, self._in_pytorch)
        return envelopes.clamp_min((self.floor**self.inner / 4) ** self.outer)  # they can ring

    def _in_pytorch(self, spectra: Tensor) -> Tensor:
        """Filter, compress and low-pass to the frame rate, as in `auditory.envelopes`."""
        blocks = []
        for group, part in zip(self.groups, self.filtered(spectra), strict=True):
            bands = group.bands(part)
            power = 2 * bands.real.square() if group.real else squared_magnitude(bands)
            power = power.squeeze(1) if power.shape[1] == 1 else power.mean(1)
            compressed = torch.exp2(self.inner * torch.log2(power + self.floor))  # `pow` is slower
            rows = compressed.unflatten(-1, (-1, len(group.low_pass)))
            blocks.append((rows @ group.low_pass).flatten(-2))
        smoothed = summed_at(torch.cat(blocks, 1), self.reached, self.frames + 1)[..., :-1]
        return smoothed if self.outer == 1 else smoothed**self.outer


class _Group(Constants):
    """Neighbouring analytic bands that have `size` samples each."""

    def __init__(
        self, subbands: Subbands, channels: list[int], samples: int, block: int, like: Tensor
    ) -> None:
        filters, phases = [subbands.filters[k] for k in channels], subbands.phases[channels[0]]
        gains = stacked(band.gain for band in filters)
        bins = np.array([band.start for band in filters])[:, None] + np.arange(gains.shape[1])
        bins = np.minimum(bins, samples // 2)

        # What the power at each bin adds to the variance of the real band.
        variances = np.abs(gains) ** 2 / bin_multiplicity(samples)[bins] * (bins > 0)
        variances *= samples / (samples - 1)

        # What each sample of a block of frames adds to the frames in it and around it.
        low_pass = np.zeros((block, phases, block + 2 * REACH - 1))
        for frame in range(block):
            low_pass[frame, :, frame : frame + 2 * REACH] = subbands.low_pass(phases)[::-1].T
        rows = low_pass.reshape(block * phases, -1)
        super().__init__(like, gains=gains, variances=variances, low_pass=rows)
        self.bins, self.size = bins, phases * subbands.frames
        self.real = channels[0] < subbands.real

    def bands(self, filtered: Tensor) -> Tensor:
        """From their spectra, (..., bands, width), to (..., bands, size)."""
        width = filtered.shape[-1]
        if width > self.size:  # the far skirts of a gammatone fold over
            filtered = pad(filtered, (0, -width % self.size)).unflatten(-1, (-1, self.size)).sum(-2)
        return fft.ifft(filtered, self.size, norm="forward")
