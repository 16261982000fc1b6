"""The loss on a batch's statistics, and what happens to its gradient on the way to the waveform."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from soundtex_core.auditory import masks
from soundtex_core.auditory.differentiable.tensors import Constants, Tensors
from soundtex_core.auditory.settings import EMPTY_POWER, RMS, STRONG_POWER, Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.synthesis.loss import LOG_POWER_WEIGHT, QUIET_WEIGHT
from soundtex_core.model import Statistic

MIN_TARGET_ENERGY = 1e-30
POWER_FLOOR = EMPTY_POWER * RMS**2
MIN_GRADIENT = 1e-30


class ClassLosses(nn.Module):
    """The loss of each class and each sound, (batch,), against a target whose batch may be 1.

    Each statistic adds log(1 + squared error / squared target), over its imposed entries. That is
    synthesis's relative error when it is small, and when it is large no one sound swamps a batch.
    Band power is in no class, and so goes under its own name.
    """

    def __init__(self, settings: Settings, statistics: Iterable[Statistic], like: Tensor) -> None:
        super().__init__()
        self.terms = nn.ModuleList(_Term(settings, statistic, like) for statistic in statistics)

    def forward(self, got: Tensors, target: Tensors) -> Tensors:
        power = target[band_power.NAME]
        peak = power.amax(1, keepdim=True)
        strong, audible = (power > STRONG_POWER * peak), (power > EMPTY_POWER * peak)
        channels = QUIET_WEIGHT * audible.to(power) + (1 - QUIET_WEIGHT) * strong.to(power)

        # Beside the strongest channel's power a quiet one's is nothing, so logarithms count too.
        log_ratio = torch.log(got[band_power.NAME] + POWER_FLOOR) - torch.log(power + POWER_FLOOR)
        losses = {band_power.NAME: LOG_POWER_WEIGHT * log_ratio.square().mean(1)}
        for term in self.terms:
            loss = term(got[term.name], target[term.name], channels)
            losses[term.group] = losses.get(term.group, 0) + loss
        return losses


class _Term(Constants):
    """One statistic's loss. `rows` marks the channels that each index of its first axis lies in."""

    def __init__(self, settings: Settings, statistic: Statistic, like: Tensor) -> None:
        each_channel = np.eye(settings.channels, dtype=bool)
        involved = masks.entries_involving(settings, statistic, each_channel)
        rows = np.asarray(involved.reshape(*involved.shape[:2], -1).all(-1))
        super().__init__(like, imposed=statistic.imposed, rows=rows)
        self.name, self.group = statistic.name, statistic.group or statistic.name
        self.symmetric, self.typical = statistic.symmetric, statistic.typical
        self.weight = statistic.loss_weight

    def forward(self, got: Tensor, wanted: Tensor, channels: Tensor) -> Tensor:
        """`channels`, (batch, channels), is how much each counts."""
        weights = torch.where(self.rows.to(got.device) > 0, channels[..., None], 1).amin(1)
        if self.symmetric:
            weights = (weights[:, :, None] * weights[:, None]).sqrt()
        weights = weights.reshape(weights.shape + (1,) * (wanted.ndim - weights.ndim))
        weights = weights * self.imposed.to(got)
        energy = (weights * wanted.square()).flatten(1).sum(1) + MIN_TARGET_ENERGY
        if self.typical:  # a target that may well be all zeros has no size of its own
            energy = torch.maximum(energy, weights.flatten(1).sum(1) * self.typical**2)
        error = (weights * (got - wanted).square()).flatten(1).sum(1)
        return self.weight * ((energy + error).log() - energy.log())


def with_shaped_gradient(
    waveforms: Tensor, lengths: Tensor | None, target: Tensors, unit_norm: bool
) -> tuple[Tensor, Tensor]:
    """Return (batch, audio_channels, samples) as it is, and zeros to add to each sound's loss.

    Silence has no gradient of its own, so a silent sound whose target is not gets noise of norm 1
    for one. With `unit_norm`, every sound's gradient is scaled to a norm of 1. Either is then
    multiplied by the weight that the sound's loss has in the total, which reaches the zeros.
    """
    changes = waveforms.detach() != waveforms.detach()[..., :1]
    inside = torch.ones((), dtype=torch.bool, device=waveforms.device)
    if lengths is not None:
        positions = torch.arange(waveforms.shape[-1], device=waveforms.device)
        inside = positions < lengths.to(waveforms.device)[:, None, None]
        changes = changes & inside
    stuck = ~changes.flatten(1).any(1) & (target[band_power.NAME].sum(1) > POWER_FLOOR)
    function = _ShapedGradient if torch.compiler.is_compiling() else _WithForwardMode
    same, zeros = function.apply(waveforms, stuck, inside, unit_norm)
    return same, zeros


class _ShapedGradient(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(
        waveforms: Tensor, stuck: Tensor, inside: Tensor, unit_norm: bool
    ) -> tuple[Tensor, Tensor]:
        return waveforms.clone(), waveforms.new_zeros(len(waveforms))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        _, stuck, inside, ctx.unit_norm = inputs
        ctx.save_for_backward(stuck, inside)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor, weight: Tensor) -> tuple[Tensor, None, None, None]:
        (stuck, inside), weight = ctx.saved_tensors, weight[:, None, None]
        if ctx.unit_norm:
            gradient = weight.abs() * _unit_norm(gradient)
        noise = _unit_norm(_fixed_noise(gradient) * inside)
        return torch.where(stuck[:, None, None], weight * noise, gradient), None, None, None


class _WithForwardMode(_ShapedGradient):
    """Forward-mode derivatives pass unchanged. `torch.compile` refuses a function that has them."""

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        _ShapedGradient.setup_context(ctx, inputs, output)
        ctx.save_for_forward(*inputs[1:3])

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> tuple[Tensor, Tensor]:
        return tangent, tangent.new_zeros(len(tangent))


def _unit_norm(rows: Tensor) -> Tensor:
    rows = rows / rows.abs().amax((1, 2), keepdim=True).clamp_min(MIN_GRADIENT)  # against overflow
    return rows / torch.linalg.vector_norm(rows, dim=(1, 2), keepdim=True).clamp_min(MIN_GRADIENT)


def _fixed_noise(like: Tensor) -> Tensor:
    """White noise, (1, audio_channels, samples), by a hash that draws no random numbers."""
    _, audio_channels, samples = like.shape
    bits = torch.arange(1, audio_channels * samples + 1, device=like.device)
    for _ in range(3):
        bits = ((bits ^ (bits >> 16)) * 0x45D9F3B) & 0xFFFFFFFF
    return bits.to(like.dtype).reshape(1, audio_channels, samples) / 2**31 - 1
