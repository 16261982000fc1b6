"""The design of a listening test: its procedure, its conditions, and the trials that follow."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, Literal

import numpy as np
import pandas as pd

from soundtex.errors import SoundtexError
from soundtex_core.fields import between, from_mapping, refuse

TestKind = Literal["identification", "choice", "rating", "odd-one-out", "hidden-reference"]
# What an odd one out sets against a sound: its own last part, another seed, or another texture.
Pairing = Literal["parts", "seeds", "textures"]

QUESTIONS: dict[TestKind, str] = {
    "identification": "Which of these did you hear?",
    "choice": "Which of the last two sounds is the more realistic example of the first?",
    "rating": "How much does the second sound seem another example of the first?",
    "odd-one-out": "Which sound differs from the other two: the first or the last?",
    "hidden-reference": "How believable is it that each was recorded moments after the original?",
}
OPTIONS_OFFERED = 5
# The paths of several versions of one stimulus, of which a participant hears one.
Exemplars = tuple[str, ...]


@dataclass(frozen=True)
class Procedure:
    """A recipe's table `[test]`. docs/workflows.md explains the fields."""

    kind: TestKind
    reference: str | None = None
    question: str | None = None
    gap_seconds: float = 0.4
    practice: int = 0
    scale: tuple[float, float] = (0.0, 100.0)
    ranks: bool = False
    measure: str | None = None
    margin: float | None = None

    def __post_init__(self) -> None:
        between(self, "gap_seconds", 0, 10)
        between(self, "practice", 0, 1000)
        between(self, "margin", 0, 1000)
        between(self, "scale", -1000, 1000)
        if self.scale[0] >= self.scale[1]:
            refuse("scale", "must go from its lowest value to its highest")
        if (self.reference is None) == self.needs_reference:
            refuse("reference", "is missing" if self.needs_reference else f"is not for {self.kind}")

    @property
    def needs_reference(self) -> bool:
        return self.kind not in ("identification", "odd-one-out")


@dataclass(frozen=True)
class Design:
    """What a test compares. It is saved under these names in run.json and in each test's key.

    `titles` has the conditions that get a score, in order. `against` names a condition's rival:
    in the trial itself for a choice, and otherwise in the paired test. Conditions with one value
    in `blocks` are heard together. `names` has every label that an identification may offer,
    with its group of confusable ones. `pairs` and `gaps` have the conditions that set their own.
    `curves` places each level of a numeric factor: its curve's title, the factor and the level.
    Labels with a word of `focus` are scored again by themselves.
    """

    procedure: Procedure
    titles: dict[str, str]
    against: dict[str, str] = field(default_factory=dict)
    blocks: dict[str, str] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    pairs: dict[str, str] = field(default_factory=dict)
    gaps: dict[str, float] = field(default_factory=dict)
    curves: dict[str, list[Any]] = field(default_factory=dict)
    focus: list[str] = field(default_factory=list)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value that a judgement can have."""
        if self.procedure.kind == "hidden-reference":
            return (1, len(self.titles)) if self.procedure.ranks else self.procedure.scale
        return (1, 7) if self.procedure.kind == "rating" else (0, 1)

    @property
    def margin(self) -> float:
        """A difference that is too small to matter: by default, a tenth of the scale."""
        return self.procedure.margin or (self.limits[1] - self.limits[0]) / 10

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Design":
        """Rebuild a design that `dataclasses.asdict` and JSON saved."""
        try:
            fields = dict(saved)
            procedure = {name: v for name, v in fields.pop("procedure").items() if v is not None}
            return cls(from_mapping(Procedure, procedure), **fields)
        except (AttributeError, KeyError, TypeError, ValueError, SoundtexError) as error:
            raise SoundtexError("its design is damaged") from error


@dataclass(frozen=True)
class Trial:
    """One question. `reference` is played first, and then `judged` in a random order.

    `judged` is by condition or, for an odd one out, "same" and "odd". `options` are the labels
    that an identification offers.
    """

    sound: str
    label: str
    condition: str | None  # None where one trial scores several
    judged: dict[str, Exemplars]
    reference: Exemplars = ()
    options: list[str] = field(default_factory=list)
    block: str = ""


def draw_options(label: str, names: Mapping[str, str], rng: np.random.Generator) -> list[str]:
    """Draw the right label and some wrong ones from outside its group, in alphabetical order."""
    group = names[label]
    wrong = [
        name
        for name, its_group in names.items()
        if name != label and not (group and its_group == group)
    ]
    drawn = rng.choice(len(wrong), min(OPTIONS_OFFERED - 1, len(wrong)), replace=False)
    return sorted([label, *(wrong[index] for index in drawn)])


def partners(labels: Mapping[str, str]) -> dict[str, str]:
    """Give each sound the next that has another label, going round; or else simply the next."""
    sounds, found = list(labels), {}
    for at, sound in enumerate(sounds):
        later = (sounds[(at + step) % len(sounds)] for step in range(1, len(sounds)))
        others = (other for other in later if labels[other] != labels[sound])
        found[sound] = next(others, sounds[(at + 1) % len(sounds)])
    return found


def make_trials(design: Design, stimuli: pd.DataFrame, rng: np.random.Generator) -> list[Trial]:
    """Make the trials from a table of stimuli. One that lacks a stimulus is left out."""
    if design.procedure.kind == "odd-one-out":
        by_condition = (_odd_ones_out(design, name, stimuli) for name in design.titles)
        return sorted(chain.from_iterable(by_condition), key=lambda trial: trial.sound)
    trials: list[Trial] = []
    for (sound, label), rows in stimuli.groupby(["source", "label"], sort=True):
        trials += _trials_of_sound(design, sound, label, rows, rng)
    return trials


def _trials_of_sound(
    design: Design, sound: str, label: str, rows: pd.DataFrame, rng: np.random.Generator
) -> Iterator[Trial]:
    procedure = design.procedure
    files: dict[str, Exemplars] = {
        name: tuple(group["path"]) for name, group in rows.groupby("condition")
    }
    present = [name for name in design.titles if name in files]
    reference = files.get(procedure.reference or "", ())
    if procedure.needs_reference and not reference:
        return
    if procedure.kind == "hidden-reference":
        # A rank among fewer is not the same rank.
        if len(present) >= (len(design.titles) if procedure.ranks else 1):
            yield Trial(sound, label, None, {name: files[name] for name in present}, reference)
        return
    for name in present:
        judged, block = {name: files[name]}, design.blocks.get(name, "")
        if procedure.kind == "identification":
            if len(options := draw_options(label, design.names, rng)) > 1:
                yield Trial(sound, label, name, judged, options=options, block=block)
        elif procedure.kind == "choice":
            if (other := design.against[name]) in files:
                yield Trial(
                    sound, label, name, judged | {other: files[other]}, reference, block=block
                )
        else:
            for turn, file in enumerate(files[name]):
                yield Trial(sound, label, name, {name: (file,)}, reference, block=f"{block}/{turn}")


def _odd_ones_out(design: Design, name: str, stimuli: pd.DataFrame) -> Iterator[Trial]:
    """Yield a condition's trials. Only with two textures do the two like sounds differ at all."""
    pair, block = design.pairs.get(name, "parts"), design.blocks.get(name, "")
    by_sound = dict(list(stimuli[stimuli["condition"] == name].groupby("source", sort=True)))
    labels = {sound: rows["label"].iloc[0] for sound, rows in by_sound.items()}
    # Neighbours in the alphabet are often takes of one thing, so the order is that of a hash.
    partner = partners({sound: labels[sound] for sound in sorted(labels, key=_hash)})
    for sound, rows in by_sound.items():
        paths, sets = rows["path"].tolist(), list[tuple[str, str, str]]()  # middle, same and odd
        if pair == "parts":
            for _, parts in rows.groupby("seed", dropna=False):
                if len(parts) == 2:
                    first, last = parts.sort_values("part")["path"]
                    sets.append((first, first, last))
        elif len(paths) > 1:
            others = by_sound[partner[sound]]["path"].tolist()
            for turn, (one, another) in enumerate(zip(paths, paths[1:] + paths[:1], strict=True)):
                if pair == "seeds":
                    sets.append((one, one, another))
                elif partner[sound] != sound:
                    sets.append((one, another, others[turn % len(others)]))
        for middle, same, odd in sets:
            judged: dict[str, Exemplars] = {"same": (same,), "odd": (odd,)}
            yield Trial(sound, labels[sound], name, judged, (middle,), block=block)


def _hash(text: str) -> bytes:
    return hashlib.sha256(text.encode("utf-8", "replace")).digest()
