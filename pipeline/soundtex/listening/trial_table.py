"""A test as a plain table, for PsychoPy, jsPsych or any other program, and the answers to it.

The table has the right answers, so it is no part of the site, but it names the site's sounds.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from soundtex.errors import SoundtexError, errors_about, shortened
from soundtex.listening.design import QUESTIONS, Design, Procedure, TestKind
from soundtex.outputs.tables import as_csv
from soundtex.sources.manifests.cells import text_column
from soundtex.sources.manifests.headers import NoColumnError
from soundtex.sources.manifests.manifest import read_keyed_table
from soundtex.sources.manifests.table import header_key, narrowed

SUFFIXES = (".csv", ".tsv")
WORKBOOK = ".xlsx"  # read only if it is named, as one in a folder is often a copy of a CSV file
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


def read_rows(file: Path) -> tuple[list[AnswerRow], list[str]]:
    """Read a table of answers, and give notes on how it was read.

    Rows that name no trial, such as instructions, are passed over.
    """
    table = read_keyed_table(file, [TRIAL], None)
    header = _with_response(list(map(header_key, table.columns)))
    columns = {
        name: text_column(table, heading).to_pylist()
        for name, heading in zip(header, table.columns, strict=True)
        if name in (TRIAL, PARTICIPANT) or name.startswith(RESPONSE)
    }
    rows, participant = [], file.stem
    for index, line in enumerate(table.lines.tolist()):
        cells = {name: column[index] for name, column in columns.items()}
        participant = " ".join(cells.get(PARTICIPANT, "").split()) or participant
        if cells[TRIAL].casefold() not in UNANSWERED:
            rows.append(AnswerRow(line, participant, cells[TRIAL], cells))
    notes, is_named = list(table.notes), any(columns.get(PARTICIPANT, ()))
    if not is_named and len({row.trial for row in rows}) < len(rows):
        notes.append(f"repeats trials and names no {PARTICIPANT}, so it counts as one person's")
    return rows, notes


def holds_answers(file: Path) -> bool:
    """Tell a table of answers from any other in their folder, by its column `trial`."""
    if file.suffix.lower() not in SUFFIXES or not file.is_file():
        return False
    with errors_about(file), suppress(NoColumnError):
        return read_keyed_table(file, [TRIAL], None).find(TRIAL) is not None
    return False


def _with_response(header: list[str]) -> list[str]:
    """Check a header. PsychoPy's one column of keys, such as key_resp.keys, is the response."""
    keys = [name for name in header if name.endswith(".keys")]
    if RESPONSE not in header and len(keys) == 1:
        header = [RESPONSE if name in keys else name for name in header]
    if TRIAL not in header or not {RESPONSE, f"{RESPONSE}_2"} & set(header):
        raise SoundtexError(f"a table of answers needs the columns {TRIAL} and {RESPONSE}")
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
    is_an_option = kind == "identification" and texts[0] in trial["options"]  # such as "none"
    if all(text.casefold() in UNANSWERED for text in texts) and not is_an_option:
        return None
    if kind == "hidden-reference":
        low, high = procedure.scale
        if high < 1000:  # so a comma cannot be between thousands
            texts = [text.replace(",", ".") for text in texts]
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
        return float(narrowed(text))
    except ValueError:
        return np.nan
