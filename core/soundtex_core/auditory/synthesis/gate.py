"""A slow gain on the whole waveform, whose logarithm joins a synthesis's variables.

A few bursts in silence span 100 dB or more. Steps that add to the spectrum never open such a gap;
steps that multiply soon do.
"""

from collections.abc import Collection

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.filters import bin_multiplicity
from soundtex_core.auditory.masks import strong_channels
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.synthesis.variables import WhitenedSpectrum
from soundtex_core.signals.transforms import irfft, rfft

SPARSE = 0.05  # an envelope's variance over its squared mean; noise has 0.025, compressed by 0.3
TOP_HZ, KNEE_HZ = 150, 4.0
STRIDE = 0.02  # of the logarithm's slowest terms in a sound of 1 s
MIN_LOG_GAIN = -25.0
MIN_GATE, MIN_LEVEL, LEVEL_POWER = 1e-5, 0.1, 1.5  # for the preconditioner
MIN_SCALE = 0.01


def needs_gate(settings: Settings, target: Statistics, impose: Collection[str]) -> bool:
    """Whether the target is sparse, and imposes the slow, shared modulation that a gate makes."""
    if not all(name in impose for name in ("env_var", "env_corr", "mod_power")):
        return False
    env_var = np.median(target["env_var"][strong_channels(target)])
    variance = env_var ** (1 / settings.rules.env_var_exponent)
    return bool(variance > SPARSE * (settings.compression / 0.3) ** 2)


class GatedSpectrum:
    """The map from the carrier's variables, followed by the gate's, to the gated spectra."""

    def __init__(self, settings: Settings, samples: int, carrier: WhitenedSpectrum) -> None:
        self._settings, self._samples, self._carrier = settings, samples, carrier
        seconds = samples / settings.sample_rate
        hz = np.arange(int(TOP_HZ * seconds) + 1) / seconds
        shape = np.cos(np.pi / 2 * hz / TOP_HZ) / (1 + hz / KNEE_HZ) * (hz > 0)
        self._scale = np.repeat(shape * STRIDE / np.sqrt(seconds), 2).astype(np.float32)
        self._gate_size = len(self._scale)
        self._stride = np.ones(round(samples / settings.frame), np.float32)
        self._multiplicity = bin_multiplicity(samples).astype(np.float32)

    def start(self, rng: np.random.Generator) -> Array:
        return np.concatenate([self._carrier.start(rng), np.zeros_like(self._scale)])

    def with_envelope(self, variables: Array, log_envelope: Array) -> Array:
        """These variables, with a gate that gives about this compressed envelope."""
        log_gain = rfft(log_envelope / self._settings.compression, norm="forward")
        wanted, scale = (
            log_gain.astype(np.complex64).view(np.float32)[: self._gate_size],
            self._scale,
        )
        gate = wanted * scale / (scale**2 + (MIN_SCALE * scale.max()) ** 2)
        return np.concatenate([variables[: -self._gate_size], gate])

    def spectrum(self, variables: Array) -> Array:
        spectra = np.zeros(
            (self._carrier.audio_channels + 1, len(self._multiplicity)), np.complex64
        )
        spectra[:-1] = self._carrier.spectrum(variables[: -self._gate_size])
        spectra[-1].view(np.float32)[: self._gate_size] = (
            variables[-self._gate_size :] * self._scale
        )
        signals = irfft(spectra, self._samples, norm="forward")
        self._gain = np.exp(np.maximum(signals[-1] - signals[-1].max(), MIN_LOG_GAIN))
        self._gated = signals[:-1] * self._gain
        gated: Array = rfft(self._gated, norm="forward")
        gated[:, [0, -1]] = 0
        return gated

    def adjoint(self, gradient: Array) -> Array:
        """The gradient with respect to the last `spectrum`'s variables, if level has no effect."""
        gradient[:, [0, -1]] = 0
        grad_gated = irfft(gradient * 0.5, self._samples)
        grad_signals = np.vstack([grad_gated * self._gain, (grad_gated * self._gated).sum(0)])
        grad_spectra = rfft(grad_signals) * self._multiplicity
        grad_gate = grad_spectra[-1].view(np.float32)[: self._gate_size] * self._scale
        return np.concatenate([self._carrier.adjoint(grad_spectra[:-1]), grad_gate])

    def update_preconditioner(self, envelopes: Array, gain: float) -> None:
        """Follow the envelopes of a sound that is the last `spectrum` times `gain`."""
        frames = envelopes.shape[1]
        gate = np.maximum(self._gain[np.arange(frames) * self._samples // frames], MIN_GATE)
        self._carrier.update_preconditioner(envelopes, gate * gain)
        # A step of the gate moves an envelope in proportion to its height, so is longer where low.
        level = envelopes.mean(0)
        self._stride = np.maximum(level / np.sqrt(np.mean(level**2)), MIN_LEVEL) ** -LEVEL_POWER

    def precondition(self, vector: Array) -> Array:
        carrier, gate = vector[: -self._gate_size], vector[-self._gate_size :].view(np.complex64)
        gate = rfft(irfft(gate, len(self._stride)) * self._stride)[: len(gate)]
        return np.concatenate([self._carrier.precondition(carrier), gate.view(np.float32)])
