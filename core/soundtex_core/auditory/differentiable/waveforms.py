"""From a batch of waveforms to what the model measures: mixed, resampled and at one level."""

from math import ceil, gcd

import torch
from torch import Tensor, fft

from soundtex_core.auditory.differentiable.tensors import inverse_rms, precise, squared_magnitude
from soundtex_core.auditory.measuring import SHORTEST_SECONDS
from soundtex_core.auditory.settings import RMS, Settings
from soundtex_core.signals.resampling import MARGIN_SECONDS
from soundtex_core.signals.sound import CANCELLED
from soundtex_core.signals.transforms import fast_size

MIN_PEAK = 1e-12  # of a waveform; a fainter one is not brought up to the model's level


def measured_length(settings: Settings, samples: int, rate: int) -> int:
    """Of so many samples at `rate`, how many count at the model's: an even number of frames."""
    step = 2 * settings.frame
    samples = samples * settings.sample_rate // rate
    if settings.rules.max_seconds:
        samples = min(samples, settings.rules.max_seconds * settings.sample_rate)
    return max(samples // step, ceil(SHORTEST_SECONDS * settings.sample_rate / step)) * step


def prepared(settings: Settings, waveforms: Tensor, rate: int) -> tuple[Tensor, Tensor]:
    """Bring (batch, audio_channels, samples) at `rate` to the model's rate, length and level.

    Also return the RMS that each sound had, (batch, 1, 1). A sound under `SHORTEST_SECONDS` is
    repeated up to that length. A wideband model gets float64: recordings often have next to
    nothing in its top channels, less than the rounding noise of a float32 FFT.
    """
    length = measured_length(settings, waveforms.shape[-1], rate)
    if settings.rules.max_seconds:
        waveforms = waveforms[..., : settings.rules.max_seconds * rate]
    if settings.is_wideband:
        waveforms = precise(waveforms)
    peak = _peak(waveforms)  # the result does not depend on it, but squares must not overflow
    waveforms = _mixed(settings, waveforms / peak)
    least = ceil(length * rate / settings.sample_rate)
    if waveforms.shape[-1] < least:
        waveforms = waveforms.repeat(1, 1, ceil(least / waveforms.shape[-1]))[..., :least]
    if rate != settings.sample_rate:
        waveforms = _resampled(waveforms, rate, settings.sample_rate)
    waveforms = waveforms[..., :length]
    gain = inverse_rms(waveforms.square().mean((1, 2), keepdim=True))
    return waveforms * (RMS * gain), peak / gain


def share_above(waveforms: Tensor, rate: int, hz: float) -> Tensor:
    """The share of each sound's power that lies above a frequency: (batch,)."""
    waveforms = waveforms / _peak(waveforms)
    power = squared_magnitude(fft.rfft(waveforms - waveforms[..., :1])).sum(1)
    first = int(hz / rate * waveforms.shape[-1]) + 1
    return power[:, first:].sum(1) / (power[:, 1:].sum(1) + MIN_PEAK)


def _peak(waveforms: Tensor) -> Tensor:
    return waveforms.detach().abs().amax((1, 2), keepdim=True).clamp_min(MIN_PEAK)


def _mixed(settings: Settings, waveforms: Tensor) -> Tensor:
    """Keep no more audio channels than the model takes, as when a file is measured."""
    count, wanted = waveforms.shape[1], 2 if "stereo" in settings.classes else 1
    if count <= wanted:
        return waveforms
    if not settings.rules.mixes_channels:
        return waveforms[:, :wanted]
    if wanted == 2:
        return torch.stack([waveforms[:, 0::2].mean(1), waveforms[:, 1::2].mean(1)], 1)

    # Audio channels that cancel when they are averaged give way to the loudest of them.
    average = waveforms.mean(1, keepdim=True)
    energy = waveforms.detach().square().sum(2, keepdim=True)
    unrelated = energy.sum(1, keepdim=True) / count**2
    cancels = average.detach().square().sum(2, keepdim=True) < CANCELLED * unrelated
    loudest = (energy > 0.99 * energy.amax(1, keepdim=True)).int().argmax(1, keepdim=True)
    return torch.where(cancels, waveforms.gather(1, loudest.expand_as(average)), average)


def _resampled(waveforms: Tensor, rate: int, new_rate: int) -> Tensor:
    """Cut or pad the spectrum, with silence beyond the ends, as `signals.resampling` does."""
    down, up = rate // gcd(rate, new_rate), new_rate // gcd(rate, new_rate)
    length, margin = waveforms.shape[-1], down * ceil(MARGIN_SECONDS * rate / down)
    size = constant_fast_size(length + 2 * margin, 2 * down)
    spectrum = fft.rfft(waveforms, size, norm="forward")
    return fft.irfft(spectrum, size // down * up, norm="forward")[..., : length * up // down]


@torch.compiler.assume_constant_result
def constant_fast_size(least: int, multiple: int) -> int:
    """`fast_size`, which `torch.compile` calls once and does not follow into SciPy."""
    return fast_size(least, multiple)
