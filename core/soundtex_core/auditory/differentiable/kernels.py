"""The cochlea's envelopes by soundtex's compiled kernels, which are several times PyTorch's speed.

They serve ordinary float32 tensors on a CPU. Whatever else PyTorch can do, such as a GPU, a second
derivative or `vmap`, goes to their twin in `differentiable.cochlea`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad

from soundtex_core import compiled
from soundtex_core.auditory.cochlea import MEASURING, Cochlea, CochlearResponse, cochlea_for
from soundtex_core.auditory.settings import Settings


def can_serve(settings: Settings, spectra: Tensor) -> bool:
    if settings.rules.exact or spectra.dtype != torch.complex64 or torch.jit.is_tracing():
        return False
    return compiled.kernels(np.dtype(np.float32)) is not None and _is_plain(spectra)


def _is_plain(tensor: Tensor) -> bool:
    """Whether an array can stand for it: it has values, on a CPU, and nothing else."""
    if tensor.device.type != "cpu" or type(tensor) is not Tensor:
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
    call = _Call(cochlea_for(settings, samples, MEASURING), twin)
    if not spectra.requires_grad:
        return call.envelopes(spectra, trace=False)
    return _Envelopes.apply(spectra, call)


@dataclass(eq=False)
class _Call:
    """One batch's way through the cochlea. `responses` has what its gradient needs, until then."""

    cochlea: Cochlea
    twin: Callable[[Tensor], Tensor]
    responses: list[CochlearResponse] = field(default_factory=list)

    def envelopes(self, spectra: Tensor, trace: bool) -> Tensor:
        sounds = spectra.detach().contiguous().numpy()
        self.responses = [self.cochlea.forward(sound, trace=trace) for sound in sounds]
        return torch.from_numpy(np.stack([response.envelopes for response in self.responses]))

    def gradient(self, spectra: Tensor, grad_envelopes: Tensor) -> Tensor:
        if not self.responses:  # a retained graph's second pass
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
    def forward(spectra: Tensor, call: _Call) -> Tensor:
        return call.envelopes(spectra, trace=True)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, _Call], output: Tensor) -> None:
        spectra, ctx.call = inputs
        ctx.save_for_backward(spectra)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        (spectra,) = ctx.saved_tensors
        if not torch.is_grad_enabled() and _is_plain(gradient):
            return ctx.call.gradient(spectra, gradient.detach()), None
        pull_back = torch.func.vjp(ctx.call.twin, spectra)[1]
        return pull_back(gradient)[0], None
