"""How far each stimulus is from its original, with no noise and no listener's scale.

Release 0.1.0 scored the model listener by this distance, so its definition must not change.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from soundtex.listening.design import Trial
from soundtex.listening.model_listener import StatisticsById
from soundtex_core.arrays import Statistics
from soundtex_core.model import Model, classes

TO_ORIGINAL, APART = "distance to the original", "distance between the two excerpts"
COLUMNS = ["sound", "label", "condition", "value"]


def distance(model: Model, wanted: Statistics, got: Statistics) -> float:
    """Average each statistic's relative error within its class, and then across the classes."""
    errors = {name: 10 ** (-db / 20) for name, db in model.snr(wanted, got).items()}
    means = [np.mean([errors[name] for name in names]) for names in classes(model).values()]
    return float(np.nanmean(means))


def to_originals(
    model: Model, originals: StatisticsById, presented: StatisticsById, stimuli: pd.DataFrame
) -> pd.DataFrame:
    """Tabulate each stimulus's distance from the whole of its original, where it has one."""
    rows = stimuli[stimuli["source"].isin(originals.ids)]
    values = [
        distance(model, originals.of(sound), presented.of(path))
        for sound, path in zip(rows["source"], rows["path"], strict=True)
    ]
    return rows.assign(sound=rows["source"], value=np.array(values, float))[COLUMNS]


def between_excerpts(
    model: Model, trials: Sequence[Trial], presented: StatisticsById
) -> pd.DataFrame:
    """Tabulate the distance between the two excerpts of each odd one out."""
    rows = []
    for trial in trials:
        same, odd = (presented.of(trial.judged[role][0]) for role in ("same", "odd"))
        rows.append((trial.sound, trial.label, trial.condition, distance(model, same, odd)))
    return pd.DataFrame(rows, columns=COLUMNS)
