"""The table `sounds`: a row for each sound, with its columns and its descriptors."""

from collections.abc import Iterator, Mapping

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.descriptors import DISTANCE, descriptor_names, distance_name
from soundtex.analyses.locating import locating_columns
from soundtex.errors import OptionError, SoundtexError, shortened, suggest_name
from soundtex.store.schema import DIGEST, FACTS, GONE
from soundtex_core.arrays import Array, ratio
from soundtex_core.model import classes

NO_VALUE = "(none)"
SHOWN_FACTS = {"gone": GONE, "file_digest": DIGEST}  # which a store keeps under other names


class SoundTable(Mapping[str, Array]):
    """Columns over every row, each read when it is asked for. Unusable rows' descriptors are NaN.

    A user's column keeps its name, and a descriptor of the same name gets `soundtex_` before it.
    """

    def __init__(self, whole: Corpus) -> None:
        self._corpus = whole
        by_class = set(map(distance_name, classes(whole.model)))
        shown = (DISTANCE if name in by_class else name for name in descriptor_names(whole.model))
        taken = {name.casefold() for name in whole.rows.columns}
        self._descriptors = {f"soundtex_{name}" if name in taken else name: name for name in shown}
        self.tracking_facts = {
            fact if name in taken else name: fact
            for name, fact in SHOWN_FACTS.items()
            if "file_size" in whole.rows.columns  # and so the rows come from a store
        }

    def __iter__(self) -> Iterator[str]:
        return iter(
            dict.fromkeys([*self._corpus.rows.columns, *self._descriptors, *self.tracking_facts])
        )

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __contains__(self, name: object) -> bool:
        return (
            name in self._descriptors
            or name in self.tracking_facts
            or name in self._corpus.rows.columns
        )

    def __getitem__(self, name: str) -> Array:
        corpus = self._corpus
        if name in self.tracking_facts:
            return corpus.rows.fact(self.tracking_facts[name])
        if name not in self._descriptors:
            return corpus.rows.read(name)
        name, column = self._descriptors[name], np.full(corpus.rows.count, np.nan)
        if len(corpus):
            column[corpus.used] = (
                overall_distance(corpus) if name == DISTANCE else corpus.descriptor(name)
            )
        return column


def overall_distance(corpus: Corpus) -> Array:
    """Average the classes' distances from noise, each divided by its median in the corpus."""
    distances = corpus.noise_distances().values()
    return np.asarray(np.mean([ratio(values, np.median(values)) for values in distances], 0))


def group_by(corpus: Corpus, column: str, most: int) -> tuple[Array, Array, Array]:
    """Return each used row's group, the groups' labels, and whether each row has a value.

    The rows that have none are the last group, `NO_VALUE`.
    """
    import pandas as pd

    table = SoundTable(corpus.among(corpus.ok))
    if column not in table:
        raise OptionError(
            f"{corpus.name} has no column {shortened(column)!r}: {suggest_name(column, table)}"
        )
    values = table[column][corpus.used]
    if values.dtype.kind in "OUT":
        values = np.where(values == "", np.nan, values.astype(object))
    groups, labels = pd.factorize(values, sort=True)
    if not (has_value := groups >= 0).all():
        groups[~has_value], labels = len(labels), np.array([*map(str, labels), NO_VALUE], object)
    if len(labels) > most:
        raise SoundtexError(f"{column} has {len(labels):,} values; the limit is {most:,} groups")
    return groups, labels, has_value


def even_sample(groups: Array, size: int) -> Array:
    """Mark a seeded sample of `size` rows, as many from each group as that group can give."""
    order = np.random.default_rng(0).permutation(len(groups))
    order = order[np.argsort(groups[order], kind="stable")]
    rank_in_group = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return np.isin(np.arange(len(groups)), order[np.argsort(rank_in_group, kind="stable")[:size]])


def gone_column(corpus: Corpus, rows: Array) -> dict[str, Array]:
    """Make a result's column `gone` for these rows, if any of their recordings is gone."""
    gone = np.asarray(corpus.rows.fact(GONE)[rows], bool)
    taken = "gone" in map(str.casefold, corpus.rows.columns)
    return {GONE if taken else "gone": gone} if gone.any() else {}


def with_user_columns(
    corpus: Corpus, rows: Array, result_columns: Mapping[str, Array]
) -> dict[str, Array]:
    """Make a result's table: the ids of these rows, its own columns, and then the user's.

    Those are the columns of the source, and any that were assigned to a Dataset since. Last
    come the `locating_columns`.
    """
    table = {"sound": corpus.rows.take("sound", rows), **result_columns}
    table |= gone_column(corpus, rows)
    assigned = (name for name in corpus.rows.columns if name not in (*FACTS, "audio_channel"))
    for name in dict.fromkeys([*corpus.rows.user_columns, *assigned]):
        table[f"meta_{name}" if name in table else name] = corpus.rows.take(name, rows)
    return table | locating_columns(corpus.rows, rows)
