"""A slow gain on the whole waveform, whose logarithm joins a synthesis's variables.

A few bursts in silence span 100 dB or more. Steps that add to the spectrum never open such a gap;
steps that multiply soon do.
"""

from collections.abc import Collection

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.agreement import strong_channels
from soundtex_core.auditory.filters import sidedness
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.whitening import WhitenedSpectrum

SPARSE = 0.05  # an envelope's variance over its squared mean; noise has 0.025, compressed by 0.3
TOP_HZ, KNEE_HZ = 60, 2.0
STRIDE = 0.0297  # of the logarithm's slowest terms in a sound of 1 s
MIN_LOG_GAIN = -25.0
MIN_ENVELOPE = 0.1
MIN_SCALE = 0.01


def helps(settings: Settings, target: Statistics, impose: Collection[str]) -> bool:
    """A gate modulates all channels slowly and together, so those must be things to impose."""
    if not all(name in impose for name in ("env_var", "env_corr", "mod_power")):
        return False
    spread = np.median(target["env_var"][strong_channels(target)])
    return bool(
        (spread**2 if settings.toolbox else spread) > SPARSE * (settings.compression / 0.3) ** 2
    )


class GatedSpectrum:
    """The carrier's variables, then the gate's. `adjoint` and `follow` use the last spectrum."""

    def __init__(
        self, settings: Settings, samples: int, carrier: WhitenedSpectrum, top_hz: float = TOP_HZ
    ) -> None:
        self._settings, self._samples, self._carrier = settings, samples, carrier
        seconds = samples / settings.sample_rate
        hz = np.arange(int(top_hz * seconds) + 1) / seconds
        shape = np.cos(np.pi / 2 * hz / top_hz) / (1 + hz / KNEE_HZ) * (hz > 0)
        self._scale = np.repeat(shape * STRIDE / np.sqrt(seconds), 2).astype(np.float32)
        self._own = len(self._scale)
        self._sides = sidedness(samples).astype(np.float32)

    def start(self, rng: np.random.Generator) -> Array:
        return np.concatenate([self._carrier.start(rng), np.zeros_like(self._scale)])

    def shaped(self, variables: Array, log_envelope: Array) -> Array:
        """These variables, with a gate that gives about this compressed envelope."""
        log_gain = fft.rfft(log_envelope / self._settings.compression, norm="forward")
        wanted, scale = log_gain.astype(np.complex64).view(np.float32)[: self._own], self._scale
        own = wanted * scale / (scale**2 + (MIN_SCALE * scale.max()) ** 2)
        return np.concatenate([variables[: -self._own], own])

    def spectrum(self, variables: Array) -> Array:
        spectra = np.zeros((self._carrier.sides + 1, len(self._sides)), np.complex64)
        spectra[:-1] = self._carrier.spectrum(variables[: -self._own])
        spectra[-1].view(np.float32)[: self._own] = variables[-self._own :] * self._scale
        signals = fft.irfft(spectra, self._samples, norm="forward")
        self._gain = np.exp(np.maximum(signals[-1] - signals[-1].max(), MIN_LOG_GAIN))
        self._gated = signals[:-1] * self._gain
        gated: Array = fft.rfft(self._gated, norm="forward")
        gated[:, [0, -1]] = 0
        return gated

    def adjoint(self, gradient: Array) -> Array:
        """For a loss that does not depend on level."""
        gradient[:, [0, -1]] = 0
        on_gated = fft.irfft(gradient / self._sides, self._samples)
        on_signals = np.vstack([on_gated * self._gain, (on_gated * self._gated).sum(0)])
        on_spectra = fft.rfft(on_signals) * self._sides
        on_gate = on_spectra[-1].view(np.float32)[: self._own] * self._scale
        return np.concatenate([self._carrier.adjoint(on_spectra[:-1]), on_gate])

    def follow(self, envelopes: Array) -> None:
        frames = envelopes.shape[1]
        gate = self._gain[np.arange(frames) * self._samples // frames] ** self._settings.compression
        self._carrier.follow(envelopes / np.maximum(gate, MIN_ENVELOPE))

    def precondition(self, vector: Array) -> Array:
        return np.concatenate(
            [self._carrier.precondition(vector[: -self._own]), vector[-self._own :]]
        )
