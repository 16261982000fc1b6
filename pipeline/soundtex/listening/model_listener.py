"""A model that takes a test in place of people. Its results are a model's, and are labelled so."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from soundtex.analyses.vectors import Layout, log_features, masked
from soundtex.listening.design import Design
from soundtex.listening.trials import Trial, options_for
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, classes

FOLDS = 10
DRAWS = 10  # of the wrong names, for each stimulus
WIDEST_Z = 4  # filtered noise lies far outside the originals in entries that hardly vary
DISTANCE = "distance to the original"
MARGIN = "extra distance to the original"
DISTANCE_APART = "distance between the two excerpts"


@dataclass(frozen=True)
class Hearing:
    """Statistics, with the sounds that `ids` names along their first axis."""

    ids: pd.Index
    statistics: Statistics

    def of(self, sound: str) -> Statistics:
        row = self.ids.get_loc(sound)
        return {name: values[row].astype(np.float64) for name, values in self.statistics.items()}


def distance(model: Model, wanted: Statistics, got: Statistics) -> float:
    """Each statistic's relative error, averaged within each class and then across them."""
    errors = {name: 10 ** (-db / 20) for name, db in model.snr(wanted, got).items()}
    means = [np.mean([errors[name] for name in names]) for names in classes(model).values()]
    return float(np.nanmean(means))


def distances(
    model: Model, originals: Hearing, heard: Hearing, stimuli: pd.DataFrame
) -> dict[str, float]:
    """Of each stimulus from the whole of its original."""
    return {
        row.path: distance(model, originals.of(row.source), heard.of(row.path))
        for row in stimuli.itertuples()
    }


def judge_by_distance(trials: Sequence[Trial], found: Mapping[str, float]) -> pd.DataFrame:
    return pd.DataFrame(
        _about(trial) | {"condition": name, "value": found[file]}
        for trial in trials
        for name, files in trial.judged.items()
        for file in files
    )


def choose(design: Design, trials: Sequence[Trial], found: Mapping[str, float]) -> pd.DataFrame:
    """It prefers the nearer of the two, in every pairing of their exemplars, by some `margin`."""
    return pd.DataFrame(
        _about(trial)
        | {"value": (1 + np.sign(found[own] - found[other])) / 2, "chance": 0.5}
        | {"margin": found[own] - found[other]}
        for trial in trials
        if trial.condition
        for own in trial.judged[trial.condition]
        for other in trial.judged[design.against[trial.condition]]
    )


def tell_apart(model: Model, trials: Sequence[Trial], heard: Hearing) -> pd.DataFrame:
    """Two of the three are the same samples, so a model with no noise would never be wrong."""
    return pd.DataFrame(
        _about(trial)
        | {"value": distance(model, *(heard.of(trial.judged[r][0]) for r in ("same", "odd")))}
        for trial in trials
    )


def _about(trial: Trial) -> dict[str, Any]:
    return {"sound": trial.sound, "label": trial.label, "condition": trial.condition}


def identify(
    model: Model,
    design: Design,
    sounds: pd.DataFrame,
    originals: Hearing,
    heard: Hearing,
    stimuli: pd.DataFrame,
) -> pd.DataFrame:
    """By logistic regression on the originals. `sounds` has the `label` and `recording` of each.

    A stimulus is judged by a classifier that has heard nothing of its recording, and only if
    that classifier knows its label.
    """
    layout = Layout(model.statistics)
    learnt, judged = (
        log_features(layout, masked(model, own.statistics)) for own in (originals, heard)
    )
    sounds = sounds.loc[originals.ids]
    folds, labels = _folds(sounds), sounds["label"].to_numpy()
    rows: list[dict[str, Any]] = []
    for fold in folds.unique():
        taught = (folds != fold).to_numpy()
        own = stimuli[stimuli["source"].map(folds).eq(fold) & stimuli["label"].isin(labels[taught])]
        if len(own) and len(set(labels[taught])) > 1:
            features = judged[heard.ids.get_indexer(own["path"])]
            rows += _named(design, own, _beliefs(learnt[taught], labels[taught], features), fold)
    return pd.DataFrame(rows)


def _folds(sounds: pd.DataFrame) -> pd.Series:
    """Recordings are dealt out in the order of their labels, so each fold has some of each."""
    recordings = sounds.sort_values(["label", "recording"])["recording"].unique()
    return sounds["recording"].map({name: at % FOLDS for at, name in enumerate(recordings)})


def _beliefs(learnt: Array, labels: Array, judged: Array) -> pd.DataFrame:
    """(stimuli, labels); higher is likelier."""
    from sklearn.linear_model import LogisticRegression

    frame = pd.DataFrame(learnt)
    mean, spread = frame.mean().to_numpy(), frame.std().replace(0, np.nan).to_numpy()

    def standardised(features: Array) -> Array:
        return np.asarray(np.clip(np.nan_to_num((features - mean) / spread), -WIDEST_Z, WIDEST_Z))

    names, numbers = np.unique(labels, return_inverse=True)
    classifier = LogisticRegression(class_weight="balanced", max_iter=1000)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")  # as in any small corpus
        classifier.fit(standardised(learnt), numbers)
    scores = classifier.decision_function(standardised(judged))
    return pd.DataFrame(scores if len(names) > 2 else np.c_[-scores, scores], columns=names)


def _named(
    design: Design, stimuli: pd.DataFrame, beliefs: pd.DataFrame, fold: int
) -> Iterator[dict[str, Any]]:
    """Every condition of a sound meets the same wrong names."""
    known, rng = {name: design.names[name] for name in beliefs}, np.random.default_rng(fold)
    offers = {
        sound: [options_for(label, known, rng) for _ in range(DRAWS)]
        for sound, label in dict(zip(stimuli["source"], stimuli["label"], strict=True)).items()
    }
    for row, belief in zip(stimuli.itertuples(), beliefs.to_dict("records"), strict=True):
        for options in (own for own in offers[row.source] if len(own) > 1):
            response = max(options, key=belief.__getitem__)
            yield {
                "sound": row.source,
                "label": row.label,
                "condition": row.condition,
                "response": response,
                "value": float(response == row.label),
                "chance": 1 / len(options),
                "options": tuple(options),
            }
