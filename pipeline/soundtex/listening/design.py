"""What a listening test compares, and how."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from soundtex.errors import SoundtexError
from soundtex_core.fields import between, from_mapping, refuse

Kind = Literal["identification", "choice", "rating", "odd-one-out", "hidden-reference"]

QUESTIONS: dict[Kind, str] = {
    "identification": "Which of these did you hear?",
    "choice": "Which of the last two sounds is the more realistic example of the first?",
    "rating": "How much does the second sound seem another example of the first?",
    "odd-one-out": "Which sound differs from the other two: the first or the last?",
    "hidden-reference": "How believable is it that each was recorded moments after the original?",
}


@dataclass(frozen=True)
class Procedure:
    """A recipe's table `test`. docs/workflows.md explains the fields."""

    kind: Kind
    reference: str | None = None
    question: str | None = None
    gap_seconds: float = 0.4
    practice: int = 0
    scale: tuple[float, float] = (0.0, 100.0)
    ranks: bool = False

    def __post_init__(self) -> None:
        between(self, "gap_seconds", 0, 10)
        between(self, "practice", 0, 1000)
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
    """`titles` has the conditions that get a score, in order.

    `against` names, for some of those, the condition that it is set against: in the trial itself
    for a choice, and otherwise in the statistics. `blocks` keeps some conditions' trials together.
    `names` has all that an identification may offer, each with its group of confusable ones.
    """

    procedure: Procedure
    titles: dict[str, str]
    against: dict[str, str] = field(default_factory=dict)
    blocks: dict[str, str] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_plain(cls, saved: Mapping[str, Any]) -> "Design":
        """From what `asdict` gave, by way of JSON."""
        try:
            fields = dict(saved)
            own = {name: v for name, v in fields.pop("procedure").items() if v is not None}
            return cls(from_mapping(Procedure, own), **fields)
        except (AttributeError, KeyError, TypeError, ValueError, SoundtexError) as error:
            raise SoundtexError("its design is damaged") from error
