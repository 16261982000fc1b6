"""Joining a search's neighbouring hits into stretches of their recordings."""

import re

import numpy as np

from soundtex.analyses import times
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.locating import locating_columns, recording_numbers
from soundtex.sources.manifests.results import CHANNEL_COLUMN, DURATION_COLUMN, OFFSET_COLUMN
from soundtex.sources.tags.fields import CLOCK_COLUMN
from soundtex_core.arrays import Array

STRETCH_ID = re.compile(
    r"(?P<path>.*)@(?P<start>\d+\.\d{3})-(?P<end>\d+\.\d{3})(?:#ch(?P<channel>\d+))?", re.DOTALL
)
TOUCHING_SECONDS = 1e-3
MIN_THRESHOLD = 0.15  # unrelated sounds reach this by chance
SURE_SIMILARITY = 0.5  # any more only shows that a row shares its recording with an example


def usual_threshold(similarities: Array) -> float:
    """Find the similarity that is halfway between the hits' mean and that of the near misses.

    This is the iterative selection of Ridler & Calvard (1978), among the positive similarities.
    """
    ranked = np.sort(np.minimum(similarities[similarities > 0], SURE_SIMILARITY))
    sums, threshold = np.append(0, ranked.cumsum()), ranked[-3:].sum() / 6
    for _ in range(100):
        misses = int(np.searchsorted(ranked, threshold))
        hits = max(len(ranked) - misses, 1)
        threshold = ((sums[-1] - sums[misses]) / hits + sums[misses] / max(misses, 1)) / 2
    return max(round(float(threshold), 2), MIN_THRESHOLD)


def join(corpus: Corpus, hits: Array, similarities: Array) -> dict[str, Array]:
    """Make a table of the stretches in which these rows touch or overlap, in the store's order.

    A stretch has the id `PATH@START-END`. Its `score` is the mean similarity of its rows.
    """
    rows = corpus.rows
    starts, channels = rows.fact("offset")[hits], rows.fact("audio_channel")[hits]
    ends, files = starts + rows.fact("duration")[hits], recording_numbers(rows, hits)
    order = np.lexsort((starts, channels, files))
    hits, similarities, starts, ends, files, channels = (
        values[order] for values in (hits, similarities, starts, ends, files, channels)
    )
    is_first, reach = np.ones(len(hits), bool), -np.inf
    is_first[1:] = (files[1:] != files[:-1]) | (channels[1:] != channels[:-1])
    for at, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        is_first[at] |= start > reach + TOUCHING_SECONDS
        reach = end if is_first[at] else max(reach, end)
    first, stretch = np.flatnonzero(is_first), is_first.cumsum() - 1
    counts = np.bincount(stretch)
    start, end = starts[first], np.round(np.maximum.reduceat(ends, first), 6)

    paths, located = rows.take("path", hits[first]), locating_columns(rows, hits[first])
    ids = [
        f"{path}@{begin:.3f}-{stop:.3f}" + (f"#ch{channel}" if channel else "")
        for path, begin, stop, channel in zip(paths, start, end, channels[first], strict=True)
    ]
    table = {"sound": np.array(ids, object), "path": paths, "start": start, "end": end}
    table |= {"score": np.bincount(stretch, similarities) / counts, "hits": counts}
    if CLOCK_COLUMN in rows.columns:
        table[CLOCK_COLUMN] = began = rows.take(CLOCK_COLUMN, hits[first])
        table["clock_end"] = np.array(list(map(times.later_by, began, end - start)), object)
    channel_column = {CHANNEL_COLUMN: located.pop(CHANNEL_COLUMN)} if channels.any() else {}
    excerpts = {OFFSET_COLUMN: start, DURATION_COLUMN: np.round(end - start, 6)}
    return table | located | excerpts | channel_column
