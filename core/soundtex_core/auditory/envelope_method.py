"""Imposing the statistics on envelopes, and recombining those with the fine structure.

McDermott & Simoncelli adjust one envelope at a time and repeat. Kim & Smith adjust them all, once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics, ratio, squared_magnitude
from soundtex_core.auditory import schedule, targets
from soundtex_core.auditory.cochlea import cochlea
from soundtex_core.auditory.loss import Loss
from soundtex_core.auditory.modulation import Gradient, Stretch, modulation_banks
from soundtex_core.auditory.modulation_banks import design
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.ensemble import Ensemble
from soundtex_core.auditory.subbands import BandGroup
from soundtex_core.auditory.whitening import WhitenedSpectrum
from soundtex_core.synthesis.lbfgs import minimise

MAX_ITERATIONS, GOAL_DB = 60, 30.5
STEPS_FOR_ONE, STEPS_FOR_ALL = 5, 50
EQUALISING_ROUNDS = 2
PAIRED = ("env_corr", "mod_c1")
MIN_ENVELOPE = 0.02  # of its channel's mean


class EnvelopeMethod:
    def __init__(
        self, settings: Settings, target: Statistics, samples: int, impose: frozenset[str]
    ) -> None:
        self.settings, self.samples, self._impose = settings, samples, impose
        self._target, self._offset = targets.levelled(settings, target)
        self._ear = cochlea(settings, samples, schedule.STAGES[-1].resolution)
        self._banks = modulation_banks(settings, samples, np.float32)
        self._signal = WhitenedSpectrum(settings, samples, self._target, impose)
        self._ensemble = Ensemble(settings, impose)
        declared = band_power.declare(settings), *self._ensemble.declare()
        self._loss = Loss(settings, [s for s in declared if s.name in impose], self._target)

    def run(self, rng: np.random.Generator) -> tuple[Array, int]:
        """The waveform, and the iterations that it took."""
        if "residual" in self.settings.classes:
            spectra, iterations = self.one_pass(rng), 1
        else:
            spectra, iterations = self._iterated(rng)
        self._signal.levelled(spectra, self._offset)
        return fft.irfft(spectra.astype(np.complex128), self.samples, norm="forward"), iterations

    def one_pass(self, rng: np.random.Generator) -> Array:
        """Envelopes made from one noise, on the residual of another."""
        heard = [self._hear(self._signal.spectrum(self._signal.start(rng))) for _ in range(2)]
        (_, start, _), (carrier, own, _) = heard
        scale = start.mean(1, keepdims=True)

        def evaluate(variables: Array) -> tuple[float, Array]:
            loop = Stretch(variables.reshape(start.shape) * scale, self._banks)
            means = self._ensemble.means([loop])
            got = self._ensemble.values(means) | {band_power.NAME: self._target[band_power.NAME]}
            loss, on_values = self._loss(got)
            return loss, np.ravel(
                self._ensemble.gradient(loop, means, on_values).on_envelopes() * scale
            )

        found = minimise(evaluate, np.ravel(start / scale), STEPS_FOR_ALL).reshape(start.shape)
        return self._recombined(carrier, own, np.maximum(found, MIN_ENVELOPE) * scale)

    def _iterated(self, rng: np.random.Generator) -> tuple[Array, int]:
        """The spectra of whichever iteration came closest."""
        spectra = self._signal.spectrum(self._signal.start(rng))
        best = -np.inf, spectra
        for iteration in range(MAX_ITERATIONS + 1):
            levelled, envelopes, power = self._hear(spectra)
            got = self._ensemble.values(self._ensemble.means([Stretch(envelopes, self._banks)]))
            snr = self._loss.snr(got | {band_power.NAME: power})
            if (mean := np.minimum(list(snr.values()), GOAL_DB).mean()) > best[0]:
                best = mean, spectra
            if min(snr.values()) >= GOAL_DB or iteration == MAX_ITERATIONS:
                break
            spectra = self._recombined(levelled, envelopes, self._one_at_a_time(envelopes))
        return best[1], iteration

    def _hear(self, spectra: Array) -> tuple[Array, Array, Array]:
        """The spectra at the model's level, their envelopes and their band powers."""
        spectra = spectra.copy()
        self._signal.levelled(spectra, self._offset)
        response = self._ear.hear(spectra)
        power = band_power.variance(self.settings, response.power, self.samples, self._offset**2)
        return spectra, response.envelopes, power

    def _recombined(self, spectra: Array, old: Array, new: Array) -> Array:
        def gain(group: BandGroup, bands: Array) -> Array:
            own = old[group.channels], new[group.channels]
            return self._ear.transducer.gain(squared_magnitude(bands), *own)

        spectrum = self._ear.rescaled(spectra[0], gain)
        spectrum[[0, -1]] = 0
        spectrum *= np.sqrt(self._signal.equalising(np.abs(spectrum) ** 2, EQUALISING_ROUNDS))
        return spectrum[None]

    def _one_at_a_time(self, envelopes: Array) -> Array:
        """From the strongest channel outward. A pair is imposed as its second one is adjusted."""
        weights, count = self._loss.weights(), len(envelopes)
        alone = Ensemble(self.settings, [name for name in self._impose if name not in PAIRED])
        del weights[band_power.NAME]
        pairs = list(self._pairs(weights, Stretch(envelopes, self._banks)))
        strongest, adjusted = self._target[band_power.NAME].argmax(), envelopes.copy()

        def evaluate(row: Array) -> tuple[float, Array]:
            loop = Stretch(row[None], self._banks)
            means, loss, on_values = alone.means([loop]), 0.0, {}
            for name, got in alone.values(means).items():
                error = got - self._target[name][channel] if name in weights else 0 * got
                on_values[name] = 2 * weights[name][channel] * error if name in weights else error
                loss += float(np.vdot(on_values[name], error)) / 2
            gradient = alone.gradient(loop, means, on_values)
            loss += sum(pair.impose(channel, gradient) for pair in pairs)
            return loss, gradient.on_envelopes()[0]

        for channel in np.argsort(np.abs(np.arange(count) - strongest), kind="stable"):
            adjusted[channel] = np.maximum(minimise(evaluate, envelopes[channel], STEPS_FOR_ONE), 0)
            loop = Stretch(adjusted[channel, None], self._banks)
            for pair in pairs:
                pair.settle(channel, loop)
        return adjusted

    def _pairs(self, weights: Statistics, loop: Stretch) -> Iterator["_Pairs"]:
        if "env_corr" in weights:
            yield _Pairs.of(loop, None, weights["env_corr"], self._target["env_corr"])
        if "mod_c1" in weights:
            rates = (np.moveaxis(own["mod_c1"], -1, 0) for own in (weights, self._target))
            for band, own in enumerate(zip(*rates, strict=True), design(self.settings).c1_from):
                yield _Pairs.of(loop, band, *own)


@dataclass(frozen=True)
class _Pairs:
    """Correlations with the channels that are settled: of envelopes, or of one modulation band."""

    band: int | None
    weights: Array
    target: Array
    settled: Array  # (channels,)
    unit: Array  # (channels, samples): the settled ones' signals, each of length 1

    @classmethod
    def of(cls, loop: Stretch, band: int | None, weights: Array, target: Array) -> "_Pairs":
        empty = np.zeros_like(_signals(loop, band))
        return cls(band, weights + weights.T, target, np.zeros(len(empty), bool), empty)

    def settle(self, channel: int, loop: Stretch) -> None:
        signal = _signals(loop, self.band)[0]
        self.unit[channel], self.settled[channel] = ratio(signal, np.linalg.norm(signal)), True

    def impose(self, channel: int, gradient: Gradient) -> float:
        """Add to the gradient on one channel's loop, and return the loss."""
        signal = np.ascontiguousarray(_signals(gradient.loop, self.band)[0])
        length = float(np.sqrt(signal @ signal)) + 1e-20
        got = self.unit @ signal / length
        error = got - self.target[channel]
        on_got = 2 * self.weights[channel] * self.settled * error
        on_signal = on_got.astype(np.float32) @ self.unit - float(on_got @ got / length) * signal
        where = gradient.deviation if self.band is None else gradient.octaves[self.band].real
        where += on_signal / length
        return float(on_got @ error) / 2


def _signals(loop: Stretch, band: int | None) -> Array:
    return loop.deviation if band is None else loop.octaves[band].real
