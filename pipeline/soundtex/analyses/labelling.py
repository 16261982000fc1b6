"""Labelling a corpus from the rows that have a label: which rows teach, and what the others get."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from soundtex.analyses import duplicates, search_index
from soundtex.analyses.classifier import Classifier, Sounds, Verdicts
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.cross_validation import (
    Validation,
    cross_validate,
    families,
    folds_of,
    testable,
    twins,
)
from soundtex.analyses.locating import recording_numbers
from soundtex.analyses.sampling import leading_basis, only, passage_numbers, thrifty_sample
from soundtex.analyses.similarity import Space
from soundtex.analyses.sound_table import group_by
from soundtex.analyses.vectors import Layout, log_features, unit_rows
from soundtex.errors import SoundtexError, shortened
from soundtex.store.schema import CHUNK_ROWS
from soundtex_core.arrays import Array

log = logging.getLogger("soundtex")

MAX_CLASSES = 500
TEACHERS, BACKGROUND = 2560, 768  # rows, at most
QUESTIONS, CANDIDATES_FOR_A_QUESTION = 10, 20
# Teachers in more chunks than this come from the index. It has no fingerprints, so a copy is then
# told by its similarity.
MAX_CHUNKS_TO_READ, COPY_SIMILARITY = 128, 0.8
FOLD_COLUMNS = ("fold", "folds")


@dataclass(frozen=True)
class Labels:
    """A column's values in a corpus: the distinct `names`, and each row's index in them or -1."""

    names: Array
    codes: Array  # for every row, used or not

    @classmethod
    def of(cls, corpus: Corpus, column: str, most: int = MAX_CLASSES) -> "Labels":
        groups, names, has_value = group_by(corpus, column, most + 1)
        codes = np.full(corpus.rows.count, -1)
        codes[corpus.used] = np.where(has_value, groups, -1)
        if not has_value.all():  # then the names have become text, and one stands for no value
            names = group_by(corpus.among(codes >= 0), column, most)[1]
        return cls(np.asarray(names), codes)

    def values(self, codes: Array) -> Array:
        """Name these codes. -1 becomes NaN among numbers, and otherwise empty text."""
        if self.names.dtype.kind in "iuf":
            return np.asarray(np.append(self.names, np.nan)[codes])
        return np.asarray(np.array([*map(str, self.names), ""], object)[codes])


@dataclass(frozen=True)
class Labelling:
    """The result's `columns`, for the rows that were to be labelled, and its `attributes`."""

    columns: dict[str, Array]
    codes: Array  # of `predicted`, among the labels' names
    attributes: dict[str, Any]


def label(
    whole: Corpus,
    unlabelled: Corpus,
    examples: Corpus,
    labels: Labels,
    folds: str | None,
    threshold: float,
) -> Labelling:
    """Label some rows of `whole`, from the `examples` that have `labels`.

    Those are rows of the same store or of another. `folds` names a column of theirs. A row whose
    familiarity is under the `threshold` stays blank.
    """
    rows = np.flatnonzero(labels.codes >= 0)
    rows = thrifty_sample(rows, labels.codes[rows], TEACHERS)
    taught, classes = only(examples, rows), labels.codes[rows]
    is_one_store, passages = examples.rows is whole.rows, passage_numbers(whole)
    untaught = np.flatnonzero(whole.used & (labels.codes < 0) if is_one_store else whole.used)
    others = thrifty_sample(untaught, np.zeros(len(untaught), int), 4 * BACKGROUND)
    others = others[np.sort(np.unique(passages[others], return_index=True)[1])]
    others = others[:: max(1, -(-len(others) // BACKGROUND))]

    space, vectors, copies = _vectors(whole, taught, others)
    own_passages = passages[rows] if is_one_store else -1 - passage_numbers(examples)[rows]
    basis = leading_basis(vectors)
    vectors = unit_rows(vectors @ basis)
    teachers = Sounds(vectors[: len(rows)], own_passages)
    background = Sounds(vectors[len(rows) :], passages[others])

    fold_numbers, kept_together = _folds(taught, classes, copies, teachers.vectors, folds)
    validation = cross_validate(teachers, classes, background, fold_numbers)
    classifier, passages = Classifier(teachers, classes, background), passages[unlabelled.used]

    def judged(vectors: Array, some: slice) -> tuple[Verdicts, Array]:
        sounds = Sounds(unit_rows(vectors @ basis), passages[some])
        return classifier.judge(sounds), sounds.vectors[:, :16].astype(np.float16)

    parts = search_index.map_vectors(whole, unlabelled, space, judged, use_index=is_one_store)
    parts = parts or [judged(np.zeros((0, len(basis)), np.float32), slice(0))]
    verdicts = Verdicts(*map(np.concatenate, zip(*(part[0] for part in parts), strict=True)))
    familiarity = validation.familiarity(verdicts)
    is_known = familiarity >= threshold
    codes = np.where(is_known, verdicts.classes, -1)
    columns = {
        "predicted": labels.values(codes),
        "confidence": np.where(is_known, validation.confidence(verdicts), np.nan),
        "nearest_label": labels.values(verdicts.classes),
        "familiarity": familiarity,
        "ask": _questions(verdicts, is_known, np.concatenate([part[1] for part in parts])),
    }
    account = _account(labels, classes, validation) | {"kept_together": kept_together}
    return Labelling(columns, codes, account)


def _vectors(whole: Corpus, taught: Corpus, others: Array) -> tuple[Space, Array, Array]:
    """Return a space, the teachers' vectors and then the `others`', and a numbering of copies."""
    rows, is_one_store = np.flatnonzero(taught.used), taught.rows is whole.rows
    both = np.append(rows, others)
    is_scattered = is_one_store and len(np.unique(both // CHUNK_ROWS)) > MAX_CHUNKS_TO_READ
    if is_scattered and (vectors := search_index.indexed_vectors(whole, both)) is not None:
        return search_index.space_of(whole), vectors, _linked(vectors[: len(rows)], COPY_SIMILARITY)

    features, fingerprints = _read(taught)
    features = np.vstack([features, _read(only(whole, others))[0]])
    layout = Layout(whole.model.statistics)
    space = (
        search_index.space_of(whole) if is_one_store else _shared_space(layout, features, len(rows))
    )
    vectors = space.directions_of(features)
    if not len(fingerprints):
        return space, vectors, _linked(vectors[: len(rows)], COPY_SIMILARITY)
    threshold = duplicates.usual_threshold(fingerprints.shape[1])
    return space, vectors, _linked(unit_rows(fingerprints), threshold)


def _shared_space(layout: Layout, features: Array, teachers: int) -> Space:
    """Fit a scale to the rows of two stores, without the channels that either mostly lacks.

    Those would tell which store a sound is from, as where one was recorded at a lower rate.
    """
    missing = np.isnan(features)
    lacking = (missing[:teachers].mean(0) > 0.5) | (missing[teachers:].mean(0) > 0.5)
    return Space.of_features(layout, np.where(lacking, np.nan, features))


def _read(corpus: Corpus) -> tuple[Array, Array]:
    """Read some rows' `log_features`, and their fingerprints if the model has any."""
    model, layout = corpus.model, Layout(corpus.model.statistics)
    has_fingerprints = duplicates.band_power_of(model) is not None
    parts = corpus.map(
        lambda sounds, _: (
            log_features(layout, sounds),
            duplicates.fingerprints(model, sounds) if has_fingerprints else np.zeros((0, 1)),
        )
    )
    if not parts:
        return np.zeros((0, len(layout.entry_names))), np.zeros((0, 1))
    features, fingerprints = zip(*parts, strict=True)
    return np.concatenate(features), np.concatenate(fingerprints)


def _linked(unit: Array, threshold: float) -> Array:
    """Give one number to the vectors that a chain of cosines over a threshold joins."""
    return np.asarray(connected_components(unit @ unit.T >= threshold, directed=False)[1])


def _folds(
    taught: Corpus, classes: Array, copies: Array, vectors: Array, column: str | None
) -> tuple[Array, str]:
    """Give each teacher a fold, and say in words what was kept together."""
    files = recording_numbers(taught.rows, np.flatnonzero(taught.used))
    named = (name for name in taught.rows.columns if name.casefold() in FOLD_COLUMNS)
    if column := column or next(named, None):
        given = Labels.of(taught, column, len(classes)).codes[taught.used]
        folds = _given_folds(given, families([files, copies]), classes)
        if testable(folds, classes).any():
            return folds, f"each {column}, file and its duplicates"
        note = "note: no label occurs in more than one %s, so that column is not used for folds"
        log.warning(note, shortened(column))
    folds = folds_of(family := families([files, copies]), classes)
    if (tested := testable(folds, classes)).any():
        stricter = folds_of(families([family, twins(vectors, family, classes)]), classes)
        is_as_wide = np.array_equal(testable(stricter, classes), tested)
        return stricter if is_as_wide else folds, "each file and its duplicates"
    log.warning(
        "note: no label occurs in more than one recording, so the accuracy says little about others"
    )
    return folds_of(
        families([passage_numbers(taught)[taught.used], copies]), classes
    ), "each minute"


def _given_folds(given: Array, family: Array, classes: Array) -> Array:
    """Deal the user's folds into ours. A file or its copies that lie in several go to the first.

    Joining those folds instead would let one stray copy leave nothing to test on.
    """
    first = np.full(family.max() + 1, len(given))
    np.minimum.at(first, family[given >= 0], given[given >= 0])
    moved = np.where(first[family] < len(given), first[family], -1)
    return folds_of(families([moved, family]), classes)


def _questions(verdicts: Verdicts, is_known: Array, sketches: Array) -> Array:
    """Rank from 1 the rows whose labels would teach most, and give the others NaN.

    They are close calls and unknown sounds, and are chosen to be unlike one another.
    """
    doubt = np.where(is_known, 1 - np.clip(verdicts.margins, 0, 1), verdicts.nearness)
    candidates = np.argsort(-doubt, kind="stable")[: QUESTIONS * CANDIDATES_FOR_A_QUESTION]
    vectors, worth = unit_rows(sketches[candidates].astype(float)), doubt[candidates] + 1e-6
    ranks = np.full(len(doubt), np.nan)
    for rank in range(1, min(QUESTIONS, len(candidates)) + 1):
        best = int(np.argmax(np.where(np.isnan(ranks[candidates]), worth, -np.inf)))
        ranks[candidates[best]] = rank
        worth = worth * (1 - np.clip(vectors @ vectors[best], 0, 1) ** 2)
    return ranks


def _account(labels: Labels, classes: Array, validation: Validation) -> dict[str, Any]:
    """Give the cross-validated accuracy of each class, and of all as often as each is labelled."""
    count = len(labels.names)
    examples = np.bincount(labels.codes[labels.codes >= 0], minlength=count)
    tested = np.bincount(classes[validation.tested], minlength=count)
    right = np.bincount(classes[validation.tested], validation.right, count)
    accuracy = np.divide(right, tested, out=np.full(count, np.nan), where=tested > 0)
    overall = (
        np.average(accuracy[tested > 0], weights=examples[tested > 0]) if tested.any() else np.nan
    )
    return {
        "classes": [
            f"{name:.15g}" if isinstance(name, float) else str(name) for name in labels.names
        ],
        "class_examples": examples.tolist(),
        "class_accuracy": accuracy.tolist(),
        "accuracy": float(overall),
    }


def require_labels(labels: Labels, examples: Corpus, column: str) -> None:
    """Refuse a column that has nothing to teach."""
    if not (labels.codes >= 0).any():
        raise SoundtexError(
            f"{examples.name}: no usable row has a {shortened(column)}. Set some with annotate"
        )
