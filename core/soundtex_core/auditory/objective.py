"""Synthesis with the auditory model, posed for the optimiser: descend on a loop's spectrum."""

from functools import lru_cache, partial

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, MapFunction, Statistics
from soundtex_core.auditory import envelope_method, gate, schedule, shared_envelope, targets
from soundtex_core.auditory.cochlea import cochlea
from soundtex_core.auditory.loss import Loss
from soundtex_core.auditory.modulation import Stretch, modulation_banks
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral import welch
from soundtex_core.auditory.spectral.classes import spectral_classes
from soundtex_core.auditory.spectral.finishing import equalise
from soundtex_core.auditory.spectral.stereo import Stereo
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.ensemble import Ensemble
from soundtex_core.auditory.whitening import WhitenedSpectrum
from soundtex_core.model import Verdict

FOLLOW_EVERY = 3  # iterations between refreshes of the preconditioner
THREADED_SAMPLES = 600_000  # with fewer, threads wait for the interpreter more than they work


class AuditoryObjective:
    def __init__(
        self,
        settings: Settings,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        spread: MapFunction,
    ) -> None:
        spread = spread if samples >= THREADED_SAMPLES else map
        self.settings, self.samples, self._spread = settings, samples, spread
        self.max_iterations = schedule.STAGES[-1].until
        self._target, self._offset = targets.levelled(settings, target)
        self._impose, self._ensemble = impose, Ensemble(settings, impose)
        self._plain = plain = WhitenedSpectrum(settings, samples, self._target, impose, spread)
        self._spectral = [
            kind
            for kind in spectral_classes(settings, impose)
            if plain.sides == 2 or not isinstance(kind, Stereo)
        ]
        declared = [band_power.declare(settings), *self._ensemble.declare()]
        declared += [statistic for kind in self._spectral for statistic in kind.declare()]
        self._loss = Loss(settings, [s for s in declared if s.name in impose], self._target)
        self._schedule = schedule.Schedule(self._loss)
        self._ear = lru_cache(maxsize=1)(partial(cochlea, settings, samples))
        self._modulation = modulation_banks(settings, samples, np.float32)
        gated = gate.helps(settings, self._target, impose)
        self._shared = gated and shared_envelope.helps(self._target, impose)
        top_hz = shared_envelope.TOP_HZ if self._shared else gate.TOP_HZ
        self._signal = gate.GatedSpectrum(settings, samples, plain, top_hz) if gated else plain

    def start(self, rng: np.random.Generator) -> Array:
        """Noise; or for a model with a residual, Kim & Smith's one pass."""
        variables = self._signal.start(rng)
        if self._shared and isinstance(self._signal, gate.GatedSpectrum):
            problem = self.settings, self.samples, self._target, self._impose
            return self._signal.shaped(variables, shared_envelope.log_envelope(*problem, rng))
        if "residual" in self.settings.classes:
            method = envelope_method.EnvelopeMethod(
                self.settings, self._target, self.samples, self._impose
            )
            first = self._plain.variables(method.one_pass(rng))
            variables[: len(first)] = first
        return variables

    def evaluate(self, variables: Array) -> tuple[float, Array]:
        spectra, rate = self._signal.spectrum(variables), self.settings.sample_rate
        gain = self._plain.levelled(spectra, self._offset)
        ear = self._ear(self._schedule.stage.resolution)
        response = ear.hear(spectra, trace=True, spread=self._spread)
        loop = Stretch(response.envelopes, self._modulation, spread=self._spread)
        means = self._ensemble.means([loop])
        self._envelopes, self._got = response.envelopes, self._ensemble.values(means)
        power = band_power.variance(self.settings, response.power, self.samples, self._offset**2)
        self._got[band_power.NAME] = power
        cross = welch.of_loop(spectra, self.samples, rate) if self._spectral else np.zeros(0)
        for kind in self._spectral:
            self._got |= kind.values(cross)
        loss, on_values = self._loss(self._got)

        on_envelopes = self._ensemble.gradient(loop, means, on_values).on_envelopes()
        on_power = band_power.adjoint(on_values[band_power.NAME], self.samples)
        gradient = ear.adjoint(response, on_envelopes, on_power, self._spread)
        if self._spectral:
            on_cross = np.zeros_like(cross)
            for kind in self._spectral:
                kind.adjoint(cross, on_values, on_cross)
            gradient += welch.adjoint(spectra, self.samples, rate, on_cross)
        spectra[:, 0] = 0
        heard = self._plain.heard(spectra)  # levelling undoes any step along the spectra themselves
        gradient -= np.vdot(spectra, gradient).real / np.vdot(spectra, heard).real * heard
        gradient *= gain
        return loss, self._signal.adjoint(gradient)

    def precondition(self, vector: Array) -> Array:
        return self._signal.precondition(vector)

    def review(self, iteration: int, stalled: bool) -> Verdict:
        if iteration % FOLLOW_EVERY == 0:
            self._signal.follow(self._envelopes)
        stage = self._schedule.stage
        verdict = self._schedule.review(self._loss.snr(self._got), iteration, stalled)
        if self._schedule.stage is not stage:
            self._ear.cache_clear()
        return verdict

    def waveform(self, variables: Array) -> Array:
        self._ear.cache_clear()
        spectra = self._signal.spectrum(variables)
        if self._spectral:
            equalise(self.settings, spectra, self.samples, self._plain, self._target, self._impose)
        self._plain.levelled(spectra, self._offset)
        return np.asarray(fft.irfft(spectra.astype(np.complex128), self.samples, norm="forward"))
