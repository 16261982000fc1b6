"""The terms of the loss. Each learns from an original's features, and then judges a synthesis's.

Features are (rows, filters, frames). Sums over time are means, so any two lengths can be compared.
A term's `size` is the sum of squares of its target.
"""

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array

MIN_OVERLAP = 0.3  # of the original, for a lag to count


def _energy(values: Array) -> float:
    return float(np.vecdot(values, values).sum(dtype=np.float64))


class Gram:
    """The products of every two filters in each of some rows.

    With fewer frames than filters it keeps the features instead, and works from products of
    frames, which are smaller.
    """

    def __init__(self, features: Array) -> None:
        _, filters, frames = features.shape
        scaled = features * np.float32(frames**-0.5)
        self._is_gram = frames >= filters
        self._gram_or_features = scaled @ scaled.mT if self._is_gram else scaled
        self.size = _energy(self._gram_or_features if self._is_gram else scaled.mT @ scaled)

    def __call__(self, features: Array) -> tuple[float, Array]:
        """The squared distance, and the gradient of half of it."""
        _, filters, frames = features.shape
        if self._is_gram or frames >= filters:
            error = features @ features.mT
            error *= 1 / frames
            error -= (
                self._gram_or_features
                if self._is_gram
                else self._gram_or_features @ self._gram_or_features.mT
            )
            squared = _energy(error)
            error *= 2 / frames
            return squared, error @ features
        frame_products, shared = (
            features.mT @ features / frames,
            self._gram_or_features.mT @ features,
        )
        squared = _energy(frame_products) - 2 * _energy(shared) / frames + self.size
        return max(squared, 0), features @ (
            frame_products * (2 / frames)
        ) - self._gram_or_features @ (shared * (2 / frames))


class Autocorrelation:
    """Each filter's autocorrelation, at lags from `first` to `last` frames."""

    def __init__(self, features: Array, first: int, last: int) -> None:
        frames = features.shape[2]
        self._lags = np.arange(first, min(last, int(frames * (1 - MIN_OVERLAP))) + 1)
        size = 2 * fft.next_fast_len(frames)
        products = fft.irfft(np.abs(fft.rfft(features, size)) ** 2)[..., self._lags]
        self._target = products / (frames - self._lags).astype(features.dtype)
        self.size = _energy(self._target)

    def __call__(self, features: Array) -> tuple[float, Array]:
        """For a loop: the squared distance, and the gradient of half of it."""
        frames, spectra = features.shape[2], fft.rfft(features)
        count = int(np.sum(self._lags <= frames // 2))  # a longer lag is a shorter one backwards
        lags, kernel = self._lags[:count], np.zeros_like(features)
        products = fft.irfft(np.abs(spectra) ** 2, frames)[..., lags] / frames
        kernel[..., lags] = error = products - self._target[..., :count]
        return _energy(error), fft.irfft(fft.rfft(kernel).real * spectra * (2 / frames), frames)


class Diversity:
    """Antognini's penalty on a shifted copy: the original's energy over the least distance."""

    def __init__(self, features: Array) -> None:
        self._original = features

    def __call__(self, features: Array) -> tuple[float, Array]:
        """For a loop: the penalty, and its gradient."""
        frames = features.shape[2]
        original = self._original[..., :frames]
        length, powers = original.shape[2], (features**2).sum((0, 1))
        products = (fft.rfft(features) * fft.rfft(original, frames).conj()).sum((0, 1))
        energies = fft.rfft(powers) * fft.rfft(np.ones(length), frames).conj()
        nearest = (fft.irfft(energies - 2 * products, frames).argmin() + np.arange(length)) % frames
        difference, gradient = features[..., nearest] - original, np.zeros_like(features)
        distance = _energy(difference) + 1e-6 * _energy(original)
        penalty = _energy(original) / distance
        gradient[..., nearest] = difference * (-2 * penalty / distance)
        return penalty, gradient
