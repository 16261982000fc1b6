"""What a recipe declares. docs/workflows.md explains the fields."""

from dataclasses import dataclass, field
from typing import Any, Literal

from soundtex import limits
from soundtex.listening.design import Procedure
from soundtex.outputs.folder import SynthesisOptions
from soundtex_core.fields import between, refuse
from soundtex_core.model import Model

Analysis = Literal[
    "variation",
    "pca",
    "noise-distance",
    "predicted-realism",
    "residuals",
    "listener",
    "convergence",
    "measures",
    "cochleagrams",
    "statistics",
    "similarity",
]
Part = Literal["first", "middle", "last"]
LONGEST_SECONDS = 60.0  # of a recording that is played or drawn
MAX_CONDITIONS = 32  # each has a key in a test with sliders


@dataclass(frozen=True)
class Top:
    """The fields before the first table."""

    title: str
    analyses: tuple[Analysis, ...]
    paper: str = ""
    finding: str = ""
    choices: str = ""
    sounds: Literal["corpus", "artificial", "onsets", "bursts"] = "corpus"
    model: Any = None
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
        if (self.measured_seconds or 0) > (self.recording_seconds or LONGEST_SECONDS):
            refuse("measured_seconds", "is more than recording_seconds")


@dataclass(frozen=True)
class Cutting:
    """The table `stimuli`. With no `seconds`, each sound is whole."""

    seconds: float | None = None
    ramp_seconds: float = 0.01
    sample_rate: int = 20_000

    def __post_init__(self) -> None:
        between(self, "seconds", limits.MIN_SECONDS, LONGEST_SECONDS)
        between(self, "ramp_seconds", 0, (self.seconds or 1) / 2)
        between(self, "sample_rate", 8000, 96_000)


@dataclass(frozen=True)
class Condition:
    """One table `conditions`, as it is written."""

    name: str
    title: str | None = None
    kind: Literal["synthesis", "original", "matched-noise", "modulated-noise"] = "synthesis"
    model: Any = None
    impose: tuple[str, ...] | None = None
    omit: tuple[str, ...] | None = None
    method: str | None = None
    seconds: float | None = None
    seeds: int | None = None
    part: Part = "middle"
    rates_hz: tuple[float, ...] | None = None
    against: str | None = None
    farthest: str | None = None
    block: str | None = None
    paper_snr: float | None = None

    def __post_init__(self) -> None:
        between(self, "seconds", 1, LONGEST_SECONDS)
        between(self, "seeds", 1, limits.MAX_SEEDS)
        between(self, "rates_hz", 0.1, 1000)
        between(self, "paper_snr", -100, 400)
        only = {
            ("model", "impose", "omit", "method", "paper_snr"): self.kind == "synthesis",
            ("seconds", "seeds"): self.kind != "original",
            ("rates_hz",): self.kind == "modulated-noise",
            ("farthest",): self.kind != "modulated-noise",
        }
        for name in (name for names, allowed in only.items() if not allowed for name in names):
            if getattr(self, name) is not None:
                refuse(name, f"is not for the kind {self.kind}")
        if self.kind == "modulated-noise" and not self.rates_hz:
            refuse("rates_hz", "is missing")
        if self.impose and self.omit:
            refuse("omit", "cannot go with impose")


@dataclass(frozen=True)
class Treatment:
    """A condition with its defaults filled in. An original has no `seeds`."""

    condition: Condition
    seconds: float
    seeds: range
    synthesis: SynthesisOptions | None

    @property
    def title(self) -> str:
        return self.condition.title or self.condition.name


@dataclass(frozen=True)
class Workflow:
    """A recipe that has been checked. The analyses and the model listener hear with `ear`."""

    name: str
    text: str
    top: Top
    ear: Model
    cutting: Cutting
    procedure: Procedure | None
    treatments: dict[str, Treatment] = field(default_factory=dict)
    quick: bool = False

    @property
    def measured_seconds(self) -> float | None:
        return self.top.measured_seconds or self.top.recording_seconds

    @property
    def syntheses(self) -> dict[str, SynthesisOptions]:
        return {name: own.synthesis for name, own in self.treatments.items() if own.synthesis}

    @property
    def kind_of_test(self) -> str | None:
        return self.procedure.kind if self.procedure else None

    def parts(self, name: str) -> tuple[Part, ...]:
        """Those that a condition's stimuli are cut from."""
        odd = self.kind_of_test == "odd-one-out"
        return ("first", "last") if odd else (self.treatments[name].condition.part,)
