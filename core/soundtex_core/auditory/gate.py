"""A slow gain on the whole waveform, whose logarithm joins a synthesis's variables.

A few bursts in silence span 100 dB or more. Steps that add to the spectrum never open such a gap;
steps that multiply soon do.
"""

from collections.abc import Collection

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.agreement import strong_channels
from soundtex_core.auditory.banks import sidedness
from soundtex_core.auditory.settings import FRAME, RATE, Settings
from soundtex_core.auditory.whitening import WhitenedSpectrum

SPARSE = 0.05  # an envelope's variance over its squared mean; that of noise is about 0.025
TOP_HZ, KNEE_HZ = 60, 2.0
STRIDE = 4.2  # of the logarithm's slowest terms, beside the spectrum's whole norm
LEAST_LOG_GAIN = -25.0
LEAST_ENVELOPE = 0.1


def helps(settings: Settings, target: Statistics, impose: Collection[str]) -> bool:
    """A gate modulates all channels slowly and together, so those must be things to impose."""
    if not all(name in impose for name in ("env_var", "env_corr", "mod_power")):
        return False
    spread = np.median(target["env_var"][strong_channels(target)])
    return bool((spread**2 if settings.toolbox else spread) > SPARSE)


class GatedSpectrum:
    """The carrier's variables, then the gate's. `adjoint` and `follow` use the last spectrum."""

    def __init__(self, carrier: WhitenedSpectrum, samples: int, compression: float) -> None:
        self._carrier, self._samples, self._compression = carrier, samples, compression
        hz = np.arange(int(TOP_HZ * samples / RATE) + 1) * RATE / samples
        shape = np.cos(np.pi / 2 * hz / TOP_HZ) / (1 + hz / KNEE_HZ) * (hz > 0)
        self._scale = np.repeat(shape * STRIDE / np.sqrt(samples), 2).astype(np.float32)
        self._own = len(self._scale)
        self._sides = sidedness(samples).astype(np.float32)

    def start(self, rng: np.random.Generator) -> Array:
        return np.concatenate([self._carrier.start(rng), np.zeros_like(self._scale)])

    def spectrum(self, variables: Array) -> Array:
        spectra = np.zeros((2, len(self._sides)), np.complex64)
        spectra[0] = self._carrier.spectrum(variables[: -self._own])
        spectra[1].view(np.float32)[: self._own] = variables[-self._own :] * self._scale
        carrier, log = fft.irfft(spectra, self._samples, norm="forward")
        self._gain = np.exp(np.maximum(log - log.max(), LEAST_LOG_GAIN))
        self._gated = carrier * self._gain
        spectrum: Array = fft.rfft(self._gated, norm="forward")
        spectrum[[0, -1]] = 0
        return spectrum

    def adjoint(self, gradient: Array) -> Array:
        """For a loss that does not depend on level."""
        gradient[[0, -1]] = 0
        on_gated = fft.irfft(gradient / self._sides, self._samples)
        on_carrier, on_log = fft.rfft(on_gated * [self._gain, self._gated]) * self._sides
        on_gate = on_log.view(np.float32)[: self._own] * self._scale
        return np.concatenate([self._carrier.adjoint(on_carrier), on_gate])

    def follow(self, envelopes: Array) -> None:
        frames = round(self._samples / FRAME)
        gate = self._gain[np.arange(frames) * self._samples // frames] ** self._compression
        self._carrier.follow(envelopes / np.maximum(gate, LEAST_ENVELOPE))

    def precondition(self, vector: Array) -> Array:
        return np.concatenate(
            [self._carrier.precondition(vector[: -self._own]), vector[-self._own :]]
        )
