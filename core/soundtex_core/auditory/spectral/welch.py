"""Welch's spectra, of a recording or of a loop.

They are (1, bins) for mono, and for stereo (3, bins): left, right, and left times conjugate right.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.auditory.cochlear_banks import cochlear_bank
from soundtex_core.auditory.filters import bin_multiplicity
from soundtex_core.auditory.modulation import power_response
from soundtex_core.auditory.settings import Settings
from soundtex_core.signals.windows import circular_windows

STEP_HZ = 1.25  # a third of an octave at 25 Hz is 6 Hz wide
DB = float(10 / np.log(10))
FIRST_BIN = 2  # a constant offset leaks into those below
MIN_SEGMENTS = 5  # lengths of a segment; a shorter sound would not be covered evenly
OVERLAPS, SEGMENTS_AT_ONCE = 4, 16


@lru_cache(maxsize=8)
def channel_weights(settings: Settings) -> Any:
    """Sparse, (channels, bins): the squared gain of each cochlear filter."""
    from scipy import sparse

    size = round(settings.sample_rate / STEP_HZ)
    weights = power_response(cochlear_bank(settings, size), size // 2 + 1).real
    weights[:, :FIRST_BIN] = 0
    return sparse.csr_array(weights.astype(np.float64))


def hann_window(size: int) -> Array:
    return np.sin(np.pi * np.arange(size) / size) ** 2


def _products(spectra: Array) -> Iterator[Array]:
    yield from (np.abs(spectrum) ** 2 for spectrum in spectra)
    if len(spectra) == 2:
        yield spectra[0] * spectra[1].conj()


def of_recording(blocks: Iterable[Array], samples: int, rate: int) -> Array:
    """A recording's spectra, up to a factor. Segments wrap round its end, as the filters do."""
    size = round(rate / STEP_HZ)
    if samples < MIN_SEGMENTS * size:
        return of_loop(fft.rfft(np.concatenate(list(blocks), 1), norm="forward"), samples, rate)
    hop, total, hann = size // OVERLAPS, np.zeros(1), hann_window(size).astype(np.float32)
    margin = (size - hop) // 2
    for window in circular_windows(blocks, SEGMENTS_AT_ONCE * hop, margin):
        if window.shape[1] >= size:
            segments = sliding_window_view(window, size, 1)[:, ::hop]
            total = total + np.array([p.sum(0) for p in _products(fft.rfft(segments * hann))])
    return total


@lru_cache(maxsize=4)
def lag_window(size: int) -> Array:
    """The window's autocorrelation, at lags from 0 up and then round from the most negative."""
    return np.asarray(fft.irfft(np.abs(fft.rfft(hann_window(size), 2 * size)) ** 2))


@lru_cache(maxsize=2)
def lag_indices(size: int, samples: int) -> Array:
    """The index of each lag of `lag_window` in a loop's autocorrelation."""
    return np.asarray(np.r_[:size, -size:0] % samples)


def of_loop(spectra: Array, samples: int, rate: int) -> Array:
    """A loop's spectra: the mean over every start of a segment, by way of the autocorrelation."""
    size = round(rate / STEP_HZ)

    def smoothed(product: Array) -> Array:
        # In float32 the lags would hold a spectrum only to 60 dB under its peak.
        correlation = fft.irfft(product.astype(np.complex128), samples, overwrite_x=True)
        windowed = correlation.take(lag_indices(size, samples)) * lag_window(size)
        return np.asarray(fft.rfft(windowed[:size] + windowed[size:]) * samples)

    return np.array([smoothed(product) for product in _products(spectra)])


def adjoint(spectra: Array, samples: int, rate: int, grad_welch: Array) -> Array:
    """The gradient with respect to the `spectra` of `of_loop`, from that of its result."""
    size = round(rate / STEP_HZ)

    def grad_product(grad_smoothed: Array) -> Array:
        grad_windowed = np.tile(
            fft.irfft(grad_smoothed * (1 / bin_multiplicity(size)), size, norm="forward"), 2
        )
        grad_correlation = np.bincount(
            lag_indices(size, samples), grad_windowed * lag_window(size), samples
        )
        return np.asarray(
            fft.rfft(grad_correlation).astype(spectra.dtype) * bin_multiplicity(samples)
        )

    gradient = np.empty_like(spectra)
    for row, spectrum, grad_power in zip(gradient, spectra, grad_welch, strict=False):
        np.multiply(2 * grad_product(grad_power).real, spectrum, out=row)
    if len(spectra) == 2:
        grad_cross = grad_product(grad_welch[2])
        gradient[0] += grad_cross * spectra[1]
        gradient[1] += grad_cross.conj() * spectra[0]
    return gradient
