"""Patterns that name many files: globs, and the braces of `shard-{000..127}.tar`."""

import glob
import itertools
import math
import re
from collections.abc import Sequence

from soundtex import limits
from soundtex.errors import SoundtexError
from soundtex.locations import Location, Url
from soundtex.locations.retrying import retried

_WILDCARD = re.compile(r"[*?]|\[.+\]")
_BRACES = re.compile(r"\{(\d{1,18}\.\.\d{1,18}|[^{},]*,[^{}]*)\}")


def is_pattern(text: str) -> bool:
    return bool(_WILDCARD.search(text) or _BRACES.search(text))


def expand_braces(pattern: str) -> list[str]:
    """Spell out each `{a,b}` and `{08..12}`, as a shell does."""
    pieces = _BRACES.split(pattern)  # text, braces, text...
    choices = [_choices(piece) if index % 2 else [piece] for index, piece in enumerate(pieces)]
    if math.prod(map(len, choices)) > limits.MAX_SHARDS:
        raise _too_many()
    return list(dict.fromkeys(map("".join, itertools.product(*choices))))


def _choices(braced: str) -> Sequence[str]:
    """List the alternatives inside one pair of braces: `a,b`, or a range such as `08..12`."""
    if "," in braced:
        return braced.split(",")
    ends = braced.split("..")
    first, last = sorted(map(int, ends))
    if last - first >= limits.MAX_SHARDS:
        raise _too_many()
    padded = any(end.startswith("0") and end != "0" for end in ends)
    width = max(map(len, ends)) if padded else 0
    return [str(n).zfill(width) for n in range(first, last + 1)]


def _too_many() -> SoundtexError:
    return SoundtexError(f"names more than {limits.MAX_SHARDS:,} files, the limit")


def expand(pattern: Location) -> tuple[Location, list[str]]:
    """Return the folder in which a pattern starts, and the paths from there that it names.

    A name from braces is kept even if no such file exists, so that a missing shard is reported.
    """
    folder, rest = pattern.parent, pattern.name
    while is_pattern(str(folder)) and folder != folder.parent and not folder.is_dir():
        folder, rest = folder.parent, f"{folder.name}/{rest}"
    found: list[str] = []
    for spelt in expand_braces(rest):
        found += sorted(_glob(folder, spelt)) if _WILDCARD.search(spelt) else [spelt]
    return folder, list(dict.fromkeys(found))


def _glob(folder: Location, pattern: str) -> list[str]:
    if isinstance(folder, Url):
        system = folder.system
        prefix = system._strip_protocol(str(folder)).rstrip("/") + "/"
        keys = retried(lambda: system.glob(prefix + pattern), folder.host)
        return [key.removeprefix(prefix) for key in keys]
    return glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
