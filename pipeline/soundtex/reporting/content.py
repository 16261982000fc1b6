"""What the report's page shows, as plain data."""

import base64
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.duplicates import band_power_of, duplicates
from soundtex.analyses.outliers import MAX_LABELS, outliers
from soundtex.analyses.search_index import space_of
from soundtex.analyses.sound_table import SoundTable
from soundtex.locations import Location
from soundtex.outputs.listing import listed_syntheses
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, Statistic

NEIGHBOURS, MAX_SYNTHESES = 6, 3
LISTED_OUTLIERS, LISTED_GROUPS, LISTED_COPIES = 20, 100, 10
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


def columns(table: Mapping[str, Array], shown: Array) -> list[dict[str, Any]]:
    """List the columns that have a value for any of the rows that a mask shows."""
    found = []
    for name in (name for name in table if name not in HIDDEN):
        values = table[name][shown]
        numeric = values.dtype.kind in "iuf"
        cells: list[Any] = values.tolist() if numeric else [str(value) for value in values]
        cells = [
            None if cell == "" or (numeric and not np.isfinite(cell)) else cell for cell in cells
        ]
        if any(cell is not None for cell in cells):
            found.append({"name": name, "numeric": numeric, "values": cells})
    return found


def neighbours(whole: Corpus, shown: Corpus) -> list[list[tuple[int, float]]]:
    """Find each shown sound's nearest among the others shown, by the measure of `similar`."""
    space = space_of(whole)
    parts = shown.map(lambda sounds, _: space.directions(sounds))
    directions, found = np.concatenate(parts), []
    for start in range(0, len(directions), 500):
        for row, similarity in enumerate(directions[start : start + 500] @ directions.T, start):
            best = [i for i in np.argsort(-similarity)[: NEIGHBOURS + 1].tolist() if i != row]
            found.append([(i, round(float(similarity[i]), 3)) for i in best[:NEIGHBOURS]])
    return found


def copies(chosen: Corpus) -> dict[str, Any]:
    """Count the duplicates, and list the first members of the largest groups."""
    if band_power_of(chosen.model) is None:
        return {"sounds": None, "groups": None, "listed": []}
    rows, groups, cosines = duplicates(chosen, None)
    _, starts, sizes = np.unique(groups, return_index=True, return_counts=True)
    largest, ids = np.argsort(-sizes, kind="stable")[:LISTED_GROUPS], chosen.rows.read("sound")
    listed = [
        {
            "size": size,
            "members": [
                {"id": ids[rows[at]], "similarity": round(float(cosines[at]), 2)}
                for at in range(start, start + min(size, LISTED_COPIES))
            ],
        }
        for start, size in zip(starts[largest].tolist(), sizes[largest].tolist(), strict=True)
    ]
    return {"sounds": len(rows), "groups": len(sizes), "listed": listed}


def unusual(chosen: Corpus, by: str | None) -> list[dict[str, Any]]:
    """List the first outliers: of the corpus, or of the labels in a column."""
    if len(chosen) < 3:
        return []
    found, ids = outliers(chosen, by), chosen.column("sound")
    if by is not None:
        found["label"] = SoundTable(chosen.among(chosen.ok))[by][chosen.used]
    return [
        {name: str(values[at]) for name, values in found.items()}
        | {"id": ids[at], "score": round(float(found["score"][at]), 1)}
        for at in np.argsort(-found["score"], kind="stable")[:LISTED_OUTLIERS]
    ]


def label_column(chosen: Corpus) -> str | None:
    """Return "label" if that column divides the sounds into groups that can be checked."""
    if "label" not in chosen.rows.user_columns:
        return None
    labels = Counter(label for label in chosen.column("label").tolist() if label == label != "")
    groups = sum(count > 1 for count in labels.values())
    return "label" if groups > 1 and len(labels) < MAX_LABELS else None


def declarations(model: Model, noise: Statistics) -> list[dict[str, Any]]:
    """Describe each statistic's axes, for the page's charts."""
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
    """Give a line its numbers, and a map one byte a value: from 1 up, and 0 in an empty channel."""
    if values.ndim == 1:
        return {"values": numbers(values)}
    top = float(np.abs(np.nan_to_num(values)).max()) or 1.0
    top = max(top, 1.0) if statistic.symmetric else top
    shade = np.sqrt(values / top) if statistic.minimum == 0 else (values / top + 1) / 2
    packed = np.nan_to_num(np.round(1 + 254 * shade)).astype(np.uint8)
    return {"top": float(f"{top:.2g}"), "bytes": base64.b64encode(packed.tobytes()).decode()}


def syntheses(folder: Location) -> dict[str, list[dict[str, Any]]]:
    """List the first few syntheses of each sound, from the manifest of an output folder."""
    found = defaultdict(list)
    for row in listed_syntheses(folder):
        synthesis_facts = {name: row[name] for name in ("seed", "converged")}
        found[row["source"]].append(synthesis_facts | {"file": folder / row["path"]})
    return {sound: rows[:MAX_SYNTHESES] for sound, rows in found.items()}
