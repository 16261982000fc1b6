"""Synthesis with the auditory model, posed for the optimiser: descend on a loop's spectrum."""

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Spread, Statistics
from soundtex_core.auditory import schedule, start, targets
from soundtex_core.auditory.banks import cochlear_bank
from soundtex_core.auditory.cochlea import cochlea
from soundtex_core.auditory.loss import Loss
from soundtex_core.auditory.modulation import Stretch, modulation_banks
from soundtex_core.auditory.preconditioner import Preconditioner
from soundtex_core.auditory.settings import RMS, Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.ensemble import Ensemble
from soundtex_core.model import Verdict

FOLLOW_EVERY = 3  # iterations between refreshes of the preconditioner
WIDTH_POWER = 0.35  # a wide band's envelope averages more bins, so each must move further
QUIETEST_POWER = 1e-14


class AuditoryObjective:
    """The variables are the real and imaginary parts of the spectrum, whitened by band power."""

    def __init__(
        self,
        settings: Settings,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        spread: Spread,
    ) -> None:
        self.settings, self.samples, self._spread = settings, samples, spread
        self.max_iterations = schedule.STAGES[-1].until
        target, self._offset = targets.levelled(settings, target)
        self._ensemble = Ensemble(settings, impose)
        declared = band_power.declare(settings), *self._ensemble.declare()
        self._loss = Loss([s for s in declared if s.name in impose], target)
        self._modulation = modulation_banks(samples, settings.toolbox, np.float32)
        self._preconditioner = Preconditioner(settings, samples)
        self._schedule = schedule.Schedule(self._loss)

        filters = cochlear_bank(settings.channels, samples)
        power = np.maximum(target[band_power.NAME], RMS**2 * QUIETEST_POWER)
        widths = np.array([len(band.gain) for band in filters])
        stride = start.blend(filters, (widths / widths.mean()) ** WIDTH_POWER)
        amplitude = np.sqrt(start.power_spectrum(filters, power))
        amplitude[[0, -1]] = 0
        self._noise_scale = np.repeat(0.5**0.5 / stride, 2).astype(np.float32)
        self._scale = np.repeat(amplitude * stride, 2).astype(np.float32)

    def start(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal(len(self._scale), np.float32) * self._noise_scale

    def _spectrum(self, variables: Array) -> tuple[Array, float]:
        """The spectrum at the model's level, and the gain that took it there."""
        parts = variables * self._scale
        gain = ((RMS**2 - self._offset**2) / (2 * float(parts @ parts))) ** 0.5
        parts *= gain
        parts[0] = self._offset
        return parts.view(np.complex64), gain

    def evaluate(self, variables: Array) -> tuple[float, Array]:
        spectrum, gain = self._spectrum(variables)
        ear = cochlea(self.settings, self.samples, self._schedule.stage.resolution)
        response = ear.hear(spectrum, trace=True, spread=self._spread)
        loop = Stretch(response.envelopes, self._modulation, spread=self._spread)
        means = self._ensemble.means([loop])
        self._envelopes, self._got = response.envelopes, self._ensemble.values(means)
        self._got[band_power.NAME] = band_power.variance(response.power, self.samples, self._offset)
        loss, on_values = self._loss(self._got)

        on_envelopes = self._ensemble.adjoint(loop, means, on_values)
        on_power = band_power.adjoint(on_values[band_power.NAME], self.samples)
        gradient = ear.adjoint(response, on_envelopes, on_power, self._spread).view(np.float32)
        parts = spectrum.view(np.float32)
        parts[0] = 0
        gradient -= parts * (gradient @ parts / (parts @ parts))  # levelling undoes this part
        gradient *= self._scale
        gradient *= gain
        return loss, gradient

    def precondition(self, vector: Array) -> Array:
        return self._preconditioner(vector.view(np.complex64), self._spread).view(np.float32)

    def review(self, iteration: int, stalled: bool) -> Verdict:
        if iteration % FOLLOW_EVERY == 0:
            self._preconditioner.follow(self._envelopes)
        return self._schedule.review(self._loss.snr(self._got), iteration, stalled)

    def waveform(self, variables: Array) -> Array:
        spectrum = self._spectrum(variables)[0].astype(np.complex128)
        return np.asarray(fft.irfft(spectrum, self.samples, norm="forward"))[None]
