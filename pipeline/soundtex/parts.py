"""Dividing a job into parts that share nothing, for the tasks of a job array."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from soundtex import limits
from soundtex.errors import OptionError, shortened

LISTED = 10


@dataclass(frozen=True)
class Part:
    """Part `number` of `count`, from 1."""

    number: int
    count: int

    @classmethod
    def parse(cls, text: object) -> "Part":
        """Read "I/N", and refuse anything else."""
        found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text), re.ASCII)
        if not found or not 1 <= int(found[1]) <= int(found[2]) <= limits.MAX_PARTS:
            raise OptionError(
                f"part must be I/N, such as 3/8, with I from 1 to N and N up to "
                f"{limits.MAX_PARTS:,}; not {shortened(str(text), 40)!r}"
            )
        return cls(int(found[1]), int(found[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"

    def has(self, name: str) -> bool:
        """Tell whether a name falls to this part, which depends on nothing but the name."""
        data = unicodedata.normalize("NFC", name).encode("utf-8", "surrogatepass")
        digest = hashlib.blake2b(data, digest_size=8).digest()
        return int.from_bytes(digest) % self.count == self.number - 1


def missing_parts(parts: Iterable[Part]) -> Iterator[str]:
    """Yield a sentence for each job of which some parts are not among these."""
    given = set(parts)
    for count in sorted({part.count for part in given}):
        absent = [number for number in range(1, count + 1) if Part(number, count) not in given]
        if len(absent) == 1:
            yield f"part {absent[0]}/{count} is missing"
        elif absent:
            first = ", ".join(map(str, absent[:LISTED]))
            more = ", ..." if len(absent) > LISTED else ""
            yield f"{len(absent):,} of the {count:,} parts are missing: {first}{more}"
