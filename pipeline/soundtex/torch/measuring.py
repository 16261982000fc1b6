"""The modules that measure waveforms: their statistics, or their cochleagrams."""

from __future__ import annotations

import json
import operator
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, Self

import torch
from torch import Tensor

from soundtex import limits, model_choice
from soundtex.analyses.bandwidth import MUCH, unheard_notice
from soundtex.errors import warn
from soundtex.model_choice import ModelChoice
from soundtex.torch import compiling, padding
from soundtex.torch.inputs import Lengths, checked_audio, checked_lengths
from soundtex_core import presets
from soundtex_core.auditory.differentiable import measuring, waveforms

CALLS_BETWEEN_CHECKS = 100  # of what the model does not hear, where a check waits for a GPU


class _Measuring(torch.nn.Module):
    """What the modules share: filters for each length, precision, padding and the warning."""

    def __init__(self, rate: int, model: ModelChoice, taper: bool, seconds: float) -> None:
        super().__init__()
        self.rate, self.taper = limits.sample_rate(rate), bool(taper)
        self.model = model_choice.resolve(model)
        self._settings = measuring.settings_of(self.model)
        seconds = limits.number("seconds", seconds, 0, self.model.longest_seconds)
        self._samples = self._measured_length(round(seconds * self.rate))
        self._calls, self._may_warn = 0, self.rate > self.model.rate
        self._make_buffers(torch.empty(0))

    def _make_buffers(self, like: Tensor) -> None:
        with torch.inference_mode(False):
            like = like.to(torch.promote_types(like.dtype, torch.float32))
            self.filters = measuring.Filters(self._settings, self._samples, self.taper, like)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Serve `to`, `double` and the like with new filters: converted ones would stay rounded."""
        held = self.filters.like
        like = fn(held.new_empty(0))
        if (like.dtype, like.device) != (held.dtype, held.device):
            self._make_buffers(like)
        return self

    def _measured_length(self, samples: int) -> int:
        return waveforms.measured_length(self._settings, samples, self.rate)

    def _call(self, x: Tensor, lengths: Lengths) -> list[Tensor]:
        audio = checked_audio("x", x)
        audio = audio.to(torch.promote_types(audio.dtype, self.filters.like.dtype))
        lengths = checked_lengths("lengths", lengths, audio)
        if torch.compiler.is_compiling():
            if lengths is not None:
                shapes = self._shapes(audio.shape[-1])
                return compiling.by_length(self._recipe, audio, lengths, shapes)
        elif self._may_warn:
            self._warn_of_unheard_power(audio.detach(), lengths)
        return self._results(audio, lengths)

    def _results(self, audio: Tensor, lengths: Tensor | None) -> list[Tensor]:
        kind = audio.device.type
        # Half precision has neither the range nor the digits for these statistics.
        with torch.autocast(kind, enabled=False) if _has_autocast(kind) else nullcontext():
            if lengths is None:
                return self._measure(audio)
            return padding.by_length(self._measure, audio, lengths, self._shapes(audio.shape[-1]))

    def _measure(self, audio: Tensor) -> list[Tensor]:
        """Measure (batch, audio_channels, samples), all of which count."""
        raise NotImplementedError

    def _shapes(self, samples: int) -> list[tuple[int, ...]]:
        """The shapes of `_measure`'s results for one sound."""
        raise NotImplementedError

    def _prepared(self, audio: Tensor) -> tuple[measuring.Filters, Tensor, Tensor]:
        """The filters for this audio, the audio as they take it, and the RMS that it had."""
        operator.index(audio.shape[-1])  # makes torch.compile take the length as a constant
        levelled, rms = waveforms.prepared(self._settings, audio, self.rate)
        held, wanted = self.filters.like, (levelled.shape[-1], audio.dtype, audio.device)
        if wanted == (self.filters.samples, held.dtype, held.device):
            return self.filters, levelled, rms
        if torch.compiler.is_compiling():
            return compiling.filters_for(self._recipe, *wanted), levelled, rms
        return measuring.filters_for(self._settings, self.taper, *wanted), levelled, rms

    def _warn_of_unheard_power(self, audio: Tensor, lengths: Tensor | None) -> None:
        self._calls += 1
        if audio.device.type != "cpu" and self._calls % CALLS_BETWEEN_CHECKS not in (1, 2):
            return
        if lengths is not None:
            positions = torch.arange(audio.shape[-1], device=audio.device)
            audio = torch.where(positions < lengths.to(audio.device)[:, None, None], audio, 0)
        shares = waveforms.share_above(audio, self.rate, self.model.rate / 2)
        try:
            share = shares.max().item()
        except RuntimeError:  # it has no values, as on the device `meta` or inside `vmap`
            return
        if share > MUCH:
            self._may_warn = False
            warn(unheard_notice("a sound", share, self.model))

    def _keep_recipe(self, name: str, **arguments: Any) -> None:
        """Keep the text from which `compiling` can make a module like this one."""
        shared = {"rate": self.rate, "model": self.model.configuration(), "seconds": 0}
        self._recipe = json.dumps([name, shared | arguments])


class TextureStatistics(_Measuring):
    """Measure a batch of waveforms as `soundtex.measure` does, with gradients.

    Call it on a tensor of (batch, samples) or (batch, audio_channels, samples), of any length and
    level. It returns a dict of tensors that are named and shaped as in a store, with the batch
    first. It computes on the input's device, in float64 if the input or the module is, and
    otherwise in float32.

    Parameters
    ----------
    rate : int
        The sample rate of the waveforms, in Hz. They are resampled to the model's.
    model : str, path or mapping, optional
        As in `soundtex.measure`: any auditory model. The default hears up to 10 kHz, in mono.
        `studio` hears the full band, tones, beat and stereo.
    taper : bool
        Whether a sound's first and last second count for less, as they do in a store. Without the
        taper all samples count alike, which suits loops and short clips.
    seconds : float
        The usual length of a waveform, whose filters are the module's buffers. Filters for any
        other length are made when it comes.

    Examples
    --------
    >>> import torch
    >>> from soundtex.torch import TextureStatistics
    >>> statistics = TextureStatistics(rate=16_000)(torch.randn(2, 16_000))
    >>> statistics["mod_power"].shape
    torch.Size([2, 32, 20])
    """

    def __init__(
        self,
        rate: int = 20_000,
        *,
        model: ModelChoice = None,
        taper: bool = True,
        seconds: float = 5.0,
    ) -> None:
        super().__init__(rate, model, taper, seconds)
        self._declared = {statistic.name: statistic.shape for statistic in self.model.statistics}
        self._keep_recipe("TextureStatistics", taper=self.taper)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Finish unpickling. A module of the release 0.2.0 is made again from its arguments."""
        super().__setstate__(state)
        if "_recipe" not in state:
            like, seconds = state["_modules"]["filters"].weights, self._samples / self.model.rate
            TextureStatistics.__init__(
                self, self.rate, model=self.model.configuration(), taper=self.taper, seconds=seconds
            )
            self.to(like).train(state["training"])

    def extra_repr(self) -> str:
        return f"rate={self.rate}, model={presets.name_of(self.model)!r}, taper={self.taper}"

    def forward(self, x: Tensor, lengths: Lengths = None) -> dict[str, Tensor]:
        """Measure a batch.

        Parameters
        ----------
        x : Tensor
            (batch, samples) or (batch, audio_channels, samples).
        lengths : Tensor or sequence of int, optional
            How many samples of each row count. The rest is padding.

        Returns
        -------
        dict of Tensor
            Each statistic, with the batch first.
        """
        return dict(zip(self._declared, self._call(x, lengths), strict=True))

    def _measure(self, audio: Tensor) -> list[Tensor]:
        filters, audio, _ = self._prepared(audio)
        measured = filters(audio, self.rate / 2)
        return [measured[name] for name in self._declared]

    def _shapes(self, samples: int) -> list[tuple[int, ...]]:
        return list(self._declared.values())


class Cochleagram(_Measuring):
    """The compressed envelopes of a batch of waveforms in each cochlear channel, with gradients.

    These are what the texture statistics summarise, so statistics of your own can be built on
    them. Call it as you would `TextureStatistics`. It returns (batch, channels, frames).

    Parameters
    ----------
    rate, model, seconds : optional
        As in `TextureStatistics`.
    keep_level : bool
        Whether a louder sound has larger envelopes. By default each sound is first brought to one
        level, as it is for the statistics.

    Attributes
    ----------
    centres_hz : tuple of float
        The centre frequency of each channel.
    frame_rate : int
        The frames in a second: 400.

    Examples
    --------
    >>> import torch
    >>> from soundtex.torch import Cochleagram
    >>> Cochleagram(rate=16_000)(torch.randn(2, 16_000)).shape
    torch.Size([2, 32, 400])
    """

    def __init__(
        self,
        rate: int = 20_000,
        *,
        model: ModelChoice = None,
        keep_level: bool = False,
        seconds: float = 5.0,
    ) -> None:
        super().__init__(rate, model, False, seconds)
        self.keep_level = bool(keep_level)
        self.centres_hz = self.model.statistics[0].dimensions[0].labels
        self.frame_rate = self.model.rate // self._settings.frame
        self._keep_recipe("Cochleagram", keep_level=self.keep_level)

    def extra_repr(self) -> str:
        name = presets.name_of(self.model)
        return f"rate={self.rate}, model={name!r}, keep_level={self.keep_level}"

    def forward(self, x: Tensor, lengths: Lengths = None) -> Tensor:
        """Compute the envelopes of a batch.

        Parameters
        ----------
        x : Tensor
            (batch, samples) or (batch, audio_channels, samples).
        lengths : Tensor or sequence of int, optional
            How many samples of each row count. The frames after them are 0.

        Returns
        -------
        Tensor
            (batch, channels, frames), with an even number of frames.
        """
        return self._call(x, lengths)[0]

    def _measure(self, audio: Tensor) -> list[Tensor]:
        filters, levelled, rms = self._prepared(audio)
        level = rms if self.keep_level else None
        _, envelopes = filters.cochleagram(levelled, self.rate / 2, level)
        return [envelopes[..., : self._frames(audio.shape[-1])]]

    def _shapes(self, samples: int) -> list[tuple[int, ...]]:
        return [(len(self.centres_hz), self._frames(samples))]

    def _frames(self, samples: int) -> int:
        """A sound that is repeated to be measured keeps only its own frames, or the first two."""
        own = max(samples * self.frame_rate // self.rate // 2 * 2, 2)
        return min(own, self._measured_length(samples) // self._settings.frame)


@torch.compiler.assume_constant_result
def _has_autocast(device_type: str) -> bool:
    return bool(torch.amp.is_autocast_available(device_type))
