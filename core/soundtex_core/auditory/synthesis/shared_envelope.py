"""A start for McWalter & Dau's models: one envelope for all channels, found on its own.

For a sound that switches on and off, channels that start from plain noise settle on patterns that
disagree, and never get out of them. One envelope is little work, so it can be fitted closely.
"""

from collections.abc import Callable, Collection

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.masks import strong_channels
from soundtex_core.auditory.modulation import EnvelopeSegment, ModulationBanks, modulation_banks
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics.envelope_statistics import EnvelopeStatistics
from soundtex_core.auditory.synthesis.gate import TOP_HZ
from soundtex_core.synthesis.lbfgs import minimise

WEIGHTS = {
    "env_var": 1,
    "env_skew": 0.1,
    "env_kurt": 1,
    "mod_power": 4,
    "mod_c2": 1,
    "mod2_power": 2,
}
POWERS, LEAST_POWER = ("mod_power", "mod2_power"), 1e-4
COMODULATED = 0.7  # the median correlation of the farthest pairs that are imposed
ON_AND_OFF = 2.5  # a kurtosis; sparser sounds do better from plain noise
KNEE_HZ = 10
# Each stage's steps, and the statistics that it leaves for later.
STAGES = (200, {"env_skew", "env_kurt", "mod2_power"}), (100, {"mod2_power"}), (600, set[str]())
LOG_STEPS = 150
START_DEPTH, FLOOR = 1.5, 0.03  # of the mean


def needs_shared_envelope(settings: Settings, target: Statistics, impose: Collection[str]) -> bool:
    """Whether McWalter & Dau's filters are to impose that all channels switch on and off together.

    Second-order modulation plays no part in this, so a synthesis without it starts as one with it.
    """
    needed = {"env_var", "env_kurt", "env_corr", "mod_power"}
    if not (settings.modulation_bank.startswith("kaiser") and needed <= set(impose)):
        return False
    strong = strong_channels(target)
    apart = max(offset for offset in settings.offsets if offset < settings.channels)
    farthest = np.diagonal(target["env_corr"], apart)[strong[apart:] | strong[:-apart]]
    comodulated = len(farthest) > 0 and np.median(farthest) > COMODULATED
    return bool(comodulated and np.median(target["env_kurt"][strong]) < ON_AND_OFF)


def log_envelope(
    settings: Settings,
    samples: int,
    target: Statistics,
    impose: Collection[str],
    rng: np.random.Generator,
) -> Array:
    """The logarithm of an envelope with the statistics of the most modulated strong channels.

    It is fitted as it is, and only then as its logarithm, in which a gap hardly moves once it has
    formed. Every stage runs whatever is imposed, so conditions get the same start and budget.
    """
    strong = strong_channels(target)
    chosen = strong & (target["env_var"] >= np.median(target["env_var"][strong]))
    wanted = {name: target[name][chosen].mean(0) for name in WEIGHTS if name in impose}
    banks, frames = modulation_banks(settings, samples, np.float32), round(samples / settings.frame)
    response = ((banks.hz < TOP_HZ) / (1 + banks.hz / KNEE_HZ)).astype(np.float32)

    def smooth(values: Array) -> Array:
        return np.asarray(fft.irfft(fft.rfft(values) * response, frames))

    def fit(start: Array, steps: int, later: Collection[str] = (), log: bool = False) -> Array:
        error = _error(settings, banks, {n: v for n, v in wanted.items() if n not in later})

        def evaluate(variables: Array) -> tuple[float, Array]:
            smoothed = smooth(variables)
            envelope = np.exp(np.clip(smoothed, -10, 10)) if log else 1 + smoothed
            loss, gradient = error(envelope)
            return loss, smooth(gradient * envelope if log else gradient)

        return minimise(evaluate, start, steps)

    variables = START_DEPTH * rng.standard_normal(frames, np.float32)
    for steps, later in STAGES:
        variables = fit(variables, steps, later)
    logarithm = np.log(np.maximum(1 + smooth(variables), FLOOR))
    variables = fft.irfft(ratio(fft.rfft(logarithm), response), frames)
    return smooth(fit(variables, LOG_STEPS, log=True))


def _error(
    settings: Settings, banks: ModulationBanks, wanted: Statistics
) -> Callable[[Array], tuple[float, Array]]:
    """A function from an envelope to its statistics' weighted squared error, with the gradient.

    Powers are compared as amplitudes, or the empty bands between a rhythm's lines would not count.
    """
    statistics = EnvelopeStatistics(settings, wanted)

    def scaled(name: str, values: Array) -> Array:
        return np.asarray(np.sqrt(values + LEAST_POWER)) if name in POWERS else values

    goals = {name: scaled(name, values) for name, values in wanted.items()}
    weights = {name: WEIGHTS[name] / (np.sum(goal**2) + 1e-3) for name, goal in goals.items()}
    if "mod2_power" in weights:
        # A weak band's envelope is mostly each channel's own noise, which this one need not mimic.
        power = wanted["mod_power"]
        weights["mod2_power"] = weights["mod2_power"] * power[:, None] ** 2
        weights["mod2_power"] /= power.mean() * power.max()

    def error(envelope: Array) -> tuple[float, Array]:
        segment = EnvelopeSegment(envelope[None], banks)
        means = statistics.means([segment])
        loss, grad_values = 0.0, {}
        for name, values in statistics.values(means).items():
            got = scaled(name, values)
            difference = got - goals.get(name, got)
            weighted = weights.get(name, 0) * difference
            loss += float(np.vdot(weighted, difference))
            grad_values[name] = weighted / got if name in POWERS else 2 * weighted
        return loss, statistics.gradient(segment, means, grad_values).grad_envelopes()[0]

    return error
