"""Synthesis with the convolutional model, posed for the optimiser.

A map is the time-frequency input of a network, one for each STFT window size.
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

POWER_FLOOR = 1e-3  # of the mean power; the preconditioner lengthens steps no more below it
FLATTENING_EXPONENT = 0.25  # how much of the spectrum's range the preconditioner undoes
LOG_STEP_EXPONENT = 1.5  # 2 would undo the logarithm's slope, and does worse on rumble


class Loss:
    """The distance of a loop from an original, over every network."""

    def __init__(
        self,
        settings: Settings,
        original: Array,
        samples: int,
        impose: Collection[str],
        map_function: MapFunction,
    ) -> None:
        self._frequency_as_depth, self._map_function = settings.frequency_as_depth, map_function
        self.errors: dict[str, float] = {}  # each statistic's relative error, when last evaluated
        self.representations = {
            size: Representation.of(settings, size, original) for size in settings.windows
        }
        self.frames = {
            size: representation.frames(samples, True)
            for size, representation in self.representations.items()
        }
        maps = {
            size: self._shaped(
                representation.map_of(
                    representation.frames(len(original), False).transform(original)
                )
            )
            for size, representation in self.representations.items()
        }
        layers = [
            first
            for first in first_layers(settings)
            if self._frequency_as_depth
            or any(name in impose for layer in first.chain() for name in layer.grams)
        ]
        self._networks = [
            Network(first, maps[first.window], -(-samples // self.frames[first.window].hop), impose)
            for first in sorted(layers, key=lambda layer: -np.prod(layer.reach))  # slowest first
        ]

    def _shaped(self, input_map: Array) -> Array:
        return (
            input_map.reshape(1, -1, input_map.shape[2]) if self._frequency_as_depth else input_map
        )

    def of_maps(self, maps: dict[int, Array]) -> tuple[float, dict[int, Array]]:
        """The loss, and its gradient with respect to the map of each window size."""
        networks = self._networks
        inputs = [self._shaped(maps[network.layer.window]) for network in networks]
        extended = list(map(Network.prepare, networks, inputs))
        pairs = list(zip(networks, extended, strict=True))
        tasks = [(*pair, index) for pair in pairs for index in range(len(pair[0].blocks))]
        blocks = iter(self._map_function(Network.block, *zip(*tasks, strict=True)))
        loss, gradients = 0.0, {size: np.zeros_like(maps[size]) for size in maps}
        for (network, padded), plain in zip(pairs, inputs, strict=True):
            result = network.finish(plain, padded, islice(blocks, len(network.blocks)))
            gradient = gradients[network.layer.window]
            gradient += result.gradient.reshape(gradient.shape)
            loss, self.errors = loss + result.loss, self.errors | result.errors
        return loss, gradients

    def of_waveform(self, waveform: Array) -> tuple[float, Array]:
        """The loss, and its gradient with respect to the samples."""
        spectra = {size: frames.transform(waveform) for size, frames in self.frames.items()}
        maps = {
            size: representation.map_of(spectra[size])
            for size, representation in self.representations.items()
        }
        loss, grad_maps = self.of_maps(maps)
        gradients = [
            self.frames[size].adjoint(
                representation.adjoint(spectra[size], maps[size], grad_maps[size])
            )
            for size, representation in self.representations.items()
        ]
        return loss, np.sum(gradients, 0)


class OnWaveform:
    """An `Objective` whose variables are samples, at any level."""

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
        representation = self.loss.representations[max(settings.windows)]
        magnitudes = np.abs(representation.frames(len(original), False).transform(original))
        power = np.mean(magnitudes**2, 1) / np.mean(magnitudes**2)
        if settings.whitened:  # the networks see every frequency at one level
            steps = power + WHITENED_DOWN_TO
        elif settings.representation == "ri":
            # A Gram is a product, so a quiet frequency's moves little for each step of its samples.
            steps = (power + POWER_FLOOR) ** -FLATTENING_EXPONENT
        else:  # a logarithm moves little at a loud frequency
            steps = (1 + representation.gain * magnitudes.mean(1)) ** LOG_STEP_EXPONENT
        hz = fft.rfftfreq(samples), fft.rfftfreq(representation.size)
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
    """The variables are the square roots of the one map. Griffin-Lim then finds a waveform for it.

    Left to itself the map goes negative in quiet places, where no magnitude can follow it.
    """

    def start(self, rng: np.random.Generator) -> Array:
        ((size, representation),) = self.loss.representations.items()
        return np.ravel(
            representation.map_of(self.loss.frames[size].transform(super().start(rng))) ** 0.5
        )

    def evaluate(self, variables: Array) -> tuple[float, Array]:
        ((size, representation),) = self.loss.representations.items()
        loss, gradients = self.loss.of_maps(
            {size: variables.reshape(*representation.shape, -1) ** 2}
        )
        return loss, 2 * variables * gradients[size].ravel()

    def precondition(self, vector: Array) -> Array:
        return vector

    def waveform(self, variables: Array) -> Array:
        ((size, representation),) = self.loss.representations.items()
        magnitudes = representation.magnitudes_of(variables.reshape(*representation.shape, -1) ** 2)
        rng = np.random.default_rng(variables[:64].view(np.uint32))  # so each seed has its own
        return self.loss.frames[size].griffin_lim(magnitudes, rng).astype(np.float64)[None]
