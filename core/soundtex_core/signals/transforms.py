"""FFT sizes, and FFTs that use the compiled kernels where those apply."""

from functools import lru_cache
from types import ModuleType
from typing import Any, Literal

import numpy as np
from scipy import fft

from soundtex_core import compiled
from soundtex_core.arrays import Array

LONG_ROW = (
    16_384  # samples; a longer row is split over the vector lanes, and shorter ones share them
)
MAX_CACHED_ROW = 2**22

Norm = Literal["backward", "forward"]


def fast_size(least: int, multiple: int = 1) -> int:
    """The next FFT size that is `multiple` times a product of primes up to 11."""
    return int(fft.next_fast_len(-(-least // multiple))) * multiple


def is_fast(size: int) -> bool:
    return fast_size(size) == size


def band_limited(samples: Array, top: float) -> Array:
    """`rfft(samples, norm="forward")`, with nothing above `top` cycles a sample."""
    spectra: Array = rfft(samples, norm="forward")
    spectra[..., int(min(top, 1) * samples.shape[-1] + 1e-6) + 1 :] = 0
    return spectra


def rfft(signals: Array, *, norm: Norm = "backward") -> Array:
    """`scipy.fft.rfft` along the last axis."""
    *leading, size = signals.shape
    if (transform := _transform(signals, size)) is None:
        return np.asarray(fft.rfft(signals, norm=norm))
    rows = signals.reshape(-1, size)
    spectra = np.empty((len(rows), size // 2 + 1), np.complex64)
    transform.forward(rows, 1 / size if norm == "forward" else 1.0, spectra)
    return spectra.reshape(*leading, -1)


def irfft(spectra: Array, size: int, *, norm: Norm = "backward") -> Array:
    """`scipy.fft.irfft` along the last axis, which cuts or pads the spectra to suit `size`."""
    if (transform := _transform(spectra, size)) is None:
        return np.asarray(fft.irfft(spectra, size, norm=norm))
    *leading, bins = spectra.shape
    rows = spectra.reshape(-1, bins)[:, : size // 2 + 1]
    if bins <= size // 2:
        rows = np.concatenate([rows, np.zeros((len(rows), size // 2 + 1 - bins), rows.dtype)], 1)
    signals = np.empty((len(rows), size), np.float32)
    transform.inverse(
        rows.astype(np.complex64, copy=False), 1.0 if norm == "forward" else 1 / size, signals
    )
    return signals.reshape(*leading, size)


def unscaled_dft(rows: Array, *, inverse: bool = False) -> Array:
    """`scipy.fft.fft` of complex rows, or `ifft` times their size. It may overwrite `rows`."""
    if (transform := _transform(rows, rows.shape[1], real=False)) is None:
        function, norm = (fft.ifft, "forward") if inverse else (fft.fft, "backward")
        return np.asarray(function(rows, norm=norm, overwrite_x=True))
    rows = np.ascontiguousarray(rows)
    transform.apply(rows, inverse, rows)
    return rows


def _transform(array: Array, size: int, real: bool = True) -> Any:
    """The compiled transform for this array's rows, or None if SciPy is to do the work."""
    kernels = compiled.kernels(array.dtype)
    if kernels is None or (real and size % 2) or not size or not array.size:
        return None
    rows = array.size // array.shape[-1]
    plan = _plan if size <= MAX_CACHED_ROW else _plan.__wrapped__
    return plan(kernels, size, size > LONG_ROW or rows < 4, real)


@lru_cache(maxsize=64)
def _plan(kernels: ModuleType, size: int, split: bool, real: bool) -> Any:
    return (kernels.RealTransform if real else kernels.Transform)(size, split)
