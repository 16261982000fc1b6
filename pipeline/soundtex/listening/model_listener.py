"""A model that takes a test in place of people. Its results are a model's, and are labelled so."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from soundtex.analyses.vectors import Layout, log_features, masked
from soundtex.listening.design import Design, Trial, draw_options
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, classes

FOLDS = 10
DRAWS = 10  # of the wrong names, for each stimulus
MAX_Z = 4  # filtered noise lies far outside the originals in entries that hardly vary
DISTANCE = "distance to the original"
MARGIN = "extra distance to the original"
DISTANCE_APART = "distance between the two excerpts"


@dataclass(frozen=True)
class StatisticsById:
    """Statistics whose first axis runs over `ids`: sounds' ids, or stimuli's paths."""

    ids: pd.Index
    statistics: Statistics

    def of(self, sound: str) -> Statistics:
        row = self.ids.get_loc(sound)
        return {name: values[row].astype(np.float64) for name, values in self.statistics.items()}


def distance(model: Model, target: Statistics, measured: Statistics) -> float:
    """Average each statistic's relative error within each class, and then across the classes."""
    errors = {name: 10 ** (-db / 20) for name, db in model.snr(target, measured).items()}
    by_class = [[errors[name] for name in names] for names in classes(model).values()]
    # An SNR is NaN where its target has no energy.
    return float(np.mean([np.nanmean(each) for each in by_class if not np.isnan(each).all()]))


def distances_to_originals(
    model: Model, originals: StatisticsById, presented: StatisticsById, stimuli: pd.DataFrame
) -> dict[str, float]:
    """Return each stimulus's distance from the whole of its original, by its path."""
    return {
        row.path: distance(model, originals.of(row.source), presented.of(row.path))
        for row in stimuli.itertuples()
    }


def rate(trials: Sequence[Trial], distance_by_path: Mapping[str, float]) -> pd.DataFrame:
    """Answer a rating or a hidden reference with each stimulus's distance."""
    return pd.DataFrame(
        _trial_columns(trial) | {"condition": name, "value": distance_by_path[file]}
        for trial in trials
        for name, files in trial.judged.items()
        for file in files
    )


def choose(
    design: Design, trials: Sequence[Trial], distance_by_path: Mapping[str, float]
) -> pd.DataFrame:
    """Answer a choice: prefer the nearer of the two, in every pairing of their exemplars."""
    rows = []
    for trial in trials:
        assert trial.condition
        rival = design.against[trial.condition]
        for path, rival_path in product(trial.judged[trial.condition], trial.judged[rival]):
            margin = distance_by_path[path] - distance_by_path[rival_path]
            answer = {"value": (1 + np.sign(margin)) / 2, "chance": 0.5, "margin": margin}
            rows.append(_trial_columns(trial) | answer)
    return pd.DataFrame(rows)


def discriminate(model: Model, trials: Sequence[Trial], presented: StatisticsById) -> pd.DataFrame:
    """Answer an odd one out with the distance between its excerpts.

    Two of the three are the same samples, so a model with no noise would never be wrong.
    """
    return pd.DataFrame(
        _trial_columns(trial)
        | {"value": distance(model, *(presented.of(trial.judged[r][0]) for r in ("same", "odd")))}
        for trial in trials
    )


def _trial_columns(trial: Trial) -> dict[str, Any]:
    return {"sound": trial.sound, "label": trial.label, "condition": trial.condition}


def identify(
    model: Model,
    design: Design,
    sounds: pd.DataFrame,
    originals: StatisticsById,
    presented: StatisticsById,
    stimuli: pd.DataFrame,
) -> pd.DataFrame:
    """Answer an identification, by cross-validated logistic regression on the originals.

    `sounds` has the `label` and `recording` of each original. A stimulus is judged by a
    classifier that was trained on nothing of its recording, and only if that knows its label.
    """
    layout = Layout(model.statistics)
    training, testing = (
        log_features(layout, masked(model, part.statistics)) for part in (originals, presented)
    )
    sounds = sounds.loc[originals.ids]
    folds, labels = _folds(sounds), sounds["label"].to_numpy()
    rows: list[dict[str, Any]] = []
    for fold in folds.unique():
        in_training = (folds != fold).to_numpy()
        held_out = stimuli[
            stimuli["source"].map(folds).eq(fold) & stimuli["label"].isin(labels[in_training])
        ]
        if len(held_out) and len(set(labels[in_training])) > 1:
            features = testing[presented.ids.get_indexer(held_out["path"])]
            scores = _label_scores(training[in_training], labels[in_training], features)
            rows += _identifications(design, held_out, scores, fold)
    return pd.DataFrame(rows)


def _folds(sounds: pd.DataFrame) -> pd.Series:
    """Deal the recordings into folds in the order of their labels, so each has some of each."""
    recordings = sounds.sort_values(["label", "recording"])["recording"].unique()
    return sounds["recording"].map({name: at % FOLDS for at, name in enumerate(recordings)})


def _label_scores(training: Array, labels: Array, testing: Array) -> pd.DataFrame:
    """Train a classifier, and return its scores as (testing, labels); higher is likelier."""
    from sklearn.linear_model import LogisticRegression

    frame = pd.DataFrame(training)
    mean, std = frame.mean().to_numpy(), frame.std().replace(0, np.nan).to_numpy()

    def standardised(features: Array) -> Array:
        return np.asarray(np.clip(np.nan_to_num((features - mean) / std), -MAX_Z, MAX_Z))

    names, numbers = np.unique(labels, return_inverse=True)
    classifier = LogisticRegression(class_weight="balanced", max_iter=1000)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")  # as in any small corpus
        classifier.fit(standardised(training), numbers)
    scores = classifier.decision_function(standardised(testing))
    return pd.DataFrame(scores if len(names) > 2 else np.c_[-scores, scores], columns=names)


def _identifications(
    design: Design, stimuli: pd.DataFrame, label_scores: pd.DataFrame, fold: int
) -> Iterator[dict[str, Any]]:
    """Pick the likeliest of each draw of options. A sound's conditions share their draws."""
    groups, rng = {name: design.names[name] for name in label_scores}, np.random.default_rng(fold)
    offers = {
        sound: [draw_options(label, groups, rng) for _ in range(DRAWS)]
        for sound, label in dict(zip(stimuli["source"], stimuli["label"], strict=True)).items()
    }
    for row, scores in zip(stimuli.itertuples(), label_scores.to_dict("records"), strict=True):
        for options in (offer for offer in offers[row.source] if len(offer) > 1):
            response = max(options, key=scores.__getitem__)
            yield {
                "sound": row.source,
                "label": row.label,
                "condition": row.condition,
                "response": response,
                "value": float(response == row.label),
                "chance": 1 / len(options),
                "options": tuple(options),
            }
