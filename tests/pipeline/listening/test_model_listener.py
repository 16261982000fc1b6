"""The model listener on made-up statistics, where signal detection theory gives the answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from soundtex.listening import model_listener as listener
from soundtex.listening.design import Design, Procedure, make_trials
from soundtex.listening.model_listener import NOISE, UNITS, StatisticsById
from soundtex_core import presets
from soundtex_core.model import StatisticsModel

MODEL = presets.preset("mcdermott2011")
GAP = 0.8 * NOISE
RIGHT = stats.norm.cdf(GAP / NOISE / np.sqrt(2))  # in a choice between two


def statistics(differences):
    """Each is so far from a difference of 0, in one of the five classes."""
    values = {s.name: np.ones((len(differences), *s.shape)) for s in MODEL.statistics}
    shifts = UNITS["mod_c2"] * np.sqrt(5 * np.array(list(differences.values())))
    values["mod_c2"] += shifts[:, None, None, None]
    return StatisticsById(pd.Index(list(differences)), values)


def take(kind, sounds=range(60), seed=0, **fields):
    differences = {"original": 0, "near": GAP, "far": 2 * GAP}
    rows = [(f"{name}/{s}", str(s), "x", name) for s in sounds for name in differences]
    stimuli = pd.DataFrame(rows, columns=["path", "source", "label", "condition"]).assign(seed=0)
    heard = statistics({row.path: differences[row.condition] for row in stimuli.itertuples()})
    titles = {"far": ""} if kind == "choice" else {"near": "", "far": ""}
    if kind == "odd-one-out":
        stimuli = stimuli[stimuli["condition"] != "far"].assign(
            part=["first", "last"] * len(sounds)
        )
        stimuli["condition"] = "near"
    else:
        fields["reference"] = "original"
    design = Design(Procedure(kind, **fields), titles, {"far": "near"})
    return listener.compare(MODEL, design, make_trials(design, stimuli, None), heard, seed)


def test_classes_count_equally_and_positive_statistics_by_their_ratio():
    both = statistics({"a": 0, "b": 0.3})
    both.statistics["mod_power"][1] *= np.exp(2 * UNITS["mod_power"])
    expected = 0.3 + 2**2 / 5
    found = listener.differences_from(MODEL, both)(both).to_numpy()
    assert found == pytest.approx(np.array([[0, expected], [expected, 0]]), abs=1e-9)


def test_an_empty_channel_is_passed_over():
    both = statistics({"a": 0, "b": 0})
    both.statistics["subband_var"][1, -1] = 0
    both.statistics["env_skew"][1, -1] = 50
    assert listener.differences_from(MODEL, both)(both).to_numpy().max() < 1e-9


def test_it_hears_rhythm_tones_and_every_mono_statistic_of_any_preset():
    for model in filter(
        lambda model: isinstance(model, StatisticsModel), map(presets.preset, presets.PRESETS)
    ):
        heard = listener.hearing_model(model).statistics
        names = {s.name for s in heard if s.group not in (None, "stereo")}
        assert {"env_autocorr", "fine_spectrum"} <= names <= UNITS.keys()


@pytest.mark.parametrize(
    ("kind", "fields", "condition", "expected"),
    [
        ("choice", {}, "far", RIGHT),
        ("odd-one-out", {}, "near", RIGHT),
        ("hidden-reference", {"ranks": True}, "far", 1 + RIGHT),
        ("rating", {}, "near", 1 + 6 * 2 * (1 - RIGHT)),
        ("hidden-reference", {"scale": (0, 10)}, "near", 10 * 2 * (1 - RIGHT)),
    ],
)
def test_one_level_of_noise_sets_every_score(kind, fields, condition, expected):
    means = take(kind, **fields).groupby("condition")["value"].mean()
    assert means[condition] == pytest.approx(expected, abs=0.04)


def test_the_noise_follows_the_seed_and_not_the_other_sounds():
    def answers(*args):
        return take("choice", *args).query("sound == '2'")["value"].tolist()

    assert answers([0, 1, 2]) == answers([5, 2]) != answers([0, 1, 2], 1)


def identified(differences, labels, recordings):
    heard, ids = statistics(differences), list(differences)
    sounds = pd.DataFrame({"label": labels, "recording": recordings}, ids)
    stimuli = pd.DataFrame({"path": ids, "source": ids, "label": labels, "condition": "c"})
    design = Design(Procedure("identification"), {"c": "c"}, names=dict.fromkeys(labels, ""))
    return listener.identify(MODEL, design, sounds, heard, heard, stimuli, 0)


def test_an_identification_has_that_noise_on_each_name():
    """The right name is nearer than the four others by GAP."""
    labels = ["right"] * 60 + list("abcd")
    differences = {f"s{n}": GAP * (label != "right") for n, label in enumerate(labels)}
    table = identified(differences, labels, list(differences))
    expected, _ = integrate.quad(
        lambda x: stats.norm.pdf(x) * stats.norm.cdf(x + GAP / NOISE) ** 4, -8, 8
    )
    assert table.query("label == 'right'")["value"].mean() == pytest.approx(expected, abs=0.04)
    assert set(table["label"][table["familiar"]]) == set("abcd")


@pytest.mark.parametrize(("twins_apart", "least", "most"), [(True, 1, 1), (False, 0, 0.1)])
def test_it_does_not_know_the_recording_that_it_judges(twins_apart, least, most):
    """A sound's neighbours have other labels, so only its twin can give its own away."""
    differences = {f"s{n:02}": (5 * (n // 2)) ** 2 * NOISE for n in range(30)}
    labels = [f"label {n // 2 % 5}" for n in range(30)]
    table = identified(differences, labels, [n if twins_apart else n // 2 for n in range(30)])
    assert least <= table["value"].mean() <= most
    assert not table["familiar"].any()
