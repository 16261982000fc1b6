"""Recipes: the TOML files that declare experiments. docs/workflows.md explains their fields.

`load_workflow` turns one into a `Workflow`, and names any mistake before the work starts.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from soundtex import limits, model_choice
from soundtex.errors import OptionError, errors_about, suggest_name
from soundtex.experiments import factors
from soundtex.experiments.conditions import (
    Condition,
    ConditionFields,
    Edit,
    StimulusFormat,
    read_edit,
)
from soundtex.experiments.factors import Level
from soundtex.experiments.quick import shrunk
from soundtex.experiments.recipe_checks import check_workflow, errors_in
from soundtex.experiments.workflow import RecipeFields, Workflow
from soundtex.listening.design import Procedure
from soundtex.locations.files import shipped_folder
from soundtex.outputs.marker import SynthesisOptions
from soundtex.sources.configuration import parse_toml, read_text
from soundtex_core import presets
from soundtex_core.convolutional.trained_networks import trainable_settings
from soundtex_core.fields import Fields, from_mapping, refuse
from soundtex_core.model import Model, StatisticsModel, checked_method, imposed_statistics

MAX_NAME_BYTES = 200  # of a condition, with its levels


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
    with errors_in(str(file)):
        fields = from_mapping(RecipeFields, given, "a recipe")
        with errors_in("[stimuli]"):
            stimulus_format = _read_table(StimulusFormat, fields.stimuli or {})
        with errors_in("[test]"):
            procedure = None if fields.test is None else _read_table(Procedure, fields.test)
        default_seeds = range(seed, seed + (seeds or fields.seeds))
        model = _resolve_model(fields.model, presets.preset(presets.DEFAULT), file)
        conditions = _conditions(fields, model, stimulus_format, file, default_seeds)
        analysis_model = (
            model if isinstance(model, StatisticsModel) else presets.preset(presets.DEFAULT)
        )
        loaded = Workflow(file.stem, text, fields, analysis_model, procedure, conditions)
        check_workflow(loaded)
    return shrunk(loaded) if quick else loaded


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
        with errors_in(f"condition {name or number}"):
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
        with errors_in(f"condition {name}"):
            written = _with_references(written, levels, kinds)
            with errors_in("stimuli"):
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
