"""What the page loads when a sound is chosen: its statistics, its neighbours and its clips.

A page that is opened from disk may not fetch a file, but it may add a script. So each run of
`SOUNDS_IN_A_FILE` sounds has a script, which hands their details to `page/details.js`.
"""

import json
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.descriptors import noise_statistics
from soundtex.reporting.columns import packed
from soundtex.reporting.media import Track
from soundtex.reporting.similarity_map import SimilarityMap
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, Statistic

SOUNDS_IN_A_FILE = 64


def declarations(model: Model) -> list[dict[str, Any]]:
    """Describe each statistic for the page's charts, with pink noise's values for a line."""
    noise = noise_statistics(model)
    return [
        {
            "name": s.name,
            "description": s.description,
            "shape": s.shape,
            "axes": [
                {"name": d.name, "from": d.labels[0], "to": d.labels[-1], "units": d.units}
                for d in s.dimensions
            ],
            "positive": s.is_positive,
            "imposed": packed(s.imposed, "u1"),
            "noise": packed(noise[s.name], "<f4") if len(s.shape) == 1 else None,
        }
        for s in model.statistics
    ]


def write_details(
    atlas: Corpus, similar: SimilarityMap, tracks: Mapping[int, list[Track]], folder: Path
) -> None:
    """Write the scripts. `tracks` has the sounds that have clips, by their index in the atlas."""
    details = _details(atlas, similar, tracks)
    for number in range(-(-len(atlas) // SOUNDS_IN_A_FILE)):
        sounds = json.dumps(list(islice(details, SOUNDS_IN_A_FILE)), separators=(",", ":"))
        (folder / f"{number}.js").write_text(f"receiveDetails({number}, {sounds});\n")


def _details(
    atlas: Corpus, similar: SimilarityMap, tracks: Mapping[int, list[Track]]
) -> Iterator[dict[str, Any]]:
    def charts(sounds: Statistics, rows: slice) -> list[tuple[dict[str, Any], ...]]:
        whole = np.array([row in tracks for row in range(rows.start, rows.stop)])
        each = (_charts(s, sounds[s.name], whole) for s in atlas.model.statistics)
        return list(zip(*each, strict=True))

    for row, statistics in enumerate(sound for chunk in atlas.each(charts) for sound in chunk):
        near = zip(
            similar.neighbours[row].tolist(), similar.similarities[row].tolist(), strict=True
        )
        yield {
            "statistics": statistics,
            "neighbours": [(other, round(cosine, 3)) for other, cosine in near if other >= 0],
            "tracks": tracks.get(row, []),
        }


def _charts(statistic: Statistic, values: Array, whole: Array) -> list[dict[str, Any]]:
    """Pack one statistic of some sounds: a line as float32, and a heat map as a byte a value.

    A byte runs from 1 up to the sound's `top`, and is 0 in an empty channel. Only the sounds that
    `whole` marks keep the entries that synthesis does not impose, which are four fifths of all.
    """
    if values.ndim == 2:
        return [{"line": packed(line, "<f4")} for line in values]
    values, charts = values.reshape(len(values), -1), {}
    for rows, entries in ((whole, slice(None)), (~whole, statistic.imposed.ravel())):
        kept = values[rows][:, entries]
        tops = np.fmax.reduce(np.abs(kept), 1, initial=1 if statistic.symmetric else 1e-30)
        shades = kept / tops[:, None]
        shades = np.sqrt(np.maximum(shades, 0)) if statistic.is_positive else (shades + 1) / 2
        levels = np.nan_to_num(np.round(1 + 254 * shades))
        for row, top, level in zip(np.flatnonzero(rows).tolist(), tops, levels, strict=True):
            charts[row] = {"top": float(f"{top:.2g}"), "bytes": packed(level, "u1")}
    return [charts[row] for row in range(len(values))]
