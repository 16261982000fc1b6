"""A row for each sound: its columns, and descriptors that people can think in."""

import numpy as np
import pandas as pd

from soundtex.analyses import realism
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.descriptors import describe_rows, distance_name
from soundtex.analyses.noise_distance import with_overall
from soundtex.store.labelled import user_columns
from soundtex.store.schema import FACTS
from soundtex_core.arrays import Statistics
from soundtex_core.model import StorableModel, classes

DISTANCE = "noise_distance"


def descriptor_names(model: StorableModel) -> list[str]:
    none = {s.name: np.empty((0, *s.shape)) for s in model.statistics}
    return [*model.describe(none), DISTANCE, *([realism.NAME] if realism.applies_to(model) else [])]


def sound_table(corpus: Corpus, *, described: bool = True) -> pd.DataFrame:
    """Every row of the Dataset. Descriptors read all the statistics; unusable rows have NaN."""
    dataset = corpus.dataset
    declared = {statistic.name for statistic in corpus.model.statistics}
    present = [
        str(n) for n, v in dataset.variables.items() if v.dims == ("sound",) and n not in declared
    ]
    names = [
        name
        for name in dict.fromkeys(["sound", *user_columns(dataset), *FACTS, *present])
        if name in present
    ]
    table = pd.DataFrame({name: dataset[name].to_numpy() for name in names})
    if described:
        values = _descriptors(corpus) if len(corpus) else {}
        for name in descriptor_names(corpus.model):
            column = np.full(len(table), np.nan)
            column[corpus.used] = values.get(name, np.nan)
            taken = name.casefold() in map(str.casefold, names)  # the user's column keeps its name
            table[f"soundtex_{name}" if taken else name] = column
    return table


def _descriptors(corpus: Corpus) -> Statistics:
    model = corpus.model

    def described(sounds: Statistics, _: slice) -> Statistics:
        return describe_rows(model, sounds)

    parts = corpus.map(described, [statistic.name for statistic in model.statistics])
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    distances = with_overall(
        corpus, {group: values[distance_name(group)] for group in classes(model)}
    )
    return values | distances | {DISTANCE: distances["overall"]}
