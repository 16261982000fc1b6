"""The cochlea's envelopes by soundtex's compiled kernels, which are several times PyTorch's speed.

They serve ordinary float32 tensors on a CPU. Whatever else PyTorch can do, such as a GPU, a second
derivative or `vmap`, goes to their twin in `differentiable.cochlea`.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad

from soundtex_core import compiled, fields
from soundtex_core.auditory.cochlea import MEASURING, Cochlea, CochlearResponse, cochlea_for
from soundtex_core.auditory.settings import Settings


def can_serve(settings: Settings, spectra: Tensor) -> bool:
    if settings.rules.exact or spectra.dtype != torch.complex64 or spectra.device.type != "cpu":
        return False
    return _has_kernels() and (torch.compiler.is_compiling() or _is_plain(spectra))


@torch.compiler.assume_constant_result
def _has_kernels() -> bool:
    return compiled.kernels(np.dtype(np.float32)) is not None


def _is_plain(tensor: Tensor) -> bool:
    """Whether an array can stand for it: it has values, and nothing else."""
    if type(tensor) is not Tensor or torch.jit.is_tracing():
        return False
    try:
        tensor.detach().numpy()
    except RuntimeError:  # as inside `vmap`
        return False
    return forward_ad.unpack_dual(tensor).tangent is None


def envelopes(
    settings: Settings, samples: int, spectra: Tensor, twin: Callable[[Tensor], Tensor]
) -> Tensor:
    """What `twin` gives: from (batch, audio_channels, bins) to (batch, channels, frames)."""
    call = _Call(cochlea_for(settings, samples, MEASURING))
    if not spectra.requires_grad:
        return call.envelopes(spectra, trace=False)
    return _Envelopes.apply(spectra, call, twin)


@dataclass(eq=False)
class _Call:
    """One batch's way through the cochlea. `responses` has what its gradient needs, until then."""

    cochlea: Cochlea
    responses: list[CochlearResponse] = field(default_factory=list)

    def envelopes(self, spectra: Tensor, trace: bool) -> Tensor:
        sounds = spectra.detach().contiguous().numpy()
        self.responses = [self.cochlea.forward(sound, trace=trace) for sound in sounds]
        return torch.from_numpy(np.stack([response.envelopes for response in self.responses]))

    def gradient(self, spectra: Tensor, grad_envelopes: Tensor) -> Tensor:
        if not self.responses:  # as in a retained graph's second pass
            self.envelopes(spectra, trace=True)
        responses, self.responses = self.responses, []
        gradients = [
            self.cochlea.adjoint(response, gradient, np.zeros(len(gradient)))
            for response, gradient in zip(
                responses, grad_envelopes.contiguous().numpy(), strict=True
            )
        ]
        return torch.from_numpy(np.stack(gradients))


class _Envelopes(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(spectra: Tensor, call: _Call, twin: Callable[[Tensor], Tensor]) -> Tensor:
        return call.envelopes(spectra, trace=True)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        spectra, ctx.call, ctx.twin = inputs
        ctx.save_for_backward(spectra)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        (spectra,) = ctx.saved_tensors
        if not torch.is_grad_enabled() and _is_plain(gradient):
            return ctx.call.gradient(spectra, gradient.detach()), None, None
        pull_back = torch.func.vjp(ctx.twin, spectra)[1]
        return pull_back(gradient)[0], None, None


# The same as operators, for `torch.compile`. They take only tensors and plain values, so settings
# come as JSON, and the gradient runs the cochlea again. Complex numbers are in two parts.


@torch.library.custom_op("soundtex::envelopes", mutates_args=())
def operator(spectra: Tensor, settings: str, channels: int, frames: int) -> Tensor:
    return _call_for(settings, frames).envelopes(torch.view_as_complex(spectra), trace=False)


@torch.library.custom_op("soundtex::envelopes_backward", mutates_args=())
def _adjoint(gradient: Tensor, spectra: Tensor, settings: str) -> Tensor:
    call = _call_for(settings, gradient.shape[-1])
    return torch.view_as_real(call.gradient(torch.view_as_complex(spectra), gradient)).clone()


def _call_for(settings_json: str, frames: int) -> _Call:
    settings = fields.from_mapping(Settings, json.loads(settings_json))
    return _Call(cochlea_for(settings, frames * settings.frame, MEASURING))


@operator.register_fake
def _operator_shape(spectra: Tensor, settings: str, channels: int, frames: int) -> Tensor:
    return spectra.new_empty(spectra.shape[0], channels, frames)


@_adjoint.register_fake
def _adjoint_shape(gradient: Tensor, spectra: Tensor, settings: str) -> Tensor:
    return spectra.new_empty(spectra.shape)


def _save(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    spectra, ctx.settings, _, _ = inputs
    ctx.save_for_backward(spectra)


def _operator_gradient(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
    return _adjoint(gradient, *ctx.saved_tensors, ctx.settings), None, None, None


operator.register_autograd(_operator_gradient, setup_context=_save)
