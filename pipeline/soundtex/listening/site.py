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
from soundtex.listening.design import QUESTIONS, Design
from soundtex.listening.trials import Files, Trial
from soundtex.locations.files import require_vacant, write_atomically
from soundtex.locations.markers import TEST_MARKER

FORMAT_VERSION = 1
PAGE_FILES = ("index.html", "test.css", "record.js", "player.js", "trials.js", "test.js")
PRACTICE_SHARE = 0.1  # at most, of the trials


def build_site(
    design: Design,
    trials: Sequence[Trial],
    stimuli: Path,
    out: Path,
    keys: Path,
    record: Mapping[str, Any],
) -> None:
    """The key goes into the folder `keys`, with `record`."""
    if (out / TEST_MARKER).exists():
        raise SoundtexError(
            f"{out}: has a test already, which people may be taking. Choose another"
        )
    require_vacant(out, "an empty folder", TEST_MARKER)
    procedure, test = design.procedure, secrets.token_hex(8)
    copies: dict[str, str] = {}
    shown, hidden = _blinded(trials, copies)
    page = {
        "soundtex_format": FORMAT_VERSION,
        "test": test,
        "kind": procedure.kind,
        "question": procedure.question or QUESTIONS[procedure.kind],
        "gap": procedure.gap_seconds,
        "scale": procedure.scale,
        "practice": min(procedure.practice, int(PRACTICE_SHARE * len(trials))),
        "trials": shown,
    }
    key = {"soundtex_format": FORMAT_VERSION, "test": test, **record, "trials": hidden}

    staged = out.with_name(f".{out.name}.{test}")
    try:
        with writing_to(out):
            (staged / "audio").mkdir(parents=True)
            for name, source in sorted(copies.items()):  # or their times would be in order
                with errors_about(stimuli / source):
                    data = (stimuli / source).read_bytes()
                (staged / "audio" / f"{name}.wav").write_bytes(data)
            (staged / "data.js").write_text(f"window.test = {json.dumps(page)};\n")
            for name in PAGE_FILES:
                own = resources.files(__package__).joinpath("page", name)
                (staged / name).write_bytes(own.read_bytes())
            (staged / TEST_MARKER).touch()
            keys.mkdir(exist_ok=True)
            write_atomically(keys / f"{test}.json", json.dumps(key).encode())
            out.mkdir(exist_ok=True)
            for path in sorted(staged.iterdir(), key=lambda path: path.name == "index.html"):
                shutil.move(path, out / path.name)
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _blinded(
    trials: Sequence[Trial], copies: dict[str, str]
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """What the page knows of each trial, and what only the key does. It fills `copies`."""
    exemplars = max(len(files) for trial in trials for files in trial.judged.values())
    blocks = {trial.block: secrets.token_hex(8) for trial in trials}

    def copied(files: Files, count: int) -> list[str]:
        names = {secrets.token_hex(8): files[turn % len(files)] for turn in range(count)}
        copies.update(names)
        return sorted(names)

    shown, hidden = [], {}
    for trial in trials:
        name = secrets.token_hex(8)
        judged = {role: copied(files, exemplars) for role, files in trial.judged.items()}
        shown.append(
            {
                "id": name,
                "block": blocks[trial.block],
                "given": copied(trial.given, min(len(trial.given), 1)),
                "judged": sorted(judged.values()),
                "options": trial.options,
            }
        )
        hidden[name] = {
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
    return sorted(shown, key=lambda trial: str(trial["id"])), hidden
