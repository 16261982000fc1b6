"""A report's duplicates and outliers: a column for every sound, and lists of the first few."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.duplicates import band_power_of, duplicates
from soundtex.analyses.outliers import MAX_LABELS, outliers
from soundtex.analyses.sound_table import SoundTable
from soundtex_core.arrays import Array

LISTED_OUTLIERS, LISTED_GROUPS, LISTED_COPIES = 20, 100, 10
ABOUT_A_COPY = ("similarity", "confirmed", "keep")


@dataclass
class Curation:
    columns: dict[str, Array] = field(default_factory=dict)  # over the corpus's used rows
    lists: dict[str, Any] = field(default_factory=dict)  # for `page/lists.js`
    listed: list[str] = field(default_factory=list)  # the ids of the sounds in those lists


def curate(chosen: Corpus, by: str | None) -> Curation:
    """Find the outliers of the corpus and of the labels in the column `by`, and the duplicates."""
    found, by = Curation(), by or _label_column(chosen)
    found.lists |= {"by": by, "outliers": [], "mislabelled": [], "duplicates": None}
    if len(chosen) >= 3:
        _add_outliers(found, chosen, None)
        if by:
            _add_outliers(found, chosen, by)
    if band_power_of(chosen.model):
        _add_duplicates(found, chosen)
    return found


def _label_column(chosen: Corpus) -> str | None:
    """Return "label" if that column divides the sounds into groups that can be checked."""
    if "label" not in chosen.rows.columns:
        return None
    labels = Counter(label for label in chosen.column("label").tolist() if label == label != "")
    groups = sum(count > 1 for count in labels.values())
    return "label" if groups > 1 and len(labels) < MAX_LABELS else None


def _add_outliers(found: Curation, chosen: Corpus, by: str | None) -> None:
    ranked, ids = outliers(chosen, by), chosen.column("sound")
    if by:
        found.columns["label_outlier_score"] = ranked["score"]
        found.columns["nearest_label"] = ranked["nearest_label"]
        ranked["label"] = SoundTable(chosen.among(chosen.ok))[by][chosen.used]
    else:
        found.columns |= {"outlier_score": ranked["score"], "outlier_reason": ranked["reason"]}
    first = np.argsort(-ranked["score"], kind="stable")[:LISTED_OUTLIERS]
    found.listed += ids[first].tolist()
    found.lists["mislabelled" if by else "outliers"] = [
        {name: str(values[at]) for name, values in ranked.items()}
        | {"id": ids[at], "score": round(float(ranked["score"][at]), 1)}
        for at in first
    ]


def _add_duplicates(found: Curation, chosen: Corpus) -> None:
    rows, columns, _ = duplicates(chosen, None)
    groups, cosines = columns["group"], columns["similarity"]
    for name, values in (("duplicate_group", groups), ("duplicate_similarity", cosines)):
        column = np.full(len(chosen.used), np.nan)
        column[rows] = values
        found.columns[name] = column[chosen.used]
    _, starts, sizes = np.unique(groups, return_index=True, return_counts=True)
    largest, ids = np.argsort(-sizes, kind="stable")[:LISTED_GROUPS], chosen.rows.read("sound")
    listed = []
    for start, size in zip(starts[largest].tolist(), sizes[largest].tolist(), strict=True):
        first = range(start, start + min(size, LISTED_COPIES))
        members = [
            {"id": ids[rows[at]]} | {name: columns[name][at].item() for name in ABOUT_A_COPY}
            for at in first
        ]
        listed.append({"size": size, "members": members})
        found.listed += [member["id"] for member in members]
    found.lists["duplicates"] = {"sounds": len(rows), "groups": len(sizes), "listed": listed}
