"""What a store holds, in brief."""

from typing import Any

import numpy as np

from soundtex.locations import Location
from soundtex.store import schema
from soundtex.store.reading import Store

LISTED = 10


def overview(path: Location, chosen: np.ndarray | None) -> dict[str, Any]:
    """Check a store and count its rows: all of them, or those in the mask `chosen`."""
    store = Store(path)
    header, status = store.header, store.read("status")
    store.check(status)
    if chosen is not None:
        status[~np.pad(chosen, (0, len(status) - len(chosen)))] = ""  # a run may be adding rows
    ok, messages = status == schema.OK, store.read("message")
    warned = ok & (messages != "")

    def listed(rows: np.ndarray) -> dict[str, str]:
        first = np.flatnonzero(rows)[:LISTED]
        return {store.read("sound", slice(row, row + 1))[0]: messages[row] for row in first}

    return {
        "format": store.attributes["soundtex_format"],
        "soundtex_version": store.attributes.get("soundtex_version"),
        "model": store.attributes.get("model"),
        "model_config": header.model.configuration(),
        "options": dict(header.options),
        "root": store.attributes["root"],
        "sounds": int(np.sum(status != "")),
        **{
            name: int(np.sum(status == name)) for name in (schema.OK, schema.FAILED, schema.PENDING)
        },
        "warned": int(warned.sum()),
        "seconds": float(store.read("duration")[ok].sum()),
        "statistics": {
            s.name: dict(zip(s.dims, s.shape, strict=True)) for s in header.model.statistics
        },
        "columns": list(header.user_columns),
        "first_failures": listed(status == schema.FAILED),
        "first_warnings": listed(warned),
    }
