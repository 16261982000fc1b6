"""A start for McWalter & Dau's models: one envelope for all channels, found on its own.

For a sound that switches on and off, channels that start from plain noise settle on patterns that
disagree, and never get out of them. One envelope is little work, so several tries are cheap.
"""

from collections.abc import Collection

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.masks import strong_channels
from soundtex_core.auditory.modulation import EnvelopeSegment, modulation_banks
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics.envelope_statistics import EnvelopeStatistics
from soundtex_core.auditory.synthesis.gate import TOP_HZ
from soundtex_core.synthesis.lbfgs import minimise

WEIGHTS = {
    "env_var": 1,
    "env_skew": 0.1,
    "env_kurt": 1,
    "mod_power": 1,
    "mod_c2": 1,
    "mod2_power": 4,
}
COMODULATED = 0.7  # the median correlation of the farthest pairs that are imposed
ON_AND_OFF = 2.5  # a kurtosis; sparser sounds do better from plain noise
WEAK_BAND = 0.02  # of the mean modulation power
KNEE_HZ = 10
TRIES, FIRST_STEPS, LAST_STEPS = 10, 150, 250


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
    """The logarithm of an envelope with the statistics of the most modulated strong channels."""
    strong = strong_channels(target)
    chosen = strong & (target["env_var"] >= np.median(target["env_var"][strong]))
    wanted = {name: target[name][chosen].mean(0) for name in WEIGHTS if name in impose}
    weights = {name: WEIGHTS[name] / (np.sum(value**2) + 1e-3) for name, value in wanted.items()}
    # What a weak band holds is each channel's own noise, so this envelope need only keep out of it.
    power = target["mod_power"][chosen].mean(0)
    relative = power / power.mean()
    weights["mod_power"] = weights["mod_power"] / (relative + WEAK_BAND)
    if "mod2_power" in weights:
        weights["mod2_power"] *= (relative / (relative + 2 * WEAK_BAND))[:, None]
    envelope_stats, banks = (
        EnvelopeStatistics(settings, wanted),
        modulation_banks(settings, samples, np.float32),
    )
    frames = round(samples / settings.frame)
    response = ((banks.hz < TOP_HZ) / (1 + banks.hz / KNEE_HZ)).astype(np.float32)

    def smooth(values: Array) -> Array:
        return np.asarray(fft.irfft(fft.rfft(values) * response, frames))

    def evaluate(variables: Array) -> tuple[float, Array]:
        envelope = np.exp(np.clip(smooth(variables), -10, 10))
        segment = EnvelopeSegment(envelope[None], banks)
        means = envelope_stats.means([segment])
        errors = {
            name: got - wanted.get(name, got) for name, got in envelope_stats.values(means).items()
        }
        grad_values = {name: 2 * weights.get(name, 0) * error for name, error in errors.items()}
        loss = sum(float(np.vdot(grad_values[name], errors[name])) for name in errors) / 2
        return loss, smooth(
            envelope_stats.gradient(segment, means, grad_values).grad_envelopes()[0] * envelope
        )

    starts = rng.standard_normal((TRIES, frames), np.float32)
    best = min((minimise(evaluate, s, FIRST_STEPS) for s in starts), key=lambda v: evaluate(v)[0])
    return smooth(minimise(evaluate, best, LAST_STEPS))
