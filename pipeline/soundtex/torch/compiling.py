"""The steps that `torch.compile` cannot follow, in forms that keep its graph whole.

Filters are designed in NumPy and SciPy. For a length that is known while compiling, they are made
then. With `lengths` it is known only when the graph runs, so measuring is one opaque operator.

Both take only tensors and plain values, so a module is given by its *recipe*: its class and
arguments, as JSON.
"""

import hashlib
import json
from functools import lru_cache
from math import prod
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor

from soundtex_core.auditory.differentiable import measuring

_filters_of_graphs = SimpleNamespace()  # a compiled graph reads its filters from here at each call


def filters_for(recipe: str, samples: int, dtype: torch.dtype, device: torch.device) -> Any:
    """`measuring.filters_for`, for the module whose `recipe` this is."""
    return getattr(_filters_of_graphs, _keep_filters(recipe, samples, dtype, device))


@torch.compiler.assume_constant_result
def _keep_filters(recipe: str, samples: int, dtype: torch.dtype, device: torch.device) -> str:
    """Make the filters, and return their name in `_filters_of_graphs`."""
    name = "filters_" + hashlib.sha256(f"{recipe}{samples}{dtype}{device}".encode()).hexdigest()
    if not hasattr(_filters_of_graphs, name):
        module = _module(recipe)
        filters = measuring.filters_for(module._settings, module.taper, samples, dtype, device)
        setattr(_filters_of_graphs, name, filters)
    return name


def by_length(
    recipe: str, audio: Tensor, lengths: Tensor, shapes: list[tuple[int, ...]]
) -> list[Tensor]:
    """`padding.by_length` for the module whose `recipe` this is, as one operator."""
    sizes = [prod(shape) for shape in shapes]
    parts = _forward(audio, lengths, recipe, sum(sizes)).split(sizes, 1)
    return [part.unflatten(1, shape) for part, shape in zip(parts, shapes, strict=True)]


@lru_cache(maxsize=8)
def _module(recipe: str) -> Any:
    """Make a module like the one that is being compiled."""
    from soundtex import torch as modules

    name, arguments = json.loads(recipe)
    return getattr(modules, name)(**arguments)


def _flat_results(recipe: str, audio: Tensor, lengths: Tensor) -> Tensor:
    return torch.cat([result.flatten(1) for result in _module(recipe)._results(audio, lengths)], 1)


@torch.library.custom_op("soundtex::by_length", mutates_args=())
def _forward(audio: Tensor, lengths: Tensor, recipe: str, size: int) -> Tensor:
    return _flat_results(recipe, audio, lengths)


@_forward.register_fake
def _forward_shape(audio: Tensor, lengths: Tensor, recipe: str, size: int) -> Tensor:
    return audio.new_empty(audio.shape[0], size)


@torch.library.custom_op("soundtex::by_length_backward", mutates_args=())
def _backward(gradient: Tensor, audio: Tensor, lengths: Tensor, recipe: str) -> Tensor:
    """It measures again, since an operator cannot keep a graph for later."""
    pull_back = torch.func.vjp(lambda x: _flat_results(recipe, x, lengths), audio)[1]
    return pull_back(gradient)[0].contiguous()


@_backward.register_fake
def _backward_shape(gradient: Tensor, audio: Tensor, lengths: Tensor, recipe: str) -> Tensor:
    return audio.new_empty(audio.shape)


def _save(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    audio, lengths, ctx.recipe, _ = inputs
    ctx.save_for_backward(audio, lengths)


def _gradient(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
    return _backward(gradient, *ctx.saved_tensors, ctx.recipe), None, None, None


_forward.register_autograd(_gradient, setup_context=_save)
