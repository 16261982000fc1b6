"""Synthesis with the auditory model, posed for the optimiser: descend on a loop's spectrum."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Protocol

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, MapFunction, Statistics
from soundtex_core.auditory.cochlea import cochlea_for
from soundtex_core.auditory.modulation import EnvelopeSegment, modulation_banks
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral import spectral_classes, welch
from soundtex_core.auditory.spectral.stereo import Stereo
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.envelope_statistics import EnvelopeStatistics
from soundtex_core.auditory.synthesis import (
    early_event,
    envelope_method,
    gate,
    join,
    shared_envelope,
    targets,
)
from soundtex_core.auditory.synthesis.ceiling import loop_ceiling_db
from soundtex_core.auditory.synthesis.loss import Loss
from soundtex_core.auditory.synthesis.schedule import OVERTIME, STAGES, Schedule
from soundtex_core.auditory.synthesis.variables import WhitenedSpectrum, equalise
from soundtex_core.model import StopReason, Verdict
from soundtex_core.synthesis.start import with_channels

PRECONDITIONER_EVERY = 3  # iterations between refreshes of the preconditioner
THREADED_SAMPLES = 600_000  # with fewer, threads wait for the interpreter more than they work


class Parametrisation(Protocol):
    """The way from the optimiser's variables to a loop's spectra, (audio_channels, bins)."""

    def start(self, rng: np.random.Generator) -> Array: ...

    def spectrum(self, variables: Array) -> Array: ...

    def adjoint(self, gradient: Array) -> Array: ...

    def precondition(self, vector: Array) -> Array: ...

    def update_preconditioner(self, envelopes: Array, gain: float, /) -> None: ...


class AuditoryObjective:
    """An `Objective` whose loss is the distance of a loop's statistics from `target`.

    A loop is a circular sound of `samples`. `impose` names the statistics that the loss counts.
    Without `loop`, the sound has ends, and its averages over time have a recording's taper.
    """

    stages = STAGES
    history_size = 8  # more steps cost more time than they save
    # Factors on the statistics' own weights. Band power and skew are stiff, so they would set the
    # length of every step, while the correlations lagged. They are not used with a gate on each
    # channel, where they do not help.
    weight_factors: Mapping[str, float] = {"subband_var": 0.2, "env_skew": 0.6, "env_corr": 3.0}

    def __init__(
        self,
        settings: Settings,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        map_function: MapFunction,
        loop: bool = True,
    ) -> None:
        map_function = map_function if samples >= THREADED_SAMPLES else map
        self.settings, self.samples, self._map_function = settings, samples, map_function
        self.max_iterations = self.stages[-1].until + OVERTIME
        self._target, self._offset = targets.normalise_level(settings, target)
        self._impose, self._envelope_stats = impose, EnvelopeStatistics(settings, impose)
        self._smooths_join = loop and "env_autocorr" in impose
        self._whitened = whitened = WhitenedSpectrum(
            settings, samples, self._target, impose, map_function
        )
        self._spectral = [
            spectral_class
            for spectral_class in spectral_classes(settings, impose)
            if whitened.audio_channels == 2 or not isinstance(spectral_class, Stereo)
        ]
        declared = [band_power.declare(settings), *self._envelope_stats.declare()]
        declared += [
            statistic for spectral_class in self._spectral for statistic in spectral_class.declare()
        ]
        self._parametrisation: Parametrisation = gate.with_gates(
            settings, samples, self._target, impose, whitened
        )
        factors = (
            {} if isinstance(self._parametrisation, gate.ChannelGates) else self.weight_factors
        )
        imposed = [
            replace(s, loss_weight=s.loss_weight * factors.get(s.name, 1))
            for s in declared
            if s.name in impose
        ]
        self._loss = Loss(settings, imposed, self._target)
        self._cochlea = lru_cache(maxsize=1)(
            partial(cochlea_for, settings, samples, top_bin=whitened.top_bin)
        )
        self._modulation = modulation_banks(settings, samples, np.float32)
        self._taper = self._modulation.tapered if settings.taper and not loop else None
        ceiling = partial(loop_ceiling_db, settings, self._target, samples)
        self._schedule = Schedule(
            self._loss,
            samples / settings.sample_rate,
            self.stages,
            None if self._taper else ceiling,
        )

    def start(self, rng: np.random.Generator) -> Array:
        """Noise; or for a model with a residual, Kim & Smith's one pass."""
        variables, problem = self._parametrisation.start(rng), (self._target, self._impose)
        if isinstance(self._parametrisation, gate.SharedGate) and (
            shared_envelope.needs_shared_envelope(self.settings, *problem)
        ):
            return self._parametrisation.with_envelope(
                variables, shared_envelope.log_envelope(self.settings, self.samples, *problem, rng)
            )
        if self._taper and isinstance(self._parametrisation, gate.SharedGate):
            event = early_event.log_envelope(self.settings, self._modulation, *problem)
            variables = self._parametrisation.with_envelope(variables, event)
        if "residual" in self.settings.classes:
            method = envelope_method.EnvelopeMethod(
                self.settings, self._target, self.samples, self._impose
            )
            first = self._whitened.variables(method.one_pass(rng))
            variables[: len(first)], variables[len(first) :] = first, 0  # under flat gates
        return variables

    def start_from(self, sound: Array, rng: np.random.Generator) -> Array:
        """A given loop, with the target's band powers and under flat gates."""
        variables = np.zeros_like(self._parametrisation.start(rng))
        carrier = self._whitened.start_from(
            with_channels(sound, self._whitened.audio_channels), rng
        )
        variables[: len(carrier)] = carrier
        return variables

    def evaluate(self, variables: Array) -> tuple[float, Array]:
        """The loss and its gradient: forward through the model, then back through each adjoint."""
        spectra, rate = self._parametrisation.spectrum(variables), self.settings.sample_rate
        self._gain = self._whitened.normalise_level(spectra, self._offset)
        cochlea = self._cochlea(self._schedule.stage.resolution)
        response = cochlea.forward(spectra, trace=True, map_function=self._map_function)
        segment = EnvelopeSegment(
            response.envelopes,
            self._modulation,
            self._taper,
            map_function=self._map_function,
            keep_bands=self._taper is not None,
        )
        means = self._envelope_stats.means([segment])
        self._envelopes, self._statistics = response.envelopes, self._envelope_stats.values(means)
        power = band_power.variance(self.settings, response.power, self.samples, self._offset**2)
        self._statistics[band_power.NAME] = power
        welch_spectra = (
            welch.of_loop(spectra, self.samples, rate) if self._spectral else np.zeros(0)
        )
        for spectral_class in self._spectral:
            self._statistics |= spectral_class.values(welch_spectra)
        loss, grad_values = self._loss(self._statistics)

        grad_envelopes = self._envelope_stats.gradient(segment, means, grad_values).grad_envelopes()
        if self._smooths_join:
            cost, grad_join = join.step_cost(response.envelopes)
            loss += cost
            grad_envelopes += grad_join
        grad_power = band_power.adjoint(grad_values[band_power.NAME], self.samples)
        gradient = cochlea.adjoint(response, grad_envelopes, grad_power, self._map_function)
        if self._spectral:
            grad_welch = np.zeros_like(welch_spectra)
            for spectral_class in self._spectral:
                spectral_class.adjoint(welch_spectra, grad_values, grad_welch)
            gradient += welch.adjoint(spectra, self.samples, rate, grad_welch)
        spectra[:, 0] = 0
        # Levelling undoes any step along the spectra themselves.
        weighted = self._whitened.weighted_by_coverage(spectra)
        gradient -= np.vdot(spectra, gradient).real / np.vdot(spectra, weighted).real * weighted
        gradient *= self._gain
        return loss, self._parametrisation.adjoint(gradient)

    def precondition(self, vector: Array) -> Array:
        return self._parametrisation.precondition(vector)

    def review(self, iteration: int, stalled: bool) -> Verdict:
        if iteration % PRECONDITIONER_EVERY == 0:
            self._parametrisation.update_preconditioner(self._envelopes, self._gain)
        stage = self._schedule.stage
        verdict = self._schedule.review(self._statistics, iteration, stalled)
        if self._schedule.stage is not stage:
            self._cochlea.cache_clear()
        return verdict

    @property
    def stop_reason(self) -> StopReason:
        return self._schedule.stop_reason

    def fraction_done(self, iterations: int) -> float:
        return self._schedule.fraction_done(iterations)

    def waveform(self, variables: Array) -> Array:
        self._cochlea.cache_clear()
        spectra = self._parametrisation.spectrum(variables)
        if self._spectral:
            equalise(
                self.settings, spectra, self.samples, self._whitened, self._target, self._impose
            )
        self._whitened.normalise_level(spectra, self._offset)
        return np.asarray(fft.irfft(spectra.astype(np.complex128), self.samples, norm="forward"))
