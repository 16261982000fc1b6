"""Reading what an output folder holds."""

from typing import Any

from soundtex.errors import SoundtexError
from soundtex.locations import Location
from soundtex.outputs.naming import MANIFEST
from soundtex.sources import names
from soundtex.sources.source import read_source

COLUMNS = ("source", "seed", "converged")


def listed_syntheses(folder: Location) -> list[dict[str, Any]]:
    """Each row's `path` within the folder, and its `COLUMNS`."""
    if not (folder / MANIFEST).is_file():
        raise SoundtexError(f"{folder}: has no {MANIFEST}; give a folder that synthesize filled")
    listed = read_source(folder / MANIFEST, None, None, None, as_text=("source",))
    if not set(COLUMNS) <= set(listed.columns):
        raise SoundtexError(f"{folder / MANIFEST}: is not a manifest that synthesize wrote")
    return [
        {"path": names.unescape(entry.path)}
        | {name: listed.columns[name][row].as_py() for name in COLUMNS}
        for row, entry in enumerate(listed.entries)
    ]
