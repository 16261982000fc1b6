"""Texture statistics and a loss on them, as PyTorch modules. It needs `soundtex[torch]`."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Self

import numpy as np

try:
    import torch
except ModuleNotFoundError as error:
    if error.name != "torch":
        raise
    raise ModuleNotFoundError(
        "soundtex.torch needs PyTorch: pip install 'soundtex[torch]'", name="torch"
    ) from None

from soundtex import limits, model_choice
from soundtex.api.arguments import Impose, names_in
from soundtex.errors import OptionError, SoundtexError
from soundtex.model_choice import ModelChoice
from soundtex.store import labelled, schema
from soundtex_core import differentiable, presets
from soundtex_core.model import imposed_statistics

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["TextureLoss", "TextureStatistics"]

TRANSPOSED_RATIO = 100  # a batch this many times as long as its sounds is (samples, channels)


class TextureStatistics(torch.nn.Module):
    """Measure a batch of waveforms as `soundtex.measure` does, with gradients.

    Call it on a tensor of (batch, samples), of any length and level. It returns a dict of tensors
    that are named and shaped as in a store, with the batch first. It computes on the input's
    device, in float64 if the input or the module is, and otherwise in float32.

    Parameters
    ----------
    rate : int
        The sample rate of the waveforms, in Hz. They are resampled to the model's.
    model : str, path or mapping, optional
        As in `soundtex.measure`: an auditory model whose classes are among the five of 2011.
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
        super().__init__()
        self.rate, self.taper = limits.sample_rate(rate), bool(taper)
        self.model = model_choice.resolve(model)
        self._settings = differentiable.settings_of(self.model)
        seconds = limits.number("seconds", seconds, 0, self.model.longest_seconds)
        self._samples = differentiable.measured_length(
            self._settings, round(seconds * self.rate) * self.model.rate // self.rate
        )
        self._make_buffers(torch.empty(0))

    def _make_buffers(self, like: torch.Tensor) -> None:
        with torch.inference_mode(False):
            like = like.to(torch.promote_types(like.dtype, torch.float32))
            self.filters = differentiable.Filters(self._settings, self._samples, self.taper, like)

    def _apply(self, fn: Callable[[torch.Tensor], torch.Tensor], recurse: bool = True) -> Self:
        """Serve `to`, `double` and the like with new filters: converted ones would stay rounded."""
        held = self.filters.weights
        like = fn(held.new_empty(0))
        if (like.dtype, like.device) != (held.dtype, held.device):
            self._make_buffers(like)
        return self

    def extra_repr(self) -> str:
        return f"rate={self.rate}, model={presets.name_of(self.model)!r}, taper={self.taper}"

    def forward(self, x: torch.Tensor) -> dict[str, torch.Tensor]:
        """Measure (batch, samples)."""
        _check_audio("x", x)
        filters, kind = self.filters, x.device.type
        # Half precision has neither the range nor the digits for these statistics.
        has_autocast = torch.amp.is_autocast_available(kind)
        with torch.autocast(kind, enabled=False) if has_autocast else nullcontext():
            x = x.to(torch.promote_types(x.dtype, filters.weights.dtype))
            x = differentiable.prepared(self._settings, x, self.rate)
            held = filters.samples, filters.weights.dtype, filters.weights.device
            if (x.shape[1], x.dtype, x.device) != held:
                filters = differentiable.filters_for(self._settings, x.shape[1], self.taper, x)
            measured = filters(x, self.rate / 2)
        return {statistic.name: measured[statistic.name] for statistic in self.model.statistics}


class TextureLoss(torch.nn.Module):
    """How far the statistics of a batch of waveforms are from a target's, as a scalar.

    Call it as `loss(x, target)`, where `x` is (batch, samples). The target is one sound for the
    whole batch, or one for each: audio of any length at the same rate, a result of
    `TextureStatistics`, or a Dataset from `soundtex.measure` or a store. The loss is 0 where the
    statistics match. Like them, it does not depend on a sound's level.

    Parameters
    ----------
    rate, model, taper, seconds : optional
        As in `TextureStatistics`.
    impose : str or iterable of str, optional
        The classes of statistics, or single ones, that count. The default is all. Band power
        always counts.

    Attributes
    ----------
    statistics : TextureStatistics
        What measures the waveforms. Call it once on a target that does not change.

    Examples
    --------
    >>> import soundtex, torch
    >>> from soundtex.torch import TextureLoss
    >>> x = torch.randn(2, 20_000, requires_grad=True)
    >>> TextureLoss(rate=20_000)(x, soundtex.measure("recordings/rain/1.wav")).backward()
    >>> x.grad.shape
    torch.Size([2, 20000])
    """

    def __init__(
        self,
        rate: int = 20_000,
        *,
        model: ModelChoice = None,
        impose: Impose = None,
        taper: bool = True,
        seconds: float = 5.0,
    ) -> None:
        super().__init__()
        self.statistics = TextureStatistics(rate, model=model, taper=taper, seconds=seconds)
        self.impose = imposed_statistics(self.statistics.model, names_in(impose))

    def forward(
        self, x: torch.Tensor, target: "torch.Tensor | Mapping[str, Any] | xr.Dataset"
    ) -> torch.Tensor:
        """Return the mean loss of the batch."""
        _check_audio("x", x)
        imposed = [s for s in self.statistics.model.statistics if s.name in self.impose]
        if not isinstance(target, Mapping):
            target = self._measured(target, x)
        elif hasattr(target, "data_vars"):
            target = self._from_dataset(target, len(x))
        got, wanted = self.statistics(x), {}
        for statistic in imposed:
            name, shape = statistic.name, statistic.shape
            if name not in target:
                names = ", ".join(s.name for s in imposed)
                raise SoundtexError(f"the target lacks {name}; expected {names}")
            value = _tensor(target[name]).to(got[name].dtype).to(x.device)
            if value.shape not in (shape, (1, *shape), (len(x), *shape)):
                raise SoundtexError(
                    f"the target's {name} has shape {tuple(value.shape)}; expected {shape}, or "
                    f"{(len(x), *shape)} for this batch. Is it of another model?"
                )
            wanted[name] = value.reshape(-1, *shape)
        return differentiable.loss(imposed, got, wanted).mean()

    def _measured(self, audio: object, x: torch.Tensor) -> dict[str, torch.Tensor]:
        if not isinstance(audio, torch.Tensor | np.ndarray):
            raise OptionError(
                "the target must be audio as a tensor, a dict of statistics or a Dataset, not "
                f"{type(audio).__name__}. For a file, give soundtex.measure(path)"
            )
        batch = torch.atleast_2d(_tensor(audio))
        _check_audio("the target", batch)
        _check_count(len(batch), len(x))
        dtype = torch.promote_types(x.dtype, self.statistics.filters.weights.dtype)
        return dict(self.statistics(batch.to(dtype).to(x.device)))

    def _from_dataset(self, dataset: Any, batch: int) -> Mapping[str, Any]:
        model = self.statistics.model
        if (other := labelled.model_of(dataset)) not in (None, model):
            raise OptionError(
                f"expected statistics of {presets.name_of(model)}, but for the target "
                f"{model_choice.difference(other or model, model)}"
            )
        _check_count(dataset.sizes.get("sound", 1), batch)
        if "status" in dataset and (dataset["status"].to_numpy() != schema.OK).any():
            raise SoundtexError("the target has a sound with no statistics: its status is not ok")
        arrays = labelled.statistics_of(dataset, model, *["sound"] * ("sound" in dataset.dims))
        for name, values in arrays.items():
            if not np.isfinite(values).all():
                raise SoundtexError(f"the target's {name} holds NaN or infinity")
        return arrays


def _tensor(values: Any) -> torch.Tensor:
    # The copy is for an array that is read-only or reversed, which PyTorch does not take.
    return values if isinstance(values, torch.Tensor) else torch.from_numpy(np.array(values))


def _check_audio(name: str, audio: Any) -> None:
    expected = f"{name} must be a floating-point tensor of (batch, samples)"
    if not isinstance(audio, torch.Tensor):
        raise OptionError(f"{expected}, not {type(audio).__name__}")
    if not audio.is_floating_point():
        raise OptionError(f"{expected}, not of {audio.dtype}")
    shape = tuple(audio.shape)
    if len(shape) != 2 or 0 in shape:
        advice = {1: ": add an axis with [None]", 3: ": mix or flatten its audio channels"}
        raise OptionError(f"{expected}, not {shape}{advice.get(len(shape), '')}")
    if shape[0] > TRANSPOSED_RATIO * shape[1]:
        raise OptionError(f"{expected}, not {shape}: transpose it")


def _check_count(sounds: int, batch: int) -> None:
    if sounds not in (1, batch):
        raise OptionError(f"the target has {sounds:,} sounds; expected 1, or the batch's {batch:,}")
