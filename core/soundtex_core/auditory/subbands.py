"""Analytic cochlear bands, each at a rate that suits its width: in NumPy, and compiled.

A band is a short slice of the spectrum. Shifted to baseband, it keeps its envelope and needs few
samples. They are laid out as (phase, frame): sample `frame * phases + phase`. One long inverse FFT
then becomes `phases` short ones, which vectorise and stay in cache, and going down to the frame
rate becomes a matrix product.

Channels are computed in groups. `BandGroup` and `CompiledGroup` have the same three methods:
`envelopes`, its `adjoint`, and `scaled`. Spectra are (audio_channels, bins).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from types import ModuleType
from typing import Any

import numpy as np
from scipy import fft

from soundtex_core import compiled
from soundtex_core.arrays import Array, squared_magnitude
from soundtex_core.auditory.envelopes import (
    EnvelopeDetector,
    LowPass,
    from_frame_rate,
    kaiser_low_pass,
    to_frame_rate,
)
from soundtex_core.auditory.filters import Filter

GROUP_SAMPLES = 48_000  # a NumPy group's complex64 bands and their temporaries fit a 1 MB cache
COMPILED_SAMPLES, MAX_COMPILED_GROUPS = 1_000_000, 8  # more than one group only serves threads


@dataclass(frozen=True, eq=False)
class BandGroup:
    """Neighbouring channels that NumPy computes together, at one rate."""

    channels: slice
    filters: list[Filter]
    unfold: Array  # (phases, folds): the DFT across the frame-rate-wide pieces of a band
    twiddle: Array  # (phases, frames)
    real: bool  # whether its filters start at 0 Hz, and it gives real bands of the same power

    @property
    def phases(self) -> int:
        return len(self.twiddle)

    @cached_property
    def bins(self) -> slice:
        return _bins(self.filters)

    def envelopes(
        self, spectra: Array, detector: EnvelopeDetector, core: slice, wrap: bool, trace: bool
    ) -> tuple[Array, Array, Any]:
        """The output of the detector's low-pass, the bands' power over `core`, and a trace."""
        bands = [self.bands(spectrum) for spectrum in spectra]
        squared = squared_magnitude(bands[0])
        for other in bands[1:]:
            squared += squared_magnitude(other)
            squared /= 2
        counted = squared[..., core]  # a product with ones is several times quicker than `mean`
        sums = (counted @ np.ones(counted.shape[2], counted.dtype)).sum(1, np.float64)
        compressed, taps = detector.compressed(squared), detector.low_pass(self.phases)
        smoothed = to_frame_rate(compressed, taps, wrap)
        slope = np.divide(compressed, squared, out=compressed) if trace else None
        return smoothed, sums / counted[0].size, (bands, slope, detector) if trace else None

    def adjoint(self, trace: Any, grad_smoothed: Array, grad_power: Array) -> Array:
        """The gradient with respect to the spectra's `bins`, for a loop. It consumes the trace."""
        bands, factor, detector = trace
        share = 2 / len(bands)
        grad_logs = grad_smoothed * (share * detector.inner)
        factor *= from_frame_rate(grad_logs, detector.low_pass(self.phases))
        factor += (grad_power[:, None, None] * share / factor[0].size).astype(factor.dtype)
        return np.array([self.bands_adjoint(np.multiply(b, factor, out=b)) for b in bands])

    def scaled(self, spectra: Array, gain: Array) -> Array:
        """`bands_adjoint` of the bands times `gain`, (channels, frames), over their phases."""
        gain = gain[:, None] / self.phases
        scaled = (np.multiply(bands, gain, out=bands) for bands in map(self.bands, spectra))
        return np.array([self.bands_adjoint(bands) for bands in scaled])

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

    def bands_adjoint(self, gradient: Array) -> Array:
        """The gradient with respect to one spectrum's `bins`. It overwrites its argument."""
        rows = fft.fft(self._projected(gradient), overwrite_x=True)
        rows *= self.twiddle.conj()
        pieces = rows.sum(1) if self.unfold.shape[1] == 1 else self.unfold.conj().T @ rows
        first = self.bins.start
        spectrum = np.zeros(self.bins.stop - first, rows.dtype)
        for row, band in zip(pieces.reshape(len(rows), -1), self.filters, strict=True):
            spectrum[band.start - first : band.stop - first] += (
                row[: len(band.gain)] * band.gain.conj()
            )
        return spectrum

    def _projected(self, bands: Array) -> Array:
        """In a group of real bands, keep the real part, at the analytic band's power."""
        if self.real:
            bands.imag = 0
            bands *= 2**0.5
        return bands


class CompiledGroup:
    """Neighbouring channels that compiled/bands.h computes together, each at its own rate."""

    def __init__(self, kernels: ModuleType, bank: "Subbands", channels: slice) -> None:
        filters = bank.filters[channels]
        self.channels, self.bins = channels, _bins(filters)
        self._shape = len(filters), bank.frames
        self._bands = kernels.Bands(
            bank.frames,
            [band.start for band in filters],
            [band.gain.astype(np.complex64) for band in filters],
            [bank.low_pass(phases).astype(np.float32) for phases in bank.phases[channels]],
            bank.real - channels.start,
        )

    def envelopes(
        self, spectra: Array, detector: EnvelopeDetector, core: slice, wrap: bool, trace: bool
    ) -> tuple[Array, Array, Any]:
        smoothed, power = np.empty(self._shape, np.float32), np.empty(self._shape[0])
        kept = np.empty(self._bands.trace_size(len(spectra)), np.float32) if trace else None
        first, stop, _ = core.indices(self._shape[1])
        self._bands.envelopes(
            spectra, detector.inner, detector.floor, first, stop, wrap, smoothed, power, kept
        )
        return smoothed, power, (kept, len(spectra))

    def adjoint(self, trace: Any, grad_smoothed: Array, grad_power: Array) -> Array:
        kept, audio_channels = trace
        gradient = np.empty((audio_channels, self.bins.stop - self.bins.start), np.complex64)
        self._bands.adjoint(kept, grad_smoothed, grad_power, gradient)
        return gradient

    def scaled(self, spectra: Array, gain: Array) -> Array:
        result = np.empty((len(spectra), self.bins.stop - self.bins.start), np.complex64)
        self._bands.scaled(spectra, gain, result)
        return result


Group = BandGroup | CompiledGroup


@dataclass(frozen=True, eq=False)
class Subbands:
    """A filter bank whose channel k has `phases[k]` samples in each frame, in real type `dtype`.

    The first `real` channels have real bands. `low_pass` is that of the envelope detector.
    """

    filters: list[Filter]
    phases: list[int]
    frames: int
    dtype: type = np.float32
    real: int = 0
    low_pass: LowPass = kaiser_low_pass
    _compiled: dict[ModuleType, list[Group]] = field(default_factory=dict, init=False)

    @property
    def groups(self) -> list[Group]:
        """Compiled groups where the kernels can serve, and otherwise NumPy's."""
        if (kernels := compiled.kernels(np.dtype(self.dtype))) is None:
            return list(self.numpy_groups)
        if kernels not in self._compiled:
            self._compiled[kernels] = [
                CompiledGroup(kernels, self, share) for share in self._shares()
            ]
        return self._compiled[kernels]

    def _shares(self) -> Iterator[slice]:
        """Runs of channels with about equal work. They depend on the sound's length alone."""
        rows = np.cumsum(self.phases)
        count = int(np.clip(rows[-1] * self.frames // COMPILED_SAMPLES, 1, MAX_COMPILED_GROUPS))
        shares = (rows - np.array(self.phases) / 2) * count // rows[-1]
        for _, run in groupby(range(len(rows)), shares.__getitem__):
            members = list(run)
            yield slice(members[0], members[-1] + 1)

    @cached_property
    def numpy_groups(self) -> list[BandGroup]:
        """Groups that can also hand out the bands themselves."""
        frames, groups = self.frames, []
        twiddles = {
            count: _twiddle(count, frames, frames, self.dtype) for count in set(self.phases)
        }

        def shape(channel: int) -> tuple[int, int, bool]:
            folds = max(1, -(-len(self.filters[channel].gain) // frames))
            return self.phases[channel], folds, channel < self.real

        for (count, folds, real), run in groupby(range(len(self.filters)), shape):
            members, twiddle = np.array(list(run)), twiddles[count]
            parts = min(len(members), -(-len(members) * count * frames // GROUP_SAMPLES))
            for part in np.array_split(members, parts):
                channels = slice(int(part[0]), int(part[-1]) + 1)
                # Complex gains, because NumPy would convert real ones at every product.
                filters = [band.astype(twiddle.dtype.type) for band in self.filters[channels]]
                unfold = _twiddle(count, folds, 1, self.dtype)
                groups.append(BandGroup(channels, filters, unfold, twiddle, real))
        return groups


def sum_into_spectra(groups: Iterable[Group], parts: Iterable[Array], bins: int) -> Array:
    """Add each group's part, (audio_channels, its bins), into whole spectra, always in order."""
    spectra = np.zeros((0, bins))
    for group, part in zip(groups, parts, strict=True):
        if not len(spectra):
            spectra = np.zeros((len(part), bins), part.dtype)
        spectra[:, group.bins] += part
    return spectra


def _bins(filters: list[Filter]) -> slice:
    return slice(min(band.start for band in filters), max(band.stop for band in filters))


def _twiddle(phases: int, columns: int, frames: int, dtype: type) -> Array:
    """(phases, columns): exp(2 pi i phase column / (phases frames))."""
    turns = np.outer(np.arange(phases), np.arange(columns) / (phases * frames))
    angle: Array = (2 * np.pi * turns).astype(dtype)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle))
