"""From a table of stimuli to the trials of a test."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from soundtex.listening.design import Design

CHOICES = 5
Files = tuple[str, ...]  # exemplars of one thing, of which a participant hears one


@dataclass(frozen=True)
class Trial:
    """`given` is what is played for reference, and `judged` what is played in a random order.

    `judged` is by condition or, for an odd one out, "same" and "odd".
    """

    sound: str
    label: str
    condition: str | None  # None where one trial scores several
    judged: dict[str, Files]
    given: Files = ()
    options: list[str] = field(default_factory=list)
    block: str = ""


def options_for(label: str, names: Mapping[str, str], rng: np.random.Generator) -> list[str]:
    """The right name among wrong ones from outside its group, in alphabetical order."""
    group = names[label]
    wrong = [name for name, own in names.items() if name != label and not (group and own == group)]
    drawn = rng.choice(len(wrong), min(CHOICES - 1, len(wrong)), replace=False)
    return sorted([label, *(wrong[place] for place in drawn)])


def trials_of(design: Design, stimuli: pd.DataFrame, rng: np.random.Generator) -> list[Trial]:
    """A trial that lacks one of its stimuli is left out."""
    trials: list[Trial] = []
    for (sound, label), rows in stimuli.groupby(["source", "label"], sort=True):
        trials += _of_one_sound(design, sound, label, rows, rng)
    return trials


def _of_one_sound(
    design: Design, sound: str, label: str, rows: pd.DataFrame, rng: np.random.Generator
) -> Iterator[Trial]:
    procedure = design.procedure
    files: dict[str, Files] = {name: tuple(own["path"]) for name, own in rows.groupby("condition")}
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
        own, block = {name: files[name]}, design.blocks.get(name, "")
        if procedure.kind == "identification":
            if len(options := options_for(label, design.names, rng)) > 1:
                yield Trial(sound, label, name, own, options=options, block=block)
        elif procedure.kind == "choice":
            if (other := design.against[name]) in files:
                yield Trial(sound, label, name, own | {other: files[other]}, reference, block=block)
        elif procedure.kind == "rating":
            for turn, file in enumerate(files[name]):
                yield Trial(sound, label, name, {name: (file,)}, reference, block=f"{block}/{turn}")
        else:
            for _, parts in rows[rows["condition"] == name].groupby("seed"):
                if len(parts) == 2:
                    first, last = parts.sort_values("part")["path"]
                    both: dict[str, Files] = {"same": (first,), "odd": (last,)}
                    yield Trial(sound, label, name, both, (first,), block=block)
