"""Analytic cochlear bands, each at a rate that suits its width, and their adjoint.

A band is a short slice of the spectrum. Shifted to baseband, it keeps its envelope and needs few
samples. They are laid out as (phase, frame): sample `frame * phases + phase`. One long inverse FFT
then becomes `phases` short ones, which vectorise and stay in cache, and going down to the frame
rate becomes a matrix product.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.auditory.filters import Filter

GROUP_SAMPLES = 48_000  # a group's complex64 bands and their temporaries fit a 1 MB cache


@dataclass(frozen=True, eq=False)
class BandGroup:
    """Neighbouring channels that are computed together, at one rate."""

    channels: slice
    filters: list[Filter]
    unfold: Array  # (phases, folds): the DFT across the frame-rate-wide pieces of a band
    twiddle: Array  # (phases, frames)
    real: bool  # whether its filters start at 0 Hz, and it gives real bands of the same power

    @property
    def phases(self) -> int:
        return len(self.twiddle)

    def bands(self, spectrum: Array) -> Array:
        """The bands, (channels, phases, frames), of one real FFT with `norm="forward"`."""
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
        return self._projected(fft.ifft(rows, norm="forward", overwrite_x=True))

    def _projected(self, bands: Array) -> Array:
        """In a group of real bands, keep the real part, at the analytic band's power."""
        if self.real:
            bands.imag = 0
            bands *= 2**0.5
        return bands

    def adjoint(self, gradient: Array) -> Array:
        """The gradient with respect to the baseband spectra, from that with respect to `bands`.

        It overwrites its argument. `sum_into_spectra` completes the adjoint.
        """
        rows = fft.fft(self._projected(gradient), overwrite_x=True)
        rows *= self.twiddle.conj()
        pieces = rows.sum(1) if self.unfold.shape[1] == 1 else self.unfold.conj().T @ rows
        return np.asarray(pieces.reshape(len(rows), -1))


def sum_into_spectra(groups: list[BandGroup], basebands: Iterable[list[Array]], bins: int) -> Array:
    """The adjoint of filtering: filter each baseband spectrum again, and add it in at its bins.

    `basebands` has, for each group, an array for each audio channel. The result is
    (audio_channels, bins). It goes in order, as neighbouring bands share bins.
    """
    spectra = np.zeros((0, bins))
    for group, audio_channels in zip(groups, basebands, strict=True):
        spectra = (
            spectra if len(spectra) else np.zeros((len(audio_channels), bins), group.twiddle.dtype)
        )
        for spectrum, baseband in zip(spectra, audio_channels, strict=True):
            for row, band in zip(baseband, group.filters, strict=True):
                spectrum[band.bins] += row[: len(band.gain)] * band.gain.conj()
    return spectra


def band_groups(
    filters: list[Filter], phases: list[int], frames: int, dtype: type, real: int = 0
) -> Iterator[BandGroup]:
    """Groups that give channel k `phases[k]` samples for each frame, in real type `dtype`.

    The first `real` channels have real bands.
    """
    twiddles = {count: _twiddle(count, frames, frames, dtype) for count in set(phases)}

    def shape(channel: int) -> tuple[int, int, bool]:
        return phases[channel], max(1, -(-len(filters[channel].gain) // frames)), channel < real

    for (count, folds, is_real), run in groupby(range(len(filters)), shape):
        members = np.array(list(run))
        parts = min(len(members), -(-len(members) * count * frames // GROUP_SAMPLES))
        for part in np.array_split(members, parts):
            channels = slice(int(part[0]), int(part[-1]) + 1)
            # Complex gains, because NumPy would convert real ones at every product.
            group_filters = [band.astype(twiddles[count].dtype.type) for band in filters[channels]]
            yield BandGroup(
                channels, group_filters, _twiddle(count, folds, 1, dtype), twiddles[count], is_real
            )


def _twiddle(phases: int, columns: int, frames: int, dtype: type) -> Array:
    """(phases, columns): exp(2 pi i phase column / (phases frames))."""
    turns = np.outer(np.arange(phases), np.arange(columns) / (phases * frames))
    angle: Array = (2 * np.pi * turns).astype(dtype)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle))
