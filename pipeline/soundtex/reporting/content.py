"""What the report's page shows, as plain data."""

import base64
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.similarity import Space
from soundtex.locations import Location
from soundtex.outputs.listing import listed_syntheses
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, Statistic

NEIGHBOURS, MAX_SYNTHESES = 6, 3
HIDDEN = (
    "sound",
    "status",
    "path",
    "requested_duration",
    "file_size",
    "file_mtime_ns",
    "file_duration",
)


def numbers(values: Array) -> list[float | None]:
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in values.tolist()]


def columns(table: pd.DataFrame) -> list[dict[str, Any]]:
    found = []
    for name in (name for name in table if name not in HIDDEN):
        values = table[name].to_numpy()
        numeric = values.dtype.kind in "iuf"
        cells: list[Any] = values.tolist() if numeric else [str(value) for value in values]
        cells = [
            None if cell == "" or (numeric and not np.isfinite(cell)) else cell for cell in cells
        ]
        if any(cell is not None for cell in cells):
            found.append({"name": name, "numeric": numeric, "values": cells})
    return found


def neighbours(whole: Corpus, shown: Corpus) -> list[list[tuple[int, float]]]:
    """Among the sounds shown, by the measure of `similar`."""
    space = Space.of(whole)
    parts = shown.map(
        lambda sounds, _: space.directions(sounds).astype(np.float32), space.layout.names
    )
    directions, found = np.concatenate(parts), []
    for start in range(0, len(directions), 500):
        for row, similarity in enumerate(directions[start : start + 500] @ directions.T, start):
            best = [i for i in np.argsort(-similarity)[: NEIGHBOURS + 1].tolist() if i != row]
            found.append([(i, round(float(similarity[i]), 3)) for i in best[:NEIGHBOURS]])
    return found


def declarations(model: Model, noise: Statistics) -> list[dict[str, Any]]:
    return [
        {
            "name": s.name,
            "description": s.description,
            "shape": s.shape,
            "axes": [
                {"name": d.name, "from": d.labels[0], "to": d.labels[-1], "units": d.units}
                for d in s.dimensions
            ],
            "positive": s.minimum == 0,
            "noise": numbers(noise[s.name]) if len(s.shape) == 1 else None,
        }
        for s in model.statistics
    ]


def drawable(statistic: Statistic, values: Array) -> dict[str, Any]:
    """A line's numbers; or for a map one byte a value, from 1 up, with 0 for an empty channel."""
    if values.ndim == 1:
        return {"values": numbers(values)}
    top = float(np.abs(np.nan_to_num(values)).max()) or 1.0
    top = max(top, 1.0) if statistic.symmetric else top
    shade = np.sqrt(values / top) if statistic.minimum == 0 else (values / top + 1) / 2
    packed = np.nan_to_num(np.round(1 + 254 * shade)).astype(np.uint8)
    return {"top": float(f"{top:.2g}"), "bytes": base64.b64encode(packed.tobytes()).decode()}


def syntheses(folder: Location) -> dict[str, list[dict[str, Any]]]:
    """The first few of each sound, from the manifest of an output folder."""
    found = defaultdict(list)
    for row in listed_syntheses(folder):
        own = {name: row[name] for name in ("seed", "converged")}
        found[row["source"]].append(own | {"file": folder / row["path"]})
    return {sound: rows[:MAX_SYNTHESES] for sound, rows in found.items()}
