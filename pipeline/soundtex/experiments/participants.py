"""A run's test with human participants: building its pages, and scoring their answers."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soundtex.errors import SoundtexError, errors_about, writing_to
from soundtex.experiments.page import Section, write_page
from soundtex.experiments.run import DESCRIPTION, RECORD, read_record
from soundtex.experiments.run_data import STIMULI
from soundtex.experiments.sections.listener import scores_section, why_no_trial
from soundtex.listening.answers import read_answers
from soundtex.listening.design import Design, make_trials
from soundtex.listening.scoring import Judgements, measure_name
from soundtex.listening.screening import read_consent
from soundtex.listening.site import build_site
from soundtex.locations import RUN_MARKER
from soundtex.outputs.naming import MANIFEST
from soundtex.sources import names
from soundtex.sources.source import read_source

KEYS, PEOPLE = "keys", "people"
COLUMNS = ("source", "label", "condition", "seed", "part")


def _require_run(run: Path) -> None:
    if not (run / RUN_MARKER).exists():
        raise SoundtexError(f"{run}: is not a folder that `soundtex run` filled")


def build_test(run: Path, site: Path, consent: Path | None, headphone_check: bool) -> None:
    """Write a finished run's listening test into the folder `site`, and its key into the run's."""
    _require_run(run)
    text = None if consent is None else read_consent(consent)
    record = read_record(run)
    if not record.get("ended"):
        raise SoundtexError(f"{run}: its run did not end. Run the workflow again to finish it")
    if not record["design"]:
        raise SoundtexError(f"{run}: the workflow {record['workflow']} has no listening test")
    with errors_about(run / RECORD):
        design = Design.from_json(record["design"])
    trials = make_trials(design, _read_stimuli(run / STIMULI / MANIFEST), np.random.default_rng(0))
    if not trials:
        left_out = run / "tables" / "left-out.csv"
        causes = pd.read_csv(left_out)["cause"] if left_out.exists() else []
        raise SoundtexError(f"{run}: {why_no_trial(causes)}")
    for_key = {name: record[name] for name in ("workflow", *DESCRIPTION)}
    for_key |= {name: record.get(name) for name in ("departures", "code")}  # not in old records
    build_site(design, trials, run / STIMULI, site, run / KEYS, for_key, text, headphone_check)


def _read_stimuli(manifest: Path) -> pd.DataFrame:
    listed = read_source(manifest, None, None, None, as_text=COLUMNS)
    if lost := [name for name in COLUMNS if name not in listed.columns]:
        raise SoundtexError(f"{manifest}: has lost the column {lost[0]}. Run the workflow again")
    columns: dict[str, Any] = {name: listed.columns[name].to_pylist() for name in COLUMNS}
    paths = [names.unescape(entry.path) for entry in listed.entries]
    return pd.DataFrame(columns | {"path": paths}).fillna("")


def score_participants(run: Path, files: Sequence[Path]) -> tuple[Section, list[str], Path]:
    """Write the page of people's scores. Return its section, any notes, and its folder."""
    _require_run(run)
    answers = read_answers(run / KEYS, files)
    design, key = answers.design, answers.key
    section = scores_section(
        Judgements("people", measure_name(design), design, answers.judgements, key["farthest"])
    )
    section = replace(section, tables={**section.tables, "people-sittings": answers.sittings})
    notes = answers.notes
    if key["options"]["quick"]:
        notes.append("the stimuli were made with --quick")
    facts = {"workflow": key["workflow"], "corpus's fingerprint": key["corpus"]["fingerprint"]}
    with writing_to(run / PEOPLE):
        write_page(run / PEOPLE, key, [section], [f"Note: {note}." for note in notes], facts)
    return section, notes, run / PEOPLE
