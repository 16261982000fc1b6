"""From a waveform to the map that a network sees, and back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, ratio
from soundtex_core.convolutional.settings import Settings

LOG1P_RMS = 0.1  # log(1 + x) depends on the level, so a sound is taken to this one
LOWEST_MEL_HZ = 20
WHITENED_DOWN_TO = 1e-4  # of the mean power
GRIFFIN_LIM_ROUNDS, MOMENTUM = 100, 0.95


@dataclass(frozen=True, eq=False)
class Frames:
    """A short-time Fourier transform, (bins, frames), for one length of sound.

    A loop's frames go round its end. A recording's stay inside it, so that it has no border.
    If `hop` does not divide a loop, its last frame crowds its first. `evenly_spaced` shares that
    remainder among all the hops, which suits magnitudes, but would disturb phases.
    """

    size: int
    hop: int
    samples: int
    loop: bool
    evenly_spaced: bool = False

    @cached_property
    def _sample_indices(self) -> Array:
        starts = np.arange(0, self.samples if self.loop else self.samples - self.size + 1, self.hop)
        if self.loop and self.evenly_spaced:
            starts = np.arange(len(starts)) * self.samples // len(starts)
        return np.asarray((starts[:, None] + np.arange(self.size)) % self.samples)

    @cached_property
    def _window(self) -> Array:
        return (np.sin(np.pi * np.arange(self.size) / self.size) ** 2).astype(np.float32)

    def transform(self, waveform: Array) -> Array:
        return np.asarray(fft.rfft(waveform[self._sample_indices] * self._window).T)

    def _overlapped(self, pieces: Array) -> Array:
        total = np.bincount(
            self._sample_indices.ravel(), (pieces * self._window).ravel(), self.samples
        )
        return total.astype(pieces.dtype)

    def adjoint(self, gradient: Array) -> Array:
        """The gradient with respect to the waveform, from that with respect to `transform`."""
        halved = gradient.T / 2
        halved[:, [0, -1]] *= 2
        return self._overlapped(fft.irfft(halved, norm="forward"))

    def griffin_lim(self, magnitudes: Array, rng: np.random.Generator) -> Array:
        """A waveform with about these magnitudes, by the fast form of Perraudin et al. (2013)."""
        weight = self._overlapped(np.broadcast_to(self._window, self._sample_indices.shape))
        before = guess = self.transform(rng.standard_normal(self.samples, np.float32))
        for _ in range(GRIFFIN_LIM_ROUNDS):
            wanted = magnitudes * ratio(guess, np.abs(guess))
            waveform = self._overlapped(fft.irfft(wanted.T)) / weight
            consistent = self.transform(waveform)
            guess, before = consistent + MOMENTUM * (consistent - before), consistent
        return np.asarray(waveform)


@dataclass(frozen=True, eq=False)
class Representation:
    """The map from a short-time spectrum to a network's input.

    `gain` comes from the original, at an RMS of 1, so a synthesis shares its scale.
    """

    settings: Settings
    size: int
    gain: float | Array = 1.0  # one, or one for each bin

    @classmethod
    def of(cls, settings: Settings, size: int, original: Array) -> "Representation":
        plain = cls(settings, size)
        if settings.representation == "log1p":
            return cls(settings, size, LOG1P_RMS)
        magnitudes = plain._magnitudes(plain.frames(len(original), False).transform(original))
        if not settings.whitened:
            return cls(settings, size, settings.compression / float(magnitudes.max()))
        power = np.mean(magnitudes**2, 1, keepdims=True)
        floor = WHITENED_DOWN_TO * power.mean()
        return cls(settings, size, settings.compression / np.sqrt(power + floor))

    def frames(self, samples: int, loop: bool) -> Frames:
        hop = self.size // self.settings.overlap
        return Frames(self.size, hop, samples, loop, self.settings.representation != "ri")

    @property
    def shape(self) -> tuple[int, int]:
        """The map's rows and channels."""
        kind = self.settings.representation
        return self.settings.mel_bands if kind == "mel" else self.size // 2 + 1, 1 + (kind == "ri")

    @property
    def _top(self) -> float:
        plain = self.settings.representation == "log1p"
        return 1.0 if plain else float(np.log1p(self.settings.compression))

    @cached_property
    def _mel(self) -> Array:
        """(bands, bins): triangles."""
        rate, bands = self.settings.sample_rate, self.settings.mel_bands
        low, high = np.log1p(LOWEST_MEL_HZ / 700), np.log1p(rate / 2 / 700)
        position = (
            (np.log1p(fft.rfftfreq(self.size, 1 / rate) / 700) - low) / (high - low) * (bands + 1)
        )
        triangles = np.maximum(1 - np.abs(position - np.arange(1, bands + 1)[:, None]), 0)
        return np.asarray(triangles, np.float32)

    def _magnitudes(self, spectra: Array) -> Array:
        plain = np.abs(spectra)
        return np.asarray(self._mel @ plain if self.settings.representation == "mel" else plain)

    def map_of(self, spectra: Array) -> Array:
        if self.settings.representation == "ri":
            scaled = self.gain * spectra
            return np.asarray(np.tanh(np.stack([scaled.real, scaled.imag], 1)))
        return np.asarray(np.log1p(self.gain * self._magnitudes(spectra))[:, None] / self._top)

    def adjoint(self, spectra: Array, input_map: Array, grad_map: Array) -> Array:
        """The gradient with respect to `spectra`, from that with respect to their map."""
        if self.settings.representation == "ri":
            parts = grad_map * (1 - input_map**2)
            return np.asarray((parts[:, 0] + 1j * parts[:, 1]) * self.gain)
        grad_magnitudes = (grad_map * np.exp(-input_map * self._top))[:, 0] * (
            self.gain / self._top
        )
        if self.settings.representation == "mel":
            grad_magnitudes = self._mel.T @ grad_magnitudes
        return np.asarray(grad_magnitudes * ratio(spectra, np.abs(spectra)))

    def step_scales(self, magnitudes: Array, exponent: float) -> Array:
        """The square root of how long a step each cell of an STFT needs to move its logarithm.

        In a mel band the level that counts is the whole band's, and its bins share the step.
        """
        if self.settings.representation != "mel":
            return np.asarray((1 + self.gain * magnitudes) ** (exponent / 2))
        levels = 1 + self.gain * (self._mel @ magnitudes)
        stiffness = self._mel.T @ (self._mel.sum(1, keepdims=True) / levels**exponent)
        return np.asarray(np.where(stiffness > 0, stiffness, 1) ** -0.5)

    def magnitudes_of(self, input_map: Array) -> Array:
        """The inverse of `map_of`, for a plain spectrogram."""
        return np.asarray(np.expm1(input_map[:, 0] * self._top) / self.gain)
