"""Arrays of the NumPy model as buffers, and the arithmetic that several statistics share."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

from soundtex_core.arrays import Array

Tensors: TypeAlias = dict[str, Tensor]

# A floor under what is divided by, which keeps gradients within float32's range.
MIN_POWER = 1e-12  # beside an envelope's squared mean, or beside a variance of 1


class Constants(nn.Module):
    """Arrays as buffers, with the precision and device of `like`. Integers stay integers.

    The model's fields determine them, so they stay out of a `state_dict`.
    """

    def __init__(self, like: Tensor, **arrays: Array) -> None:
        super().__init__()
        for name, array in arrays.items():
            if array.dtype.kind == "i":
                dtype = torch.int64
            elif array.dtype.kind == "c":
                dtype = like.dtype.to_complex()
            else:
                dtype = like.dtype
            tensor = torch.from_numpy(np.array(array, order="C")).to(dtype).to(like.device)
            self.register_buffer(name, tensor, persistent=False)


class SparseMatrix(Constants):
    """Multiplies (..., columns) by a sparse matrix of SciPy's, to give (..., rows)."""

    def __init__(self, like: Tensor, matrix: Any) -> None:
        entries = matrix.tocoo()
        super().__init__(like, rows=entries.row, columns=entries.col, values=entries.data)
        self.size = int(matrix.shape[0])

    def forward(self, vectors: Tensor) -> Tensor:
        return summed_at(taken(vectors, self.columns) * self.values, self.rows, self.size)


def precise(values: Tensor) -> Tensor:
    """In float64, except on Apple's GPUs, which lack it."""
    return values if values.device.type == "mps" else values.double()


def taken(values: Tensor, indices: Tensor) -> Tensor:
    """`values[..., indices]`, with a quicker gradient."""
    return values.gather(-1, indices.expand(*values.shape[:-1], -1))


def summed_at(values: Tensor, indices: Tensor, size: int) -> Tensor:
    """Add each of (..., count) values to its index in (..., size)."""
    zeros = values.new_zeros(*values.shape[:-1], size)
    return zeros.scatter_add(-1, indices.expand_as(values), values)


def stacked(rows: Iterable[Array]) -> Array:
    """Stack rows of different lengths, with zeros at their ends."""
    rows = list(rows)
    result = np.zeros((len(rows), max(1, *map(len, rows))), np.result_type(*rows))
    for padded, row in zip(result, rows, strict=True):
        padded[: len(row)] = row
    return result


def squared_magnitude(z: Tensor) -> Tensor:
    real, imaginary = torch.view_as_real(z).unbind(-1)
    return torch.addcmul(real * real, imaginary, imaginary)


def inverse_rms(power: Tensor) -> Tensor:
    return (power.clamp_min(0) + MIN_POWER).rsqrt()
