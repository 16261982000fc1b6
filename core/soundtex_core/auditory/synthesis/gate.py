"""Gates: gains that vary with time, and whose logarithms join a synthesis's variables.

A few bursts in silence span 100 dB or more. Steps that add to the spectrum never open such a gap;
steps that multiply soon do. What a gate multiplies is called its carrier.

A gate must not give a sound structure that was not imposed. So distant channels' gates move
together only if their correlations are imposed, and prefer slow rates only if the modulation
spectrum is.
"""

from collections.abc import Collection
from math import gamma

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.filters import bin_multiplicity
from soundtex_core.auditory.masks import strong_channels
from soundtex_core.auditory.modulation_banks import bank_design
from soundtex_core.auditory.settings import FRAME_RATE, Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.subbands import sum_into_spectra
from soundtex_core.auditory.synthesis.variables import WhitenedSpectrum
from soundtex_core.signals.transforms import irfft, rfft

SPARSE = 0.05  # an envelope's variance over its squared mean; noise has 0.025, compressed by 0.3
SPARSE_DEPTH = 0.5  # about the same, as a `log_gain_deviation`
COMODULATED = 0.2  # the correlation of channels that are a sixth of the bank apart
TOP_HZ, SLOW_KNEE_HZ, FAST_KNEE_HZ = 150, 4.0, 40.0  # a gate's spectrum falls above its knee
MIN_LOG_GAIN = -25.0
MIN_GATE, MIN_LEVEL, LEVEL_POWER = 1e-5, 0.1, 1.5  # for the preconditioner

STRIDE = 0.02  # of a shared gate's slowest terms in a sound of 1 s
SHARED_KNEE_HZ = 10.0  # in place of `SLOW_KNEE_HZ`
MIN_SCALE = 0.01

KNEE_PER_WIDTH = 0.15  # a narrow channel's filter would smooth a faster gate away
START_DEPTH, MAX_DEPTH = 0.8, 3.0  # the start's share of the `log_gain_deviation`, and its limit
REACH_PER_VARIANCE, MAX_REACH, OWN_SHARE = 0.3, 2.0, 0.3  # see `_neighbour_mixing`
DEEP, SEPARATE = 1.5, 0.5  # a `log_gain_deviation` and a correlation; see `_has_separate_silences`
OWN_VARIANCE = 0.1  # the share of a gate that follows no other, where correlations are imposed
LEAKAGE, LEVEL_HZ = 0.15, 20  # of a gate into each neighbour; the smoothing of an envelope's level


def with_gates(
    settings: Settings,
    samples: int,
    target: Statistics,
    impose: Collection[str],
    carrier: WhitenedSpectrum,
) -> "WhitenedSpectrum | SharedGate | ChannelGates":
    """Return the carrier under the gates that the target needs, if any."""
    strong, depth = strong_channels(target), log_gain_deviation(settings, target, impose)
    if "env_var" in impose:
        variance = np.median(target["env_var"][strong]) ** (1 / settings.rules.env_var_exponent)
        sparse = variance > SPARSE * (settings.compression / 0.3) ** 2
    else:
        sparse = np.median(depth[strong]) > SPARSE_DEPTH
    slow = "mod_power" in impose and bank_design(settings).power.centres_hz[0] < FAST_KNEE_HZ
    if not sparse and not (slow and _is_comodulated(settings, target, impose)):
        return carrier
    if "env_corr" not in impose:
        mixing = _neighbour_mixing(settings, depth[strong])
    elif sparse and _has_separate_silences(settings, target, depth):
        mixing = _correlated_mixing(_imposed_correlations(settings, target))
    else:
        return SharedGate(settings, samples, carrier, SHARED_KNEE_HZ if slow else FAST_KNEE_HZ)
    widths_hz = carrier.widths[:, None] * settings.sample_rate / samples
    knee_hz = SLOW_KNEE_HZ if slow else np.minimum(KNEE_PER_WIDTH * widths_hz, FAST_KNEE_HZ)
    return ChannelGates(carrier, knee_hz, depth, mixing)


def log_gain_deviation(settings: Settings, target: Statistics, impose: Collection[str]) -> Array:
    """(channels,): that of a log-normal gain which would make noise as sparse as is imposed.

    The sparser a band, the lower its mean envelope beside its power.
    """
    compression = settings.compression
    if "env_mean" not in impose:
        return np.zeros(settings.channels)
    of_noise = target[band_power.NAME] ** (compression / 2)
    if settings.envelope == "hilbert":
        of_noise = of_noise * 2 ** (compression / 2) * gamma(1 + compression / 2)
    shortfall = np.log(np.maximum(ratio(of_noise, target["env_mean"]), 1))
    return np.asarray(
        np.minimum(np.sqrt(shortfall / (compression - compression**2 / 2)), MAX_DEPTH)
    )


def _neighbour_mixing(settings: Settings, depth: Array) -> Array:
    """(channels, channels), symmetric: how much each channel's gate follows another's variables.

    Filters overlap, so a channel is silent only while its neighbours are. The deeper its silences,
    the further that reaches. It never ties channels that are a quarter of the bank apart.
    """
    widening = min(settings.overcomplete, settings.channels / Settings().channels)
    reach = widening * np.clip(REACH_PER_VARIANCE * np.median(depth) ** 2, 0.5, MAX_REACH)
    channels = np.arange(settings.channels)
    mixing = np.exp(-0.5 * ((channels[:, None] - channels) / reach) ** 2)
    mixing += OWN_SHARE * np.eye(len(mixing))
    scale = np.sum(mixing**2, 1) ** -0.25
    return np.asarray(mixing * scale * scale[:, None], np.float32)


def _is_comodulated(settings: Settings, target: Statistics, impose: Collection[str]) -> bool:
    """Whether channels that do not overlap are to rise and fall together.

    Even a dense sound then converges in fewer steps with a gate.
    """
    if not {"env_var", "env_corr"} <= set(impose):
        return False
    apart, strong = settings.channels // 6, strong_channels(target)
    pairs = np.diagonal(_imposed_correlations(settings, target), apart)
    counted = strong[apart:] | strong[: len(pairs)]
    return bool(counted.any() and pairs[counted].mean() > COMODULATED)


def _has_separate_silences(settings: Settings, target: Statistics, depth: Array) -> bool:
    """Whether channels are deeply silent at different times, as in a whistled tune.

    One gate for all, which costs less, cannot open such silences.
    """
    strong = strong_channels(target)
    return bool(
        np.median(depth[strong]) > DEEP
        and np.median(_imposed_correlations(settings, target)[strong]) < SEPARATE
    )


def _imposed_correlations(settings: Settings, target: Statistics) -> Array:
    """(channels, channels): the imposed entries of `env_corr`, and interpolations between them."""
    channels = np.arange(settings.channels)
    known = np.isin(np.abs(channels[:, None] - channels), [0, *settings.offsets])
    given = np.where(np.eye(len(channels)), 1, target["env_corr"])
    rows = np.array([np.interp(channels, channels[known[k]], given[k, known[k]]) for k in channels])
    return np.asarray((rows + rows.T) / 2)


def _correlated_mixing(correlations: Array) -> Array:
    """The symmetric mixing that gives gates about these correlations, and leaves each some play."""
    values, vectors = np.linalg.eigh(correlations)
    values = (1 - OWN_VARIANCE) * np.maximum(values, 0) + OWN_VARIANCE
    return np.asarray(vectors * np.sqrt(values) @ vectors.T, np.float32)


def _gate_response(hz: Array, knee_hz: Array | float) -> Array:
    return np.asarray(np.cos(np.pi / 2 * np.minimum(hz / TOP_HZ, 1)) / (1 + hz / knee_hz))


class SharedGate:
    """One gate on the whole waveform. The variables are the carrier's, followed by the gate's."""

    def __init__(
        self, settings: Settings, samples: int, carrier: WhitenedSpectrum, knee_hz: float
    ) -> None:
        self._settings, self._samples, self._carrier = settings, samples, carrier
        seconds = samples / settings.sample_rate
        hz = np.arange(int(TOP_HZ * seconds) + 1) / seconds
        shape = _gate_response(hz, knee_hz) * (hz > 0) * (SHARED_KNEE_HZ / knee_hz) ** 0.5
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
        self._stride = _stride(envelopes.mean(0))

    def precondition(self, vector: Array) -> Array:
        carrier, gate = vector[: -self._gate_size], vector[-self._gate_size :].view(np.complex64)
        gate = rfft(irfft(gate, len(self._stride)) * self._stride)[: len(gate)]
        return np.concatenate([self._carrier.precondition(carrier), gate.view(np.float32)])


class ChannelGates:
    """A gate on each cochlear band. The variables are the carrier's, followed by the gates'.

    `knee_hz` and `depth`, the deviation of the log gains that the target implies, may differ
    between channels. `mixing`, (channels, channels) and symmetric, ties the gates to each other.
    """

    def __init__(
        self, carrier: WhitenedSpectrum, knee_hz: Array | float, depth: Array, mixing: Array
    ) -> None:
        self._carrier, self._subbands, self._mixing = carrier, carrier.subbands, mixing
        self._depth, self._frames = depth[:, None].astype(np.float32), carrier.subbands.frames
        self._stride = np.ones((len(depth), self._frames), np.float32)
        self._gate_size = self._stride.size
        hz = np.fft.rfftfreq(self._frames, 1 / FRAME_RATE)
        response = _gate_response(hz, knee_hz)
        self._response = np.float32(response / np.sqrt(np.mean(response**2, -1, keepdims=True)))
        self._level_response = np.exp(-0.5 * (hz / LEVEL_HZ) ** 2).astype(np.float32)

    def start(self, rng: np.random.Generator) -> Array:
        """Random gates, nearly as deep as the target's. From flat ones, descent makes clicks."""
        carrier, gates = self._carrier.start(rng), rng.standard_normal(self._stride.shape, "f4")
        gates -= gates.mean(1, keepdims=True)
        gates *= START_DEPTH * self._depth / self._smoothed(self._mixing @ gates).std()
        return np.concatenate([carrier, gates.ravel()])

    def _smoothed(self, values: Array) -> Array:
        """Over time. It is its own adjoint, as `_gated` is."""
        return irfft(rfft(values) * self._response, self._frames)

    def _gated(self, spectra: Array) -> Array:
        groups, gains = self._subbands.groups, self._gains / self._frames
        parts = (group.scaled(spectra, gains[group.channels]) for group in groups)
        gated = sum_into_spectra(groups, parts, spectra.shape[1])
        gated[:, [0, -1]] = 0
        return gated

    def spectrum(self, variables: Array) -> Array:
        gates = variables[-self._gate_size :].reshape(self._stride.shape)
        log_gains = self._smoothed(self._mixing @ gates)
        self._gains = np.exp(np.maximum(log_gains - log_gains.max(), MIN_LOG_GAIN))
        self._ungated = self._carrier.spectrum(variables[: -self._gate_size])
        return self._gated(self._ungated)

    def adjoint(self, gradient: Array) -> Array:
        """The gradient with respect to the last `spectrum`'s variables, if level has no effect."""
        gradient[:, [0, -1]] = 0
        grad_gains = np.zeros_like(self._gains)
        for group in self._subbands.numpy_groups:
            for spectrum, grad_spectrum in zip(self._ungated, gradient, strict=True):
                products = group.bands(spectrum) * group.bands(grad_spectrum).conj()
                grad_gains[group.channels] += products.real.mean(1) / self._frames
        grad_gates = self._mixing @ self._smoothed(grad_gains * self._gains)
        return np.concatenate([self._carrier.adjoint(self._gated(gradient)), grad_gates.ravel()])

    def update_preconditioner(self, envelopes: Array, gain: float) -> None:
        """Follow the envelopes of a sound that is the last `spectrum` times `gain`."""
        padded = np.pad(self._gains, ((1, 1), (0, 0)), "edge")
        gates = (1 - 2 * LEAKAGE) * self._gains + LEAKAGE * (padded[2:] + padded[:-2])
        gates = np.maximum(gates, MIN_GATE * self._gains.max(1, keepdims=True))
        self._carrier.update_preconditioner(envelopes, gates * gain)
        level = irfft(rfft(envelopes) * self._level_response, self._frames)
        self._stride = _stride(level)

    def precondition(self, vector: Array) -> Array:
        carrier, gates = vector[: -self._gate_size], vector[-self._gate_size :]
        return np.concatenate([self._carrier.precondition(carrier), gates * self._stride.ravel()])


def _stride(level: Array) -> Array:
    """A step of a gate moves an envelope in proportion to its height, so is longer where low."""
    relative = ratio(level, np.sqrt(np.mean(level**2, -1, keepdims=True)))
    return np.asarray(np.maximum(relative, MIN_LEVEL) ** -LEVEL_POWER)
