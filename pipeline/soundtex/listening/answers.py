"""Read the files that participants saved, and score each answer by its test's key."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from soundtex.errors import SoundtexError, errors_about, shortened
from soundtex.listening import screening, trial_table
from soundtex.listening.design import Design, Procedure
from soundtex.listening.site import FORMAT_VERSION
from soundtex.sources.manifests import encodings

MAX_BYTES = 2**27
RATINGS = range(1, 8)


@dataclass(frozen=True)
class Answers:
    """`judgements` is the table of `scoring.Judgements`. `sittings` says of each who counts."""

    key: Mapping[str, Any]
    design: Design
    judgements: pd.DataFrame
    sittings: pd.DataFrame
    notes: list[str]


@dataclass(frozen=True)
class _Sitting:
    """One participant's pass through a test, of which `answered` trials are done."""

    file: Path
    participant: str
    key: Mapping[str, Any]
    judgements: list[dict[str, Any]]
    answered: int
    consented: str | None  # when
    checked: int | None  # how many trials of the headphone check are done
    right: int | None  # and how many of those are right
    unheard: int = 0  # answers that were given with nothing played, and are not scored
    from_the_page: bool = True  # another program sees to consent and headphones by itself

    @property
    def left_out(self) -> str | None:
        """Say why its answers do not count, if they do not."""
        check = self.key.get("headphones")
        if not self.from_the_page:
            return None
        if self.key.get("consent") and not self.consented:
            return "it has no record of consent to this test's text"
        if not check or (self.checked is None and not self.key["consent"]):
            return None  # a program may write answers without one, where nobody is asked to consent
        if self.checked != check["trials"]:
            return "the headphone check is not finished"
        if self.right < check["pass"]:
            return f"the headphone check failed, with {self.right} of {self.checked} right"
        return None


def read_answers(keys: Path, paths: Sequence[Path]) -> Answers:
    """Read files of answers, or folders of them. A sitting saved twice counts at its fullest."""
    sittings: dict[str, _Sitting] = {}
    keys_by_test: dict[str, Any] = {}
    files, file_notes = _answer_files(paths)
    for file in files:
        with errors_about(file):
            if file.suffix.lower() in (*trial_table.SUFFIXES, trial_table.WORKBOOK):
                found, table_notes = _read_table(file, keys, keys_by_test)
                file_notes += [f"{file}: {note}" for note in table_notes]
            else:
                found = [_read_sitting(file, keys, keys_by_test)]
        for sitting_id, sitting in found:
            saves = sitting, sittings.get(sitting_id, sitting)
            sittings[sitting_id] = max(saves, key=lambda each: (each.answered, each.checked or 0))
    first, *others = sittings.values()
    for other in others:
        if Design.from_json(other.key["design"]) != Design.from_json(first.key["design"]):
            raise SoundtexError(f"{other.file}: is for a test of another design than {first.file}")
    rows = [
        {"participant": sitting.participant} | row
        for sitting in sittings.values()
        if not sitting.left_out
        for row in sitting.judgements
    ]
    if not rows:
        why = f"is left out, as {first.left_out}" if first.left_out else "holds no answers"
        raise SoundtexError(f"{first.file}: {why}" + ", and no other file counts" * bool(others))
    table = pd.DataFrame(
        {"participant": each.participant, "file": each.file.name, "answered": each.answered}
        | {"consented": each.consented, "headphones_right": each.right, "left_out": each.left_out}
        for each in sittings.values()
    )
    design, notes = Design.from_json(first.key["design"]), list(_notes(list(sittings.values())))
    return Answers(first.key, design, pd.DataFrame(rows), table, notes + file_notes)


def _notes(sittings: Sequence[_Sitting]) -> Iterator[str]:
    counted = [sitting for sitting in sittings if not sitting.left_out]
    for sitting in sittings:
        file, trials = sitting.file, len(sitting.key["trials"])
        if sitting.left_out:
            yield f"{file}: is left out, as {sitting.left_out}"
        elif sitting.answered < trials:
            yield f"{file}: {sitting.answered} of {trials} trials are answered"
        if sitting.unheard:
            yield f"{file}: {sitting.unheard} answer(s) with nothing heard are not scored"
    for name, count in Counter(sitting.participant for sitting in counted).items():
        if count > 1:
            yield f"{shortened(name)} took the test {count} times, and counts as one participant"
    for field, what in [("consented", "consent"), ("checked", "a headphone check")]:
        if count := sum(getattr(sitting, field) is None for sitting in counted):
            yield f"{count} of the {len(counted)} sitting(s) that count have no record of {what}"
    if any(sitting.key.get("code") != counted[0].key.get("code") for sitting in counted):
        yield "these tests' stimuli were made by different versions of soundtex, and are pooled"


def _answer_files(paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """List the files of answers, with a note on each other table that is in their folders."""
    files, notes = [], []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        listed = sorted(path.glob("[!.]*"))
        found = [f for f in listed if f.suffix.lower() == ".json" or trial_table.holds_answers(f)]
        if not found:
            raise SoundtexError(
                f"{path}: holds no .json files of answers, and no table with a column trial"
            )
        files += found
        for file in listed:
            if file.suffix.lower() == trial_table.WORKBOOK:
                notes.append(f"{file}: is passed over, as a workbook is read only if you name it")
            elif file.suffix.lower() in trial_table.SUFFIXES and file not in found:
                notes.append(f"{file}: has no column trial, so it is passed over")
    return files, notes


def _read_json(file: Path, what: str) -> Any:
    if file.stat().st_size > MAX_BYTES or not file.is_file():
        raise SoundtexError(f"is not {what}")
    try:
        record = json.loads(encodings.decode(file.read_bytes())[0])
        newer = record["soundtex_format"] > FORMAT_VERSION
        if not re.fullmatch("[0-9a-f]{16}", record["test"]):
            raise ValueError
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise SoundtexError(f"is not {what}, or is damaged") from error
    if newer:
        raise SoundtexError("is from a newer soundtex. Upgrade to score it")
    return record


def _read_key(test: str, keys: Path, keys_by_test: dict[str, Any]) -> Any:
    if test not in keys_by_test:
        if not (keys / f"{test}.json").exists():
            raise SoundtexError(f"is for the test {test}, which was not built from {keys.parent}")
        with errors_about(keys / f"{test}.json"):
            keys_by_test[test] = _read_json(keys / f"{test}.json", "a test's key")
    return keys_by_test[test]


def _read_table(
    file: Path, keys: Path, keys_by_test: dict[str, Any]
) -> tuple[list[tuple[str, _Sitting]], list[str]]:
    """Return the sitting of each participant and test in a table, with its id, and any notes."""
    if file.stat().st_size > MAX_BYTES or not file.is_file():
        raise SoundtexError("is not a table of answers")
    tests = {
        name: key
        for key in (_read_key(path.stem, keys, keys_by_test) for path in keys.glob("*.json"))
        for name, trial in key["trials"].items()
        if "in_table" in trial
    }
    answers: dict[tuple[str, str], list[dict[str, Any]]] = {}
    rows, notes = trial_table.read_rows(file)
    for row in rows:
        if row.trial not in tests:
            raise SoundtexError(
                f"line {row.line} has the trial {shortened(row.trial, 40)!r}, which is in no "
                f"table of trials of {keys.parent}"
            )
        key = tests[row.trial]
        procedure = Design.from_json(key["design"]).procedure
        if answer := trial_table.as_answer(procedure, key["trials"][row.trial], row):
            of_sitting = answers.setdefault((row.participant, key["test"]), [])
            of_sitting.append(answer | {"trial": row.trial})
    if not answers:
        raise SoundtexError("holds no answers")
    content, sittings = hashlib.sha256(file.read_bytes()).hexdigest(), []
    for (name, test), given in answers.items():
        key = keys_by_test[test]
        procedure, trials = Design.from_json(key["design"]).procedure, key["trials"]
        scored = [
            j for each in given for j in _score_answer(procedure, trials[each["trial"]], each)
        ]
        answered = len({each["trial"] for each in given})
        sitting = _Sitting(file, name, key, scored, answered, None, None, None, from_the_page=False)
        sittings.append((f"{content} {name} {test}", sitting))
    return sittings, notes


def _read_sitting(file: Path, keys: Path, keys_by_test: dict[str, Any]) -> tuple[str, _Sitting]:
    """Return a file's sitting, with its id. A key that it needs is added to `keys_by_test`."""
    saved = _read_json(file, "a file of answers that a listening test saved")
    key, unheard = _read_key(saved["test"], keys, keys_by_test), 0
    procedure, judgements, seen = Design.from_json(key["design"]).procedure, [], set()
    try:
        sitting_id, name = str(saved["sitting"]), str(saved["participant"])
        numbered = list(enumerate(saved["answers"], 1))
    except (KeyError, TypeError) as error:
        raise SoundtexError("lacks its sitting, participant or answers") from error
    for number, answer in numbered:
        try:
            if answer["trial"] in seen:
                raise ValueError
            seen.add(answer["trial"])
            scored = _score_answer(procedure, key["trials"][answer["trial"]], answer)
            if answer.get("plays") == 0:
                unheard += 1
            else:
                judgements += scored
        except (KeyError, TypeError, ValueError) as error:
            raise SoundtexError(f"answer {number} is not one that this test could give") from error
    consent, steps = saved.get("consent"), saved.get("headphones")
    agreed = (
        key.get("consent") and isinstance(consent, dict) and consent.get("text") == key["consent"]
    )
    right = None if steps is None else screening.count_right(steps)
    screened = consent.get("time") if agreed else None, None if steps is None else len(steps), right
    return sitting_id, _Sitting(file, name, key, judgements, len(seen), *screened, unheard)


def _score_answer(
    procedure: Procedure, trial: Mapping[str, Any], answer: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """Turn one answer into judgements. An answer that the page could not give raises."""
    common = {name: trial[name] for name in ("sound", "label", "condition")}
    response, audio, played = answer["response"], trial["audio"], answer["heard"]
    roles = [audio[file]["role"] for file in played]
    if sorted(roles) != sorted({entry["role"] for entry in audio.values()}):
        raise ValueError
    stimuli = {role: audio[file]["stimulus"] for role, file in zip(roles, played, strict=True)}
    if procedure.kind == "hidden-reference":
        low, high = procedure.scale
        ratings = pd.Series([_number(response[file]) for file in played], roles)
        if not ratings.between(low, high).all():
            raise ValueError
        values = ratings.rank(ascending=False) if procedure.ranks else ratings
        return [
            common
            | {"condition": role, "stimulus": stimuli[role], "response": ratings[role]}
            | {"value": values[role]}
            for role in roles
        ]
    common["stimulus"] = stimuli.get(trial["condition"]) or stimuli["odd"]
    if procedure.kind == "identification":
        options = trial["options"]
        right = options.index(response) == options.index(trial["label"])
        return [
            common
            | {"response": response, "value": float(right)}
            | {"chance": 1 / len(options), "options": tuple(options)}
        ]
    if procedure.kind == "rating":
        return [common | {"response": response, "value": RATINGS.index(_number(response)) + 1.0}]
    role = roles[played.index(response)]
    value = role == "odd" if procedure.kind == "odd-one-out" else role != trial["condition"]
    return [common | {"response": role, "value": float(value), "chance": 0.5}]


def _number(value: Any) -> Any:
    if type(value) not in (int, float):
        raise TypeError
    return value
