"""Imposing the auditory statistics on a collage, by gains that vary with time and frequency.

A collage is a sound joined from grains, which are short pieces of a recording.
Steps that add to the waveform, as in other syntheses, put noise between a collage's events and
blur its harmonics. Gains keep the grains' fine structure, their silences and their stereo image.
So the fine spectrum and the relation between left and right come from the grains alone.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from soundtex_core.arrays import Array, MapFunction, Statistics, ratio
from soundtex_core.auditory import measuring
from soundtex_core.auditory.cochlear_banks import centres_hz
from soundtex_core.auditory.settings import RMS, Settings
from soundtex_core.auditory.synthesis import targets
from soundtex_core.auditory.synthesis.objective import AuditoryObjective
from soundtex_core.granular.collage import crossfaded
from soundtex_core.model import StopReason, Verdict
from soundtex_core.signals.sound import Sound
from soundtex_core.signals.transforms import irfft, is_fast, rfft
from soundtex_core.synthesis.lbfgs import HISTORY

JOIN_SECONDS = 0.03  # the model is circular, so a sound's end is faded into its start
FROM_THE_GRAINS = frozenset({"fine_spectrum", "level_difference", "coherence"})
GOAL_DB = 24.0  # for every statistic

HOP_SECONDS = 0.01  # of the gains
KNEE_HZ = 30.0  # faster changes of gain take longer steps to make
SHARED_STEP = 1.0  # of a gain on all channels at once, relative to one channel's
START = 0.2  # every variable's, for a gain of 1; the optimiser's first step is in proportion
MAX_LOG_GAIN = 4.0
RAMP_FRAMES = 3, 40  # from what is held to what is free: a quarter of the latter, within these
STIFFNESS = 0.3  # the loss of a log gain of 1 everywhere

# A channel's floor is a low percentile of its power over the first of these many frames. The gains
# reach only what its power over the second has above that.
FLOOR_FRAMES, POWER_FRAMES = 25, 7
FLOOR_PERCENTILE, FLOOR_MARGIN = 10, 1.2
MAX_WINDOW_LOG_GAIN = 0.4  # 3.5 dB: a window's gains neither make an event nor remove one


def as_loop(sound: Array, rate: int) -> Array:
    """Make a loop, `JOIN_SECONDS` shorter than the sound."""
    fade = round(JOIN_SECONDS * rate)
    return crossfaded(sound[:, -fade:], sound[:, :-fade], fade)


def loop_samples(settings: Settings, most: int) -> int:
    """Return the greatest length up to `most` that the model transforms quickly."""
    unit = 4 * settings.frame
    return next(count for count in range(most // unit, 0, -1) if is_fast(count)) * unit


def target_of(settings: Settings, recording: Array) -> Statistics:
    """Measure a recording as a loop, so that every grain counts alike, as it does in a collage."""
    fade = round(JOIN_SECONDS * settings.sample_rate)
    length = loop_samples(settings, recording.shape[1] - fade) + fade
    loop = as_loop(recording[:, :length], settings.sample_rate)
    loop = loop - loop.mean(1, keepdims=True)
    return targets.synthesis_target(settings, measuring.measure(settings, Sound.of(loop), True))


class Equaliser:
    """Applies gains, (frames, channels), to a loop at any rate, by its short-time spectra.

    Frame `k` covers the hops `k` and `k + 1`, under a sine window.
    """

    def __init__(self, settings: Settings, loop: Array, rate: int) -> None:
        self._samples, self._hop = loop.shape[1], round(HOP_SECONDS * rate)
        self.frames = -(-self._samples // self._hop)
        self._window = np.sin(
            np.pi * (np.arange(2 * self._hop) + 0.5) / (2 * self._hop), dtype="f4"
        )
        self._spectra = self._transform(loop.astype(np.float32))
        hz, centres = fft.rfftfreq(2 * self._hop, 1 / rate), centres_hz(settings)
        self._channels_to_bins = np.array(
            [np.interp(hz, centres, row) for row in np.eye(len(centres))], "f4"
        )

    def _transform(self, loop: Array) -> Array:
        """(audio_channels, frames, bins)."""
        extra = (self.frames + 1) * self._hop - self._samples
        frames = sliding_window_view(np.hstack([loop, loop[:, :extra]]), 2 * self._hop, axis=1)
        return rfft(frames[:, :: self._hop] * self._window)

    def change(self, gains: Array) -> Array:
        """Return what the gains add to the loop. It is exactly 0 where they are 1."""
        frames = (
            irfft(self._spectra * ((gains - 1) @ self._channels_to_bins), 2 * self._hop)
            * self._window
        )
        hops = np.zeros((len(frames), self.frames + 1, self._hop), np.float32)
        hops[:, :-1] = frames[..., : self._hop]
        hops[:, 1:] += frames[..., self._hop :]
        change, beyond = np.split(hops.reshape(len(hops), -1), [self._samples], axis=1)
        change[:, : beyond.shape[1]] += beyond
        return change

    def above_floor(self) -> Array:
        """Return the share of the amplitude that lies above the background, (frames, channels)."""
        power = np.mean(np.abs(self._spectra) ** 2, 0) @ self._channels_to_bins.T
        slow, fast = (
            ndimage.uniform_filter1d(power.astype(np.float64), frames, axis=0, mode="wrap").clip(0)
            for frames in (FLOOR_FRAMES, POWER_FRAMES)
        )
        floor = FLOOR_MARGIN * np.percentile(slow, FLOOR_PERCENTILE, axis=0)
        return np.asarray(ratio(np.sqrt(fast) - np.sqrt(floor), np.sqrt(fast)).clip(0), np.float32)

    def adjoint(self, grad_change: Array) -> Array:
        """Return the gradient with respect to the gains."""
        products = (self._transform(grad_change) * self._spectra.conj()).real.sum(0)
        products[:, [0, -1]] /= 2
        return np.asarray(products @ self._channels_to_bins.T / self._hop)


class CollageObjective(AuditoryObjective):
    """The auditory loss of a collage under gains, plus a cost for gains that are far from 1.

    `make_collage` gives a loop of `samples`. With `free` it is a window on a longer sound, and only
    those samples may change. Its background is then left as it is and its gains are small, or both
    background and events would rise and fall from window to window.
    """

    history_size = HISTORY
    weight_factors: Mapping[str, float] = {}

    def __init__(
        self,
        settings: Settings,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        map_function: MapFunction,
        *,
        make_collage: Callable[[np.random.Generator], Array],
        iterations: int,
        free: slice | None = None,
    ) -> None:
        super().__init__(settings, target, samples, impose - FROM_THE_GRAINS, map_function)
        self.max_iterations, self._make_collage, self._free = iterations, make_collage, free
        self._smooths_join &= free is None  # or the ends are held, and are never heard together
        self._stop_reason: StopReason = "limit"

    def start(self, rng: np.random.Generator) -> Array:
        """Make the collage, and return the variables that leave it as it is."""
        self._gains = _Gains(self.settings, self._make_collage(rng), self._free)
        self._parametrisation = self._gains
        return self._gains.start(rng)

    def evaluate(self, variables: Array) -> tuple[float, Array]:
        loss, gradient = super().evaluate(variables)
        return loss + self._gains.cost, gradient

    def snr(self) -> dict[str, float]:
        """In dB, of the variables last evaluated."""
        return self._loss.snr(self._statistics)

    def review(self, iteration: int, stalled: bool) -> Verdict:
        """Stop at the goal. The loss keeps its first weights, as a closer match harms grains."""
        matched = min(self.snr().values()) >= GOAL_DB
        if matched or stalled:
            self._stop_reason = "matched" if matched else "plateau"
        return Verdict.DONE if matched or stalled else Verdict.CONTINUE

    @property
    def stop_reason(self) -> StopReason:
        return self._stop_reason

    def fraction_done(self, iterations: int) -> float:
        return iterations / self.max_iterations

    def change(self, variables: Array, loop: Array, rate: int) -> Array:
        """Return what the gains add to a version of the collage at any rate, with any channels."""
        equaliser, gains = Equaliser(self.settings, loop, rate), self._gains
        hops = round(HOP_SECONDS * rate) / (HOP_SECONDS * rate)
        nearest = np.rint((np.arange(equaliser.frames) + 1) * hops - 1).astype(int)
        log_gains = gains.log_gains(variables)

        def change_less(drift: float) -> Array:
            factors = gains.factors(log_gains - drift * gains.freedom)
            return equaliser.change(np.take(factors, nearest, axis=0, mode="wrap"))

        # The loss is blind to level, so the level of what is free has drifted. Put it back.
        part = self._free or slice(0, self.samples)
        part = slice(*(at * loop.shape[1] // self.samples for at in (part.start, part.stop)))
        old, new = (np.linalg.norm(x[:, part]) for x in (loop, loop + change_less(0)))
        return change_less(float(np.log(new / old)) if old and new else 0.0)

    def waveform(self, variables: Array) -> Array:
        collage = self._gains.collage
        return np.asarray(
            collage + self.change(variables, collage, self.settings.sample_rate), "f8"
        )


class _Gains:
    """A `Parametrisation` by log gains, (frames, channels), before they are smoothed."""

    def __init__(self, settings: Settings, collage: Array, free: slice | None) -> None:
        self.collage, self.cost = collage, 0.0
        self._levelled = (collage * (RMS / collage.std())).astype(np.float32)
        self._equaliser = Equaliser(settings, self._levelled, settings.sample_rate)
        frames, hop = self._equaliser.frames, round(HOP_SECONDS * settings.sample_rate)
        self._shape = frames, settings.channels
        response = 1 / (1 + fft.rfftfreq(frames, HOP_SECONDS) / KNEE_HZ)
        self._response = (response / np.sqrt(np.mean(response**2))).astype(np.float32)[:, None]
        # How much of its log gain each frame gets: 0 where the samples are held, 1 where free.
        self.freedom = np.ones((frames, 1), np.float32)
        self._reach = self._equaliser.above_floor() if free else np.ones(1, np.float32)
        self._most = MAX_WINDOW_LOG_GAIN if free else None
        if free:  # a hop to spare, and then a ramp
            starts = np.arange(frames)[:, None] * hop
            room = np.minimum(starts - free.start, free.stop - starts - 2 * hop) / hop
            ramp = np.clip((free.stop - free.start) / hop / 4, *RAMP_FRAMES)
            self.freedom = np.clip((room - 1) / ramp, 0, 1).astype(np.float32)

    def start(self, rng: np.random.Generator) -> Array:
        return np.full(self._shape, START, np.float32).ravel()

    def _smoothed(self, values: Array) -> Array:
        """Smooth over time, and add a step that all channels share. It is its own adjoint."""
        values = values + SHARED_STEP * values.sum(1, keepdims=True) / values.shape[1] ** 0.5
        return np.asarray(fft.irfft(fft.rfft(values, axis=0) * self._response, len(values), axis=0))

    def log_gains(self, variables: Array) -> Array:
        smooth = self._smoothed(variables.reshape(self._shape) - np.float32(START))
        return np.asarray(np.clip(smooth, -MAX_LOG_GAIN, MAX_LOG_GAIN) * self.freedom)

    def factors(self, log_gains: Array) -> Array:
        """Return what multiplies the sound, if these gains multiply the part that they reach."""
        return np.asarray(1 + self._reach * np.expm1(self._bounded(log_gains)[0]))

    def _bounded(self, log_gains: Array) -> tuple[Array, Array | float]:
        """Return log gains that level off smoothly at the most allowed, and their slopes."""
        if self._most is None:
            return log_gains, 1.0
        share = np.tanh(log_gains / self._most)
        return self._most * share, 1 - share**2

    def spectrum(self, variables: Array) -> Array:
        self._log_gains = self.log_gains(variables)
        self._weight = STIFFNESS / self._log_gains.size
        self.cost = self._weight * float(np.sum(self._log_gains**2))
        sound = self._levelled + self._equaliser.change(self.factors(self._log_gains))
        spectra: Array = rfft(sound, norm="forward")
        spectra[:, [0, -1]] = 0
        return spectra

    def adjoint(self, gradient: Array) -> Array:
        gradient[:, [0, -1]] = 0
        grad_gains = self._equaliser.adjoint(irfft(gradient * 0.5, self._levelled.shape[1]))
        bounded, slopes = self._bounded(self._log_gains)
        grad_logs = grad_gains * self._reach * np.exp(bounded) * slopes
        grad_logs += 2 * self._weight * self._log_gains
        return self._smoothed(grad_logs * self.freedom).ravel()

    def update_preconditioner(self, envelopes: Array, gain: float) -> None:
        """Log gains need none: a step is as large in a quiet band as in a loud one."""

    def precondition(self, vector: Array) -> Array:
        return vector.copy()
