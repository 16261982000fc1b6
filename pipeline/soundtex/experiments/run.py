"""One run of a workflow, from its sounds to its page."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from soundtex.errors import SoundtexError
from soundtex.execution.pool import Pool
from soundtex.experiments import record
from soundtex.experiments.ledger import Ledger
from soundtex.experiments.material import STIMULI, Material, prepare
from soundtex.experiments.page import PAGE, Front, write_page
from soundtex.experiments.sections import ANALYSES, pictures
from soundtex.experiments.sections.section import Section, TooLittleError
from soundtex.experiments.sounds import Sounds, listing
from soundtex.experiments.work import WORK, Layout, Work, held
from soundtex.locations.files import remove_partials, write_atomically
from soundtex.locations.markers import RUN_MARKER, WORK_MARKER
from soundtex.outputs.frames import write_frames
from soundtex.outputs.naming import MANIFEST
from soundtex.sources.decoding import reader

CACHE, RECIPE = ".cache", "recipe.toml"
SHOWN_LEFT_OUT, SAMPLES = 30, 4
QUICK = "This run used --quick: short sounds and tiny networks. It is a trial, and not a result."


@dataclass(frozen=True)
class Report:
    """`measured` and `synthesized` count this run's work, and not what it found done."""

    page: Path
    sections: list[Section]
    notes: list[str]
    measured: int
    synthesized: int


def run(
    layout: Layout,
    choose: Callable[[], Sounds],
    out: Path,
    options: Mapping[str, Any],
    pool: Pool,
    show_progress: bool,
) -> Report:
    """`choose` is called once the folders are held, as it may write the sounds into one."""
    workflow = layout.workflow
    before = record.read_record(out)
    if before.get("workflow", workflow.name) != workflow.name:
        raise SoundtexError(
            f"{out}: holds a run of {before['workflow']}. Choose another folder; "
            f"--work {out / WORK} there will share this one's syntheses"
        )
    with ExitStack() as stack:
        stack.callback(reader.release)
        stack.enter_context(held(out, RUN_MARKER, "a run of a workflow"))
        stack.enter_context(held(layout.home, WORK_MARKER, "a folder of shared work"))
        pool.needs += [out / RUN_MARKER, layout.home / WORK_MARKER]
        (out / CACHE).mkdir(exist_ok=True)
        for folder in (out, out / CACHE, out / "tables", out / "figures", out / STIMULI):
            remove_partials(folder)
        record.write_record(out, record.begun(workflow.name, before))
        (out / PAGE).unlink(missing_ok=True)  # it is about to be untrue

        work = Work(layout, pool, show_progress)
        material = prepare(workflow, choose(), out, work, Ledger(out / CACHE, pool, show_progress))
        if workflow.treatments:
            write_frames([material.stimuli], out / STIMULI / MANIFEST)
        notes = [*material.sounds.notes, *_notes(material)]
        sections = [*_analysed(material, notes), _accounted(material)]
        kept = record.ended(material, options)
        kept["files"] = write_page(out, _front(material, kept, notes), sections)
        for name in set(before.get("files", ())) - set(kept["files"]):
            if (out / name).resolve().parent.parent == out.resolve():
                (out / name).unlink(missing_ok=True)
        write_atomically(out / RECIPE, workflow.text.encode())
        record.write_record(out, kept)
    return Report(out / PAGE, sections, notes, work.measured, work.synthesized)


def _notes(material: Material) -> Iterator[str]:
    workflow, stimuli = material.workflow, material.stimuli
    if count := len(material.left_out):
        yield f"{count:,} sound(s) or stimuli were left out; tables/left-out.csv lists them"
    if warned := material.warnings:
        sound, text = min(warned.items())
        yield f"{len(warned):,} sound(s) have a warning in tables/sounds.csv. {sound}: {text}"
    if count := int((stimuli["seconds"] < (workflow.cutting.seconds or 0) - 0.01).sum()):
        yield f"{count:,} original(s) are under {workflow.cutting.seconds:g} s, and play whole"


def _analysed(material: Material, notes: list[str]) -> Iterator[Section]:
    """One that the corpus does not allow says why, and the others go on."""
    for name in dict.fromkeys(material.workflow.top.analyses):
        try:
            yield ANALYSES[name](material)
        except TooLittleError as error:
            notes.append(f"no {name}: {error}")


def _accounted(material: Material) -> Section:
    left_out, kept = material.left_out, material.workflow.top.keep_unconverged
    sounds = listing(material.sounds)
    words = f"Left out: {len(left_out):,}." if len(left_out) else "Nothing was left out."
    words += " This recipe keeps syntheses that did not converge." * kept
    words += f" The first {SHOWN_LEFT_OUT} are below." * (len(left_out) > SHOWN_LEFT_OUT)
    return Section(
        "The sounds, and what was left out",
        method=f"{len(material.sounds.chosen):,} of the corpus's {material.sounds.in_corpus:,} "
        f"sounds were taken. {words}",
        tables={
            "sounds": sounds.assign(warning=sounds["id"].map(material.warnings)),
            "left-out": left_out,
        },
        shown=(left_out[:SHOWN_LEFT_OUT],) * bool(len(left_out)),
    )


def _front(material: Material, kept: Mapping[str, Any], notes: list[str]) -> Front:
    workflow = material.workflow
    facts = {
        "workflow": f"{workflow.name}; {RECIPE} is a copy, and {record.RECORD} has all of this",
        "options": _listed({k: v for k, v in kept["options"].items() if v is not None}),
        "corpus's fingerprint": kept["corpus"]["fingerprint"],
        "versions": _listed(kept["versions"]),
    }
    warnings = [QUICK] * workflow.quick + [f"Note: {note}." for note in notes]
    return Front(kept, warnings, _samples(material), facts)


def _listed(facts: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in facts.items())


def _samples(material: Material) -> pd.DataFrame | None:
    if not material.examples(1):
        return None
    rows = pictures.examples(material, SAMPLES, 6).drop_duplicates(["title", "source"])
    paths = rows.assign(path=f"{STIMULI}/" + rows["path"]).pivot(
        index="title", columns="source", values="path"
    )
    return paths.loc[rows["title"].unique()].rename_axis("").reset_index()
