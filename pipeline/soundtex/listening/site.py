"""A test as static pages, and the key that stays behind.

Each use of a stimulus gets a file of its own with a random name, and every choice has as many
exemplars as any other. So neither a name nor a count of names tells one condition from another.
"""

import json
import secrets
import shutil
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from soundtex.errors import SoundtexError, errors_about, writing_to
from soundtex.listening import screening
from soundtex.listening.design import QUESTIONS, Design, Exemplars, Trial
from soundtex.listening.trial_table import table_of_trials
from soundtex.locations import TEST_MARKER
from soundtex.locations.files import require_vacant, write_atomically

FORMAT_VERSION = 1
PAGE_FILES = ("index.html", "test.css", "record.js", "player.js", "trials.js", "test.js")
TABLES = "trials"
PRACTICE_SHARE = 0.1  # at most, of the trials


def build_site(
    design: Design,
    trials: Sequence[Trial],
    stimuli: Path,
    out: Path,
    keys: Path,
    record: Mapping[str, Any],
    consent: str | None = None,
    headphone_check: bool = False,
) -> None:
    """Write the test's pages and audio to `out`, and its key, with `record`, into `keys`.

    Its table of trials goes into a folder beside that one.
    """
    if (out / TEST_MARKER).exists():
        raise SoundtexError(
            f"{out}: has a test already, which people may be taking. Choose another"
        )
    require_vacant(out, "an empty folder", TEST_MARKER)
    procedure, test = design.procedure, secrets.token_hex(8)
    copies: dict[str, str] = {}
    public_trials, key_trials = _anonymise(trials, copies, design.gaps)
    table = table_of_trials(design, public_trials, key_trials)
    header: dict[str, Any] = {"soundtex_format": FORMAT_VERSION, "test": test, "consent": consent}
    header["headphones"] = screening.CHECK if headphone_check else None
    page = header | {
        "kind": procedure.kind,
        "question": procedure.question or QUESTIONS[procedure.kind],
        "gap": procedure.gap_seconds,
        "scale": procedure.scale,
        "practice": min(procedure.practice, int(PRACTICE_SHARE * len(trials))),
        "trials": public_trials,
    }
    key = header | {**record, "trials": key_trials}

    staged = out.with_name(f".{out.name}.{test}")
    try:
        with writing_to(out):
            (staged / "audio").mkdir(parents=True)
            for name, source in sorted(copies.items()):  # or their times would be in order
                with errors_about(stimuli / source):
                    data = (stimuli / source).read_bytes()
                (staged / "audio" / f"{name}.wav").write_bytes(data)
            for name, data in screening.tones() if headphone_check else ():
                (staged / f"{name}.wav").write_bytes(data)
            (staged / "data.js").write_text(f"window.test = {json.dumps(page)};\n")
            for name in PAGE_FILES:
                page_file = resources.files(__package__).joinpath("page", name)
                (staged / name).write_bytes(page_file.read_bytes())
            (staged / TEST_MARKER).write_text(test)
            keys.mkdir(exist_ok=True)
            (keys.parent / TABLES).mkdir(exist_ok=True)
            write_atomically(keys.parent / TABLES / f"{test}.csv", table)
            write_atomically(keys / f"{test}.json", json.dumps(key).encode())
            out.mkdir(exist_ok=True)
            for path in sorted(staged.iterdir(), key=lambda path: path.name == "index.html"):
                shutil.move(path, out / path.name)
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def table_file(run: Path, site: Path) -> Path:
    """Find the table of trials of a site that was just built."""
    return run / TABLES / f"{(site / TEST_MARKER).read_text()}.csv"


def _anonymise(
    trials: Sequence[Trial], copies: dict[str, str], gaps: Mapping[str, float]
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Return what the page may know of each trial, and what only the key does.

    It adds each random name to `copies`, with the path of the stimulus that it stands for.
    """
    exemplars = max(len(files) for trial in trials for files in trial.judged.values())
    blocks = {trial.block: f"b{secrets.token_hex(8)}" for trial in trials}

    def random_names(files: Exemplars, count: int) -> list[str]:
        names = {secrets.token_hex(8): files[turn % len(files)] for turn in range(count)}
        copies.update(names)
        return sorted(names)

    public_trials, key_trials = [], {}
    for trial in trials:
        name = f"t{secrets.token_hex(8)}"  # or a spreadsheet might take it for a number
        judged = {role: random_names(files, exemplars) for role, files in trial.judged.items()}
        public_trials.append(
            {
                "id": name,
                "block": blocks[trial.block],
                "given": random_names(trial.reference, min(len(trial.reference), 1)),
                "judged": sorted(judged.values()),
                "options": trial.options,
            }
            | (
                {"gap": gaps[trial.condition]}
                if trial.condition and trial.condition in gaps
                else {}
            )
        )
        key_trials[name] = {
            "sound": trial.sound,
            "label": trial.label,
            "condition": trial.condition,
            "options": trial.options,
            "audio": {
                file: {"role": role, "stimulus": copies[file]}
                for role, files in judged.items()
                for file in files
            },
        }
    return sorted(public_trials, key=lambda trial: str(trial["id"])), key_trials
