"""Imposing the statistics on envelopes, and recombining those with the fine structure.

McDermott & Simoncelli adjust one envelope at a time and repeat. Kim & Smith adjust them all, once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics, ratio, squared_magnitude
from soundtex_core.auditory.cochlea import cochlea_for
from soundtex_core.auditory.modulation import EnvelopeGradient, EnvelopeSegment, modulation_banks
from soundtex_core.auditory.modulation_banks import bank_design
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.envelope_statistics import EnvelopeStatistics
from soundtex_core.auditory.subbands import BandGroup
from soundtex_core.auditory.synthesis import targets
from soundtex_core.auditory.synthesis.loss import Loss
from soundtex_core.auditory.synthesis.schedule import STAGES
from soundtex_core.auditory.synthesis.variables import WhitenedSpectrum
from soundtex_core.model import Progress, SynthesisResult
from soundtex_core.synthesis.lbfgs import minimise

MAX_ITERATIONS, GOAL_DB = 60, 30.5
STEPS_FOR_ONE, STEPS_FOR_ALL = 5, 50
EQUALISING_ROUNDS = 2
PAIRED = ("env_corr", "mod_c1")
MIN_ENVELOPE = 0.02  # of its channel's mean


class EnvelopeMethod:
    """One synthesis by `--method envelope`."""

    def __init__(
        self, settings: Settings, target: Statistics, samples: int, impose: frozenset[str]
    ) -> None:
        self.settings, self.samples, self._impose = settings, samples, impose
        self._target, self._offset = targets.normalise_level(settings, target)
        self._cochlea = cochlea_for(settings, samples, STAGES[-1].resolution)
        self._banks = modulation_banks(settings, samples, np.float32)
        self._whitened = WhitenedSpectrum(settings, samples, self._target, impose)
        self._envelope_stats = EnvelopeStatistics(settings, impose)
        declared = band_power.declare(settings), *self._envelope_stats.declare()
        self._loss = Loss(settings, [s for s in declared if s.name in impose], self._target)

    def run(self, rng: np.random.Generator, progress: Progress) -> SynthesisResult:
        """Kim & Smith's one pass if the model has a residual, or else the iterated method."""
        if "residual" in self.settings.classes:
            spectra, iterations, matched = self.one_pass(rng), 1, False
        else:
            spectra, iterations, matched = self._iterated(rng, progress)
        self._whitened.normalise_level(spectra, self._offset)
        waveform = fft.irfft(spectra.astype(np.complex128), self.samples, norm="forward")
        return SynthesisResult(waveform, iterations, "matched" if matched else "limit")

    def one_pass(self, rng: np.random.Generator) -> Array:
        """Envelopes made from one noise, on the residual of another."""
        noises = [
            self._analyse(self._whitened.spectrum(self._whitened.start(rng))) for _ in range(2)
        ]
        (_, start, _), (carrier, carrier_envelopes, _) = noises
        scale = start.mean(1, keepdims=True)

        def evaluate(variables: Array) -> tuple[float, Array]:
            segment = EnvelopeSegment(variables.reshape(start.shape) * scale, self._banks)
            means = self._envelope_stats.means([segment])
            got = self._envelope_stats.values(means) | {
                band_power.NAME: self._target[band_power.NAME]
            }
            loss, grad_values = self._loss(got)
            return loss, np.ravel(
                self._envelope_stats.gradient(segment, means, grad_values).grad_envelopes() * scale
            )

        found = minimise(evaluate, np.ravel(start / scale), STEPS_FOR_ALL).reshape(start.shape)
        return self._recombined(carrier, carrier_envelopes, np.maximum(found, MIN_ENVELOPE) * scale)

    def _iterated(self, rng: np.random.Generator, progress: Progress) -> tuple[Array, int, bool]:
        """The closest iteration's spectra, the iterations run, and whether the goal was met."""
        spectra = self._whitened.spectrum(self._whitened.start(rng))
        best = -np.inf, spectra
        for iteration in range(MAX_ITERATIONS + 1):
            levelled, envelopes, power = self._analyse(spectra)
            got = self._envelope_stats.values(
                self._envelope_stats.means([EnvelopeSegment(envelopes, self._banks)])
            )
            snr = self._loss.snr(got | {band_power.NAME: power})
            if (mean := np.minimum(list(snr.values()), GOAL_DB).mean()) > best[0]:
                best = mean, spectra
            if (matched := min(snr.values()) >= GOAL_DB) or iteration == MAX_ITERATIONS:
                break
            spectra = self._recombined(levelled, envelopes, self._one_at_a_time(envelopes))
            progress((iteration + 1) / MAX_ITERATIONS)
        return best[1], iteration, matched

    def _analyse(self, spectra: Array) -> tuple[Array, Array, Array]:
        """The spectra at the model's level, their envelopes and their band powers."""
        spectra = spectra.copy()
        self._whitened.normalise_level(spectra, self._offset)
        response = self._cochlea.forward(spectra)
        power = band_power.variance(self.settings, response.power, self.samples, self._offset**2)
        return spectra, response.envelopes, power

    def _recombined(self, spectra: Array, old: Array, new: Array) -> Array:
        def gain(group: BandGroup, bands: Array) -> Array:
            before, after = old[group.channels], new[group.channels]
            return self._cochlea.envelope_detector.gain(squared_magnitude(bands), before, after)

        spectrum = self._cochlea.rescaled(spectra[0], gain)
        spectrum[[0, -1]] = 0
        spectrum *= np.sqrt(
            self._whitened.equalising_gains(np.abs(spectrum) ** 2, EQUALISING_ROUNDS)
        )
        return spectrum[None]

    def _one_at_a_time(self, envelopes: Array) -> Array:
        """From the strongest channel outward. A pair is imposed as its second one is adjusted."""
        weights, count = self._loss.weights(), len(envelopes)
        per_channel = EnvelopeStatistics(
            self.settings, [name for name in self._impose if name not in PAIRED]
        )
        del weights[band_power.NAME]
        pairs = list(self._pairs(weights, EnvelopeSegment(envelopes, self._banks)))
        strongest, adjusted = self._target[band_power.NAME].argmax(), envelopes.copy()

        def evaluate(row: Array) -> tuple[float, Array]:
            segment = EnvelopeSegment(row[None], self._banks)
            means, loss, grad_values = per_channel.means([segment]), 0.0, {}
            for name, got in per_channel.values(means).items():
                error = got - self._target[name][channel] if name in weights else 0 * got
                grad_values[name] = 2 * weights[name][channel] * error if name in weights else error
                loss += float(np.vdot(grad_values[name], error)) / 2
            gradient = per_channel.gradient(segment, means, grad_values)
            loss += sum(pair.impose(channel, gradient) for pair in pairs)
            return loss, gradient.grad_envelopes()[0]

        for channel in np.argsort(np.abs(np.arange(count) - strongest), kind="stable"):
            adjusted[channel] = np.maximum(minimise(evaluate, envelopes[channel], STEPS_FOR_ONE), 0)
            segment = EnvelopeSegment(adjusted[channel, None], self._banks)
            for pair in pairs:
                pair.settle(channel, segment)
        return adjusted

    def _pairs(
        self, weights: Statistics, segment: EnvelopeSegment
    ) -> Iterator["_SettledCorrelations"]:
        if "env_corr" in weights:
            yield _SettledCorrelations.of(
                segment, None, weights["env_corr"], self._target["env_corr"]
            )
        if "mod_c1" in weights:
            first = bank_design(self.settings).c1_from
            for rate in range(weights["mod_c1"].shape[-1]):
                matrices = weights["mod_c1"][..., rate], self._target["mod_c1"][..., rate]
                yield _SettledCorrelations.of(segment, first + rate, *matrices)


@dataclass(frozen=True)
class _SettledCorrelations:
    """Correlations with the channels that are settled: of envelopes, or of one modulation band."""

    band: int | None
    weights: Array
    target: Array
    settled: Array  # (channels,)
    unit: Array  # (channels, samples): the settled ones' signals, each of length 1

    @classmethod
    def of(
        cls, segment: EnvelopeSegment, band: int | None, weights: Array, target: Array
    ) -> "_SettledCorrelations":
        empty = np.zeros_like(_signals(segment, band))
        return cls(band, weights + weights.T, target, np.zeros(len(empty), bool), empty)

    def settle(self, channel: int, segment: EnvelopeSegment) -> None:
        signal = _signals(segment, self.band)[0]
        self.unit[channel], self.settled[channel] = ratio(signal, np.linalg.norm(signal)), True

    def impose(self, channel: int, gradient: EnvelopeGradient) -> float:
        """Add to the gradient on one channel's loop, and return the loss."""
        signal = np.ascontiguousarray(_signals(gradient.segment, self.band)[0])
        length = float(np.sqrt(signal @ signal)) + 1e-20
        got = self.unit @ signal / length
        error = got - self.target[channel]
        grad_got = 2 * self.weights[channel] * self.settled * error
        grad_signal = (
            grad_got.astype(np.float32) @ self.unit - float(grad_got @ got / length) * signal
        )
        grad_signals = gradient.deviation if self.band is None else gradient.octaves[self.band].real
        grad_signals += grad_signal / length
        return float(grad_got @ error) / 2


def _signals(segment: EnvelopeSegment, band: int | None) -> Array:
    return segment.deviation if band is None else segment.octaves[band].real
