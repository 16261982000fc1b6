"""Analytic cochlear bands, each at a rate that suits its width, and their adjoint.

A band is a short slice of the spectrum. Shifted to baseband, it keeps its envelope and needs few
samples. They are laid out as (phase, frame): sample `frame * phases + phase`. One long inverse FFT
then becomes `phases` short ones, which vectorise and stay in cache, and going down to the frame
rate becomes a matrix product.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.auditory.banks import Filter

GROUP_SAMPLES = 48_000  # a group's complex64 bands and their temporaries fit a 1 MB cache


@dataclass(frozen=True, eq=False)
class BandGroup:
    """Neighbouring channels that are computed together, at one rate."""

    channels: slice
    filters: list[Filter]
    unfold: Array  # (phases, folds): the DFT across the frame-rate-wide pieces of a band
    twiddle: Array  # (phases, frames)

    @property
    def phases(self) -> int:
        return len(self.twiddle)

    def bands(self, spectrum: Array) -> Array:
        """(channels, phases, frames) from a real FFT with `norm="forward"`."""
        count, folds, frames = len(self.filters), self.unfold.shape[1], self.twiddle.shape[1]
        baseband = np.zeros((count, folds * frames), self.twiddle.dtype)
        for row, band in zip(baseband, self.filters, strict=True):
            np.multiply(spectrum[band.bins], band.gain, out=row[: len(band.gain)])
        pieces = baseband.reshape(count, folds, frames)
        if folds == 1:
            rows = pieces * self.twiddle
        else:
            rows = self.unfold @ pieces
            rows *= self.twiddle
        return np.asarray(fft.ifft(rows, norm="forward", overwrite_x=True))

    def adjoint(self, gradient: Array) -> Array:
        """From a gradient on `bands`, which is used up, to one on their basebands."""
        rows = fft.fft(gradient, overwrite_x=True)
        rows *= self._untwiddle
        pieces = rows.sum(1) if self.unfold.shape[1] == 1 else self.unfold.conj().T @ rows
        return np.asarray(pieces.reshape(len(rows), -1))

    @cached_property
    def _untwiddle(self) -> Array:
        return self.twiddle.conj()


def gathered(groups: list[BandGroup], basebands: Iterable[Array], bins: int) -> Array:
    """The last step of the groups' adjoints. It goes in order, as neighbouring bands share bins."""
    spectrum = np.zeros(bins, groups[0].twiddle.dtype)
    for group, baseband in zip(groups, basebands, strict=True):
        for row, band in zip(baseband, group.filters, strict=True):
            spectrum[band.bins] += row[: len(band.gain)] * band.gain
    return spectrum


def band_groups(
    filters: list[Filter], phases: list[int], frames: int, dtype: type
) -> Iterator[BandGroup]:
    """Groups that give channel k `phases[k]` samples for each frame, in real type `dtype`."""
    twiddles = {count: _twiddle(count, frames, frames, dtype) for count in set(phases)}

    def shape(channel: int) -> tuple[int, int]:
        return phases[channel], max(1, -(-len(filters[channel].gain) // frames))

    for (count, folds), run in groupby(range(len(filters)), shape):
        members = np.array(list(run))
        parts = min(len(members), -(-len(members) * count * frames // GROUP_SAMPLES))
        for part in np.array_split(members, parts):
            channels = slice(int(part[0]), int(part[-1]) + 1)
            # Complex gains, because NumPy would convert real ones at every product.
            own = [band.astype(twiddles[count].dtype.type) for band in filters[channels]]
            yield BandGroup(channels, own, _twiddle(count, folds, 1, dtype), twiddles[count])


def _twiddle(phases: int, columns: int, frames: int, dtype: type) -> Array:
    turns = np.outer(np.arange(phases), np.arange(columns) / (phases * frames))
    angle: Array = (2 * np.pi * turns).astype(dtype)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle))
