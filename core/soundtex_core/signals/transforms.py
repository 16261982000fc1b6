"""FFT sizes, and a real FFT for the sizes that cannot be chosen."""

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array


def fast_size(least: int, multiple: int = 1) -> int:
    """The next FFT size that is `multiple` times a product of primes up to 11."""
    return int(fft.next_fast_len(-(-least // multiple))) * multiple


def is_fast(size: int) -> bool:
    return fast_size(size) == size


def band_limited(samples: Array, top: float) -> Array:
    """`rfft(samples, norm="forward")`, with nothing above `top` cycles a sample."""
    spectra: Array = fft.rfft(samples, norm="forward")
    spectra[..., int(min(top, 1) * samples.shape[-1] + 1e-6) + 1 :] = 0
    return spectra


def row_spectra(rows: Array) -> Array:
    """`rfft(rows, norm="forward")`, for rows of like magnitude.

    SciPy treats real rows of an awkward length as complex ones, so here two share each transform.
    """
    count, size = rows.shape
    if is_fast(size) or count % 2:
        return np.asarray(fft.rfft(rows, norm="forward"))
    both = fft.fft(rows[: count // 2] + 1j * rows[count // 2 :], overwrite_x=True)
    forward, backward = both[:, : size // 2 + 1], both[:, -np.arange(size // 2 + 1)].conj()
    return np.concatenate(
        [(forward + backward) * (0.5 / size), (backward - forward) * (0.5j / size)]
    )
