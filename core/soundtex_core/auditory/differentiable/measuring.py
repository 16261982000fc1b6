"""The whole model for one length of sound, and a cache of it for other lengths."""

from __future__ import annotations

from functools import lru_cache

import torch
from torch import Tensor, fft, nn
from torch.nn.functional import pad

from soundtex_core.auditory.cochlea import MAX_CACHED_SECONDS
from soundtex_core.auditory.differentiable.cochlea import Cochlea
from soundtex_core.auditory.differentiable.envelope_statistics import EnvelopeStatistics
from soundtex_core.auditory.differentiable.residual import Residual
from soundtex_core.auditory.differentiable.spectral import SpectralStatistics
from soundtex_core.auditory.differentiable.tensors import MIN_POWER, Tensors
from soundtex_core.auditory.model import AuditoryModel
from soundtex_core.auditory.settings import RMS, Settings
from soundtex_core.auditory.spectral import residual, spectral_classes
from soundtex_core.auditory.statistics import band_power
from soundtex_core.errors import OptionError
from soundtex_core.model import Model

CACHED_LENGTHS = 8


def settings_of(model: Model) -> Settings:
    """Return the model's settings, or an error if it has no forward pass here."""
    if not isinstance(model, AuditoryModel):
        raise OptionError(
            "soundtex.torch expects an auditory model, such as mcdermott2011 or studio"
        )
    if added := model.settings.added_classes:
        raise OptionError(f"soundtex.torch has no forward pass for the plug-in's class {added[0]}")
    return model.settings


class Filters(nn.Module):
    """The model's filters for sounds of `samples` samples, with the dtype and device of `like`.

    It takes waveforms of (batch, audio_channels, samples) whose RMS is `RMS`, and drops what lies
    above `top_hz`.
    """

    def __init__(self, settings: Settings, samples: int, taper: bool, like: Tensor) -> None:
        super().__init__()
        self.settings, self.samples = settings, samples
        self.cochlea = Cochlea(settings, samples, like)
        self.envelope_statistics = EnvelopeStatistics(settings, samples, taper, like)
        self.spectral = self.residual = None
        if spectral_classes(settings):
            self.spectral = SpectralStatistics(settings, samples, like)
        if "residual" in settings.classes:
            self.residual = Residual(settings, samples, like)

    @property
    def like(self) -> Tensor:
        """A tensor with the filters' dtype and device."""
        return self.envelope_statistics.weights

    def forward(self, waveforms: Tensor, top_hz: float) -> Tensors:
        """Measure, as `auditory.measuring.measure` does."""
        variance, envelopes = self.cochleagram(waveforms, top_hz)
        statistics = {band_power.NAME: variance, **self.envelope_statistics(envelopes)}
        waveforms = waveforms.to(self.like.dtype)
        if self.spectral is not None:
            statistics.update(self.spectral(waveforms, top_hz))
        if self.residual is not None:
            statistics[residual.NAME] = self.residual(waveforms)
        return statistics

    def cochleagram(
        self, waveforms: Tensor, top_hz: float, rms: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Each band's variance, (batch, channels), and envelope, (batch, channels, frames).

        They are at the model's level, or at an `rms` of (batch, 1, 1).
        """
        spectra = fft.rfft(waveforms, norm="forward")  # so all filtering is circular
        if waveforms.dtype != self.like.dtype:
            spectra = torch.view_as_complex(torch.view_as_real(spectra).to(self.like.dtype))
        top_bin = int(top_hz / self.settings.sample_rate * self.samples + 1e-6)
        if top_bin < self.samples // 2:
            spectra = pad(spectra[..., : top_bin + 1], (0, self.samples // 2 - top_bin))
        variance, envelopes = self.cochlea.variances(spectra), self.cochlea(spectra)
        if rms is not None:
            gain = rms[..., 0].to(self.like.dtype) / RMS
        elif self.settings.is_tight_frame:
            return variance, envelopes
        else:  # what these filters do not pass must not set the level
            gain = RMS * (variance.sum(1, keepdim=True) + MIN_POWER * RMS**2).rsqrt()
        return variance * gain**2, envelopes * gain[..., None] ** self.settings.compression


def filters_for(
    settings: Settings, taper: bool, samples: int, dtype: torch.dtype, device: torch.device
) -> Filters:
    """The filters for one length. Those of the last few lengths are kept, unless they are large."""
    small = samples <= MAX_CACHED_SECONDS * settings.sample_rate
    make = _cached_filters if small else _cached_filters.__wrapped__
    return make(settings, samples, taper, dtype, device)


@lru_cache(maxsize=CACHED_LENGTHS)
def _cached_filters(
    settings: Settings, samples: int, taper: bool, dtype: torch.dtype, device: torch.device
) -> Filters:
    with torch.inference_mode(False):  # or training could not use what validation had made
        return Filters(settings, samples, taper, torch.empty(0, dtype=dtype, device=device))
