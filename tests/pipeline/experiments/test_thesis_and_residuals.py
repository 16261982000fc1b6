"""The workflows and sections of Caracalla (2019) and of Kim & Smith (2016)."""

import numpy as np
import pytest
from scipy import signal

import soundtex
from soundtex.experiments.recipe import load_workflow
from soundtex_core.convolutional import network_views
from soundtex_core.measures import Residual
from soundtex_core.model import RecordingModel
from tests.sounds import write

CARACALLA = [name for name in soundtex.workflows() if name.startswith("caracalla")]


def noise(seconds=2.5, seed=0):
    return 0.05 * np.random.default_rng(seed).standard_normal(round(seconds * 20_000))


def chimes(seconds=2.5):
    time = np.arange(round(seconds * 20_000)) / 20_000
    return noise(seconds, 1) + sum(0.1 * np.sin(2 * np.pi * hz * time) for hz in (1000, 1700, 3100))


@pytest.mark.parametrize("name", [*CARACALLA, "kim-ratings"])
def test_compared_conditions_have_one_length_and_one_budget(name):
    syntheses = load_workflow(name).syntheses.values()
    networks = {
        s.model.iteration_limit(s.method) for s in syntheses if isinstance(s.model, RecordingModel)
    }
    assert len(networks) <= 1
    assert len({s.seconds for s in syntheses}) <= 1


def test_a_network_differs_from_its_control_only_in_what_the_thesis_varied():
    varied = {
        "4-filters": {"filters"},
        "128-filters": {"filters"},
        "no-relu": {"activation"},
        "small": {"shapes"},
        "large": {"shapes"},
        "tall": {"shapes"},
        "deep": {"depth", "filters", "shapes"},
        "separate": {"joint_gram"},
    }
    workflow = load_workflow("caracalla-architecture")
    fields = {name: s.model.configuration() for name, s in workflow.syntheses.items()}
    for name, expected in varied.items():
        control = fields[workflow.conditions[name].fields.against]
        assert {key for key in control if fields[name][key] != control[key]} == expected
        assert name == "deep" or len(fields[name]["shapes"]) == len(control["shapes"])


def test_the_residual_of_white_noise_is_near_pink_and_only_tones_give_it_peaks():
    plain, tonal = Residual.of(noise()), Residual.of(chimes())
    # Each band ends with equal power, so the density falls as 1 / (24.7 + hz / 9.265).
    assert plain.slope_db() == pytest.approx(-2.5, abs=0.3)
    assert plain.peak_db() < 5 < 15 < tonal.peak_db()


def test_gram_distances_are_the_direct_ones():
    sounds = [noise(0.5), chimes(0.5)]

    def grams(sound):
        image, maps = network_views.log_spectrogram(sound, sound), []
        rng = np.random.default_rng([0, 0, 0])
        for size in (3, 5, 7, 11, 15, 19, 23, 27):
            weights = rng.random((size, size), np.float32) / 10 - 0.05
            maps.append(np.maximum(signal.correlate(image, weights, "same")[:, 13:-13], 0))
        return np.einsum("ift,jft->fij", maps, maps) / maps[0].shape[1]

    expected = np.linalg.norm(grams(sounds[0]) - grams(sounds[1]))
    got = network_views.gram_distances(sounds, filters=1)
    np.testing.assert_allclose(got, [[0, expected], [expected, 0]], rtol=1e-3)


def test_an_identikit_is_inverted_in_places_only_without_relu():
    """The second filter's weights have a large sum, so it looks for a constant image."""
    with_relu, without = (network_views.identikit(1, relu).mean() for relu in (True, False))
    assert abs(without) < 0.8 < abs(with_relu)


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    home = tmp_path_factory.mktemp("corpus")
    write(home / "a.wav", noise(4))
    write(home / "b.wav", chimes(4))
    return home


@pytest.mark.slow
def test_one_pass_with_the_residual_wins_on_tonal_sounds(corpus, tmp_path):
    tables = soundtex.run_workflow("kim-ratings", corpus, tmp_path, workers=0).tables
    assert tables["tonality"].set_index("sound")["kind"].to_dict() == {
        "a.wav": "non-tonal",
        "b.wav": "tonal",
    }
    assert tables["convergence"]["iteration_limit"].tolist() == [1, 1]
    assert set(tables["syntheses"]["iterations"]) == {1}
    means = tables["model-scores-by-tonality"].set_index(["tonality", "condition"])["mean"]
    assert means["tonal", "both"] > max(means["tonal", "envelopes"], means["tonal", "noise"]) + 1
    assert abs(means["non-tonal", "both"] - means["non-tonal", "envelopes"]) < 1
    assert means["non-tonal", "both"] > means["tonal", "both"]


@pytest.mark.slow
def test_a_recording_too_short_for_the_network_gives_a_note(tmp_path):
    write(tmp_path / "corpus" / "a.wav", noise(1.2))
    soundtex.run_workflow("caracalla-network", tmp_path / "corpus", tmp_path / "out", workers=0)
    assert "needs a sound of 1.6 s" in (tmp_path / "out" / "index.html").read_text()
