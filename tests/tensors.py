"""What the tests of `soundtex.torch` share. Import it only once PyTorch is known to be there."""

import numpy as np
import torch

torch.set_num_threads(1)
SHORT = 0.25


def batch(*sounds, dtype=torch.float32):
    return torch.tensor(np.stack(sounds), dtype=dtype)


def noise(*shape, dtype=torch.float32):
    return torch.randn(*shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


def first(statistics):
    return {name: value[0].detach().double().numpy() for name, value in statistics.items()}


def worst_db(expected, got):
    errors = (np.sum((got[k] - expected[k]) ** 2) / np.sum(expected[k] ** 2) for k in got)
    return -10 * np.log10(max(errors) + 1e-30)
