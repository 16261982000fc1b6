"""What a store holds, in brief."""

import json
from typing import Any

import numpy as np

from soundtex.store import schema
from soundtex.store.rows import Rows
from soundtex_core.arrays import Array

LISTED = 10


def overview(rows: Rows, chosen: Array) -> dict[str, Any]:
    """Count the rows that are in the mask `chosen`."""
    status = np.where(chosen, rows.fact("status") if "status" in rows.columns else schema.OK, "")
    ok, messages = status == schema.OK, rows.fact("message")
    warned = ok & (messages != "")
    marks = set(rows.fact(schema.ANNOTATED)[chosen].tolist())
    annotated = {name for mark in marks for name in mark.split("/")}

    def listed(mask: Array) -> dict[str, str]:
        first = np.flatnonzero(mask)[:LISTED]
        ids = rows.take("sound", first) if len(first) else ()
        return dict(zip(ids, messages[first], strict=True))

    attributes, gone = rows.attributes, chosen & rows.fact(schema.GONE)
    return {
        "format": rows.store and rows.store.header.format,
        "soundtex_version": attributes.get("soundtex_version"),
        "model": attributes.get("model"),
        "model_config": rows.model.configuration(),
        "options": json.loads(attributes.get("options", "{}")),
        "root": attributes.get("root"),
        "part": attributes.get("part"),
        "sounds": int(chosen.sum()),
        **{
            name: int(np.sum(status == name)) for name in (schema.OK, schema.FAILED, schema.PENDING)
        },
        "warned": int(warned.sum()),
        "gone": int(gone.sum()),
        "seconds": float(np.nansum(rows.fact("duration")[ok])),
        "statistics": {
            s.name: dict(zip(s.dims, s.shape, strict=True)) for s in rows.model.statistics
        },
        "columns": list(rows.user_columns),
        "annotated": [name for name in rows.user_columns if name in annotated],
        "first_failures": listed(status == schema.FAILED),
        "first_warnings": listed(warned),
        "first_gone": list(listed(gone)),
    }
