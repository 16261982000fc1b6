"""Refusing to write a result over the input that it came from."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from soundtex.errors import SoundtexError
from soundtex.locations import STORE_MARKER, AnyPath, Location, location
from soundtex.locations.files import TABLE_SUFFIXES
from soundtex.locations.guarding import is_among, require_not_ours
from soundtex.sources import names


def require_writable(file: AnyPath, *inputs: object) -> None:
    """Refuse `file` if it is soundtex's, one of the `inputs`, or a table that such a store read."""
    target = location(file)
    require_not_ours(target)
    if not target.exists():
        return
    for given in inputs:
        attributes = getattr(given, "attrs", {})
        if isinstance(given, str | os.PathLike):
            path = location(given)
            if is_among(target, [path]):
                raise SoundtexError(f"{file}: is an input, and would be lost. Choose another name")
            with suppress(OSError, ValueError, KeyError):
                attributes = json.loads((path / STORE_MARKER).read_bytes())["attributes"]
        if _is_a_table_of(target, attributes):
            raise SoundtexError(
                f"{file}: is a table that the store was analyzed or annotated from, and would be "
                "lost. Choose another name"
            )


def _is_a_table_of(file: Location, attributes: Mapping[str, Any]) -> bool:
    """Tell whether a store with these attributes took its rows or its columns from a file."""
    tables = json.loads(attributes.get("tables", "[]"))
    if is_among(file, (location(names.unescape(table)) for table in tables)):
        return True
    if attributes.get("soundtex_format", 3) >= 3 or file.suffix.lower() not in TABLE_SUFFIXES:
        return False

    # An older store does not name its manifest. That has paths, and just the store's columns.
    from soundtex.sources.source import read_source

    try:
        listed = read_source(file, location(names.unescape(attributes["root"])), defer_shards=True)
    except SoundtexError:
        return False
    return set(listed.columns) == set(json.loads(attributes["user_columns"]).values())
