"""What a model declares and does. The pipeline knows models through this page alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from soundtex_core.arrays import Array, MapFunction, Statistics
from soundtex_core.errors import OptionError, SoundtexError
from soundtex_core.signals.sound import Sound

# Why a synthesis ended: every statistic was matched, progress stopped, or its iterations ran out.
StopReason = Literal["matched", "plateau", "limit"]
Progress = Callable[[float], None]  # is told the fraction of a synthesis that is done
RECORDING = "recording"  # what a `RecordingModel` measures: the levelled samples


@dataclass(frozen=True)
class Dimension:
    """One labelled axis of a statistic."""

    name: str
    labels: tuple[float, ...] | tuple[str, ...]
    description: str
    units: str | None = None


@dataclass(frozen=True, eq=False)
class Statistic:
    """One named array that a model measures.

    Attributes
    ----------
    name, description : str
        Its name as a variable of a Dataset, and one line about it.
    dimensions : tuple of Dimension
        Its axes.
    group : str or None
        Its class. A statistic in no class is always imposed.
    imposed : ndarray of bool
        The entries that synthesis matches and analyses use. A symmetric matrix marks one triangle.
    minimum, maximum : float
        The range of its values. One whose minimum is 0 is compared on a logarithmic scale.
    symmetric : bool
        Whether it is symmetric in its first two axes.
    typical : float
        The least RMS that its SNR takes a target to have, for one that may well be all zeros.
    loss_weight : float
        Its weight in synthesis. It is over 1 for those that would be the last to converge.
    has_gradient : bool
        Whether synthesis can impose it.
    """

    name: str
    description: str
    dimensions: tuple[Dimension, ...]
    group: str | None
    imposed: Array
    minimum: float = -np.inf
    maximum: float = np.inf
    symmetric: bool = False
    typical: float = 0.0
    loss_weight: float = 1.0
    has_gradient: bool = True

    @property
    def is_positive(self) -> bool:
        """Whether it is like a power: never negative, and compared by its logarithm."""
        return self.minimum == 0

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(dimension.name for dimension in self.dimensions)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(dimension.labels) for dimension in self.dimensions)

    def snr_db(self, target: Array, got: Array) -> float:
        """The target's energy over the error's, in dB: at most 300, and NaN with no energy."""
        signal = max(np.sum(target**2), target.size * self.typical**2)
        error = max(np.sum((target - got) ** 2), 1e-30 * signal)
        return float(10 * (np.log10(signal) - np.log10(error))) if signal > 0 else np.nan


class SynthesisResult(NamedTuple):
    """A waveform, (audio_channels, samples), and how its optimisation went."""

    audio: Array
    iterations: int
    stop_reason: StopReason


class Verdict(Enum):
    """What an objective tells the optimiser after a step."""

    CONTINUE = auto()
    REWEIGHTED = auto()  # the loss has changed a little, but has the same value here
    LOSS_CHANGED = auto()
    DONE = auto()


class Problem(Protocol):
    """What the optimiser solves. Variables are a flat float32 array."""

    @property
    def max_iterations(self) -> int: ...

    def evaluate(self, variables: Array, /) -> tuple[float, Array]:
        """The loss and its gradient."""

    def precondition(self, vector: Array) -> Array:
        """Multiply by a positive definite guess at the inverse Hessian, up to scale."""

    def review(self, iteration: int, stalled: bool) -> Verdict:
        """Judge the variables last evaluated. `stalled` says that no step lowered the loss."""


class Objective(Problem, Protocol):
    """One synthesis as a problem."""

    @property
    def stop_reason(self) -> StopReason:
        """Why the descent ended, once it has."""

    def fraction_done(self, iterations: int) -> float:
        """An estimate from 0 to 1, after this many iterations."""

    def start(self, rng: np.random.Generator) -> Array:
        """The starting noise."""

    def waveform(self, variables: Array) -> Array:
        """The sound, (audio_channels, samples), at any level."""


class Model(ABC):
    """An immutable, hashable value that measures sounds and poses their synthesis.

    A model is either a `StatisticsModel` or a `RecordingModel`.
    """

    @property
    @abstractmethod
    def rate(self) -> int:
        """The sample rate of what it measures and makes, in Hz."""

    @property
    @abstractmethod
    def statistics(self) -> tuple[Statistic, ...]:
        """The declaration of each statistic."""

    @abstractmethod
    def configuration(self) -> dict[str, Any]:
        """Its `kind` and its fields, as plain data that JSON can hold."""

    @abstractmethod
    def measure(self, sound: Sound, *, loop: bool = False) -> Statistics:
        """Measure a sound at `rate`, whatever its level. A `loop` has no ends."""

    @abstractmethod
    def synthesis_target(self, measured: Mapping[str, Array]) -> Statistics:
        """Turn what `measure` gave, perhaps edited, into what a synthesis aims at.

        It refuses values that no sound could have.
        """

    @abstractmethod
    def snr(self, target: Statistics, got: Statistics) -> dict[str, float]:
        """Agreement in dB for each statistic; NaN for one that this sound gives no meaning."""

    @property
    def audio_channels(self) -> int:
        """The most that it measures and makes. A mono recording stays mono."""
        return 1

    @property
    def mixes_channels(self) -> bool:
        """Whether a recording with too many channels is averaged, or only its first are used."""
        return True

    @property
    def max_seconds(self) -> float | None:
        """How many seconds of a recording it measures, if not all."""
        return None

    @property
    def longest_seconds(self) -> float:
        """The longest synthesis that fits in memory."""
        return 600.0

    @property
    def synthesis_cost(self) -> float:
        """Roughly, the seconds of one core that a second of synthesis takes."""
        return 1.0

    @property
    def checkpoint_iterations(self) -> int | None:
        """How often a half-done synthesis saves its variables; None if it should start again."""
        return None

    @property
    def methods(self) -> tuple[str, ...]:
        """The ways that it can impose statistics. The first is `objective`, and is the default."""
        return ("waveform",)

    def iteration_limit(self, method: str) -> int:
        """The most iterations that a synthesis by one of its `methods` may take."""
        return 0

    def objective(
        self,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        map_function: MapFunction = map,
    ) -> Objective:
        """`map_function` may run independent pieces at once; the result must not depend on it."""
        raise OptionError("this model measures sounds, but does not synthesize them")

    @property
    def makes_only_loops(self) -> bool:
        """Whether it lacks `objective_with_ends`."""
        return True

    def objective_with_ends(
        self, target: Statistics, samples: int, impose: frozenset[str], map_function: MapFunction
    ) -> Objective:
        """As `objective`, for a sound that is not a loop, and is measured as a recording is."""
        raise OptionError("this model synthesizes only loops")

    def impose_by(
        self,
        method: str,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        noise: np.random.Generator,
        progress: Progress,
    ) -> SynthesisResult:
        """Synthesize by any method but the first. The waveform may have any level."""
        raise OptionError(f"this model has no method {method!r}")


class RecordingModel(Model):
    """A model that synthesizes from the recording itself, so a store cannot hold what it needs.

    Its `measure` gives only `RECORDING`.
    """


class StatisticsModel(Model):
    """A model whose `measure` gives every declared statistic, for stores and analyses to use.

    A subclass needs only `rate`, `statistics`, `configuration` and `measure`.
    """

    def synthesis_target(self, measured: Mapping[str, Array]) -> Statistics:
        return checked_statistics(self, measured)

    def snr(self, target: Statistics, got: Statistics) -> dict[str, float]:
        return {
            s.name: s.snr_db(target[s.name][s.imposed], got[s.name][s.imposed])
            for s in self.statistics
        }

    def empty_channel_mask(self, sounds: Statistics) -> Statistics:
        """True for each entry that describes only rounding noise, with sounds along the first axis.

        `sounds` has at least the statistics that are in no class. One left out has no such entry.
        """
        return {}

    def describe(self, sounds: Statistics) -> Statistics:
        """A few named numbers for each sound, that people can think in."""
        return {}

    def clip_to_valid(self, statistics: Statistics) -> Statistics:
        """Move any value that the others rule out to the nearest that they allow."""
        return statistics

    def interpolate(self, first: Statistics, second: Statistics, share: float) -> Statistics:
        """The statistics of a sound that is `share` of the way from one to another."""
        return {name: first[name] + share * (second[name] - first[name]) for name in first}


def check_declarations(statistics: Sequence[Statistic]) -> None:
    """Refuse the declarations of a plug-in if a Dataset could not hold them."""
    dimensions: dict[str, Dimension] = {}
    for statistic in statistics:
        name = statistic.name
        if not name.isidentifier() or [s.name for s in statistics].count(name) > 1:
            raise OptionError(f"the statistic {name!r} needs a name of its own, like a variable's")
        if statistic.imposed.shape != statistic.shape or statistic.imposed.dtype != bool:
            raise OptionError(f"{name}: imposed must be booleans of the shape {statistic.shape}")
        for dimension in statistic.dimensions:
            if dimensions.setdefault(dimension.name, dimension).labels != dimension.labels:
                raise OptionError(
                    f"{name}: another statistic has other labels along {dimension.name}"
                )


def classes(model: Model) -> dict[str, tuple[str, ...]]:
    """The names of the statistics in each class, in the model's order."""
    groups = dict.fromkeys(s.group for s in model.statistics if s.group)
    return {group: tuple(s.name for s in model.statistics if s.group == group) for group in groups}


def imposed_statistics(model: Model, choices: Iterable[str] | None) -> frozenset[str]:
    """Find the statistics that a choice of classes and single statistics stands for.

    Parameters
    ----------
    model : Model
        Declares the statistics.
    choices : iterable of str, or None for all
        Names of classes or of statistics.

    Returns
    -------
    frozenset of str
        Their names, with those of the statistics that are in no class.

    Examples
    --------
    >>> from soundtex_core import model, presets
    >>> sorted(model.imposed_statistics(presets.preset("mcdermott2011"), ["marginals"]))
    ['env_kurt', 'env_mean', 'env_skew', 'env_var', 'subband_var']
    """
    if choices is None:
        return frozenset(s.name for s in model.statistics)
    known = classes(model) | {s.name: (s.name,) for s in model.statistics}
    chosen = {s.name for s in model.statistics if s.group is None}
    for choice in choices:
        if choice not in known:
            raise OptionError(
                f"no class or statistic is called {choice!r}: choose from {', '.join(known)}"
            )
        chosen.update(known[choice])
    return frozenset(chosen)


def checked_method(model: Model, method: str | None) -> str:
    """The method's name, or the default's; an error if the model lacks it."""
    if method is not None and method not in model.methods:
        raise OptionError(f"this model has no method {method!r}: it has {', '.join(model.methods)}")
    return method or model.methods[0]


def require_can_have_ends(model: Model, method: str | None) -> None:
    """Refuse an output that is not a loop, for a model or a method that makes only loops."""
    if model.makes_only_loops:
        raise OptionError("this model synthesizes only loops: leave out no-loop, or choose another")
    if method not in (None, model.methods[0]):
        raise OptionError(f"the method {method} makes only loops: leave out method or no-loop")


def checked_statistics(model: StatisticsModel, values: Mapping[str, Array]) -> Statistics:
    """The model's statistics in float64, refusing any that no sound could have."""
    target = {}
    for statistic in model.statistics:
        name = statistic.name
        if name not in values:
            raise SoundtexError(f"the statistics lack {name}")
        target[name] = value = np.asarray(values[name], np.float64)
        if value.shape != statistic.shape:
            raise SoundtexError(f"{name} has shape {value.shape}; the model's is {statistic.shape}")
        if not np.isfinite(value).all():
            raise SoundtexError(f"{name} holds NaN or infinity")
        if value.min() < statistic.minimum:
            limit = f"under {statistic.minimum:g}, but holds {value.min():g}"
            raise SoundtexError(f"{name} cannot be {limit}")
        if value.max() > statistic.maximum:
            limit = f"over {statistic.maximum:g}, but holds {value.max():g}"
            raise SoundtexError(f"{name} cannot be {limit}")
    for name, nearest in model.clip_to_valid(target).items():
        if (wrong := ~np.isclose(target[name], nearest, rtol=0.02)).any():
            raise SoundtexError(
                f"{name} holds {target[name][wrong][0]:g}, which no sound could have beside the "
                f"other statistics; the nearest possible is {nearest[wrong][0]:g}"
            )
    return target
