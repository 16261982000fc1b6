"""A run's experiment with people: building its test, and scoring their answers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soundtex.errors import SoundtexError, errors_about, writing_to
from soundtex.experiments import record
from soundtex.experiments.material import STIMULI
from soundtex.experiments.page import Front, write_page
from soundtex.experiments.sections.listener import scored
from soundtex.experiments.sections.section import Section
from soundtex.listening.answers import read_answers
from soundtex.listening.design import Design
from soundtex.listening.scoring import Outcomes, measure_of
from soundtex.listening.site import build_site
from soundtex.listening.trials import trials_of
from soundtex.locations.markers import RUN_MARKER
from soundtex.outputs.naming import MANIFEST
from soundtex.sources import names
from soundtex.sources.source import read_source

KEYS, PEOPLE = "keys", "people"
COLUMNS = ("source", "label", "condition", "seed", "part")
KEPT = ("workflow", "options", "corpus", "design", "farthest", *record.FRONT)


def _require_run(run: Path) -> None:
    if not (run / RUN_MARKER).exists():
        raise SoundtexError(f"{run}: is not a folder that `soundtex run` filled")


def build_test(run: Path, site: Path) -> None:
    _require_run(run)
    kept = record.read_record(run)
    if not kept.get("ended"):
        raise SoundtexError(f"{run}: its run did not end. Run the workflow again to finish it")
    if not kept["design"]:
        raise SoundtexError(f"{run}: the workflow {kept['workflow']} has no listening test")
    with errors_about(run / record.RECORD):
        design = Design.from_plain(kept["design"])
    trials = trials_of(design, _stimuli(run / STIMULI / MANIFEST), np.random.default_rng(0))
    if not trials:
        raise SoundtexError(f"{run}: no trial has all that it needs; see what its page left out")
    build_site(design, trials, run / STIMULI, site, run / KEYS, {name: kept[name] for name in KEPT})


def _stimuli(manifest: Path) -> pd.DataFrame:
    listed = read_source(manifest, None, None, None, as_text=COLUMNS)
    if lost := [name for name in COLUMNS if name not in listed.columns]:
        raise SoundtexError(f"{manifest}: has lost the column {lost[0]}. Run the workflow again")
    columns: dict[str, Any] = {name: listed.columns[name].to_pylist() for name in COLUMNS}
    paths = [names.unescape(entry.path) for entry in listed.entries]
    return pd.DataFrame(columns | {"path": paths}).fillna("")


def score(run: Path, files: Sequence[Path]) -> tuple[Section, list[str], Path]:
    """The result, any notes on the answers, and the folder of its page."""
    _require_run(run)
    answers = read_answers(run / KEYS, files)
    design, key = answers.design, answers.key
    section = scored(
        Outcomes("people", measure_of(design), design, answers.outcomes, key["farthest"])
    )
    notes = answers.notes + ["the stimuli were made with --quick"] * key["options"]["quick"]
    facts = {"workflow": key["workflow"], "corpus's fingerprint": key["corpus"]["fingerprint"]}
    front = Front(key, [f"Note: {n}." for n in notes], None, facts)
    with writing_to(run / PEOPLE):
        write_page(run / PEOPLE, front, [section])
    return section, notes, run / PEOPLE
