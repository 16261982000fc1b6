"""Reading the answers that participants saved, by the keys of their tests."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from soundtex.errors import SoundtexError, errors_about
from soundtex.listening.design import Design, Procedure
from soundtex.listening.site import FORMAT_VERSION
from soundtex.sources.manifests import encodings

LARGEST_BYTES = 2**27
RATINGS = range(1, 8)


@dataclass(frozen=True)
class Answers:
    """`outcomes` has a row for each judgement; see `scoring.Outcomes`."""

    key: Mapping[str, Any]
    design: Design
    outcomes: pd.DataFrame
    notes: list[str]


@dataclass(frozen=True)
class _Sitting:
    file: Path
    name: str
    key: Mapping[str, Any]
    outcomes: list[dict[str, Any]]
    answered: int


def read_answers(keys: Path, given: Sequence[Path]) -> Answers:
    """A sitting that was saved more than once counts once, at its fullest."""
    sittings: dict[str, _Sitting] = {}
    known: dict[str, Any] = {}
    for file in _files(given):
        with errors_about(file):
            sitting, read = _sitting(file, keys, known)
        if sitting not in sittings or read.answered >= sittings[sitting].answered:
            sittings[sitting] = read
    first, *others = sittings.values()
    for other in others:
        if other.key["design"] != first.key["design"]:
            raise SoundtexError(f"{other.file}: is for a test of another design than {first.file}")
    notes = [
        f"{own.file}: {own.answered} of {len(own.key['trials'])} trials are answered"
        for own in sittings.values()
        if own.answered < len(own.key["trials"])
    ]
    names = pd.Series([own.name for own in sittings.values()]).value_counts()
    notes += [
        f"{name} took the test {count} times, and counts as one participant"
        for name, count in names[names > 1].items()
    ]
    rows = [{"participant": own.name} | row for own in sittings.values() for row in own.outcomes]
    if not rows:
        raise SoundtexError(f"{first.file}: holds no answers")
    return Answers(first.key, Design.from_plain(first.key["design"]), pd.DataFrame(rows), notes)


def _files(given: Sequence[Path]) -> Iterator[Path]:
    for path in given:
        found = sorted(path.glob("[!.]*.json")) if path.is_dir() else [path]
        if not found:
            raise SoundtexError(f"{path}: holds no .json files of answers")
        yield from found


def _loaded(file: Path, what: str) -> Any:
    if file.stat().st_size > LARGEST_BYTES or not file.is_file():
        raise SoundtexError(f"is not {what}")
    try:
        record = json.loads(encodings.decode(file.read_bytes(), None, lambda _: 0)[0])
        newer = record["soundtex_format"] > FORMAT_VERSION
        if not re.fullmatch("[0-9a-f]{16}", record["test"]):
            raise ValueError
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise SoundtexError(f"is not {what}, or is damaged") from error
    if newer:
        raise SoundtexError("is from a newer soundtex. Upgrade to score it")
    return record


def _sitting(file: Path, keys: Path, known: dict[str, Any]) -> tuple[str, _Sitting]:
    saved = _loaded(file, "a file of answers that a listening test saved")
    test = saved["test"]
    if test not in known:
        if not (keys / f"{test}.json").exists():
            raise SoundtexError(f"is for the test {test}, which was not built from {keys.parent}")
        with errors_about(keys / f"{test}.json"):
            known[test] = _loaded(keys / f"{test}.json", "a test's key")
    key = known[test]
    procedure, outcomes, seen = Design.from_plain(key["design"]).procedure, [], set()
    try:
        sitting, name, answers = str(saved["sitting"]), str(saved["participant"]), saved["answers"]
        numbered = list(enumerate(answers, 1))
    except (KeyError, TypeError) as error:
        raise SoundtexError("lacks its sitting, participant or answers") from error
    for number, answer in numbered:
        try:
            if answer["trial"] in seen:
                raise ValueError
            seen.add(answer["trial"])
            outcomes += _outcomes(procedure, key["trials"][answer["trial"]], answer)
        except (KeyError, TypeError, ValueError) as error:
            raise SoundtexError(f"answer {number} is not one that this test could give") from error
    return sitting, _Sitting(file, name, key, outcomes, len(seen))


def _outcomes(
    procedure: Procedure, trial: Mapping[str, Any], answer: Mapping[str, Any]
) -> list[dict[str, Any]]:
    common = {name: trial[name] for name in ("sound", "label", "condition")}
    response, audio, heard = answer["response"], trial["audio"], answer["heard"]
    roles = [audio[file]["role"] for file in heard]
    if sorted(roles) != sorted({own["role"] for own in audio.values()}):
        raise ValueError
    stimuli = {role: audio[file]["stimulus"] for role, file in zip(roles, heard, strict=True)}
    if procedure.kind == "hidden-reference":
        low, high = procedure.scale
        ratings = pd.Series([_number(response[file]) for file in heard], roles)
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
    role = roles[heard.index(response)]
    value = role == "odd" if procedure.kind == "odd-one-out" else role != trial["condition"]
    return [common | {"response": role, "value": float(value), "chance": 0.5}]


def _number(value: Any) -> Any:
    if type(value) not in (int, float):
        raise TypeError
    return value
