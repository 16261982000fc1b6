"""Recipes: the TOML files that declare experiments. docs/workflows.md explains their fields.

`load_workflow` turns one into a `Workflow`, and names any mistake before the work starts.
"""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from soundtex import limits, model_choice
from soundtex.errors import OptionError, SoundtexError, errors_about, shortened, suggest_name
from soundtex.listening.design import Procedure
from soundtex.locations.files import shipped_folder
from soundtex.outputs.marker import SynthesisOptions
from soundtex.sources.configuration import parse_toml, read_text
from soundtex_core import presets
from soundtex_core.fields import Fields, between, from_mapping, refuse
from soundtex_core.model import Model, StatisticsModel, checked_method, classes, imposed_statistics

Analysis = Literal[
    "variation",
    "pca",
    "noise-distance",
    "predicted-realism",
    "residuals",
    "network",
    "listener",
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
Part = Literal["first", "middle", "last"]
LONGEST_SECONDS = 60.0  # of a recording that is played or drawn
MAX_CONDITIONS = 32  # each has a key in a test with sliders
QUICK_SHARE = 0.25  # of every length, under --quick
QUICK_SEEDS = 2  # at most, under --quick
NEED_SYNTHESES = ("convergence", "measures", "similarity")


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
        if not all(word.strip() for word in self.examples):
            refuse("examples", "has an empty word")
        if (self.measured_seconds or 0) > (self.recording_seconds or LONGEST_SECONDS):
            refuse("measured_seconds", "is more than recording_seconds")


@dataclass(frozen=True)
class StimulusFormat:
    """The table `[stimuli]`. With no `seconds`, each sound is played whole."""

    seconds: float | None = None
    ramp_seconds: float = 0.01
    sample_rate: int = 20_000

    def __post_init__(self) -> None:
        between(self, "seconds", limits.MIN_SECONDS, LONGEST_SECONDS)
        between(self, "ramp_seconds", 0, (self.seconds or 1) / 2)
        between(self, "sample_rate", 8000, 96_000)


@dataclass(frozen=True)
class ConditionFields:
    """One table `[[conditions]]`, as written."""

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
    paper_score: float | None = None
    paper_says: str | None = None

    def __post_init__(self) -> None:
        between(self, "seconds", 1, LONGEST_SECONDS)
        between(self, "seeds", 1, limits.MAX_SEEDS)
        between(self, "rates_hz", 0.1, 1000)
        between(self, "paper_snr", -100, 400)
        between(self, "paper_score", -1000, 1000)
        applies = {
            ("model", "impose", "omit", "method", "paper_snr"): self.kind == "synthesis",
            ("seconds", "seeds"): self.kind != "original",
            ("rates_hz",): self.kind == "modulated-noise",
            ("farthest",): self.kind != "modulated-noise",
        }
        for name in (name for names, allowed in applies.items() if not allowed for name in names):
            if getattr(self, name) is not None:
                refuse(name, f"is not for the kind {self.kind}")
        if self.kind == "modulated-noise" and not self.rates_hz:
            refuse("rates_hz", "is missing")
        if self.impose and self.omit:
            refuse("omit", "cannot go with impose")


@dataclass(frozen=True)
class Condition:
    """A condition with its defaults filled in. An original has no `seeds`."""

    fields: ConditionFields
    seconds: float
    seeds: range
    synthesis: SynthesisOptions | None

    @property
    def title(self) -> str:
        return self.fields.title or self.fields.name


@dataclass(frozen=True)
class Workflow:
    """A recipe that has been checked. The analyses and the model listener use `analysis_model`."""

    name: str
    text: str
    fields: RecipeFields
    analysis_model: Model
    stimulus_format: StimulusFormat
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
        odd = self.test_kind == "odd-one-out"
        return ("first", "last") if odd else (self.conditions[name].fields.part,)


def built_in_recipes() -> dict[str, Path]:
    files = shipped_folder("recipes", "workflows").glob("*.toml")
    return {file.stem: file for file in sorted(files, key=lambda file: file.stem)}


def _recipe_file(workflow: str | os.PathLike[str]) -> Path:
    name, known = os.fspath(workflow), built_in_recipes()
    if name in known:
        return known[name]
    if name.lower().endswith(".toml") or Path(name).is_file():
        return Path(name).expanduser()
    raise OptionError(
        f"no workflow is called {name!r}: {suggest_name(name, known)} (`soundtex run` lists them)"
    )


def load_workflow(
    workflow: str | os.PathLike[str], seed: int = 0, seeds: int | None = None, quick: bool = False
) -> Workflow:
    """Read a built-in recipe or a file. `seeds` takes the place of the recipe's own default."""
    file = _recipe_file(workflow)
    limits.whole_number("seed", seed, 0, limits.MAX_SEED - limits.MAX_SEEDS)
    if seeds is not None:
        limits.whole_number("seeds", seeds, 1, limits.MAX_SEEDS)
    with errors_about(file):
        text = read_text(file)
        given = parse_toml(text)
    with _errors_in(str(file)):
        fields = from_mapping(RecipeFields, given, "a recipe")
        with _errors_in("[stimuli]"):
            stimulus_format = _read_table(StimulusFormat, fields.stimuli or {})
        with _errors_in("[test]"):
            procedure = None if fields.test is None else _read_table(Procedure, fields.test)
        default_seeds = range(seed, seed + (seeds or fields.seeds))
        model = _resolve_model(fields.model, presets.preset(presets.DEFAULT), file)
        conditions = {
            written.name: _with_defaults(written, fields, model, file, default_seeds)
            for written in _read_conditions(fields.conditions or [])
        }
        analysis_model = (
            model if isinstance(model, StatisticsModel) else presets.preset(presets.DEFAULT)
        )
        loaded = Workflow(
            file.stem, text, fields, analysis_model, stimulus_format, procedure, conditions
        )
        _check_workflow(loaded)
    return _shrunk(loaded) if quick else loaded


@contextmanager
def _errors_in(where: str) -> Iterator[None]:
    """Say in which file, table or condition a mistake is."""
    try:
        yield
    except SoundtexError as error:
        raise OptionError(f"{where}: {shortened(str(error), 600)}") from error


def _read_table(kind: type[Fields], given: Any) -> Fields:
    if not isinstance(given, Mapping):
        raise OptionError(f"must be a table of fields, not {given!r}")
    return from_mapping(kind, given, "it")


def _resolve_model(given: Any, default: Model, file: Path) -> Model:
    """Read a field `model`. A table with no `preset` changes `default`; a path is the recipe's."""
    if given is None:
        return default
    if isinstance(given, str):
        return model_choice.resolve(file.parent / given if given.endswith(".toml") else given)
    if not isinstance(given, Mapping):
        refuse("model", f"must be a name or a table of fields, not {given!r}")
    complete = "preset" in given or "kind" in given
    return model_choice.resolve(given if complete else default.configuration() | dict(given))


def _read_conditions(given: Any) -> Iterator[ConditionFields]:
    if not isinstance(given, list) or len(given) > MAX_CONDITIONS:
        refuse("conditions", f"must be up to {MAX_CONDITIONS} tables, each under [[conditions]]")
    seen = set()
    for number, table in enumerate(given, 1):
        name = table.get("name") if isinstance(table, Mapping) else None
        with _errors_in(f"condition {name or number}"):
            condition = _read_table(ConditionFields, table)
            if not re.fullmatch(r"\w[\w-]{0,59}", condition.name):
                refuse("name", "names a folder, so give up to 60 letters, digits, _ and -")
            if condition.name.casefold() in seen:
                refuse("name", "is that of another condition")
        seen.add(condition.name.casefold())
        yield condition


def _with_defaults(
    written: ConditionFields, defaults: RecipeFields, default: Model, file: Path, seeds: range
) -> Condition:
    seconds, synthesis = written.seconds or defaults.seconds, None
    if written.kind == "synthesis":
        with _errors_in(f"condition {written.name}"):
            model = _resolve_model(written.model, default, file)
            imposed = imposed_statistics(model, written.impose)
            if written.omit:
                imposed -= imposed_statistics(model, written.omit) - imposed_statistics(model, ())
            if not imposed:
                refuse("omit", "leaves nothing to impose")
            method = checked_method(model, written.method or defaults.method)
            synthesis = SynthesisOptions(model, seconds, imposed, method)
    count = 0 if written.kind == "original" else written.seeds or len(seeds)
    return Condition(written, seconds, range(seeds.start, seeds.start + count), synthesis)


def _check_workflow(workflow: Workflow) -> None:
    """Refuse fields that are each valid, but do not go together."""
    fields, procedure, names = workflow.fields, workflow.procedure, workflow.conditions
    for name, condition in workflow.conditions.items():
        with _errors_in(f"condition {name}"):
            _check_condition(workflow, condition)
    if procedure and procedure.reference and procedure.reference not in names:
        refuse("reference", f"names no condition: {suggest_name(procedure.reference, names)}")
    if procedure and not any(name != procedure.reference for name in names):
        refuse("test", "has no condition to score")
    if workflow.test_kind == "choice" and not any(c.fields.against for c in names.values()):
        refuse("against", "is in no condition, and a choice needs it")
    if workflow.test_kind == "odd-one-out" and not workflow.stimulus_format.seconds:
        refuse("seconds", "is missing from [stimuli], and an odd one out needs two excerpts")
    declared = [statistic.name for statistic in workflow.analysis_model.statistics]
    for name in fields.statistics:
        if name not in declared:
            suggestion = suggest_name(name, declared)
            refuse("statistics", f"has {name!r}, which the model lacks: {suggestion}")
    needs = {
        "listener": (procedure, "a table [test]"),
        **dict.fromkeys(
            ("listener-by-sound", "listener-by-tonality"),
            (workflow.test_kind == "hidden-reference", "a test with a hidden reference"),
        ),
        "spectrograms": (names, "a condition"),
        "cochleagrams": (names, "a condition"),
        "statistics": (names and fields.statistics, "a condition, and the field statistics"),
        "maps": (fields.statistics, "the field statistics"),
        **dict.fromkeys(NEED_SYNTHESES, (workflow.syntheses, "a condition that is a synthesis")),
    }
    for analysis, (present, what) in needs.items():
        if analysis in fields.analyses and not present:
            refuse("analyses", f"has {analysis}, which needs {what}")


def _check_condition(workflow: Workflow, condition: Condition) -> None:
    written, procedure = condition.fields, workflow.procedure
    others = [name for name in workflow.conditions if name != written.name]
    if written.against is not None and written.against not in others:
        refuse("against", f"names no other condition: {suggest_name(written.against, others)}")
    known = classes(workflow.analysis_model)
    if written.farthest is not None and written.farthest not in known:
        refuse("farthest", f"names no class: {suggest_name(written.farthest, known)}")
    if written.kind != "original" and condition.seconds < (workflow.stimulus_format.seconds or 0):
        refuse("seconds", f"is {condition.seconds:g}, which is shorter than a stimulus")
    if written.kind == "modulated-noise" and procedure and procedure.kind != "odd-one-out":
        refuse("kind", "has no original and no name, so it suits only an odd one out")


def _shrunk(workflow: Workflow) -> Workflow:
    """Shorten every sound and reduce every model, for `--quick`."""

    def shorter(seconds: float | None, minimum: float = 1.0) -> Any:
        return seconds and max(seconds * QUICK_SHARE, minimum)

    def reduced(condition: Condition) -> Condition:
        seconds, options = shorter(condition.seconds), condition.synthesis
        if options:
            options = replace(options, model=presets.reduced(options.model), seconds=seconds)
        return Condition(condition.fields, seconds, condition.seeds[:QUICK_SEEDS], options)

    fields, stimulus_format = workflow.fields, workflow.stimulus_format
    return replace(
        workflow,
        fields=replace(fields, measured_seconds=shorter(fields.measured_seconds)),
        stimulus_format=replace(
            stimulus_format,
            seconds=shorter(stimulus_format.seconds, limits.MIN_SECONDS),
            ramp_seconds=stimulus_format.ramp_seconds * QUICK_SHARE,
        ),
        conditions={name: reduced(condition) for name, condition in workflow.conditions.items()},
        quick=True,
    )
