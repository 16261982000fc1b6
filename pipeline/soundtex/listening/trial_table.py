"""A test as a plain table, for PsychoPy, jsPsych or any other program, and the answers to it.

The table has the right answers, so it is no part of the site, but it names the site's sounds.
"""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from soundtex.errors import SoundtexError, shortened
from soundtex.listening.design import QUESTIONS, Design, Procedure, TestKind
from soundtex.outputs.tables import as_csv
from soundtex.sources.manifests import encodings

SUFFIXES = (".csv", ".tsv")
HEADER_BYTES = 2**16
TRIAL, RESPONSE, PARTICIPANT = "trial", "response", "participant"
UNANSWERED = ("", "none", "null", "na", "nan", "[]")
# The responses that choose the first and the second of the two sounds that are judged.
KEYS: dict[TestKind, tuple[str, str]] = {"choice": ("1", "2"), "odd-one-out": ("1", "3")}


def table_of_trials(
    design: Design, public: Sequence[Mapping[str, Any]], key: dict[str, Any]
) -> bytes:
    """Make the CSV from the page's trials, and add each row's order of sounds to the `key`.

    Within a condition, each sound that is judged comes first equally often.
    """
    rng, kind, rows = np.random.default_rng(), design.procedure.kind, []
    turns: dict[str | None, int] = {}
    for trial in sorted(public, key=lambda trial: trial["block"]):  # the ids' order is random
        secret = key[trial["id"]]
        roles = {file: entry["role"] for file, entry in secret["audio"].items()}
        heard = sorted((str(rng.choice(files)) for files in trial["judged"]), key=roles.__getitem__)
        turn = turns[secret["condition"]] = turns.get(secret["condition"], int(rng.integers(2))) + 1
        if kind == "hidden-reference":
            rng.shuffle(heard)
        elif turn % 2:
            heard.reverse()
        secret["in_table"] = heard
        given = trial["given"]
        played = [heard[0], *given, heard[1]] if kind == "odd-one-out" else [*given, *heard]
        row = {TRIAL: trial["id"], "block": trial["block"]}
        row |= {"source": secret["sound"], "label": secret["label"]}
        row |= {"condition": secret["condition"]}
        row |= {f"sound_{n}": f"audio/{file}.wav" for n, file in enumerate(played, 1)}
        if kind == "hidden-reference":
            row |= {f"condition_{n}": roles[file] for n, file in enumerate(heard, 2)}
        row |= {f"option_{n}": option for n, option in enumerate(trial["options"], 1)}
        row["correct"] = _right_answer(design, secret, [roles[file] for file in heard])
        row["gap_seconds"] = trial.get("gap", design.procedure.gap_seconds)
        rows.append(row | {"question": design.procedure.question or QUESTIONS[kind]})
    header = max(map(list, rows), key=len)
    return as_csv(header, ([row.get(name) for name in header] for row in rows))


def _right_answer(design: Design, trial: Mapping[str, Any], roles: list[str]) -> str | None:
    """The response that scores 1. A rating has none."""
    kind = design.procedure.kind
    if kind == "identification":
        return str(trial["options"].index(trial["label"]) + 1)
    if kind == "choice":
        return KEYS[kind][1 - roles.index(trial["condition"])]
    return KEYS[kind][roles.index("odd")] if kind == "odd-one-out" else None


@dataclass(frozen=True)
class AnswerRow:
    """A row of a table of answers that names a trial. `cells` are by column, in lower case."""

    line: int
    participant: str
    trial: str
    cells: Mapping[str, str]


def read_rows(file: Path) -> Iterator[AnswerRow]:
    """Read a table of answers. Rows that name no trial, such as instructions, are passed over."""
    text = encodings.decode(file.read_bytes())[0]
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    try:
        header = _with_response([name.strip().casefold() for name in next(lines, [])])
        participant = file.stem
        for values in filter(None, lines):
            if any(values[len(header) :]):
                raise SoundtexError(f"line {lines.line_num} has more cells than there are columns")
            cells = dict(zip(header, map(str.strip, values), strict=False))
            participant = cells.get(PARTICIPANT) or participant
            if cells.get(TRIAL, "").casefold() not in UNANSWERED:
                yield AnswerRow(lines.line_num, participant, cells[TRIAL], cells)
    except csv.Error as error:
        raise SoundtexError(f"line {lines.line_num} is not CSV: {error}") from error


def holds_answers(file: Path) -> bool:
    """Tell a table of answers from any other in their folder, by its column `trial`."""
    if file.suffix.lower() not in SUFFIXES or not file.is_file():
        return False
    with file.open("rb") as opened:
        header = opened.read(HEADER_BYTES).replace(b"\0", b"").lower().partition(b"\n")[0]
    return TRIAL.encode() in re.findall(rb"[\w.]+", header)


def _with_response(header: list[str]) -> list[str]:
    """Check a header. PsychoPy's one column of keys, such as key_resp.keys, is the response."""
    keys = [name for name in header if name.endswith(".keys")]
    if RESPONSE not in header and len(keys) == 1:
        header = [RESPONSE if name in keys else name for name in header]
    ours = [name for name in header if name in (TRIAL, PARTICIPANT) or name.startswith(RESPONSE)]
    if TRIAL not in ours or not {RESPONSE, f"{RESPONSE}_2"} & set(ours):
        raise SoundtexError(f"a table of answers needs the columns {TRIAL} and {RESPONSE}")
    if twice := [name for name in ours if ours.count(name) > 1]:
        raise SoundtexError(f"has the column {twice[0]} twice")
    return header


def as_answer(
    procedure: Procedure, trial: Mapping[str, Any], row: AnswerRow
) -> dict[str, Any] | None:
    """Turn a row into the answer that the page would have saved, or None if it has no response."""
    heard, kind = trial["in_table"], procedure.kind
    sliders = [f"{RESPONSE}_{number}" for number in range(2, len(heard) + 2)]
    texts = [
        row.cells.get(name, "") for name in (sliders if kind == "hidden-reference" else [RESPONSE])
    ]
    if all(text.casefold() in UNANSWERED for text in texts):
        return None
    if kind == "hidden-reference":
        low, high = procedure.scale
        ratings = list(map(_number, texts))
        if not all(low <= rating <= high for rating in ratings):
            raise SoundtexError(
                f"line {row.line} needs a number from {low:g} to {high:g} in each of "
                f"{sliders[0]} to {sliders[-1]}"
            )
        return {"heard": heard, "response": dict(zip(heard, ratings, strict=True))}
    offered: dict[str, Any]
    if kind in KEYS:
        offered = dict(zip(KEYS[kind], heard, strict=True))
    elif kind == "rating":
        offered = {str(number): number for number in range(1, 8)}
    else:  # always by number: a label may be a number too
        offered = {str(number): name for number, name in enumerate(trial["options"], 1)}
        offered |= {name: name for name in trial["options"] if np.isnan(_number(name))}
    text = texts[0] if texts[0] in offered else f"{_number(texts[0].removeprefix('num_')):g}"
    if text not in offered:
        raise SoundtexError(
            f"line {row.line} has the response {shortened(texts[0], 40)!r}, and its trial offers "
            f"{', '.join(offered)}"
        )
    return {"heard": heard, "response": offered[text]}


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
