"""The loss between the statistics of waveforms and those of a target."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import torch
from torch import Tensor

from soundtex import limits, model_choice
from soundtex.api.arguments import Impose, names_in
from soundtex.errors import OptionError, SoundtexError
from soundtex.model_choice import ModelChoice
from soundtex.sources.samples import is_dataset
from soundtex.store import labelled, schema
from soundtex.torch.inputs import Lengths, as_tensor, check_count, checked_audio, checked_lengths
from soundtex.torch.measuring import TextureStatistics
from soundtex_core import presets
from soundtex_core.auditory.differentiable.loss import ClassLosses, with_shaped_gradient
from soundtex_core.model import imposed_statistics

if TYPE_CHECKING:
    import xarray as xr

REDUCTIONS = ("mean", "sum", "none")
MAX_WEIGHT = 1e6


class TextureLoss(torch.nn.Module):
    """How far the statistics of a batch of waveforms are from a target's.

    Call it as `loss(x, target)`; `forward` has the details. The loss is 0 where the statistics
    match. Like them, it does not depend on a sound's level.

    Parameters
    ----------
    rate, model, taper, seconds : optional
        As in `TextureStatistics`.
    impose : str or iterable of str, optional
        The classes of statistics, or single ones, that count. The default is all. Band power
        always counts.
    weights : mapping of str to float, optional
        A factor for the loss of each class that it names, such as `{"mod_power": 2}`. Band power is
        in no class, and goes by the name `subband_var`.
    reduction : {"mean", "sum", "none"}
        What to make of the losses of a batch's sounds. With "none" the result is (batch,).
    unit_gradient : bool
        Whether to scale the gradient of each sound's loss with respect to its waveform to a norm
        of 1, so that every target pulls equally hard. The loss keeps its value, and any factor
        that it is multiplied by afterwards still applies.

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
        weights: Mapping[str, float] | None = None,
        reduction: Literal["mean", "sum", "none"] = "mean",
        unit_gradient: bool = False,
        taper: bool = True,
        seconds: float = 5.0,
    ) -> None:
        super().__init__()
        if reduction not in REDUCTIONS:
            raise OptionError(f"reduction must be mean, sum or none, not {reduction!r}")
        self.statistics = TextureStatistics(rate, model=model, taper=taper, seconds=seconds)
        self.impose = imposed_statistics(self.statistics.model, names_in(impose))
        self._set_up(weights, reduction, unit_gradient)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Finish unpickling. A module of the release 0.2.0 gets the options that it lacks."""
        super().__setstate__(state)
        if "reduction" not in state:
            self._set_up(weights=None, reduction="mean", unit_gradient=False)

    def _set_up(self, weights: object, reduction: str, unit_gradient: bool) -> None:
        self.reduction, self.unit_gradient = reduction, bool(unit_gradient)
        self._imposed = [s for s in self.statistics.model.statistics if s.name in self.impose]
        self._shapes = {statistic.name: statistic.shape for statistic in self._imposed}
        self.weights = _checked_weights(weights, [s.group or s.name for s in self._imposed])
        self._make_buffers()

    def _make_buffers(self) -> None:
        filters = self.statistics.filters
        with torch.inference_mode(False):
            self.class_losses = ClassLosses(filters.settings, self._imposed, filters.like)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Serve `to`, `to_empty` and the like with new buffers, as `statistics` does."""
        self.statistics._apply(fn, recurse)
        self._make_buffers()
        return self

    def forward(
        self,
        x: Tensor,
        target: Tensor | Mapping[str, Any] | xr.Dataset,
        lengths: Lengths = None,
        *,
        target_lengths: Lengths = None,
        by_class: bool = False,
    ) -> Tensor | tuple[Tensor, dict[str, Tensor]]:
        """Compute the loss of a batch.

        Parameters
        ----------
        x : Tensor
            (batch, samples) or (batch, audio_channels, samples).
        target : Tensor, array, dict or xarray.Dataset
            One sound for the whole batch, or one for each row: audio of any length at the same
            rate, a result of `TextureStatistics`, or a Dataset from `soundtex.measure` or a store.
        lengths : Tensor or sequence of int, optional
            How many samples of each row of `x` count. The rest is padding.
        target_lengths : Tensor or sequence of int, optional
            The same for a target that is audio. If that has as many rows and samples as `x`, the
            default is `lengths`.
        by_class : bool
            Whether to return the loss of each class too.

        Returns
        -------
        Tensor, or (Tensor, dict of Tensor)
            The loss. With `by_class`, also its part in each class, weighted and reduced like it.
        """
        audio = checked_audio("x", x)
        audio = audio.to(torch.promote_types(audio.dtype, self.statistics.filters.like.dtype))
        lengths = checked_lengths("lengths", lengths, audio)
        if not isinstance(target, Mapping):
            target = self._measured(target, audio, lengths, target_lengths)
        elif target_lengths is not None:
            raise OptionError("target_lengths is for a target that is audio, and not statistics")
        elif is_dataset(target):
            target = self._from_dataset(target, len(audio))
        wanted = self._checked_statistics(target, audio)

        zeros = audio.new_zeros(len(audio))
        if audio.requires_grad:
            audio, zeros = with_shaped_gradient(audio, lengths, wanted, self.unit_gradient)
        losses = self.class_losses(self.statistics(audio, lengths), wanted)
        parts = {
            name: self._reduced(self.weights[name] * loss + zeros / len(losses))
            for name, loss in losses.items()
        }
        total = torch.stack(list(parts.values())).sum(0)
        return (total, parts) if by_class else total

    def _reduced(self, losses: Tensor) -> Tensor:
        if self.reduction == "none":
            return losses
        return losses.sum() if self.reduction == "sum" else losses.mean()

    def _measured(
        self, target: object, x: Tensor, lengths: Tensor | None, target_lengths: Lengths
    ) -> dict[str, Tensor]:
        """The statistics of a target that is audio."""
        if not isinstance(target, (torch.Tensor, np.ndarray)):
            raise OptionError(
                "the target must be audio as a tensor, a dict of statistics or a Dataset, not "
                f"{type(target).__name__}. For a file, give soundtex.measure(path)"
            )
        given = torch.atleast_2d(as_tensor(target))
        audio = checked_audio("the target", given)
        if given.ndim == 2 and len(given) == x.shape[1] > 1:
            raise OptionError(
                f"a target of {tuple(given.shape)} could be one sound or {len(given)}: give it as "
                "(batch, audio_channels, samples), like x"
            )
        check_count(len(audio), len(x))
        if target_lengths is None and (len(audio), audio.shape[-1]) == (len(x), x.shape[-1]):
            target_lengths = lengths
        target_lengths = checked_lengths("target_lengths", target_lengths, audio)
        return dict(self.statistics(audio.to(x.dtype).to(x.device), target_lengths))

    def _checked_statistics(self, target: Mapping[Any, Any], x: Tensor) -> dict[str, Tensor]:
        """The imposed statistics, each with a batch axis, in the precision and place of `x`."""
        wanted = {}
        for name, shape in self._shapes.items():
            if name not in target:
                raise SoundtexError(f"the target lacks {name}; expected {', '.join(self._shapes)}")
            value = as_tensor(target[name]).to(x.dtype).to(x.device)
            if value.ndim == len(shape):
                value = value[None]
            if value.shape[1:] != shape or (len(value) != 1 and len(value) != len(x)):
                raise SoundtexError(
                    f"the target's {name} has shape {tuple(np.shape(target[name]))}; expected "
                    f"{shape}, or {(len(x), *shape)} for this batch. Is it of another model?"
                )
            wanted[name] = value
        return wanted

    def _from_dataset(self, dataset: Any, batch: int) -> Mapping[str, Any]:
        model = self.statistics.model
        if (other := labelled.model_of(dataset)) not in (None, model):
            raise OptionError(
                f"expected statistics of {presets.name_of(model)}, but for the target "
                f"{model_choice.difference(other or model, model)}"
            )
        check_count(dataset.sizes.get("sound", 1), batch)
        if "status" in dataset and (dataset["status"].to_numpy() != schema.OK).any():
            raise SoundtexError("the target has a sound with no statistics: its status is not ok")
        first = ["sound"] if "sound" in dataset.dims else []
        arrays = labelled.statistics_of(dataset, model, *first)
        for name, values in arrays.items():
            if not np.isfinite(values).all():
                raise SoundtexError(f"the target's {name} holds NaN or infinity")
        return arrays


def _checked_weights(weights: object, classes: list[str]) -> dict[str, float]:
    """A weight for each of the classes, which is 1 unless it is given."""
    checked = dict.fromkeys(classes, 1.0)
    if weights is None:
        return checked
    if not isinstance(weights, Mapping):
        raise OptionError(f"weights must be a dict of classes, not {type(weights).__name__}")
    for name, weight in weights.items():
        if name not in checked:
            raise OptionError(
                f"weights names {name!r}, which is no class of this loss: choose from "
                f"{', '.join(checked)}"
            )
        checked[name] = limits.number(f"the weight of {name}", weight, 0, MAX_WEIGHT)
    return checked
