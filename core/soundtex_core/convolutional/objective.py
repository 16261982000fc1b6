"""Synthesis with the convolutional model, posed for the optimiser.

A map is the time-frequency input of a network, one for each STFT window size.
The synthesis is a loop, and the original counts only where the filters fit inside it. So neither
has a border, and the ends of a synthesis have nothing to copy.
"""

from collections.abc import Collection, Mapping
from itertools import islice

import numpy as np
from scipy import fft, ndimage

from soundtex_core.arrays import Array, MapFunction, ratio
from soundtex_core.convolutional.amplitudes import Amplitudes
from soundtex_core.convolutional.architecture import first_layers
from soundtex_core.convolutional.momentum import Momentum
from soundtex_core.convolutional.network import Network
from soundtex_core.convolutional.representation import WHITENED_DOWN_TO, Representation
from soundtex_core.convolutional.settings import Settings
from soundtex_core.model import StopReason, Verdict

POWER_FLOOR = 1e-3  # of the mean power; the preconditioner lengthens steps no more below it
START_NOISE = 1e-3  # of a given start's RMS
FLATTENING_EXPONENT = 0.25  # how much of the spectrum's range the preconditioner undoes
LOG_STEP_EXPONENT = 1.5  # 2 would undo the logarithm's slope, and does a little worse
MEAN_DAMPING = 0.96  # the share of a step's change to each frequency's mean level that is dropped
SMOOTH_BOOST, SMOOTH_CELLS = 10, 1.5  # the gain on a step's smooth part, and the Gaussian's width
REAL_BINS = [0, 1, 2, -3, -2, -1]  # within the window's main lobe of 0 Hz and of half the rate
# The share of the iterations in which impacts form. `Amplitudes` would make pops out of noise.
AMPLITUDES_FROM = 0.5
LEVEL_OCTAVES, LEVEL_HALVINGS = 10, 15  # how far and how finely `Loss.levelled` searches
# For `Loss.least_errors`: its longest step, and a gain in the squared loss too small for one.
GAIN_TRIALS, GAIN_STEP, GAIN_TOLERANCE = 8, 0.2, 0.01


class Loss:
    """The distance of a loop from an original, over every network.

    `borrowed` has another recording for each statistic that is not to be the original's.
    """

    def __init__(
        self,
        settings: Settings,
        original: Array,
        samples: int,
        impose: Collection[str],
        map_function: MapFunction,
        borrowed: Mapping[str, Array] | None = None,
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
        self._original_maps = {size: self._map_of(original, size) for size in settings.windows}
        layers = [
            first
            for first in first_layers(settings)
            if self._frequency_as_depth
            or any(name in impose for layer in first.chain() for name in layer.grams)
        ]
        self.networks = []
        for first in sorted(layers, key=lambda layer: -np.prod(layer.reach)):  # slowest first
            other = (borrowed or {}).get(next(iter(first.grams)))
            size, frames = first.window, -(-samples // self.frames[first.window].hop)
            wanted = self._original_maps[size] if other is None else self._map_of(other, size)
            self.networks.append(Network(first, wanted, frames, impose))

    def _map_of(self, recording: Array, size: int) -> Array:
        representation = self.representations[size]
        spectra = representation.frames(len(recording), False).transform(recording)
        return self._shaped(representation.map_of(spectra))

    def _shaped(self, input_map: Array) -> Array:
        return (
            input_map.reshape(1, -1, input_map.shape[2]) if self._frequency_as_depth else input_map
        )

    def levelled(self, waveform: Array, exponent: int) -> Array:
        """Scale a loop so that the mean of |map| to this `exponent` is the original's.

        An equal RMS would be too loud for a steadier sound than the original: a few loud cells
        decide the RMS, and the map compresses those.
        """
        size, representation = next(iter(self.representations.items()))
        wanted = np.mean(np.abs(self._original_maps[size]) ** exponent)
        waveform = waveform / np.sqrt(np.mean(waveform**2))
        spectra, octaves = self.frames[size].transform(waveform), 0.0
        for halving in range(1, LEVEL_HALVINGS + 1):
            got = np.mean(np.abs(representation.map_of(spectra * 2**octaves)) ** exponent)
            octaves += (-LEVEL_OCTAVES if got > wanted else LEVEL_OCTAVES) / 2**halving
        return np.asarray(waveform * 2**octaves)

    def least_errors(self, waveform: Array) -> dict[str, float]:
        """Each statistic's error, at the level where the loss is least. A loop comes at any level.

        Half the squared loss is nearly a parabola in the gain's logarithm, so the secant method
        finds where its slope is 0.
        """
        waveform, log_gain = self.levelled(waveform, 2), 0.0  # a Gram goes with the square
        least, before = (np.inf, self.errors), None
        for _ in range(GAIN_TRIALS):
            scaled = waveform * float(np.exp(log_gain))
            loss, gradient = self.of_waveform(scaled)
            least = (loss, self.errors) if loss < least[0] else least
            slope = loss * float(gradient @ scaled)
            curvature = (slope - before[1]) / (log_gain - before[0]) if before else 0.0
            step = -slope / curvature if curvature > 0 else -np.sign(slope) * GAIN_STEP / 4
            if not slope or (curvature > 0 and -slope * step < GAIN_TOLERANCE * loss**2):
                break
            before = log_gain, slope
            log_gain += float(np.clip(step, -GAIN_STEP, GAIN_STEP))
        return least[1]

    def of_maps(
        self, maps: dict[int, Array], only: int | None = None
    ) -> tuple[float, dict[int, Array]]:
        """The loss, of all networks or `only` one, and its gradient with respect to each map."""
        networks = self.networks if only is None else [self.networks[only]]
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

    def of_waveform(self, waveform: Array, only: int | None = None) -> tuple[float, Array]:
        """The loss, and its gradient with respect to the samples."""
        spectra = {size: frames.transform(waveform) for size, frames in self.frames.items()}
        maps = {
            size: representation.map_of(spectra[size])
            for size, representation in self.representations.items()
        }
        loss, grad_maps = self.of_maps(maps, only)
        gradients = [
            self.frames[size].adjoint(
                representation.adjoint(spectra[size], maps[size], grad_maps[size])
            )
            for size, representation in self.representations.items()
        ]
        return loss, np.sum(gradients, 0)


class OnWaveform:
    """An `Objective` whose variables are samples.

    Their level is free. Held at the original's RMS, noise could not quieten its background until
    it had grown the loud events that carry a sparse sound's power, and it would do neither.
    """

    def __init__(
        self,
        settings: Settings,
        original: Array,
        samples: int,
        impose: Collection[str],
        map_function: MapFunction,
        borrowed: Mapping[str, Array] | None = None,
    ) -> None:
        self.max_iterations, self._samples = settings.iterations, samples
        self.stop_reason: StopReason = "limit"
        self.loss = Loss(settings, original, samples, impose, map_function, borrowed)
        size = sorted(settings.windows)[len(settings.windows) // 2]
        representation, self._frames = self.loss.representations[size], self.loss.frames[size]
        self._representation, self._steps = representation, None
        self._latest = np.zeros(samples, np.float32)  # the variables that were last evaluated
        magnitudes = np.abs(representation.frames(len(original), False).transform(original))
        hz = fft.rfftfreq(samples), fft.rfftfreq(size)
        if settings.representation != "ri":  # the spectrum that has the mean of the logarithm
            power = np.expm1(np.log1p(representation.gain * magnitudes).mean(1)) ** 2
        else:
            power = np.mean(magnitudes**2, 1) / np.mean(magnitudes**2)
            # A Gram is a product, so a quiet frequency's moves little for each step of its samples,
            # unless it is whitened: the networks then see every frequency at one level.
            flattening = (power + POWER_FLOOR) ** -FLATTENING_EXPONENT
            steps = power + WHITENED_DOWN_TO if settings.whitened else flattening
            self._steps = np.interp(*hz, steps).astype(np.float32)
        self._power = np.interp(*hz, power)

        self.warm_up: Momentum | None = None
        if settings.representation == "ri" and not settings.whitened:
            # The norm of a sound with the original's map, if the tanh were a straight line.
            gain = float(representation.gain)
            rms = np.sqrt(np.mean(np.tanh(gain * magnitudes) ** 2) / np.mean(magnitudes**2)) / gain
            networks, norm = len(self.loss.networks), float(rms * np.sqrt(samples))
            self.warm_up = Momentum(
                self._gradient_of_one, networks, settings.iterations, power, norm
            )

        self._amplitudes, self._holds_amplitudes = None, False
        all_imposed = all(
            name in impose
            for first in first_layers(settings)
            for layer in first.chain()
            for name in layer.grams
        )
        if settings.whitened and all_imposed and not borrowed:
            gains = np.ravel(representation.gain)
            self._amplitudes = Amplitudes(original, samples, gains, settings.sample_rate)

    def start(self, rng: np.random.Generator) -> Array:
        """Noise with the original's spectrum and level, as the networks see them."""
        white = fft.rfft(rng.standard_normal(self._samples))
        noise = fft.irfft(white * np.sqrt(self._power), self._samples)
        return self.loss.levelled(noise, 1).astype(np.float32)

    def start_from(self, sound: Array, rng: np.random.Generator) -> Array:
        """A given loop, at the original's level. Faint noise gives its silences a gradient."""
        self.warm_up = None  # its long steps would leave nothing of the loop
        mono = sound.mean(0)
        noise = START_NOISE * np.sqrt(np.mean(mono**2)) * rng.standard_normal(self._samples)
        return self.loss.levelled(mono + noise, 1).astype(np.float32)

    def evaluate(self, variables: Array) -> tuple[float, Array]:
        self._latest = variables
        loss, gradient = self.loss.of_waveform(variables)
        if self._amplitudes and self._holds_amplitudes:
            penalty, grad_penalty = self._amplitudes(variables)
            return loss + penalty, gradient + grad_penalty
        return loss, gradient

    def _gradient_of_one(self, variables: Array, network: int) -> Array:
        return self.loss.of_waveform(variables, network)[1]

    def precondition(self, vector: Array) -> Array:
        if self._steps is None:
            return self._precondition_logarithm(vector)
        return np.asarray(fft.irfft(fft.rfft(vector) * self._steps, self._samples))

    def _precondition_logarithm(self, vector: Array) -> Array:
        """Scale a step as one of the log spectrogram, at the variables that were last evaluated.

        A loud cell needs a longer step to move its logarithm. The loss curves sharply along each
        frequency's mean level, and little along smooth patterns such as chirps, so the first is
        damped and the second boosted. A real bin keeps crossing 0, where its logarithm is steep,
        so it gets no longer steps. The whole is symmetric and positive definite.
        """
        spectra = self._frames.transform(self._latest)
        magnitudes = np.abs(spectra)
        phases = np.where(magnitudes > 0, ratio(spectra, magnitudes), 1)
        scales = self._representation.step_scales(magnitudes, LOG_STEP_EXPONENT)
        scales[REAL_BINS] = 1
        step = self._frames.transform(vector) * scales * phases.conj()
        mean = step.real.mean(1, keepdims=True)
        varying = step.real - mean
        smooth = ndimage.gaussian_filter(varying, SMOOTH_CELLS, mode=("constant", "wrap"))
        step.real = varying + SMOOTH_BOOST * smooth + (1 - MEAN_DAMPING) * mean
        return self._frames.adjoint(step * scales * phases)

    def review(self, iteration: int, stalled: bool) -> Verdict:
        is_time = iteration >= AMPLITUDES_FROM * self.max_iterations
        if self._amplitudes and is_time and not self._holds_amplitudes:
            self._holds_amplitudes = True
            return Verdict.LOSS_CHANGED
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
        return self._variables(super().start(rng))

    def start_from(self, sound: Array, rng: np.random.Generator) -> Array:
        return self._variables(super().start_from(sound, rng))

    def _variables(self, waveform: Array) -> Array:
        ((size, representation),) = self.loss.representations.items()
        return np.ravel(representation.map_of(self.loss.frames[size].transform(waveform)) ** 0.5)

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
