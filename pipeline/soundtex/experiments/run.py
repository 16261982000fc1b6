"""One run of a workflow, from its sounds to its page, and its record in run.json."""

import json
import platform
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from soundtex.errors import SoundtexError, errors_about
from soundtex.experiments.cache import StepCache
from soundtex.experiments.earlier_results import keep_heard_stimuli, keep_other_release
from soundtex.experiments.page import PAGE, NotEnoughDataError, Section, write_page
from soundtex.experiments.run_data import STIMULI, RunData, make_run_data
from soundtex.experiments.sections import ANALYSES, syntheses
from soundtex.experiments.sections.not_imposed import not_imposed, syntheses_of_originals
from soundtex.experiments.selection import Selection, fingerprint, sounds_table
from soundtex.experiments.work_folder import WORK, WorkFolder, locked_folder
from soundtex.locations import RUN_MARKER, WORK_MARKER
from soundtex.locations.files import remove_partials, write_atomically
from soundtex.outputs.naming import MANIFEST
from soundtex.outputs.tables import write_frames
from soundtex.version import __version__

CACHE, KEYS, RECIPE = ".cache", "keys", "recipe.toml"
SHOWN_LEFT_OUT = 30  # rows on the page
SOUNDS_PLAYED = 4
QUICK_WARNING = (
    "This run used --quick: short sounds and tiny networks. It is a trial, and not a result."
)
FORMAT_VERSION = 1
RECORD = "run.json"
LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "soundfile", "av", "dask", "zarr")
PAGE_TEXTS = ("title", "paper", "finding", "choices")
DESCRIPTION = ("options", "corpus", "design", "farthest", *PAGE_TEXTS)  # in a finished record


def run(
    work: WorkFolder, select: Callable[[], Selection], out: Path, options: Mapping[str, Any]
) -> tuple[list[Section], list[str]]:
    """Fill the folder `out`, and return its page's sections and notes.

    `select` is called once the folders are locked, as it may write the sounds into one. `options`
    are the caller's, for the record.
    """
    workflow, previous = work.workflow, read_record(out)
    if previous.get("workflow", workflow.name) != workflow.name:
        raise SoundtexError(
            f"{out}: holds a run of {previous['workflow']}. Choose another folder; "
            f"--work {out / WORK} there will share this one's syntheses"
        )
    with (
        locked_folder(out, RUN_MARKER, "a run of a workflow"),
        locked_folder(work.home, WORK_MARKER, "a folder of shared work"),
    ):
        work.pool.needs += [out / RUN_MARKER, work.home / WORK_MARKER]
        (out / CACHE).mkdir(exist_ok=True)
        for folder in (out, out / CACHE, out / "tables", out / "figures", out / STIMULI):
            remove_partials(folder)
        keep_other_release(out, previous, (PAGE, RECORD, RECIPE, "tables", "figures", STIMULI))
        old_files = previous.get("files", [])  # the last page's, to remove if they go stale
        record = {"soundtex_format": FORMAT_VERSION, "workflow": workflow.name}
        record |= {"ended": False, "files": old_files}
        _write_record(out, record)
        (out / PAGE).unlink(missing_ok=True)  # it is about to be untrue

        keep_heard_stimuli(out / KEYS, out / STIMULI)
        cache = StepCache(out / CACHE, work.pool, work.show_progress)
        data = make_run_data(workflow, select(), out, work, cache)
        if workflow.conditions:
            (out / STIMULI / MANIFEST).unlink(missing_ok=True)  # which only a run may replace
            write_frames([data.stimuli], out / STIMULI / MANIFEST)
        notes, sections = [*data.sounds.notes, *_notes(data)], []
        analyses = {str(name): ANALYSES[name] for name in workflow.fields.analyses}
        if syntheses_of_originals(workflow):
            analyses["measure of what was not imposed"] = not_imposed
        for name, analysis in analyses.items():
            try:
                sections.append(analysis(data))
            except NotEnoughDataError as error:
                notes.append(f"no {name}: {error}")
        sections.append(_sounds_section(data))

        record |= _describe_run(data, options)
        record["files"] = new_files = _write_run_page(out, data, record, sections, notes)
        for name in set(old_files) - set(new_files):
            if (out / name).resolve().parent.parent == out.resolve():
                (out / name).unlink(missing_ok=True)
        write_atomically(out / RECIPE, workflow.text.encode())
        _write_record(out, record)
    return sections, notes


def _notes(data: RunData) -> Iterator[str]:
    wanted = {n: c.stimulus_format.seconds or 0 for n, c in data.workflow.conditions.items()}
    if count := len(data.left_out):
        yield f"{count:,} sound(s) or stimuli were left out; tables/left-out.csv lists them"
    if warned := data.warnings:
        sound, text = min(warned.items())
        yield f"{len(warned):,} sound(s) have a warning in tables/sounds.csv. {sound}: {text}"
    seconds = data.stimuli["condition"].map(wanted)
    if len(short := seconds[data.stimuli["seconds"] < seconds - 0.01]):
        yield f"{len(short):,} original(s) are under {short.max():g} s, and play whole"
    yield from _unmatched(data)
    if (data.work.measured or data.work.synthesized) and (old := data.work.superseded()):
        yield (
            f"{len(old):,} folder(s) of work were made by another version of the code, so they "
            f"were not reused. They are kept, and may be deleted; the first is {old[0]}"
        )


def _unmatched(data: RunData) -> Iterator[str]:
    """Name each imposed statistic that some synthesis lacks: its stimulus may be a null one."""
    if "unmatched" not in data.syntheses or data.workflow.quick:
        return
    by_condition = []
    for name, rows in data.syntheses.groupby("condition", sort=False):
        if len(names := rows["unmatched"].dropna().map(str.split).explode()):
            counts = ", ".join(f"{s} in {count}" for s, count in names.value_counts().items())
            by_condition.append(f"{name} ({counts}, of {len(rows)})")
    if by_condition:
        yield f"some syntheses have an imposed statistic under 20 dB: {'; '.join(by_condition)}"


def _departures_from_recipe(data: RunData, options: Mapping[str, Any]) -> Iterator[str]:
    """Say where this run's corpus or options fall short of what the recipe asks."""
    workflow, durations = data.workflow, data.originals["duration"].to_series()[data.sounds.chosen]
    wanted = workflow.measured_seconds or 0
    if len(short := durations[durations < wanted - 0.05]):
        yield (
            f"{len(short):,} of {len(durations):,} originals are shorter than the {wanted:g} s "
            f"that the recipe measures: their median is {short.median():.1f} s, and the corpus has "
            "no more of them."
        )
    if workflow.syntheses and options["seeds"] not in (None, workflow.fields.seeds):
        yield (
            f"--seeds asked for {options['seeds']} exemplar(s) of each sound, where the recipe has "
            f"{workflow.fields.seeds}."
        )


def _sounds_section(data: RunData) -> Section:
    """List the sounds that were taken, and all that was left out."""
    left_out, sounds = data.left_out, sounds_table(data.sounds)
    method = f"Left out: {len(left_out):,}." if len(left_out) else "Nothing was left out."
    if data.workflow.fields.keep_unconverged:
        method += " This recipe keeps syntheses that did not converge."
    if len(left_out) > SHOWN_LEFT_OUT:
        method += f" The first {SHOWN_LEFT_OUT} are below."
    return Section(
        "The sounds, and what was left out",
        method=f"{len(data.sounds.chosen):,} of the corpus's {data.sounds.in_corpus:,} "
        f"sounds were taken. {method}",
        tables={
            "sounds": sounds.assign(warning=sounds["id"].map(data.warnings)),
            "left-out": left_out,
        },
        shown=(left_out[:SHOWN_LEFT_OUT],) if len(left_out) else (),
    )


def _write_run_page(
    out: Path, data: RunData, record: Mapping[str, Any], sections: list[Section], notes: list[str]
) -> list[str]:
    workflow = data.workflow
    facts = {
        "workflow": f"{workflow.name}; {RECIPE} is a copy, and {RECORD} has all of this",
        "options": _comma_list({k: v for k, v in record["options"].items() if v is not None}),
        "corpus's fingerprint": record["corpus"]["fingerprint"],
        "versions": _comma_list(record["versions"]),
    }
    warnings = ([QUICK_WARNING] if workflow.quick else []) + [f"Note: {note}." for note in notes]
    return write_page(out, record, sections, warnings, facts, _samples(data))


def _comma_list(facts: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in facts.items())


def _samples(data: RunData) -> pd.DataFrame | None:
    """Tabulate the paths of a few stimuli to play on the page, by condition and sound."""
    if not data.example_sounds(1):
        return None
    rows = syntheses.example_stimuli(data, SOUNDS_PLAYED, 6).drop_duplicates(["title", "source"])
    paths = rows.assign(path=f"{STIMULI}/" + rows["path"]).pivot(
        index="title", columns="source", values="path"
    )
    return paths.loc[rows["title"].unique()].rename_axis("").reset_index()


def _describe_run(data: RunData, options: Mapping[str, Any]) -> dict[str, Any]:
    """Record what it takes to repeat a run, and to build its listening test."""
    workflow, sounds, design = data.workflow, data.sounds, data.design
    versions = {name: metadata.version(name) for name in LIBRARIES}
    return {
        "ended": True,
        **{name: getattr(workflow.fields, name) for name in PAGE_TEXTS},
        "departures": [*workflow.fields.departures, *_departures_from_recipe(data, options)],
        "options": dict(options),
        "corpus": {
            "fingerprint": fingerprint(sounds),
            "sounds": sounds.in_corpus,
            "chosen": len(sounds.chosen),
        },
        "seeds": {name: list(c.seeds) for name, c in workflow.conditions.items()},
        "syntheses": {
            name: {"model": synthesis.model.configuration(), **synthesis.options}
            for name, synthesis in workflow.syntheses.items()
        },
        "versions": {"soundtex": __version__, "python": platform.python_version(), **versions},
        "code": data.work.code_versions(),
        "design": design and asdict(design),
        "farthest": data.farthest,
    }


def _write_record(folder: Path, record: Mapping[str, Any]) -> None:
    write_atomically(folder / RECORD, json.dumps(record, indent=1).encode())


def read_record(folder: Path) -> dict[str, Any]:
    """Read a folder's run.json. It is empty if the folder has no run."""
    if not ((folder / RUN_MARKER).exists() and (folder / RECORD).exists()):
        return {}
    with errors_about(folder / RECORD):
        try:
            record = dict(json.loads((folder / RECORD).read_bytes()))
            newer = record["soundtex_format"] > FORMAT_VERSION
            needed = DESCRIPTION if record["ended"] else ()
            if not newer and not {"workflow", "files", *needed} <= record.keys():
                raise ValueError
        except (ValueError, KeyError, TypeError) as error:
            raise SoundtexError("is damaged. Delete it, and run the workflow again") from error
        if newer:
            raise SoundtexError(
                "was written by a newer soundtex. Upgrade, or choose another folder"
            )
    return record
