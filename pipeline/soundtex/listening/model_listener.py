"""A model that takes a test in place of people. Its results are a model's, and are labelled so.

It knows one thing about two sounds: the mean squared *difference* of their statistics. Each time
that it listens, Gaussian noise of standard deviation `NOISE` is added to that difference.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from soundtex.analyses.vectors import Layout, log_features, masked
from soundtex.listening.design import Design, Trial, draw_options
from soundtex.model_choice import with_statistics
from soundtex_core import presets
from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.model import Model
from soundtex_core.synthesis.synthesize import noise_source

# `python -m benchmarks.listener` fits both of these. NOISE is set on Experiment 4 of McDermott &
# Simoncelli (2011). A statistic's unit is the median RMS difference between the two halves of their
# recordings, after a logarithm if it is positive. Stimuli are mono, so stereo statistics have none.
NOISE = 1.2
UNITS = {
    "env_mean": 0.043,
    "env_var": 0.17,
    "env_skew": 0.24,
    "env_kurt": 0.18,
    "env_corr": 0.078,
    "mod_power": 0.63,
    "mod_c1": 0.16,
    "mod_c2": 0.2,
    "env_histogram": 0.082,
    "env_autocorr": 0.14,
    "fine_spectrum": 1.9,
    "mod2_power": 0.65,
    "residual_ar": 0.0072,
}
REPEATS = 20  # of each trial


@dataclass(frozen=True)
class StatisticsById:
    """Statistics whose first axis runs over `ids`: sounds' ids, or stimuli's paths."""

    ids: pd.Index
    statistics: Statistics

    def of(self, sound: str) -> Statistics:
        row = self.ids.get_loc(sound)
        return {name: values[row].astype(np.float64) for name, values in self.statistics.items()}

    def subset(self, ids: Sequence[str]) -> "StatisticsById":
        rows = self.ids.get_indexer(pd.Index(ids))
        return StatisticsById(self.ids[rows], {k: v[rows] for k, v in self.statistics.items()})


def hearing_model(model: Model) -> Model:
    """Add rhythm and tones to a recipe's model, since people hear them whatever was imposed."""
    fields = model.configuration()
    if fields["kind"] != "auditory":
        fields = presets.preset(presets.DEFAULT).configuration()
    classes = [*fields["classes"], "rhythm", "fine_spectrum"]
    return presets.from_configuration(fields | {"convention": "paper", "classes": classes})


def differences_from(
    model: Model, known: StatisticsById
) -> Callable[[StatisticsById], pd.DataFrame]:
    """Make a function that tabulates (sounds, known): their mean squared differences, in `UNITS`.

    Every class counts equally. A channel that is empty in either sound is passed over.
    """
    layout = Layout(tuple(s for s in model.statistics if s.group and s.name in UNITS))
    units = layout.for_each_entry([UNITS[name] for name in layout.names])

    def features(sounds: StatisticsById) -> tuple[Array, Array]:
        values = (
            log_features(
                layout, masked(with_statistics(model, "the model listener"), sounds.statistics)
            )
            / units
        )
        return np.nan_to_num(values), np.isfinite(values).astype(float)

    b, in_b = features(known)
    b_squared = b**2

    def differences(sounds: StatisticsById) -> pd.DataFrame:
        a, in_a = features(sounds)
        weights = in_a * layout.equal_class_weights**2
        squares = (weights * a**2) @ in_b.T - 2 * (weights * a) @ b.T + weights @ b_squared.T
        return pd.DataFrame(ratio(np.maximum(squares, 0), weights @ in_b.T), sounds.ids, known.ids)

    return differences


def rating(difference: Any, scale: tuple[float, float], noise: float = NOISE) -> Any:
    """Rate a sound by how often the model would mistake it for the reference, in an odd one out.

    Chance gives the top of the scale, and no mistakes give the bottom.
    """
    mistakes = special.ndtr(-difference / (np.sqrt(2) * noise))
    return scale[0] + (scale[1] - scale[0]) * 2 * mistakes


def compare(
    model: Model, design: Design, trials: Sequence[Trial], presented: StatisticsById, seed: int
) -> pd.DataFrame:
    """Answer trials that play a reference: every kind of test but an identification.

    The column `difference` is that of the stimulus from the reference, before any noise. In a
    choice, `margin` is how much more that is than its rival's.
    """
    rows: list[dict[str, Any]] = []
    for trial in trials:
        paths = [path for files in trial.judged.values() for path in files]
        from_reference = differences_from(model, presented.subset(trial.reference[:1]))
        by_path = from_reference(presented.subset(paths)).iloc[:, 0].to_dict()
        common = {"sound": trial.sound, "label": trial.label}
        rows += (common | answer for answer in _answers(design, trial, by_path, seed))
    return pd.DataFrame(rows)


def _answers(
    design: Design, trial: Trial, by_path: dict[str, float], seed: int
) -> Iterator[dict[str, Any]]:
    procedure, name = design.procedure, trial.condition
    if procedure.kind == "rating" or (name is None and not procedure.ranks):
        for role, files in trial.judged.items():
            for difference in map(by_path.__getitem__, files):
                value = rating(difference, design.limits)
                yield {"condition": role, "difference": difference, "value": value}
        return
    true, heard = {}, {}
    for role, files in trial.judged.items():  # the exemplars take turns
        true[role] = np.resize([by_path[file] for file in files], REPEATS)
        heard[role] = true[role] + noise_source(seed, f"{name} {files[0]}").normal(
            0, NOISE, REPEATS
        )
    if name is None:
        for role, ranks in zip(heard, stats.rankdata(list(heard.values()), axis=0), strict=True):
            for difference, rank in zip(true[role], ranks, strict=True):
                yield {"condition": role, "difference": difference, "value": rank}
        return
    role, rival = (name, design.against[name]) if procedure.kind == "choice" else ("odd", "same")
    for turn in range(REPEATS):
        yield {
            "condition": name,
            "difference": true[role][turn],
            "value": float(heard[role][turn] > heard[rival][turn]),
            "chance": 0.5,
        } | ({"margin": true[role][turn] - true[rival][turn]} if procedure.kind == "choice" else {})


def identify(
    model: Model,
    design: Design,
    sounds: pd.DataFrame,
    originals: StatisticsById,
    presented: StatisticsById,
    stimuli: pd.DataFrame,
    seed: int,
) -> pd.DataFrame:
    """Answer an identification: pick the name whose nearest original seems to differ least.

    `sounds` has the `label` and `recording` of each original. The model does not know the
    recording that it judges, unless the label has no other: the column `familiar` marks those.
    """
    from_originals, sounds = differences_from(model, originals), sounds.loc[originals.ids]
    rows: list[dict[str, Any]] = []
    for (sound, label), of_sound in stimuli.groupby(["source", "label"]):
        known = sounds["label"][sounds["recording"] != sounds.at[sound, "recording"]]
        if familiar := label not in known.to_numpy():
            known = sounds["label"]
        differences = from_originals(presented.subset(of_sound["path"]))
        nearest = differences[known.index].T.groupby(known).min()
        names, rng = {name: design.names[name] for name in nearest.index}, noise_source(seed, sound)
        offers = [draw_options(label, names, rng) for _ in range(REPEATS)]  # for every condition
        if len(offers[0]) < 2:
            continue
        offered = np.array([nearest.index.get_indexer(options) for options in offers])
        for condition, files in of_sound.groupby("condition")["path"]:
            true = nearest[np.resize(files, REPEATS)].to_numpy()[offered.T, range(REPEATS)].T
            heard = true + noise_source(seed, files.iloc[0]).normal(0, NOISE, true.shape)
            rows += (
                {"sound": sound, "label": label, "condition": condition, "familiar": familiar}
                | {"response": options[chosen], "value": float(options[chosen] == label)}
                | {"chance": 1 / len(options), "options": tuple(options)}
                for options, chosen in zip(offers, heard.argmin(1), strict=True)
            )
    return pd.DataFrame(rows)
