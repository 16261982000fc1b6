"""A recipe's conditions, as they are written and with their defaults filled in."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from soundtex import limits
from soundtex.errors import suggest_name
from soundtex.experiments.factors import Level
from soundtex.listening.design import Pairing
from soundtex.outputs.marker import SynthesisOptions
from soundtex_core.auditory import edits
from soundtex_core.auditory.excerpts import SHORTEST_SECONDS
from soundtex_core.fields import between, refuse
from soundtex_core.model import Model, StatisticsModel, classes, imposed_statistics
from soundtex_core.synthesis.start import Hold, held_samples, require_can_start

Part = Literal["first", "middle", "last"]
Kind = Literal[
    "synthesis", "original", "files", "matched-noise", "modulated-noise", "mixture", "sequence"
]
LONGEST_SECONDS = 60.0  # of a recording that is played or drawn
DESTINATIONS = ("mean", "next", "noise")  # of `toward`, beside a file
MAX_FACTOR = 1000.0  # in `scale`

_MADE: tuple[Kind, ...] = ("synthesis", "matched-noise", "modulated-noise")
_KINDS_OF_FIELDS: dict[tuple[str, ...], tuple[Kind, ...]] = {
    ("model", "impose", "omit", "method", "paper_snr", "training_steps"): ("synthesis",),
    ("toward", "share", "only", "scale", "start", "hold"): ("synthesis",),
    ("seconds", "seeds"): _MADE,
    ("rates_hz",): ("modulated-noise",),
    ("files",): ("files",),
    ("of", "gains_db"): ("mixture", "sequence"),
    ("durations",): ("sequence",),
    ("farthest",): ("synthesis", "original", "files", "matched-noise", "mixture", "sequence"),
}
_NEEDED = {"modulated-noise": "rates_hz", "files": "files", "mixture": "of", "sequence": "of"}


@dataclass(frozen=True)
class StimulusFormat:
    """The table `[stimuli]`. With no `seconds`, each sound is played whole."""

    seconds: float | None = None
    ramp_seconds: float = 0.01
    sample_rate: int = 20_000

    def __post_init__(self) -> None:
        between(self, "seconds", SHORTEST_SECONDS, LONGEST_SECONDS)
        between(self, "ramp_seconds", 0, (self.seconds or 1) / 2)
        between(self, "sample_rate", 8000, 96_000)


@dataclass(frozen=True)
class ConditionFields:
    """One table `[[conditions]]` at one of its levels, as written."""

    name: str
    title: str | None = None
    kind: Kind = "synthesis"
    model: Any = None
    impose: tuple[str, ...] | None = None
    omit: tuple[str, ...] | None = None
    method: str | None = None
    training_steps: int | None = None
    toward: str | None = None
    share: float | None = None
    only: tuple[str, ...] | None = None
    scale: Any = None
    start: str | None = None
    hold: tuple[tuple[float, float], ...] | None = None
    seconds: float | None = None
    seeds: int | None = None
    rates_hz: tuple[float, ...] | None = None
    files: str | None = None
    of: tuple[str, ...] | None = None
    gains_db: tuple[float, ...] | None = None
    durations: tuple[float, ...] | None = None
    stimuli: Any = None
    part: Part = "middle"
    scored: bool = True
    pair: Pairing | None = None
    gap_seconds: float | None = None
    against: str | None = None
    farthest: str | None = None
    block: str | None = None
    paper_snr: float | None = None
    paper_score: float | None = None
    paper_says: str | None = None

    def __post_init__(self) -> None:
        between(self, "seconds", 1, LONGEST_SECONDS)
        between(self, "seeds", 1, limits.MAX_SEEDS)
        between(self, "training_steps", 1, 1_000_000)
        between(self, "share", 0, 1)
        between(self, "rates_hz", 0.1, 1000)
        between(self, "gains_db", -100, 100)
        between(self, "durations", SHORTEST_SECONDS, LONGEST_SECONDS)
        between(self, "gap_seconds", 0, 10)
        between(self, "paper_snr", -100, 400)
        between(self, "paper_score", -1000, 1000)
        for names, kinds in _KINDS_OF_FIELDS.items():
            for name in names:
                if self.kind not in kinds and getattr(self, name) is not None:
                    refuse(name, f"is not for the kind {self.kind}")
        if self.kind in _NEEDED and not getattr(self, _NEEDED[self.kind]):
            refuse(_NEEDED[self.kind], "is missing")
        if self.impose and self.omit:
            refuse("omit", "cannot go with impose")
        for name, needed in [("share", "toward"), ("only", "toward"), ("hold", "start")]:
            if getattr(self, name) is not None and not getattr(self, needed):
                refuse(name, f"needs the field {needed}")

    @property
    def has_seeds(self) -> bool:
        """Whether it makes its sounds from noise, and not from other sounds."""
        return self.kind in _MADE


@dataclass(frozen=True)
class Edit:
    """How a synthesis departs from noise that is given its own sound's statistics.

    The statistics in `moved` go `share` of the way `toward` another sound's, and then those in
    `scale` are multiplied. It starts from the condition `start`. `family` gives it noise that no
    other condition has: two textures from one noise would correlate.
    """

    family: str
    toward: str | Path | None = None
    share: float = 0.0
    moved: tuple[str, ...] = ()
    scale: tuple[tuple[str, float], ...] = ()
    start: str | None = None
    hold: Hold = ()

    @property
    def changes_the_sound(self) -> bool:
        """Whether it does more than choose the noise."""
        return self != Edit(self.family)


@dataclass(frozen=True)
class Condition:
    """A condition with its defaults filled in. Only one that is made from noise has `seeds`."""

    fields: ConditionFields
    level: Level
    seconds: float
    seeds: range
    stimulus_format: StimulusFormat
    synthesis: SynthesisOptions | None = None
    edit: Edit | None = None
    files: Path | None = None

    @property
    def title(self) -> str:
        return self.level.title(self.fields.title or self.level.family)

    @property
    def curve(self) -> tuple[str, str, float] | None:
        """The title of the curve that it lies on, the factor along that, and its own level."""
        if (along := self.level.along) is None:
            return None
        title = self.level.title(self.fields.title or self.level.family, leaving_out=along)
        return title, along, self.level.values[along]


def read_edit(
    written: ConditionFields, family: str, options: SynthesisOptions, home: Path
) -> Edit | None:
    """Check the fields that change a synthesis's target or start. A path is relative to `home`."""
    if not (written.toward or written.scale or written.start):
        return None
    model, toward, share, moved = options.model, None, 0.0, list[str]()
    if written.toward:
        share = 1.0 if written.share is None else written.share
        moved = _statistics_named(model, written.only)
        edits.require_movable(model, share, moved)
        toward = _destination(written.toward, home, model)
    if written.start:
        require_can_start(model, options.method)
        held_samples(written.hold or (), options.samples, model.rate)
    scale = _scale(model, written.scale or {})
    if idle := [name for name, _ in scale if name not in options.impose]:
        refuse("scale", f"has {idle[0]}, which is not imposed, so it would change nothing")
    return Edit(family, toward, share, tuple(moved), scale, written.start, written.hold or ())


def _statistics_named(model: Model, names: tuple[str, ...] | None) -> list[str]:
    """List the statistics that classes and single names stand for; all of them by default."""
    chosen = imposed_statistics(model, names)
    return [
        s.name
        for s in model.statistics
        if s.name in chosen and (s.group or names is None or s.name in names)
    ]


def _destination(toward: str, home: Path, model: Model) -> str | Path:
    if toward == "mean" and not isinstance(model, StatisticsModel):
        refuse("toward", "cannot be mean for a network, whose statistics are too many to keep")
    if toward in DESTINATIONS:
        return toward
    if not (file := (home / Path(toward).expanduser()).absolute()).is_file():
        refuse("toward", f"must be {', '.join(DESTINATIONS)} or an audio file, and {file} is none")
    return file


def _scale(model: Model, given: Any) -> tuple[tuple[str, float], ...]:
    if not isinstance(given, Mapping):
        refuse("scale", f"must be a table, such as {{ env_var = 2 }}, not {given!r}")
    if given and not isinstance(model, StatisticsModel):
        refuse("scale", "needs a model whose statistics can be stored")
    known, factors = [*classes(model), *(s.name for s in model.statistics)], dict[str, float]()
    for name, factor in given.items():
        if name not in known:
            refuse("scale", f"has {name!r}, which the model lacks: {suggest_name(name, known)}")
        if type(factor) not in (int, float) or not abs(factor) <= MAX_FACTOR:
            refuse("scale", f"must have a number within ±{MAX_FACTOR:g} for {name}, not {factor!r}")
        factors |= dict.fromkeys(_statistics_named(model, (name,)), float(factor))
    return tuple(sorted(factors.items()))
