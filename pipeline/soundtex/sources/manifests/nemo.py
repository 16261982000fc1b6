"""NeMo's tarred data sets, whose manifests give each recording's name and its tar file's number."""

import re
from collections.abc import Iterable
from contextlib import suppress

import pyarrow.compute as pc

from soundtex.locations import Location
from soundtex.sources import texts
from soundtex.sources.manifests import cells
from soundtex.sources.manifests.table import Table
from soundtex.sources.paths import MEMBER_SEPARATOR, relative_to
from soundtex.sources.texts import TEXT

_SHARD_NAME = re.compile(r"audio.*_0*([0-9]+)\.tar")
_CODEC = re.compile(rb"(?m)^ +force_codec: *([a-z0-9]{2,8})\s*$")
SETTINGS, SETTINGS_BYTES = "metadata.yaml", 2**16
_LATER_EXCERPT = r"-sub[0-9]+(\.[^./]*)?$"  # of a file, which the tar file holds only once


def point_into_shards(table: Table, root: Location, folder: Location) -> None:
    """Rewrite the paths of a manifest in `folder` as those of members, if it is a tarred one."""
    paths, numbers = table.find("audio_filepath"), table.find("shard_id")
    if not (paths and numbers and (shards := _shards([folder, folder.parent, root]))):
        return
    written = cells.text_column(table, paths)
    shard = texts.mapped(
        lambda number: relative_to(root, shards[number]) if number in shards else None,
        cells.text_column(table, numbers),
    )
    member = pc.replace_substring_regex(written, _LATER_EXCERPT, r"\1")
    if codec := _forced_codec(next(iter(shards.values())).parent):
        member = pc.replace_substring_regex(member, r"\.[^./]*$", f".{codec}")
    table.columns[paths] = pc.coalesce(texts.joined(shard, MEMBER_SEPARATOR, member), written)
    if not table.find("id") and len(pc.unique(written)) == len(written):
        table.columns["id"] = written.cast(TEXT)


def _forced_codec(folder: Location) -> str | None:
    """Return the suffix of every member if the audio was transcoded. The manifest keeps the old."""
    with suppress(OSError):
        if (settings := folder / SETTINGS).stat().st_size <= SETTINGS_BYTES:
            found = _CODEC.search(settings.read_bytes())
            return found[1].decode() if found and found[1] != b"null" else None
    return None


def _shards(folders: Iterable[Location]) -> dict[str, Location]:
    """Find the tar files, by their numbers, in the first of these folders that has any."""
    for folder in folders:
        with suppress(OSError):
            named = ((_SHARD_NAME.fullmatch(file.name), file) for file in folder.iterdir())
            if shards := {found[1]: file for found, file in named if found}:
                return shards
    return {}
