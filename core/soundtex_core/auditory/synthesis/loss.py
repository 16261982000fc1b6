"""The distance between a synthesis's statistics and its target's."""

from dataclasses import dataclass, field

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory import masks
from soundtex_core.auditory.modulation_banks import bank_design
from soundtex_core.auditory.settings import EMPTY_POWER, Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.model import Statistic

# These were chosen by the evaluations that real sounds need; see benchmarks/convergence.py.
QUIET_WEIGHT = 0.3  # of an entry in a channel that is too quiet to count in the SNR
QUIET_EMPHASIS_POWER = 0.25
MAX_QUIET_SIZE = 4  # times the strong channels' mean square; a larger row is weighted down
LOG_POWER_WEIGHT = 0.03
MAX_MEAN_WEIGHT = 20.0
MAX_EMPHASIS, EMPHASIS_STEP, EMPHASIS_SPAN_DB = 30.0, 1.7, 6.0
POWER_BALANCE, OCTAVE_BALANCE = 0.7, 0.6


@dataclass
class _Term:
    """One statistic's weighted squared error, over the entries that are imposed."""

    entries: Array  # indices into the flattened statistic
    target: Array
    scored: Array  # 1 for the entries that count in the SNR, else 0
    signal: float  # the numerator of the SNR
    parts: list[Array]  # weights: of the scored entries, balanced and all alike; of the quiet ones
    emphasis: float = 1.0
    weights: Array = field(init=False)

    def __post_init__(self) -> None:
        self.emphasise(self.emphasis)

    @classmethod
    def of(
        cls,
        statistic: Statistic,
        target: Array,
        scored: Array,
        quiet: Array,
        balance: Array,
        weight: float,
    ) -> "_Term":
        squared, axes = target**2, tuple(range(1, target.ndim))
        signal = max(float(squared[scored].sum()), scored.sum() * statistic.typical**2)
        # A target of all zeros has no size of its own, so its errors count as they are.
        size = signal / scored.sum() if signal else 1
        # A quiet channel can hold wild values, such as a kurtosis of 100 from one click.
        rows = ratio((squared * quiet).sum(axes, keepdims=True), quiet.sum(axes, keepdims=True))
        entries = np.flatnonzero(scored | quiet)
        scale = weight / (size * max(scored.sum() + QUIET_WEIGHT * quiet.sum(), 1))
        quiet = QUIET_WEIGHT * quiet / np.maximum(rows / (MAX_QUIET_SIZE * size), 1)
        balance = balance / (ratio((balance * squared)[scored].sum(), squared[scored].sum()) or 1)
        parts = [(scale * w).take(entries) for w in (scored * balance, scored, quiet * balance)]
        return cls(entries, target.take(entries), scored.take(entries) * 1.0, signal, parts)

    def emphasise(self, emphasis: float) -> None:
        """The more emphasis a statistic has needed, the more it is weighted as its SNR is.

        Its quiet channels gain little, as they can be what holds the strong ones back.
        """
        (balanced, alike, quiet), share = self.parts, emphasis**-0.5
        self.emphasis = emphasis
        self.weights = emphasis * (share * balanced + (1 - share) * alike)
        self.weights += emphasis**QUIET_EMPHASIS_POWER * quiet

    def error(self, got: Array) -> Array:
        return np.asarray(got.take(self.entries) - self.target)


class Loss:
    """The sum over statistics of squared error over squared target, with adjustable emphasis."""

    def __init__(self, settings: Settings, statistics: list[Statistic], target: Statistics) -> None:
        self._target, self._terms, self._gain = target, dict[str, _Term](), 1.0
        strong, empty = masks.strong_channels(target), masks.empty_channels(target)
        names = {statistic.name for statistic in statistics}
        balance = _balance(settings, target["mod_power"]) if "mod_power" in names else {}
        weights = {statistic.name: statistic.loss_weight for statistic in statistics}
        if "env_var" in names:  # the steadier an envelope, the less a step moves its mean
            variance = np.median(target["env_var"][strong]) ** (1 / settings.rules.env_var_exponent)
            weights["env_mean"] = max(1 / max(variance, 1 / MAX_MEAN_WEIGHT), 1)
        for statistic in statistics:
            name, usable = statistic.name, ~masks.entries_involving(settings, statistic, empty)
            scored = masks.scored_entries(settings, statistic, strong) & usable
            quiet = masks.entries_in_rows(settings, statistic, ~strong) & usable & ~scored
            self._terms[name] = _Term.of(
                statistic,
                target[name],
                scored,
                quiet,
                balance.get(name, np.ones(1)),
                weights[name],
            )
        # Beside the strongest channel's power a quiet one's is nothing, so logarithms count too.
        self._power_floor = target[band_power.NAME].max() * EMPTY_POWER
        self._log_weight = (1 if "fine_spectrum" in names else LOG_POWER_WEIGHT) / len(empty)

    def __call__(self, got: Statistics) -> tuple[float, Statistics]:
        """The loss, and its gradient with respect to every statistic in `got`."""
        total, gradient = (
            0.0,
            {name: np.zeros(value.shape, value.dtype) for name, value in got.items()},
        )
        for name, term in self._terms.items():
            error = term.error(got[name])
            weighted = self._gain * term.weights * error
            gradient[name].put(term.entries, 2 * weighted)
            total += float(weighted @ error)
        power = got[band_power.NAME] + self._power_floor
        error = np.log(power / (self._target[band_power.NAME] + self._power_floor))
        weighted = self._gain * self._log_weight * error
        gradient[band_power.NAME] += 2 * weighted / power
        return total + float(weighted @ error), gradient

    def weights(self) -> Statistics:
        """The weight of each entry's squared error, in its statistic's shape."""
        weights = {name: np.zeros(self._target[name].shape) for name in self._terms}
        for name, term in self._terms.items():
            weights[name].put(term.entries, term.weights)
        return weights

    def snr(self, got: Statistics) -> dict[str, float]:
        """In dB, over what is imposed in the strong channels."""
        return {
            name: -10
            * float(np.log10(term.scored @ term.error(got[name]) ** 2 / term.signal + 1e-30))
            for name, term in self._terms.items()
            if term.signal
        }

    def emphasise_worst(
        self, got: Statistics, snr: dict[str, float], most: float = MAX_EMPHASIS
    ) -> None:
        """Move weight to the statistics whose `snr` is furthest behind, up to a factor of `most`.

        The loss keeps its value, so that the curvature which the optimiser has learnt stays apt.
        """
        before, _ = self(got)
        for name, db in snr.items():
            lag = max(1 - (db - min(snr.values())) / EMPHASIS_SPAN_DB, -0.5)
            term = self._terms[name]
            term.emphasise(min(max(term.emphasis * EMPHASIS_STEP**lag, 1), most))
        self._gain *= before / self(got)[0]


def _balance(settings: Settings, mod_power: Array) -> Statistics:
    """Weights that even out how far one step moves each entry, and so condition the problem.

    A band's power moves less, and its correlations more, the weaker that band is.
    """
    relative = ratio(mod_power, mod_power.mean(1, keepdims=True)) + 1e-6
    banks = bank_design(settings)
    apart = np.abs(np.log2(banks.power.centres_hz[:, None] / banks.correlated.centres_hz))
    overlap = np.maximum(1 - apart, 0) + (apart == apart.min(0)) * (apart.min(0) >= 1)
    octaves = relative @ overlap
    stiffness = octaves.mean(1, keepdims=True) / octaves
    lower, upper, c1_stiffness = stiffness[:, :-1], stiffness[:, 1:], stiffness[:, banks.c1_from :]
    return {
        "mod_power": (relative + 0.1) ** -POWER_BALANCE,
        "mod_c1": (c1_stiffness[:, None] + c1_stiffness) ** -OCTAVE_BALANCE,
        "mod_c2": (4 * lower + upper)[..., None] ** -OCTAVE_BALANCE,  # doubling doubles phase
    }
