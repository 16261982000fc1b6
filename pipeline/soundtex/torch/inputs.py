"""Checks of the tensors that the modules are called with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import torch

from soundtex import limits
from soundtex.errors import OptionError

Lengths: TypeAlias = "torch.Tensor | Sequence[int] | None"

TRANSPOSED_RATIO = 100  # a batch this many times as long as its sounds is (samples, channels)


def as_tensor(values: Any) -> torch.Tensor:
    # The copy is for an array that is read-only or reversed, which PyTorch does not take.
    return values if isinstance(values, torch.Tensor) else torch.from_numpy(np.array(values))


def checked_audio(name: str, audio: Any) -> torch.Tensor:
    """Return a batch as (batch, audio_channels, samples), or say what is wrong with it."""
    expected = (
        f"{name} must be a floating-point tensor of (batch, audio_channels, samples) or "
        "(batch, samples)"
    )
    if not isinstance(audio, torch.Tensor):
        raise OptionError(f"{expected}, not {type(audio).__name__}")
    if not audio.is_floating_point():
        raise OptionError(f"{expected}, not of {audio.dtype}")
    shape = tuple(audio.shape)
    if len(shape) not in (2, 3) or audio.numel() == 0:
        advice = ": add an axis with [None]" if len(shape) == 1 else ""
        raise OptionError(f"{expected}, not {shape}{advice}")
    if len(shape) == 2:
        if shape[0] > TRANSPOSED_RATIO * shape[1]:
            raise OptionError(f"{expected}, not {shape}: transpose it")
        return audio[:, None]
    if shape[1] > min(shape[2], limits.MAX_AUDIO_CHANNELS):
        raise OptionError(f"{expected}, not {shape}: swap its last two axes")
    return audio


def checked_lengths(name: str, lengths: Lengths, audio: torch.Tensor) -> torch.Tensor | None:
    """Return one whole number for each row of `audio`, as a tensor."""
    if lengths is None:
        return None
    expected = f"{name} must have a whole number of samples for each row"
    if isinstance(lengths, np.ndarray):
        lengths = lengths.tolist()
    try:
        tensor = torch.as_tensor(lengths)
    except (TypeError, ValueError, RuntimeError):
        raise OptionError(f"{expected}, not this {type(lengths).__name__}") from None
    if tensor.is_floating_point() or tensor.is_complex() or tensor.dtype == torch.bool:
        raise OptionError(f"{expected}, not {tensor.dtype}")
    if tensor.shape != (len(audio),):
        raise OptionError(f"{expected}: {len(audio)} of them, not {tuple(tensor.shape)}")
    return tensor


def check_count(sounds: int, batch: int) -> None:
    if sounds != 1 and sounds != batch:
        raise OptionError(f"the target has {sounds:,} sounds; expected 1, or the batch's {batch:,}")
