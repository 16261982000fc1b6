"""A workflow: the fields of its recipe, and the conditions and test that follow from them."""

from dataclasses import dataclass
from typing import Any, Literal

from soundtex import limits
from soundtex.experiments.conditions import LONGEST_SECONDS, Condition, Part
from soundtex.listening.design import Procedure
from soundtex.outputs.marker import SynthesisOptions
from soundtex_core.fields import between, refuse
from soundtex_core.model import Model

Analysis = Literal[
    "variation",
    "pca",
    "noise-distance",
    "predicted-realism",
    "residuals",
    "network",
    "training",
    "listener",
    "listener-by-ear",
    "listener-by-sound",
    "listener-by-tonality",
    "convergence",
    "measures",
    "cochleagrams",
    "spectrograms",
    "statistics",
    "similarity",
    "marginals",
    "maps",
    "filters",
    "stages",
    "c2-stages",
]
MAX_SLIDERS = 32  # each has a key


@dataclass(frozen=True)
class RecipeFields:
    """A recipe's top-level fields, as written. Those typed `Any` are checked on their own."""

    title: str
    analyses: tuple[Analysis, ...]
    paper: str = ""
    finding: str = ""
    choices: str = ""
    departures: tuple[str, ...] = ()
    sounds: Literal["corpus", "artificial", "onsets", "bursts", "pulses"] = "corpus"
    examples: tuple[str, ...] = ()
    focus: tuple[str, ...] = ()
    limit: int | None = None
    model: Any = None
    method: str | None = None
    recording_seconds: float | None = None
    measured_seconds: float | None = None
    seconds: float = 5.0
    seeds: int = 1
    keep_unconverged: bool = False
    statistics: tuple[str, ...] = ()
    measure: Literal["rhythm", "tone", "impacts", "copy"] = "impacts"
    stimuli: Any = None
    test: Any = None
    conditions: Any = None

    def __post_init__(self) -> None:
        for name in ("recording_seconds", "measured_seconds", "seconds"):
            between(self, name, 1, LONGEST_SECONDS)
        between(self, "seeds", 1, limits.MAX_SEEDS)
        between(self, "limit", 1, limits.MAX_ROWS)
        for name in ("examples", "focus"):
            if not all(word.strip() for word in getattr(self, name)):
                refuse(name, "has an empty word")
        if (self.measured_seconds or 0) > (self.recording_seconds or LONGEST_SECONDS):
            refuse("measured_seconds", "is more than recording_seconds")


@dataclass(frozen=True)
class Workflow:
    """A recipe that has been checked. The analyses and the model listener use `analysis_model`."""

    name: str
    text: str
    fields: RecipeFields
    analysis_model: Model
    procedure: Procedure | None
    conditions: dict[str, Condition]
    quick: bool = False

    @property
    def measured_seconds(self) -> float | None:
        return self.fields.measured_seconds or self.fields.recording_seconds

    @property
    def syntheses(self) -> dict[str, SynthesisOptions]:
        """The options of each condition that is a synthesis."""
        return {name: c.synthesis for name, c in self.conditions.items() if c.synthesis}

    @property
    def test_kind(self) -> str | None:
        return self.procedure.kind if self.procedure else None

    def parts(self, name: str) -> tuple[Part, ...]:
        """Name the parts of a sound that a condition's stimuli are cut from."""
        condition = self.conditions[name]
        pair = condition.fields.pair or "parts"
        by_seeds = pair == "seeds" or (pair == "textures" and len(condition.seeds) > 1)
        two = self.test_kind == "odd-one-out" and not by_seeds
        return ("first", "last") if two else (condition.fields.part,)

    @property
    def has_short_stimuli(self) -> bool:
        """Whether any is too short to be measured but as a window of its longer sound."""
        lengths = (c.stimulus_format.seconds or LONGEST_SECONDS for c in self.conditions.values())
        return any(seconds < limits.MIN_SECONDS for seconds in lengths)

    @property
    def trains_a_network(self) -> bool:
        return any(c.fields.training_steps for c in self.conditions.values())
