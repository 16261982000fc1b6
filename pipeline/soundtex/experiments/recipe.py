"""Recipes: the TOML files that declare experiments. docs/workflows.md explains their fields.

`load_workflow` turns one into a `Workflow`, and names any mistake before the work starts.
"""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal

from soundtex import limits, model_choice
from soundtex.errors import OptionError, SoundtexError, errors_about, shortened, suggest_name
from soundtex.experiments import factors
from soundtex.experiments.conditions import (
    LONGEST_SECONDS,
    Condition,
    ConditionFields,
    Edit,
    Part,
    StimulusFormat,
    read_edit,
)
from soundtex.experiments.factors import Level
from soundtex.listening.design import Procedure
from soundtex.locations.files import shipped_folder
from soundtex.outputs.marker import SynthesisOptions
from soundtex.sources.configuration import parse_toml, read_text
from soundtex_core import presets
from soundtex_core.auditory.excerpts import SHORTEST_SECONDS
from soundtex_core.convolutional.trained_networks import trainable_settings
from soundtex_core.fields import Fields, between, from_mapping, refuse
from soundtex_core.model import Model, StatisticsModel, checked_method, classes, imposed_statistics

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
MAX_NAME_BYTES = 200  # of a condition, with its levels
QUICK_SHARE = 0.25  # of every length, under --quick
QUICK_SEEDS, QUICK_TRAINING_STEPS = 2, 2  # at most, under --quick
NEED_SYNTHESES = ("convergence", "measures", "similarity")
NEED_LONG_STIMULI = ("measures", "similarity", "cochleagrams", "spectrograms", "statistics")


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
        conditions = _conditions(fields, model, stimulus_format, file, default_seeds)
        analysis_model = (
            model if isinstance(model, StatisticsModel) else presets.preset(presets.DEFAULT)
        )
        loaded = Workflow(file.stem, text, fields, analysis_model, procedure, conditions)
        _check_workflow(loaded)
    return _shrunk(loaded) if quick else loaded


@contextmanager
def _errors_in(where: str) -> Iterator[None]:
    """Say in which file, table or condition a mistake is."""
    try:
        yield
    except SoundtexError as error:
        raise OptionError(f"{where}: {shortened(str(error), 600)}") from error


def _read_table(kind: type[Fields], given: Any, defaults: Any = None) -> Fields:
    if not isinstance(given, Mapping):
        raise OptionError(f"must be a table of fields, not {given!r}")
    known = {k: v for k, v in asdict(defaults).items() if v is not None} if defaults else {}
    return from_mapping(kind, known | dict(given), "it")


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


def _read_conditions(given: Any) -> dict[str, tuple[ConditionFields, Level]]:
    """Read each table at each of its levels."""
    if not isinstance(given, list) or not all(isinstance(table, Mapping) for table in given):
        refuse("conditions", "must be tables, each under [[conditions]]")
    found, seen = dict[str, tuple[ConditionFields, Level]](), set[str]()
    for number, table in enumerate(given, 1):
        name = table.get("name")
        with _errors_in(f"condition {name or number}"):
            if not isinstance(name, str):
                _read_table(ConditionFields, table)  # which says what is wrong with it
            if not re.fullmatch(r"\w[\w-]{0,59}", str(name)):
                refuse("name", "names a folder, so give up to 60 letters, digits, _ and -")
            for fields, level in factors.expanded(table):
                condition = _read_table(ConditionFields, fields)
                if len(condition.name.encode()) > MAX_NAME_BYTES:
                    refuse("levels", "has values that are too long to name a folder")
                if condition.name.casefold() in seen:
                    refuse("name", f"is that of another condition: {condition.name}")
                seen.add(condition.name.casefold())
                found[condition.name] = condition, level
        if len(found) > factors.MAX_CONDITIONS:
            refuse("conditions", f"must be up to {factors.MAX_CONDITIONS}, with all their levels")
    return found


def _with_references(
    written: ConditionFields, levels: Mapping[str, Level], kinds: Mapping[str, str]
) -> ConditionFields:
    """Name in full the conditions that one refers to. It is made only of earlier ones."""
    own, names = levels[written.name], list(levels)
    earlier = {name: levels[name] for name in names[: names.index(written.name)]}
    others = {name: level for name, level in levels.items() if name != written.name}
    against = written.against and factors.one_named(
        "against", written.against, own, others, "other"
    )
    start = written.start and factors.one_named("start", written.start, own, earlier, "earlier")
    of = [
        part
        for name in written.of or ()
        for part in factors.named("of", name, own, earlier, "earlier")
    ]
    for field, parts in [("start", [start] if start else []), ("of", of)]:
        if any(kinds[part] == "modulated-noise" for part in parts):
            refuse(field, "cannot have modulated noise, which belongs to no sound of the corpus")
    for field in ("gains_db", "durations"):
        if len(getattr(written, field) or of or [1]) not in (1, len(of)):
            refuse(field, f"must have one value, or one for each of the {len(of)} parts")
    if written.kind == "mixture" and len(set(of)) < len(of):
        refuse("of", "has one condition twice, which would only make it louder")
    return replace(written, against=against, start=start, of=tuple(of) or None)


def _conditions(
    fields: RecipeFields, model: Model, stimulus_format: StimulusFormat, file: Path, seeds: range
) -> dict[str, Condition]:
    """Read the conditions, and fill in the recipe's defaults."""
    tables, conditions = _read_conditions(fields.conditions or []), {}
    levels = {name: level for name, (_, level) in tables.items()}
    kinds = {name: str(written.kind) for name, (written, _) in tables.items()}
    for name, (written, level) in tables.items():
        with _errors_in(f"condition {name}"):
            written = _with_references(written, levels, kinds)
            with _errors_in("stimuli"):
                own_format = _read_table(StimulusFormat, written.stimuli or {}, stimulus_format)
            count = (written.seeds or len(seeds)) if written.has_seeds else 0
            own_seeds, seconds = range(seeds.start, seeds.start + count), written.seconds
            condition = Condition(written, level, seconds or fields.seconds, own_seeds, own_format)
            conditions[name] = _with_sources(condition, fields, model, file)
    for name in {part for c in conditions.values() for part in c.fields.of or ()}:
        if (part := conditions[name]).synthesis and not part.edit:
            conditions[name] = replace(part, edit=Edit(part.level.family))
    return conditions


def _with_sources(
    condition: Condition, defaults: RecipeFields, default: Model, file: Path
) -> Condition:
    """Add how a condition is synthesized, or where its files are."""
    written = condition.fields
    if written.files:
        if not (files := (file.parent / Path(written.files).expanduser()).absolute()).exists():
            refuse("files", f"names {files}, which does not exist")
        return replace(condition, files=files)
    if written.kind != "synthesis":
        return condition
    model = _resolve_model(written.model, default, file)
    if written.training_steps:
        trainable_settings(model)
    imposed = imposed_statistics(model, written.impose)
    if written.omit:
        imposed -= imposed_statistics(model, written.omit) - imposed_statistics(model, ())
    if not imposed:
        refuse("omit", "leaves nothing to impose")
    method = checked_method(model, written.method or defaults.method)
    options = SynthesisOptions(model, condition.seconds, imposed, method)
    edit = read_edit(written, condition.level.family, options, file.parent)
    return replace(condition, synthesis=options, edit=edit)


def _check_workflow(workflow: Workflow) -> None:
    """Refuse fields that are each valid, but do not go together."""
    fields, procedure, names = workflow.fields, workflow.procedure, workflow.conditions
    for name, condition in workflow.conditions.items():
        with _errors_in(f"condition {name}"):
            _check_condition(workflow, condition)
    if procedure and procedure.reference and procedure.reference not in names:
        refuse("reference", f"names no condition: {suggest_name(procedure.reference, names)}")
    scored = [name for name, condition in names.items() if condition.fields.scored]
    if procedure and not any(name != procedure.reference for name in scored):
        refuse("test", "has no condition to score")
    if workflow.test_kind == "hidden-reference" and len(scored) > MAX_SLIDERS:
        refuse("conditions", f"must be up to {MAX_SLIDERS} in a test with sliders")
    if workflow.test_kind == "choice" and not any(c.fields.against for c in names.values()):
        refuse("against", "is in no condition, and a choice needs it")
    declared = [statistic.name for statistic in workflow.analysis_model.statistics]
    for name in fields.statistics:
        if name not in declared:
            suggestion = suggest_name(name, declared)
            refuse("statistics", f"has {name!r}, which the model lacks: {suggestion}")
    needs = {
        **dict.fromkeys(("listener", "listener-by-ear"), (procedure, "a table [test]")),
        "training": (workflow.trains_a_network, "a condition with training_steps"),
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
    for analysis in NEED_LONG_STIMULI if workflow.has_short_stimuli else ():
        if analysis in fields.analyses:
            refuse("analyses", f"has {analysis}, which needs stimuli of {limits.MIN_SECONDS} s")


def _check_condition(workflow: Workflow, condition: Condition) -> None:
    written, procedure = condition.fields, workflow.procedure
    known, cut_to = classes(workflow.analysis_model), condition.stimulus_format.seconds
    if written.farthest is not None and written.farthest not in known:
        refuse("farthest", f"names no class: {suggest_name(written.farthest, known)}")
    if written.has_seeds and written.scored and condition.seconds < (cut_to or 0):
        refuse("seconds", f"is {condition.seconds:g}, which is shorter than a stimulus")
    if written.kind == "modulated-noise" and procedure and procedure.kind != "odd-one-out":
        refuse("kind", "has no original and no name, so it suits only an odd one out")
    if written.pair and workflow.test_kind != "odd-one-out":
        refuse("pair", "is only for an odd one out")
    if written.pair == "seeds" and (written.kind == "original" or len(condition.seeds) == 1):
        refuse("pair", "is seeds, which needs two or more: give the condition seeds = 2")
    if written.scored and len(workflow.parts(written.name)) > 1 and not cut_to:
        refuse("seconds", "is missing from [stimuli], and an odd one out needs two excerpts")
    if written.hold and written.start:
        start, end = workflow.conditions[written.start], max(end for _, end in written.hold)
        if start.fields.has_seeds and end > start.seconds:
            refuse("hold", f"goes on to {end:g} s, and {written.start} has only {start.seconds:g}")


def _shrunk(workflow: Workflow) -> Workflow:
    """Shorten every sound and reduce every model, for `--quick`.

    Such short sounds seldom converge, so they are kept, or there would be nothing to try out.
    """
    fields = workflow.fields
    return replace(
        workflow,
        fields=replace(
            fields, measured_seconds=_shorter(fields.measured_seconds), keep_unconverged=True
        ),
        conditions={name: _reduced(condition) for name, condition in workflow.conditions.items()},
        quick=True,
    )


def _shorter(seconds: float | None, minimum: float = 1.0) -> Any:
    return seconds and min(seconds, max(seconds * QUICK_SHARE, minimum))


def _reduced(condition: Condition) -> Condition:
    fields, options, edit = condition.fields, condition.synthesis, condition.edit
    seconds, stimuli = _shorter(condition.seconds), condition.stimulus_format
    if options:
        # A statistic that is named must still exist, so such a network keeps all its shapes.
        model = presets.reduced(
            options.model, keep_shapes=bool(fields.impose or fields.omit or fields.only)
        )
        options = replace(options, model=model, seconds=seconds)
    if edit:
        hold = tuple((begin * QUICK_SHARE, end * QUICK_SHARE) for begin, end in edit.hold)
        edit = replace(edit, hold=hold)
    durations = tuple(_shorter(each, SHORTEST_SECONDS) for each in fields.durations or ())
    steps = fields.training_steps and min(fields.training_steps, QUICK_TRAINING_STEPS)
    return replace(
        condition,
        fields=replace(fields, durations=durations or None, training_steps=steps),
        seconds=seconds,
        seeds=condition.seeds[:QUICK_SEEDS],
        stimulus_format=replace(
            stimuli,
            seconds=_shorter(stimuli.seconds, limits.MIN_SECONDS),
            ramp_seconds=stimuli.ramp_seconds * QUICK_SHARE,
        ),
        synthesis=options,
        edit=edit,
    )
