"""The account of a merge."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from soundtex.errors import SoundtexError
from soundtex.locations import Location


@dataclass
class MergeResult:
    """What a merge did, counted in rows of a store or in WAVs of an output folder."""

    inputs: int
    of_stores: bool
    statuses: Counter[str] = field(default_factory=Counter)  # of all that the result holds
    repeated: int = 0  # that several inputs had, and that are kept once
    notes: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)  # the parts that are missing or unfinished

    def add_gaps(self, gaps: Iterable[str], out: Location, strict: bool) -> None:
        """Note the parts that are missing or unfinished, or if `strict`, refuse to go on."""
        self.gaps += gaps
        if strict and self.gaps:
            more = f", and {len(self.gaps) - 1:,} more such" if len(self.gaps) > 1 else ""
            raise SoundtexError(f"{out}: not merged, as {self.gaps[0]}{more}")
