"""Readying a result of soundtex's for `annotate`: its own columns, for the rows that it means."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa

from soundtex.analyses.stretches import STRETCH_ID, TOUCHING_SECONDS
from soundtex.errors import SoundtexError
from soundtex.sources.manifests import cells
from soundtex.sources.manifests.results import LOCATING_COLUMNS
from soundtex.sources.manifests.table import Table
from soundtex.sources.texts import TEXT
from soundtex.store.reading import Store
from soundtex.store.rows import StoreRows

_OF_A_WHOLE_STRETCH = ("path", "start", "end", "hits", "clock_time", "clock_end")


def of_rows(table: Table, store: Store) -> Table:
    """Drop the columns that locate a result's sounds. A stretch becomes the rows that lie in it."""
    kept = {name: values for name, values in table.columns.items() if name not in LOCATING_COLUMNS}
    table = replace(table, columns=kept)
    if not {"sound", "start", "end"} <= set(kept):
        return table
    stretches = [
        STRETCH_ID.fullmatch(name) for name in cells.text_column(table, "sound").to_pylist()
    ]
    rows = StoreRows(store)
    ids = rows.fact("sound")
    if not stretches or not all(stretches) or cells.text_column(table, "sound")[0].as_py() in ids:
        return table

    rows_of_file = defaultdict(list)
    for row, key in enumerate(zip(rows.fact("path"), rows.fact("audio_channel"), strict=True)):
        rows_of_file[key].append(row)
    starts = rows.fact("offset")
    ends, lines = starts + rows.fact("duration"), np.full(rows.count, -1)
    for line, found in enumerate(filter(None, stretches)):
        own = np.array(rows_of_file[found["path"], int(found["channel"] or 0)], int)
        inside = starts[own] >= float(found["start"]) - TOUCHING_SECONDS
        inside &= ends[own] <= float(found["end"]) + TOUCHING_SECONDS
        lines[own[inside]] = line
    if not (lines >= 0).any():
        raise SoundtexError(f"no row of {store.path} lies within any of its stretches")
    taken = lines[lines >= 0]
    columns = {name: kept[name].take(taken) for name in kept if name not in _OF_A_WHOLE_STRETCH}
    columns["sound"] = pa.array(ids[lines >= 0], TEXT)
    return replace(table, columns=columns, lines=table.lines[taken])
