"""Ranking the sounds that are least like the corpus, or least like their own label.

Each sound is compared with a reference: the whole corpus, or a seeded sample of a large one. Three
things are measured, and the most unusual of them gives a sound its score and its reason.

- Isolation: its neighbours are far from it, though near to theirs. This is a simplified local
  outlier factor.
- Extremeness: one class of its statistics lies in the corpus's tails. It finds tones, hum and
  stutters.
- Label margin: it is more similar to another label's nearest sounds than to its own label's.
"""

import logging

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.similarity import Space
from soundtex.analyses.sound_table import even_sample, group_by
from soundtex.analyses.vectors import Layout, log_features
from soundtex.errors import SoundtexError
from soundtex.store.schema import CHUNK_ROWS
from soundtex_core.arrays import Array, Statistics, ratio

log = logging.getLogger("soundtex")

REFERENCE_ROWS, ROWS_PER_LABEL = 4096, 6
MAX_LABELS = 2500
NEIGHBOURS, LABEL_NEIGHBOURS = 10, 3
MIN_RADIUS = 0.2  # of a neighbourhood; a heap of copies must not make all near it look isolated
TAIL_LEVELS = 8  # a quarter of the corpus, an eighth, and so on
HIGH_QUANTILE = 0.9  # a measure this high scores 1, and the median scores 0
# The least that those two are taken to differ by, so that a uniform corpus has no great outliers.
MIN_SPREADS = {"isolation": 0.1, "extremeness": 0.5, "margin": 0.1}
WEIGHT_BESIDE_LABELS = 0.5  # of the first two measures


def outliers(corpus: Corpus, by: str | None) -> dict[str, Array]:
    """Score every used row. Return `score`, `reason` and, with `by`, `nearest_label`."""
    corpus.require(3, "ranking outliers")
    labels, names = np.zeros(len(corpus), int), np.array([""])
    if by is not None:
        labels, names, has_label = group_by(corpus, by, MAX_LABELS)
        labels[~has_label | (np.bincount(labels)[labels] == 1)] = -1
        if (labels < 0).all():
            raise SoundtexError(f"{corpus.name}: no two sounds have the same {by}")
        if unchecked := np.sum(labels < 0):
            note = "note: %s is not checked for the %s sound(s) that have none, or one of their own"
            log.warning(note, by, f"{unchecked:,}")
    size = max(REFERENCE_ROWS, ROWS_PER_LABEL * len(names))
    reference = _Reference(corpus, labels, size, has_labels=by is not None)
    parts = corpus.map(reference.measure)
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    scores = [_scaled(found[name], name) for name in ("isolation", "extremeness")]
    classes = np.array([f"extreme {name}" for name in reference.classes], object)
    reasons, columns = [np.array("isolated", object), classes[found["class"]]], {}
    if by is not None:
        margin = np.full(len(labels), -np.inf)
        margin[labels >= 0] = _scaled(found["margin"][labels >= 0], "margin")
        scores = [*(score * WEIGHT_BESIDE_LABELS for score in scores), margin]
        elsewhere = found["nearest_label"] != labels
        reasons.append(np.where(elsewhere, "like another label", "edge of its label"))
        columns["nearest_label"] = names[found["nearest_label"]]
    return {
        "score": np.max(scores, 0),
        "reason": np.choose(np.argmax(scores, 0), reasons),
    } | columns


def _scaled(values: Array, measure: str) -> Array:
    """Put a measure on the scale of scores: 0 at its median, and 1 at `HIGH_QUANTILE`."""
    median, high = np.quantile(values, [0.5, HIGH_QUANTILE])
    return np.asarray((values - median) / max(high - median, MIN_SPREADS[measure]), float)


class _Reference:
    """The sounds that all are compared with. `labels` has a number for each sound, or -1."""

    def __init__(self, corpus: Corpus, labels: Array, size: int, has_labels: bool) -> None:
        self.has_labels = has_labels
        layout, sampled = Layout(corpus.model.statistics), even_sample(labels, size)
        sample = corpus.among(
            np.isin(np.cumsum(corpus.used), np.flatnonzero(sampled) + 1) & corpus.used
        )
        parts = sample.map(lambda sounds, _: log_features(layout, sounds, np.float32))
        features = np.concatenate(parts)
        self.space = Space.of_features(layout, features.astype(np.float64))
        self.vectors = self.space.directions_of(features)
        self.rows, self.labels = np.flatnonzero(sampled), labels.astype(np.int16)
        self.neighbours = min(NEIGHBOURS, max(len(self.rows) // 3, 1))
        blocks = (slice(at, at + CHUNK_ROWS) for at in range(0, len(self.rows), CHUNK_ROWS))
        cosines = (self._cosines(self.vectors[block], self.rows[block]) for block in blocks)
        self.radii = np.concatenate([radii for _, radii in map(self._nearest, cosines)])
        # An entry of an empty channel is NaN, which sorts last, and is in neither tail.
        features.sort(0)
        last = np.maximum(np.sum(~np.isnan(features), 0) - 1, 0)
        ranks = np.outer(0.25 * 0.5 ** np.arange(TAIL_LEVELS), last).astype(int) + 1
        ranks = np.minimum(ranks, last // 2)
        self.lows, self.highs = (np.take_along_axis(features, r, 0) for r in (ranks, last - ranks))
        groups = layout.for_each_entry([s.group or s.name for s in layout.statistics])
        self.classes, entry_class = np.unique(groups, return_inverse=True)
        self.in_class = np.eye(len(self.classes), dtype=np.float32)[entry_class]

    def measure(self, sounds: Statistics, rows: slice) -> dict[str, Array]:
        """Take the three measures of some sounds, with the class and label that they point to."""
        features = log_features(self.space.layout, sounds, np.float32)
        vectors = self.space.directions_of(features)
        cosines = self._cosines(vectors, np.arange(rows.start, rows.stop))
        neighbours, radii = self._nearest(cosines)
        depth = np.zeros(features.shape, np.uint8)  # about -log2 of an entry's tail probability
        for low, high in zip(self.lows, self.highs, strict=True):
            depth += ((features < low) | (features > high)).view(np.uint8)
        known = (~np.isnan(features)).astype(np.float32)
        by_class = ratio(depth.astype(np.float32) @ self.in_class, known @ self.in_class)
        found = {
            "isolation": np.log2(radii / self.radii[neighbours].mean(1)),
            "extremeness": by_class.max(1),
            "class": by_class.argmax(1),
        }
        return found | self._label_margins(cosines, self.labels[rows]) if self.has_labels else found

    def _cosines(self, vectors: Array, rows: Array) -> Array:
        """(sounds, reference), with -inf where a sound meets itself."""
        cosines: Array = vectors @ self.vectors.T
        _, among_sounds, among_reference = np.intersect1d(rows, self.rows, True, True)
        cosines[among_sounds, among_reference] = -np.inf
        return cosines

    def _nearest(self, cosines: Array) -> tuple[Array, Array]:
        """Find each sound's neighbours, and its radius: its mean distance from them."""
        nearest = np.argpartition(cosines, -self.neighbours, 1)[:, -self.neighbours :]
        squares = np.maximum(2 - 2 * np.take_along_axis(cosines, nearest, 1), 0)
        return nearest, np.maximum(np.sqrt(squares).mean(1), MIN_RADIUS)

    def _label_margins(self, cosines: Array, label_index: Array) -> dict[str, Array]:
        """Find how much more like the best other label each sound is than like its own."""
        labels = self.labels[self.rows]
        similarity = np.full((len(label_index), labels.max() + 1), -1.0)
        for label in np.unique(labels[labels >= 0]):
            best = np.sort(cosines[:, labels == label], 1)[:, -LABEL_NEIGHBOURS:]
            similarity[:, label] = best.mean(1, where=np.isfinite(best))
        nearest, at_label = similarity.argmax(1), (np.arange(len(label_index)), label_index)
        own_label, similarity[at_label] = similarity[at_label], -1
        return {"margin": similarity.max(1) - own_label, "nearest_label": nearest}
