"""Measuring a padded batch, in which each row has its own length.

The model's filters are circular, so no mask could hide the padding. Rows are cut to their lengths
instead, and those of one length are measured together.
"""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from soundtex.errors import OptionError


def by_length(
    measure: Callable[[Tensor], list[Tensor]],
    audio: Tensor,
    lengths: Tensor,
    shapes: list[tuple[int, ...]],
) -> list[Tensor]:
    """Measure each row up to its length. Results that are shorter than `shapes` end in zeros."""
    rows_of: dict[int, list[int]] = {}
    for row, length in enumerate(lengths.tolist()):
        if not 0 < length <= audio.shape[-1]:
            raise OptionError(
                f"the length of row {row} is {length:,}; expected 1 to its {audio.shape[-1]:,} "
                "samples"
            )
        rows_of.setdefault(length, []).append(row)
    sounds, parts = audio.unbind(), []
    for length, rows in rows_of.items():
        results = measure(torch.stack([sounds[row][:, :length] for row in rows]))
        pairs = zip(results, shapes, strict=True)
        parts.append([pad(result, (0, shape[-1] - result.shape[-1])) for result, shape in pairs])
    places = torch.tensor([row for rows in rows_of.values() for row in rows]).argsort()
    return [torch.cat(results)[places] for results in zip(*parts, strict=True)]
