"""Keeping a result from being written over a file that soundtex or its user depends on."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from soundtex.errors import SoundtexError
from soundtex.locations import MARKERS, OUTPUT_MARKER, RUN_MARKER, Location, absolute

_SYNTHESIS = re.compile(r".*\.seed[0-9]+\.wav")
_MAY_BE_OURS = re.compile(rf"{_SYNTHESIS.pattern}|manifest\.csv|.*\.json")


def require_not_ours(file: Location) -> None:
    """Refuse to write a file that a store, an output folder or a workflow's folder is made of."""
    name, folder = file.name.casefold(), absolute(file.parent)
    what = None
    if name in MARKERS:
        what = "has a name by which soundtex knows its own folders"
    elif _MAY_BE_OURS.fullmatch(name) and file.exists():
        what = _role(name, folder)
    if what:
        raise SoundtexError(f"{file}: {what}, so it is not written. Choose another name")


def _role(name: str, folder: Location) -> str | None:
    """Say what an existing file is to the folder that holds it, if that is one of soundtex's."""
    if _SYNTHESIS.fullmatch(name):
        while not (is_ours := (folder / OUTPUT_MARKER).exists()) and folder.parent != folder:
            folder = folder.parent
        return "is a synthesis that an output folder lists" if is_ours else None
    if name == "manifest.csv" and (folder / OUTPUT_MARKER).exists():
        return "is the manifest of an output folder"
    is_record = name == "run.json" and (folder / RUN_MARKER).exists()
    is_listing = folder.name == ("stimuli" if name == "manifest.csv" else "keys")
    if is_record or (is_listing and (folder.parent / RUN_MARKER).exists()):
        return "is part of a workflow's record"
    return None


def is_among(file: Location, others: Iterable[Location]) -> bool:
    """Tell whether a file exists and is one of the others, under any name."""
    if not file.exists():
        return False
    return any(
        absolute(file) == absolute(other)
        or (isinstance(file, Path) and isinstance(other, Path) and _is_same_file(file, other))
        for other in others
    )


def _is_same_file(one: Path, other: Path) -> bool:
    return os.path.exists(other) and one.samefile(other)  # noqa: PTH110
