"""From a recipe's file to a workflow, naming any mistake before the work starts."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from soundtex import limits, model_choice, shipped
from soundtex.errors import OptionError, SoundtexError, errors_about, suggest_name
from soundtex.experiments.recipe import (
    MAX_CONDITIONS,
    Condition,
    Cutting,
    Top,
    Treatment,
    Workflow,
)
from soundtex.listening.design import Procedure
from soundtex.outputs.folder import SynthesisOptions
from soundtex.sources.configuration import parse_toml, read_text
from soundtex_core import presets
from soundtex_core.fields import from_mapping, refuse
from soundtex_core.model import Model, checked_method, classes, imposed_statistics

QUICK_SHARE, QUICK_SEEDS = 0.25, 2  # of every length; and the most seeds
NEED_SYNTHESES = ("convergence", "measures", "similarity")


def built_in() -> dict[str, Path]:
    files = shipped.folder("recipes", "workflows").glob("*.toml")
    return {file.stem: file for file in sorted(files, key=lambda file: file.stem)}


def file_of(workflow: str | os.PathLike[str]) -> Path:
    name, known = os.fspath(workflow), built_in()
    if name in known:
        return known[name]
    if name.lower().endswith(".toml") or Path(name).is_file():
        return Path(name).expanduser()
    raise OptionError(
        f"no workflow is called {name!r}: {suggest_name(name, known)} (`soundtex run` lists them)"
    )


def load(
    workflow: str | os.PathLike[str], seed: int = 0, seeds: int | None = None, quick: bool = False
) -> Workflow:
    """`seeds` takes the place of the recipe's own default."""
    file = file_of(workflow)
    limits.whole_number("seed", seed, 0, limits.MAX_SEED - limits.MAX_SEEDS)
    if seeds is not None:
        limits.whole_number("seeds", seeds, 1, limits.MAX_SEEDS)
    with errors_about(file):
        text = read_text(file)
        given = parse_toml(text)
    with _within(str(file)):
        top = from_mapping(Top, given, "a recipe")
        with _within("[stimuli]"):
            cutting = from_mapping(Cutting, _table(top.stimuli or {}), "it")
        with _within("[test]"):
            procedure = (
                None if top.test is None else from_mapping(Procedure, _table(top.test), "it")
            )
        model = _model(top.model, presets.preset(presets.DEFAULT), file)
        treatments = {
            own.name: _treatment(own, top, model, file, range(seed, seed + (seeds or top.seeds)))
            for own in _conditions(top.conditions or [])
        }
        ear = model if model.storable else presets.preset(presets.DEFAULT)
        found = Workflow(file.stem, text, top, ear, cutting, procedure, treatments)
        _check(found)
    return _quickened(found) if quick else found


@contextmanager
def _within(where: str) -> Iterator[None]:
    try:
        yield
    except SoundtexError as error:
        raise OptionError(f"{where}: {error}") from error


def _table(given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise OptionError(f"must be a table of fields, not {given!r}")
    return given


def _model(given: Any, default: Model, file: Path) -> Model:
    """A table with no `preset` changes the default. A file is found from the recipe's folder."""
    if given is None:
        return default
    if isinstance(given, str):
        return model_choice.resolve(file.parent / given if given.endswith(".toml") else given)
    if not isinstance(given, Mapping):
        refuse("model", f"must be a name or a table of fields, not {given!r}")
    own = "preset" in given or "kind" in given
    return model_choice.resolve(given if own else default.configuration() | dict(given))


def _conditions(given: Any) -> Iterator[Condition]:
    if not isinstance(given, list) or len(given) > MAX_CONDITIONS:
        refuse("conditions", f"must be up to {MAX_CONDITIONS} tables, each under [[conditions]]")
    seen = set()
    for number, table in enumerate(given, 1):
        name = table.get("name") if isinstance(table, Mapping) else None
        with _within(f"condition {name or number}"):
            condition = from_mapping(Condition, _table(table), "it")
            if not re.fullmatch(r"\w[\w-]{0,59}", condition.name):
                refuse("name", "names a folder, so give up to 60 letters, digits, _ and -")
            if condition.name.casefold() in seen:
                refuse("name", "is that of another condition")
        seen.add(condition.name.casefold())
        yield condition


def _treatment(own: Condition, top: Top, default: Model, file: Path, seeds: range) -> Treatment:
    seconds, synthesis = own.seconds or top.seconds, None
    if own.kind == "synthesis":
        with _within(f"condition {own.name}"):
            model = _model(own.model, default, file)
            imposed = imposed_statistics(model, own.impose)
            if own.omit:
                imposed -= imposed_statistics(model, own.omit) - imposed_statistics(model, ())
            if not imposed:
                refuse("omit", "leaves nothing to impose")
            synthesis = SynthesisOptions(model, seconds, imposed, checked_method(model, own.method))
    count = 0 if own.kind == "original" else own.seeds or len(seeds)
    return Treatment(own, seconds, range(seeds.start, seeds.start + count), synthesis)


def _check(workflow: Workflow) -> None:
    top, procedure, names = workflow.top, workflow.procedure, workflow.treatments
    for name in names:
        with _within(f"condition {name}"):
            _check_condition(workflow, names[name])
    if procedure and procedure.reference and procedure.reference not in names:
        refuse("reference", f"names no condition: {suggest_name(procedure.reference, names)}")
    if procedure and not any(name != procedure.reference for name in names):
        refuse("test", "has no condition to score")
    if workflow.kind_of_test == "choice" and not any(t.condition.against for t in names.values()):
        refuse("against", "is in no condition, and a choice needs it")
    if workflow.kind_of_test == "odd-one-out" and not workflow.cutting.seconds:
        refuse("seconds", "is missing from [stimuli], and an odd one out needs two excerpts")
    declared = [statistic.name for statistic in workflow.ear.statistics]
    for name in top.statistics:
        if name not in declared:
            refuse(
                "statistics", f"has {name!r}, which the model lacks: {suggest_name(name, declared)}"
            )
    needs = {
        "listener": (procedure, "a table [test]"),
        "cochleagrams": (names, "a condition"),
        "statistics": (names and top.statistics, "a condition, and the field statistics"),
        **dict.fromkeys(NEED_SYNTHESES, (workflow.syntheses, "a condition that is a synthesis")),
    }
    for analysis, (present, what) in needs.items():
        if analysis in top.analyses and not present:
            refuse("analyses", f"has {analysis}, which needs {what}")


def _check_condition(workflow: Workflow, treatment: Treatment) -> None:
    own, procedure = treatment.condition, workflow.procedure
    others = [name for name in workflow.treatments if name != own.name]
    if own.against is not None and own.against not in others:
        refuse("against", f"names no other condition: {suggest_name(own.against, others)}")
    if own.farthest is not None and own.farthest not in classes(workflow.ear):
        refuse("farthest", f"names no class: {suggest_name(own.farthest, classes(workflow.ear))}")
    if own.kind != "original" and treatment.seconds < (workflow.cutting.seconds or 0):
        refuse("seconds", f"is {treatment.seconds:g}, which is shorter than a stimulus")
    if own.kind == "modulated-noise" and procedure and procedure.kind != "odd-one-out":
        refuse("kind", "has no original and no name, so it suits only an odd one out")


def _quickened(workflow: Workflow) -> Workflow:
    def shorter(seconds: float | None, least: float = 1.0) -> Any:
        return seconds and max(seconds * QUICK_SHARE, least)

    def reduced(own: Treatment) -> Treatment:
        seconds, recipe = shorter(own.seconds), own.synthesis
        if recipe:
            recipe = replace(recipe, model=presets.reduced(recipe.model), seconds=seconds)
        return Treatment(own.condition, seconds, own.seeds[:QUICK_SEEDS], recipe)

    top, cutting = workflow.top, workflow.cutting
    return replace(
        workflow,
        top=replace(top, measured_seconds=shorter(top.measured_seconds)),
        cutting=replace(
            cutting,
            seconds=shorter(cutting.seconds, limits.MIN_SECONDS),
            ramp_seconds=cutting.ramp_seconds * QUICK_SHARE,
        ),
        treatments={name: reduced(own) for name, own in workflow.treatments.items()},
        quick=True,
    )
