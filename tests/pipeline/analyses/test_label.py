"""Labelling from examples, and sorting into groups."""

import shutil

import numpy as np
import pytest
from sklearn.metrics import adjusted_mutual_info_score

import soundtex
from soundtex.analyses.sampling import thrifty_sample
from tests.field import pulsing
from tests.programs import run
from tests.sounds import SOUNDS, add_drops, needs_shared, room_tone, texture, write

KINDS = {
    "steady": lambda seed: texture(2, seed=seed),
    "pulsing": lambda seed: pulsing(2, seed),
    "drops": lambda seed: add_drops(room_tone(2, seed), 6),
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Eight sounds of each kind. Five steady ones and five pulsing ones have a `kind`."""
    home = tmp_path_factory.mktemp("kinds")
    for number, (kind, make) in enumerate(KINDS.items()):
        for take in range(8):
            write(home / f"sounds/{kind}/{take}.wav", make(10 * number + take))
    soundtex.analyze(home / "sounds", home / "s.zarr")
    known = {f"{kind}/{take}.wav": kind for kind in ("steady", "pulsing") for take in range(5)}
    soundtex.annotate(home / "s.zarr", {"sound": list(known), "kind": list(known.values())})
    return home / "s.zarr"


@pytest.fixture
def store(made, tmp_path):
    return shutil.copytree(made, tmp_path / "s.zarr")


def test_known_kinds_are_labelled_and_an_unknown_one_stays_blank(store, monkeypatch):
    found = soundtex.label(store, by="kind")
    assert found.sizes["sound"] == 14
    assert (found.predicted == found.label.where(found.label != "drops", "")).all()
    assert (found.confidence.notnull() == (found.label != "drops")).all()
    assert (found.attrs["accuracy"], found.attrs["class_examples"]) == (1, [5, 5])
    assert set(found.sortby("ask").label.values[:3]) >= {"drops"}
    assert (soundtex.label(store, by="kind", threshold=0).predicted != "").all()

    soundtex.build_index(store)
    monkeypatch.setattr("soundtex.analyses.labelling.MAX_CHUNKS_TO_READ", 0)
    indexed = soundtex.label(store, by="kind")
    np.testing.assert_allclose(indexed.familiarity, found.familiarity, atol=1e-3)


def test_another_store_can_teach_and_labels_may_be_numbers(made):
    sounds = soundtex.open_store(made).load()
    sounds["code"] = "sound", np.unique(sounds.label, return_inverse=True)[1]
    is_example = np.arange(24) % 8 < 6
    found = soundtex.label(
        sounds.isel(sound=~is_example), by="code", examples=sounds.isel(sound=is_example)
    )
    assert found.nearest_label.values.tolist() == [0, 0, 1, 1, 2, 2]


@pytest.mark.filterwarnings("ignore::soundtex.SoundtexWarning")  # of short sounds
@pytest.mark.parametrize("tie", ["path", "copy", "fold"])
def test_the_accuracy_is_not_flattered_by_related_rows(tie):
    """Labels are arbitrary, so a sound can be got right only through its relatives."""
    rng = np.random.default_rng(0)
    sounds, groups = [], np.repeat(np.arange(12), 3)
    for group in range(12):
        hum = np.sin(np.arange(10_000) * rng.uniform(0.05, 1.5)) * 0.01
        seeds = [group] * 3 if tie == "copy" else range(3 * group, 3 * group + 3)
        sounds += [texture(0.5, seed=seed) + hum * (tie != "copy") for seed in seeds]
    rows = soundtex.measure_many(sounds, rate=20_000).assign(kind=("sound", groups % 4))
    if tie != "copy":
        rows[tie] = "sound", groups.astype(str).astype(object)
    assert soundtex.label(rows, by="kind").attrs["accuracy"] < 0.55


@pytest.mark.slow
def test_saving_again_replaces_the_models_labels_and_keeps_a_persons(store, tmp_path):
    printed = run("label", store, "--by", "kind", "--save", "guess").stdout
    assert "accuracy: 100.0 %" in printed
    assert "left 8 blank" in printed
    rows = soundtex.annotate(store, {"sound": ["steady/7.wav"], "guess": ["mine"]})
    assert rows.guess.values.tolist() == [""] * 8 + ["pulsing"] * 8 + ["steady"] * 7 + ["mine"]

    soundtex.merge(store, merged := tmp_path / "merged.zarr")
    soundtex.annotate(merged, {"sound": [f"drops/{n}.wav" for n in range(5)], "kind": ["wet"] * 5})
    soundtex.label(merged, by="kind", save="guess")
    rows = soundtex.open_store(merged)
    assert rows.guess.values.tolist() == ["wet"] * 8 + ["pulsing"] * 8 + ["steady"] * 7 + ["mine"]
    assert rows.guess_confidence.notnull().sum() == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either a column"),
        ({"by": "knid"}, "did you mean 'kind'"),
        ({"by": "message"}, "no usable row has"),
        ({"by": "kind", "save": "kind"}, "label did not make"),
        ({"by": "kind", "save": "Label"}, "label did not make"),
        ({"by": "kind", "save": "a/b"}, "cannot be the name"),
        ({"groups": 1}, "from 2"),
        ({"groups": 25}, "needs 25 usable"),
    ],
)
def test_a_wrong_call_is_refused(made, options, message):
    with pytest.raises(soundtex.SoundtexError, match=message):
        soundtex.label(made, **options)


def test_one_example_of_each_label_gives_labels_and_claims_no_accuracy(store):
    soundtex.annotate(store, {"sound": ["drops/0.wav", "steady/0.wav"], "few": ["a", "b"]})
    assert "accuracy is not known" in run("label", store, "--by", "few").stdout
    found = soundtex.label(store, by="few", where="label <> 'pulsing'")
    assert found.nearest_label.values.tolist() == ["a"] * 7 + ["b"] * 7


@pytest.mark.parametrize("count", [3, "auto"])
def test_groups_are_the_kinds_and_each_has_one_typical_sound(store, count):
    found = soundtex.label(store, groups=count, save="group")
    assert adjusted_mutual_info_score(found.label, found.group) == 1
    assert sorted(found.group[found.typical].values) == [1, 2, 3]
    assert (soundtex.open_store(store)["group"].values == found.group.values).all()


def test_a_sample_is_even_among_groups_and_reads_few_chunks():
    rows = np.arange(200_000)
    sample = thrifty_sample(rows, (rows % 1000 == 0) * 1, 400)
    assert np.sum(sample % 1000 == 0) == 200
    assert len(np.unique(sample[sample % 1000 > 0] // 512)) == 25


@pytest.mark.slow
@needs_shared
def test_esc10_is_labelled_and_grouped_as_the_manual_says(tmp_path):
    sounds = soundtex.analyze(SOUNDS / "esc10", tmp_path / "s.zarr", workers=0).load()
    is_tested = np.array(["/5-" in sound for sound in sounds.sound.values])
    is_seen = sounds.label.values < "006"
    found = soundtex.label(sounds.assign(kind=sounds.label.where(~is_tested, "")), by="kind")
    assert (found.predicted == found.label).mean() >= 0.85
    taught = sounds.label.where(~is_tested & is_seen, "")
    blank = soundtex.label(sounds.assign(kind=taught), by="kind").predicted == ""
    assert blank[~is_seen[taught == ""]].mean() >= 0.9
    assert blank[is_seen[taught == ""]].mean() <= 0.1
    assert adjusted_mutual_info_score(sounds.label, soundtex.label(sounds, groups=10).group) >= 0.7
