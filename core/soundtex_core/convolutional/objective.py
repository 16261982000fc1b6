"""Synthesis with the convolutional model, posed for the optimiser.

The synthesis is a loop, and the original counts only where the filters fit inside it. So neither
has a border, and the ends of a synthesis have nothing to copy.
"""

from collections.abc import Collection
from itertools import islice

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, MapFunction
from soundtex_core.convolutional.architecture import first_layers
from soundtex_core.convolutional.network import Network
from soundtex_core.convolutional.representation import WHITENED_DOWN_TO, Representation
from soundtex_core.convolutional.settings import Settings
from soundtex_core.model import StopReason, Verdict

QUIETEST = 1e-3  # of the mean power; the preconditioner lengthens steps no more below it
EVENING = 0.25  # how much of the spectrum's range the preconditioner makes up for
LOG_STEPS = 1.5  # 2 would undo the logarithm's slope, and does worse on rumble


class Loss:
    """Of a loop's maps, one for each window."""

    def __init__(
        self,
        settings: Settings,
        original: Array,
        samples: int,
        impose: Collection[str],
        map_function: MapFunction,
    ) -> None:
        self._flat, self._map_function, self.errors = (
            settings.frequency_as_depth,
            map_function,
            dict[str, float](),
        )
        self.views = {
            size: Representation.of(settings, size, original) for size in settings.windows
        }
        self.frames = {size: view.frames(samples, True) for size, view in self.views.items()}
        maps = {
            size: self._shaped(view.map_of(view.frames(len(original), False).transform(original)))
            for size, view in self.views.items()
        }
        layers = [
            first
            for first in first_layers(settings)
            if self._flat or any(name in impose for own in first.chain() for name in own.grams)
        ]
        self._networks = [
            Network(own, maps[own.window], -(-samples // self.frames[own.window].hop), impose)
            for own in sorted(layers, key=lambda layer: -np.prod(layer.reach))  # the slowest first
        ]

    def _shaped(self, own: Array) -> Array:
        return own.reshape(1, -1, own.shape[2]) if self._flat else own

    def of_maps(self, maps: dict[int, Array]) -> tuple[float, dict[int, Array]]:
        inputs = [self._shaped(maps[network.layer.window]) for network in self._networks]
        extended = [
            network.prepare(own) for network, own in zip(self._networks, inputs, strict=True)
        ]
        pairs = list(zip(self._networks, extended, strict=True))
        tasks = [(network, own, i) for network, own in pairs for i in range(len(network.blocks))]
        blocks = iter(self._map_function(Network.block, *zip(*tasks, strict=True)))
        loss, gradients = 0.0, {size: np.zeros_like(own) for size, own in maps.items()}
        for (network, own), plain in zip(pairs, inputs, strict=True):
            outcome = network.finish(plain, own, islice(blocks, len(network.blocks)))
            gradient = gradients[network.layer.window]
            gradient += outcome.gradient.reshape(gradient.shape)
            loss, self.errors = loss + outcome.loss, self.errors | outcome.errors
        return loss, gradients

    def of_waveform(self, waveform: Array) -> tuple[float, Array]:
        spectra = {size: frames.transform(waveform) for size, frames in self.frames.items()}
        maps = {size: view.map_of(spectra[size]) for size, view in self.views.items()}
        loss, grad_maps = self.of_maps(maps)
        gradients = [
            self.frames[size].adjoint(view.adjoint(spectra[size], maps[size], grad_maps[size]))
            for size, view in self.views.items()
        ]
        return loss, np.sum(gradients, 0)


class OnWaveform:
    """The variables are samples, at any level."""

    def __init__(
        self,
        settings: Settings,
        original: Array,
        samples: int,
        impose: Collection[str],
        map_function: MapFunction,
    ) -> None:
        self.max_iterations, self._samples = settings.iterations, samples
        self.stop_reason: StopReason = "limit"
        self.loss = Loss(settings, original, samples, impose, map_function)
        view = self.loss.views[max(settings.windows)]
        magnitudes = np.abs(view.frames(len(original), False).transform(original))
        power = np.mean(magnitudes**2, 1) / np.mean(magnitudes**2)
        if settings.whitened:  # the networks see every frequency at one level
            steps = power + WHITENED_DOWN_TO
        elif settings.representation == "ri":
            # A Gram is a product, so a quiet frequency's moves little for each step of its samples.
            steps = (power + QUIETEST) ** -EVENING
        else:  # a logarithm moves little at a loud frequency
            steps = (1 + view.gain * magnitudes.mean(1)) ** LOG_STEPS
        hz = fft.rfftfreq(samples), fft.rfftfreq(view.size)
        self._power, self._steps = np.interp(*hz, power), np.interp(*hz, steps).astype(np.float32)

    def start(self, rng: np.random.Generator) -> Array:
        """Noise with the original's mean spectrum."""
        white = fft.rfft(rng.standard_normal(self._samples))
        noise = fft.irfft(white * np.sqrt(self._power), self._samples)
        return np.asarray(noise / np.sqrt(np.mean(noise**2)), np.float32)

    def evaluate(self, variables: Array) -> tuple[float, Array]:
        rms = float(np.sqrt(variables @ variables / len(variables)))
        levelled = variables / rms
        loss, gradient = self.loss.of_waveform(levelled)
        return loss, (gradient - levelled * float(gradient @ levelled / len(levelled))) / rms

    def precondition(self, vector: Array) -> Array:
        return np.asarray(fft.irfft(fft.rfft(vector) * self._steps, self._samples))

    def review(self, iteration: int, stalled: bool) -> Verdict:
        self.stop_reason = "plateau" if stalled else "limit"
        return Verdict.DONE if stalled else Verdict.CONTINUE

    def fraction_done(self, iterations: int) -> float:
        return iterations / self.max_iterations

    def waveform(self, variables: Array) -> Array:
        return variables.astype(np.float64)[None]


class OnSpectrogram(OnWaveform):
    """The variables are the roots of the one map. Griffin-Lim then finds a waveform for it.

    Left to itself the map goes negative in quiet places, where no magnitude can follow it.
    """

    def start(self, rng: np.random.Generator) -> Array:
        ((size, view),) = self.loss.views.items()
        return np.ravel(view.map_of(self.loss.frames[size].transform(super().start(rng))) ** 0.5)

    def evaluate(self, variables: Array) -> tuple[float, Array]:
        ((size, view),) = self.loss.views.items()
        loss, gradients = self.loss.of_maps({size: variables.reshape(*view.shape, -1) ** 2})
        return loss, 2 * variables * gradients[size].ravel()

    def precondition(self, vector: Array) -> Array:
        return vector

    def waveform(self, variables: Array) -> Array:
        ((size, view),) = self.loss.views.items()
        magnitudes = view.magnitudes_of(variables.reshape(*view.shape, -1) ** 2)
        rng = np.random.default_rng(variables[:64].view(np.uint32))  # so each seed has its own
        return self.loss.frames[size].griffin_lim(magnitudes, rng).astype(np.float64)[None]
