"""Synthesis with the auditory model, posed for the optimiser: descend on a loop's spectrum."""

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Spread, Statistics
from soundtex_core.auditory import gate, schedule, targets
from soundtex_core.auditory.cochlea import cochlea
from soundtex_core.auditory.loss import Loss
from soundtex_core.auditory.modulation import Stretch, modulation_banks
from soundtex_core.auditory.settings import RATE, RMS, Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.ensemble import Ensemble
from soundtex_core.auditory.whitening import WhitenedSpectrum
from soundtex_core.model import Verdict

FOLLOW_EVERY = 3  # iterations between refreshes of the preconditioner
THREADED_SECONDS = 30  # in a shorter sound, threads wait for the interpreter more than they work


class AuditoryObjective:
    def __init__(
        self,
        settings: Settings,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        spread: Spread,
    ) -> None:
        spread = spread if samples >= THREADED_SECONDS * RATE else map
        self.settings, self.samples, self._spread = settings, samples, spread
        self.max_iterations = schedule.STAGES[-1].until
        target, self._offset = targets.levelled(settings, target)
        self._ensemble = Ensemble(settings, impose)
        declared = band_power.declare(settings), *self._ensemble.declare()
        self._loss = Loss([s for s in declared if s.name in impose], target)
        self._schedule = schedule.Schedule(self._loss)
        self._modulation = modulation_banks(samples, settings.toolbox, np.float32)
        plain = WhitenedSpectrum(settings, samples, target[band_power.NAME], spread)
        gated = gate.helps(settings, target, impose)
        self._signal = gate.GatedSpectrum(plain, samples, settings.compression) if gated else plain

    def start(self, rng: np.random.Generator) -> Array:
        return self._signal.start(rng)

    def _levelled(self, variables: Array) -> tuple[Array, float]:
        """The spectrum at the model's level, and the gain that took it there."""
        spectrum = self._signal.spectrum(variables)
        power = 2 * float(np.vdot(spectrum, spectrum).real)
        gain = float(np.sqrt((RMS**2 - self._offset**2) / power))
        spectrum *= gain
        spectrum[0] = self._offset
        return spectrum, gain

    def evaluate(self, variables: Array) -> tuple[float, Array]:
        spectrum, gain = self._levelled(variables)
        ear = cochlea(self.settings, self.samples, self._schedule.stage.resolution)
        response = ear.hear(spectrum, trace=True, spread=self._spread)
        loop = Stretch(response.envelopes, self._modulation, spread=self._spread)
        means = self._ensemble.means([loop])
        self._envelopes, self._got = response.envelopes, self._ensemble.values(means)
        self._got[band_power.NAME] = band_power.variance(response.power, self.samples, self._offset)
        loss, on_values = self._loss(self._got)

        on_envelopes = self._ensemble.adjoint(loop, means, on_values)
        on_power = band_power.adjoint(on_values[band_power.NAME], self.samples)
        gradient = ear.adjoint(response, on_envelopes, on_power, self._spread)
        spectrum[0] = 0
        along = np.vdot(spectrum, gradient).real / np.vdot(spectrum, spectrum).real
        gradient -= along * spectrum  # levelling undoes any step along the spectrum itself
        gradient *= gain
        return loss, self._signal.adjoint(gradient)

    def precondition(self, vector: Array) -> Array:
        return self._signal.precondition(vector)

    def review(self, iteration: int, stalled: bool) -> Verdict:
        if iteration % FOLLOW_EVERY == 0:
            self._signal.follow(self._envelopes)
        return self._schedule.review(self._loss.snr(self._got), iteration, stalled)

    def waveform(self, variables: Array) -> Array:
        spectrum = self._levelled(variables)[0].astype(np.complex128)
        return np.asarray(fft.irfft(spectrum, self.samples, norm="forward"))[None]
