"""The auditory model's forward pass in PyTorch, and a loss on its statistics.

The filters, the rates of their bands, the taper and the loss's weights all come from `auditory`.
Only the arithmetic is repeated here, in operations that PyTorch can differentiate. No step reads a
tensor's values, so none waits for a GPU.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, pairwise
from math import ceil, gcd
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor, fft, nn
from torch.nn.functional import pad

from soundtex_core.arrays import Array
from soundtex_core.auditory import cochlea
from soundtex_core.auditory.cochlear_banks import cochlear_bank
from soundtex_core.auditory.envelopes import REACH
from soundtex_core.auditory.filters import Filter, bin_multiplicity
from soundtex_core.auditory.measuring import SHORTEST_SECONDS
from soundtex_core.auditory.model import AuditoryModel
from soundtex_core.auditory.modulation import modulation_banks
from soundtex_core.auditory.modulation_banks import bank_design
from soundtex_core.auditory.settings import (
    CLASSES_OF_2011,
    EMPTY_POWER,
    RMS,
    STRONG_POWER,
    Settings,
)
from soundtex_core.auditory.statistics import band_power, correlations
from soundtex_core.auditory.synthesis.loss import LOG_POWER_WEIGHT, QUIET_WEIGHT, WEIGHTS
from soundtex_core.errors import OptionError
from soundtex_core.model import Model, Statistic
from soundtex_core.signals.resampling import MARGIN_SECONDS
from soundtex_core.signals.transforms import fast_size

Tensors: TypeAlias = dict[str, Tensor]

# Floors under what is divided by. They keep gradients within float32's range.
MIN_PEAK = 1e-12  # of a waveform; a fainter one is not brought up to the model's level
MIN_POWER = 1e-12  # beside an envelope's squared mean, or beside a variance of 1
MIN_BAND_POWER = 1e-24  # for a convention that has no floor under its envelopes
MIN_TARGET_ENERGY = 1e-30
CACHED_LENGTHS = 8


def settings_of(model: Model) -> Settings:
    """Return the model's settings, or an error if it has no forward pass here."""
    if not isinstance(model, AuditoryModel):
        raise OptionError("soundtex.torch expects an auditory model, such as mcdermott2011")
    if others := [name for name in model.settings.classes if name not in CLASSES_OF_2011]:
        raise OptionError(
            f"soundtex.torch expects a model with the classes {', '.join(CLASSES_OF_2011)}, or "
            f"some of them; this one also has {', '.join(others)}"
        )
    return model.settings


def measured_length(settings: Settings, samples: int) -> int:
    """How many samples count, of so many at the model's rate: an even number of frames."""
    rate, step = settings.sample_rate, 2 * settings.frame
    samples = min(samples, (settings.rules.max_seconds or samples) * rate)
    return max(samples // step, ceil(SHORTEST_SECONDS * rate / step)) * step


class _Constants(nn.Module):
    """Arrays as buffers. The model's fields determine them, so they stay out of a `state_dict`."""

    def __init__(self, like: Tensor, **arrays: Array) -> None:
        super().__init__()
        for name, array in arrays.items():
            tensor = torch.from_numpy(np.array(array, np.result_type(array, np.float64)))
            dtype = like.dtype.to_complex() if tensor.is_complex() else like.dtype
            self.register_buffer(name, tensor.to(dtype).to(like.device), persistent=False)


class _Bands(_Constants):
    """Neighbouring analytic bands that have `size` samples each, with any arrays that suit them.

    Each band is shifted down from its filter's first bin to 0 Hz, which keeps its envelope.
    """

    def __init__(self, like: Tensor, filters: list[Filter], size: int, **arrays: Array) -> None:
        super().__init__(like, gains=_stacked(band.gain for band in filters), **arrays)
        self.starts, self.size = [band.start for band in filters], size

    def slices(self, spectrum: Tensor, width: int) -> Tensor:
        """Take `width` bins from each filter's start: (..., bins) to (..., bands, width)."""
        first, stop = min(self.starts), max(self.starts) + width
        span = spectrum[..., first:stop]  # a gradient is as long as the tensor that was sliced
        span = pad(span, (0, stop - first - span.shape[-1]))
        return torch.stack([span.narrow(-1, start - first, width) for start in self.starts], -2)

    def forward(self, spectrum: Tensor) -> Tensor:
        """Filter a real FFT with `norm="forward"`: (..., bins) to (..., bands, size)."""
        width = self.gains.shape[-1]
        bands = self.slices(spectrum, width) * self.gains
        if width > self.size:  # the far skirts of a gammatone fold over
            bands = pad(bands, (0, -width % self.size)).unflatten(-1, (-1, self.size)).sum(-2)
        return fft.ifft(bands, self.size, norm="forward")


def _stacked(rows: Iterable[Array]) -> Array:
    """Stack rows of different lengths, with zeros at their ends."""
    rows = list(rows)
    width = max(1, *map(len, rows))
    return np.stack([np.pad(row, (0, width - len(row))) for row in rows])


class Filters(_Constants):
    """The model's filters for sounds of `samples` samples, with the dtype and device of `like`.

    Calling it measures (batch, samples) waveforms, as `auditory.measuring.texture_statistics` does.
    """

    def __init__(self, settings: Settings, samples: int, taper: bool, like: Tensor) -> None:
        banks = modulation_banks(settings, samples, np.float64)
        window = banks.tapered if taper and settings.taper else banks.uniform

        def weights(size: int) -> Array:
            return np.asarray(window(size) / window.total)

        super().__init__(like, weights=weights(banks.frames), power_response=banks.power_response)
        self.settings, self.samples, self.frames = settings, samples, banks.frames

        resolution = cochlea.exact(settings) if settings.rules.exact else cochlea.MEASURING
        subbands = cochlea.cochlea_for(
            settings, samples, replace(resolution, dtype=np.float64)
        ).subbands
        bins_but_dc = bin_multiplicity(samples) * (np.arange(samples // 2 + 1) > 0)
        variances = [  # what each bin's power adds to the variance of each real band
            np.pad(band.power * bins_but_dc[band.bins], (band.start - used.start, 0))
            for band, used in zip(cochlear_bank(settings, samples), subbands.filters, strict=True)
        ]
        self.cochlear, self.real = nn.ModuleList(), []
        for (phases, real), run in groupby(
            range(settings.channels), lambda k: (subbands.phases[k], k < subbands.real)
        ):
            channels = list(run)
            arrays = {
                "low_pass": subbands.low_pass(phases),
                "variances": _stacked(variances[k] * samples / (samples - 1) for k in channels),
            }
            filters = [subbands.filters[k] for k in channels]
            self.cochlear.append(_Bands(like, filters, phases * banks.frames, **arrays))
            self.real.append(real)

        def modulation(bands: Iterable[tuple[Filter, int]]) -> nn.ModuleList:
            return nn.ModuleList(
                _Bands(like, [band.from_zero() for band, _ in run], size, weights=weights(size))
                for size, run in groupby(bands, lambda pair: pair[1])
            )

        self.narrow, self.octaves = modulation(banks.narrow.values()), modulation(banks.octaves)
        self.narrow_indices = list(banks.narrow)

    def forward(self, waveforms: Tensor, top_hz: float) -> Tensors:
        """Measure waveforms whose RMS is `RMS`. The shapes below are the default model's."""
        settings, rules, weights = self.settings, self.settings.rules, self.weights

        # All filtering is circular, in the frequency domain: (batch, samples / 2 + 1).
        spectrum = fft.rfft(waveforms, norm="forward")
        top_bin = int(top_hz / settings.sample_rate * self.samples + 1e-6)
        spectrum = pad(spectrum[:, : top_bin + 1], (0, max(0, self.samples // 2 - top_bin)))

        # The variance of each cochlear band, (batch, 32), and its envelope, (batch, 32, frames).
        power = _squared_magnitude(spectrum)
        parts = (g.slices(power, g.variances.shape[-1]) * g.variances for g in self.cochlear)
        band_variance = torch.cat([part.sum(-1) for part in parts], 1)
        envelopes = self._envelopes(spectrum)

        # The marginal moments, (batch, 32). The first frame is taken off before the mean, so that
        # a constant envelope leaves no rounding error to be standardised.
        shifted = envelopes - envelopes[..., :1]
        offset = shifted @ weights
        mean = envelopes[..., 0] + offset
        deviation = (shifted - offset[..., None]) / mean[..., None]
        variance = deviation.square() @ weights + MIN_POWER
        standard = deviation * variance.rsqrt()[..., None]
        squared = standard.square()
        statistics = {
            band_power.NAME: band_variance,
            "env_mean": mean,
            "env_var": variance**rules.env_var_exponent,
            "env_skew": (squared * standard) @ weights,
            "env_kurt": squared.square() @ weights,
            "env_corr": self._correlation(standard, weights),  # (batch, 32, 32)
        }

        # Modulation power, (batch, 32, 20); C1, (batch, 32, 32, 6); and C2, (batch, 32, 6, 2).
        spectrum = fft.rfft(standard, norm="forward")
        statistics["mod_power"] = self._modulation_power(standard, spectrum)
        octaves = [(band, g.weights) for g in self.octaves for band in g(spectrum).unbind(-2)]
        correlated = octaves[bank_design(settings).c1_from :]
        statistics["mod_c1"] = torch.stack(
            [self._correlation(b.real, w) for b, w in correlated], -1
        )
        if "mod_c2" in settings.classes:
            pairs = [self._c2(lower, upper, w) for (lower, w), (upper, _) in pairwise(octaves)]
            statistics["mod_c2"] = torch.stack(pairs, -2)

        if not settings.is_tight_frame:  # what the filters do not pass must not set the level
            gain = RMS * (band_variance.sum(1, keepdim=True) + MIN_POWER * RMS**2).rsqrt()
            return band_power.amplified(settings, statistics, gain)
        return statistics

    def _envelopes(self, spectrum: Tensor) -> Tensor:
        """Filter, compress and low-pass to the frame rate, as in `auditory.envelopes`."""
        detector = cochlea.envelope_detector(self.settings, np.float64)
        floor, parts = max(detector.floor, MIN_BAND_POWER), []
        for group, real in zip(self.cochlear, self.real, strict=True):
            bands = group(spectrum)
            squared = 2 * bands.real.square() if real else _squared_magnitude(bands)
            compressed = torch.exp(detector.inner * torch.log(squared + floor))  # `pow` is slower
            parts.append(group.low_pass @ compressed.unflatten(-1, (self.frames, -1)).mT)
        lagged = torch.cat(parts, 1)  # (batch, channels, lags, frames): what each frame adds
        before, after = lagged[..., -REACH:], lagged[..., :REACH]
        if not self.settings.rules.circular_downsampling:
            before = after = torch.zeros_like(after)
        # Rows that are read one sample longer than they were written line their lags up.
        flat = pad(torch.cat([before, lagged, after], -1).flatten(-2), (0, 2 * REACH))
        smoothed = flat.unflatten(-1, (2 * REACH, -1)).sum(-2)[..., : self.frames]
        return smoothed.clamp_min(floor**detector.inner / 4) ** detector.outer  # it can ring

    def _correlation(self, signals: Tensor, weights: Tensor) -> Tensor:
        """Correlate all pairs: (batch, channels, time) to (batch, channels, channels)."""
        weighted = self.settings.rules.weighted_normalisation
        signals = signals if weighted else signals - signals.mean(-1, keepdim=True)
        products = (signals * weights) @ signals.mT
        scale = _inverse_rms(products.diagonal(0, 1, 2) if weighted else signals.square().mean(-1))
        correlation = products * scale[..., None] * scale[..., None, :]
        return correlation.clamp(*correlations.bounds(self.settings))

    def _modulation_power(self, standard: Tensor, spectrum: Tensor) -> Tensor:
        """A wide band is tapered first, to spare an inverse FFT. A narrow one, afterwards."""
        tapered = fft.rfft(standard * (self.weights / self.frames).sqrt())
        powers = list((_squared_magnitude(tapered) @ self.power_response.T).unbind(-1))
        groups = (group(spectrum).real.square() @ group.weights for group in self.narrow)
        narrow = (power for group in groups for power in group.unbind(-1))
        for index, power in zip(self.narrow_indices, narrow, strict=True):
            powers[index] = power.clamp_min(0)  # resampled weights ripple a little below 0
        return torch.stack(powers, -1)

    def _c2(self, lower: Tensor, upper: Tensor, weights: Tensor) -> Tensor:
        """Correlate a band, doubled in frequency, with the next: (batch, channels, 2)."""
        upper = upper[..., :: upper.shape[-1] // lower.shape[-1]]
        doubled = lower * lower * _inverse_rms(_squared_magnitude(lower))
        if self.settings.rules.analytic_c2:
            product = doubled.conj() * upper
            powers = _squared_magnitude(doubled), _squared_magnitude(upper)
        else:
            product, powers = doubled.real * upper, (doubled.real.square(), upper.real.square())
        scale = _inverse_rms(powers[0] @ weights) * _inverse_rms(powers[1] @ weights)
        c2 = torch.view_as_real((product * weights).sum(-1) * scale)
        return c2.clamp(*correlations.bounds(self.settings))


def _squared_magnitude(z: Tensor) -> Tensor:
    real, imaginary = torch.view_as_real(z).unbind(-1)
    return torch.addcmul(real * real, imaginary, imaginary)


def _inverse_rms(power: Tensor) -> Tensor:
    return (power.clamp_min(0) + MIN_POWER).rsqrt()


def filters_for(settings: Settings, samples: int, taper: bool, like: Tensor) -> Filters:
    """The filters for one length. Those of the last few lengths are kept, unless they are large."""
    small = samples <= cochlea.MAX_CACHED_SECONDS * settings.sample_rate
    make = _cached_filters if small else _cached_filters.__wrapped__
    return make(settings, samples, taper, like.dtype, like.device)


@lru_cache(maxsize=CACHED_LENGTHS)
def _cached_filters(
    settings: Settings, samples: int, taper: bool, dtype: torch.dtype, device: torch.device
) -> Filters:
    with torch.inference_mode(False):  # or training could not use what validation had made
        return Filters(settings, samples, taper, torch.empty(0, dtype=dtype, device=device))


def prepared(settings: Settings, waveforms: Tensor, rate: int) -> Tensor:
    """Bring (batch, samples) at `rate` to the model's rate, length and level, as a file's are.

    A sound under `SHORTEST_SECONDS` is repeated up to that length.
    """
    if seconds := settings.rules.max_seconds:
        waveforms = waveforms[:, : seconds * rate]
    # The result does not depend on this gain, which only keeps squares from overflowing.
    waveforms = waveforms / waveforms.detach().abs().amax(1, keepdim=True).clamp_min(MIN_PEAK)
    least = ceil(measured_length(settings, 0) * rate / settings.sample_rate)
    if waveforms.shape[1] < least:
        waveforms = waveforms.repeat(1, ceil(least / waveforms.shape[1]))[:, :least]
    if rate != settings.sample_rate:
        waveforms = _resampled(waveforms, rate, settings.sample_rate)
    waveforms = waveforms[:, : measured_length(settings, waveforms.shape[1])]
    return waveforms * (RMS * _inverse_rms(waveforms.square().mean(1, keepdim=True)))


def _resampled(waveforms: Tensor, rate: int, new_rate: int) -> Tensor:
    """Cut or pad the spectrum, with silence beyond the ends, as `signals.resampling` does."""
    down, up = rate // gcd(rate, new_rate), new_rate // gcd(rate, new_rate)
    length, margin = waveforms.shape[1], down * ceil(MARGIN_SECONDS * rate / down)
    size = fast_size(length + 2 * margin, 2 * down)
    spectrum = fft.rfft(waveforms, size, norm="forward")
    return fft.irfft(spectrum, size // down * up, norm="forward")[:, : length * up // down]


def loss(
    statistics: Iterable[Statistic], got: Mapping[str, Tensor], target: Mapping[str, Tensor]
) -> Tensor:
    """The loss of each sound, (batch,), against a target whose batch is the same or 1.

    Each statistic adds log(1 + squared error / squared target), over its imposed entries. That is
    synthesis's relative error when it is small, and when it is large no one sound swamps a batch.
    """
    power = target[band_power.NAME]
    peak = power.amax(1, keepdim=True)
    strong, audible = ((power > share * peak).to(power) for share in (STRONG_POWER, EMPTY_POWER))
    channels = QUIET_WEIGHT * audible + (1 - QUIET_WEIGHT) * strong
    pairs = (channels[:, :, None] * channels[:, None]).sqrt()

    # Beside the strongest channel's power a quiet one's is nothing, so logarithms count too.
    floor = EMPTY_POWER * RMS**2
    log_ratio = torch.log(got[band_power.NAME] + floor) - torch.log(power + floor)
    total = LOG_POWER_WEIGHT * log_ratio.square().mean(1)
    for statistic in statistics:
        wanted, weights = target[statistic.name], pairs if statistic.symmetric else channels
        weights = weights.reshape(weights.shape + (1,) * (wanted.ndim - weights.ndim))
        weights = weights * _imposed(statistic, power.device)
        energy = (weights * wanted.square()).flatten(1).sum(1) + MIN_TARGET_ENERGY
        error = (weights * (got[statistic.name] - wanted).square()).flatten(1).sum(1)
        total = total + WEIGHTS.get(statistic.name, 1) * ((energy + error).log() - energy.log())
    return total


@lru_cache(maxsize=64)
def _imposed(statistic: Statistic, device: torch.device) -> Tensor:
    with torch.inference_mode(False):
        return torch.tensor(statistic.imposed, device=device)
