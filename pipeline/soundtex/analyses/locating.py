"""Where the rows of a result are: the columns that let it be given to another command."""

import numpy as np

from soundtex.locations import is_url
from soundtex.sources.manifests.results import (
    CHANNEL_COLUMN,
    DURATION_COLUMN,
    OFFSET_COLUMN,
    PATH_COLUMN,
)
from soundtex.sources.streams import is_of_a_stream
from soundtex.store.rows import Rows
from soundtex_core.arrays import Array


def locating_columns(rows: Rows, indices: Array) -> dict[str, Array]:
    """Give these rows' whole paths and, if any needs them, their excerpts and audio channels.

    Statistics that name no recordings have none of these columns.
    """
    if "root" not in rows.attributes or not {"path", "requested_duration"} <= set(rows.columns):
        return {}
    if is_of_a_stream(rows.attributes["root"]):
        return {}
    folder = rows.attributes["root"].rstrip("/\\") + "/"
    paths = rows.take("path", indices).tolist()
    whole = {path: path if _is_whole(path) else folder + path for path in set(paths)}
    columns = {PATH_COLUMN: np.array([whole[path] for path in paths], object)}
    offsets, durations = rows.take("offset", indices), rows.take("requested_duration", indices)
    if offsets.any() or not np.isnan(durations).all():
        columns |= {OFFSET_COLUMN: offsets, DURATION_COLUMN: durations}
    if (channels := rows.fact("audio_channel")[indices]).any():
        columns[CHANNEL_COLUMN] = channels
    return columns


def _is_whole(path: str) -> bool:
    return not path or path.startswith("/") or path[1:3] == ":/" or ("://" in path and is_url(path))


def locating_columns_of_ids(rows: Rows, ids: Array | None) -> dict[str, Array]:
    """Do `locating_columns` for a query's column `sound`, if that names rows, each once."""
    if ids is None or ids.dtype.kind not in "OUT":
        return {}
    wanted = dict.fromkeys(ids.tolist(), -1)
    if len(wanted) < len(ids):
        return {}
    for row, sound in enumerate(rows.read("sound").tolist()):
        if sound in wanted:
            wanted[sound] = row
    indices = np.fromiter(wanted.values(), np.int64, len(wanted))
    return locating_columns(rows, indices) if (indices >= 0).all() else {}


def recording_numbers(rows: Rows, indices: Array) -> Array:
    """Give those of these rows that share a recording one number. One with no file has its own."""
    numbers: dict[str | int, int] = {}
    paths = rows.fact("path")[indices].tolist()
    found = [numbers.setdefault(path or row, len(numbers)) for row, path in enumerate(paths)]
    return np.array(found, np.int64)
