"""`distance`, between two sounds and between two sets."""

import hashlib
import json
import tempfile
from importlib import resources
from itertools import combinations

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

import soundtex
from benchmarks import refit_scale
from soundtex import SoundtexError
from soundtex.analyses import distance, fixed_scale
from soundtex.analyses.corpus import Corpus
from soundtex.api import distance as api
from soundtex.cli.app import app
from tests.reference import distances
from tests.sounds import SOUNDS, library, needs_shared, texture

RATE = 20_000
# Two classes of six entries, with two axes each.
SMALL = type(
    "Small", (), {"classes": {"x": slice(0, 6), "y": slice(6, 12)}, "axes": [np.eye(2, 6)] * 2}
)


def between(a, b, **options):
    return soundtex.distance(a, b, workers=0, progress=False, **options)


def estimates(a, b, seed=0):
    sets = [
        distance.VectorSet.read(lambda x=x: np.array_split(x, 2), len(x), SMALL, 2 * seed + side)
        for side, x in enumerate((a, b))
    ]
    return *distance.kernel_distance(SMALL, *sets), distance.frechet_distance(SMALL, *sets)


def cloud(count, seed, shift=0.0, spread=1.0):
    normal = np.random.default_rng(seed).standard_normal((count, 12))
    return shift + spread * normal / np.arange(1, 13)


def test_both_distances_follow_their_definitions():
    a, b = cloud(9, 0), cloud(14, 1, 0.5, 2)
    kernel, by_class, frechet = estimates(a, b)
    assert by_class == pytest.approx(distances.kernel(SMALL, a, b))
    assert kernel.value == pytest.approx(by_class.mean())
    plain = distances.frechet(SMALL, a, b)
    bias = 0
    for x, y in ((a, b), (b, a)):
        but_one = [distances.frechet(SMALL, np.delete(x, k, 0), y) for k in range(len(x))]
        bias += (len(x) - 1) * (np.mean(but_one) - plain)
    assert frechet.value == pytest.approx(plain - bias)
    assert estimates(b, a)[::2] == (pytest.approx(kernel), pytest.approx(frechet))


def test_the_kernel_distance_of_pairs_averages_to_that_of_the_whole_sets():
    a, b = cloud(5, 0), cloud(4, 1, 0.3)
    pairs = [[np.array(pair) for pair in combinations(x, 2)] for x in (a, b)]
    values = [estimates(x, y)[0].value for x in pairs[0] for y in pairs[1]]
    assert np.mean(values) == pytest.approx(estimates(a, b)[0].value)


def test_sets_larger_than_what_is_held_count_every_sound(monkeypatch):
    a, b = cloud(300, 0), cloud(200, 1, 0.2, 1.5)
    a[:100] += 1  # as a store is in the order of its labels
    exact, _, frechet = estimates(a, b)
    monkeypatch.setattr(distance, "SAMPLE_ROWS", 40)
    held = np.array([estimates(a, b, seed)[::2] for seed in range(100)])[..., 0]
    assert held[:, 0].mean() == pytest.approx(exact.value, abs=3 * held[:, 0].std() / 10)
    assert held[:, 1] == pytest.approx(frechet.value, rel=0.01)
    rng = np.random.default_rng(0)
    alone = [estimates(rng.permutation(a)[:40], rng.permutation(b)[:40])[0] for _ in range(50)]
    assert held[:, 0].std() < np.std([kernel.value for kernel in alone]) / 2


@pytest.mark.slow
@pytest.mark.parametrize(("shift", "spread"), [(0, 1), (0.1, 1), (0.5, 2)])
@pytest.mark.parametrize("count", [12, 80])
def test_intervals_cover_the_truth_about_as_often_as_they_claim(shift, spread, count):
    a, b, rng = cloud(600, 0), cloud(600, 0, shift, spread), np.random.default_rng(0)
    truths = np.round(
        [distances.kernel(SMALL, a, b, True).mean(), distances.frechet(SMALL, a, b, True)], 6
    )
    trials = [estimates(rng.choice(a, count), rng.choice(b, count))[::2] for _ in range(400)]
    _, lows, highs = np.transpose(trials, (2, 0, 1))
    assert np.mean((lows <= truths) & (truths <= highs), 0) == pytest.approx(0.95, abs=0.04)


def test_sets_of_copies_have_no_uncertainty():
    one, other = np.repeat(cloud(1, 0), 5, 0), np.repeat(cloud(1, 1), 6, 0)
    kernel, _, frechet = estimates(one, other)
    assert kernel == pytest.approx([distances.kernel(SMALL, one, other).mean()] * 3)
    assert frechet == pytest.approx([np.sum((one[0] - other[0]) ** 2) / 2] * 3, 1e-5)


def test_two_sounds_are_apart_by_the_mean_rms_of_their_scores():
    first = soundtex.measure(texture(), rate=RATE)
    scale, second = fixed_scale.shipped(), first.copy()
    entries = scale.classes["mod_power"]
    mean, deviation = (x[entries].reshape(32, 20) for x in (scale.mean, scale.deviation))
    first["mod_power"] = first["mod_power"].copy(data=np.exp(mean))
    second["mod_power"] = first["mod_power"] * np.exp(3 * np.sinh(1) * deviation)
    result = between(first, second)
    assert result["class_distance"].values == pytest.approx([0, 0, 3, 0, 0])
    assert float(result["distance"]) == pytest.approx(3 / 5)
    assert result["share"].sel({"class": "mod_power"}) == 1
    assert np.isnan([result["distance_low"], result["frechet"]]).all()
    assert between(first, first)["distance"] == 0


def test_a_missing_top_counts_and_its_rounding_noise_does_not():
    full, dull = texture(), texture(top_hz=4000)
    rounded = np.round(dull * 2**22) / 2**22
    assert between(dull, rounded, rate=RATE)["distance"] < 0.03
    assert between(full, dull, rate=RATE)["class_distance"].sel({"class": "marginals"}) > 0.5


@pytest.mark.slow
def test_it_rises_from_other_takes_to_syntheses_without_correlations_to_shaped_noise():
    def take(seed):
        return texture(2, seed=seed)

    def made(impose):
        rows = (soundtex.measure(take(seed), rate=RATE) for seed in range(4, 8))
        options = {"seconds": 2, "impose": impose, "progress": False}
        return [soundtex.synthesize(row, seed=seed, **options) for seed, row in enumerate(rows)]

    real = soundtex.measure_many(map(take, range(4)), RATE, progress=False)
    sets = (
        [(take(seed), RATE) for seed in range(4, 8)],
        made("marginals,mod_power"),
        made("subband_var"),
    )
    same, uncorrelated, noise = (between(real, sounds) for sounds in sets)
    assert same["distance_low"] < 0 < same["distance_high"] < uncorrelated["distance_low"]
    for name in ("distance", "frechet"):
        assert same[name] < uncorrelated[name] < noise[name]
    assert uncorrelated["share"].sel({"class": ["env_corr", "mod_c1"]}).sum() > 0.7


@pytest.mark.slow
def test_every_form_of_a_set_gives_the_same_result(tmp_path, monkeypatch):
    folder, other = library(tmp_path / "sounds", 4), soundtex.measure(texture(seed=9), rate=RATE)
    dataset = soundtex.analyze(folder, tmp_path / "store.zarr", workers=0, progress=False)
    files = sorted(folder.rglob("*.wav"))
    (tmp_path / "list.csv").write_text("\n".join(["path", *map(str, files)]))
    audio = np.stack([soundfile.read(file)[0] for file in files])
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path / "scratch"))
    monkeypatch.setattr(api, "MAX_FILES_IN_MEMORY", 3)
    scratch.mkdir()
    expected = float(between(dataset, other)["distance"])
    soundtex.export(dataset, tmp_path / "all.mat")
    named = [tmp_path / name for name in ("store.zarr", "list.csv", "all.mat")]
    for form in (*named, folder, files, folder / "*/*.wav"):
        assert float(between(other, form)["distance"]) == pytest.approx(expected, 1e-4)
    assert float(between(audio, other, rate=RATE)["distance"]) == pytest.approx(expected, 1e-4)
    for rate in RATE, float(RATE):
        assert float(between((audio, rate), other)["distance"]) == pytest.approx(expected, 1e-4)
    assert not list(scratch.iterdir())
    for one in (audio[0], audio[0, :, None], (audio[0], RATE)):
        assert between(one, files[0], rate=RATE)["distance"] < 1e-3


def test_wrong_input_is_told_what_was_expected(store, tmp_path):
    toolbox = soundtex.measure(texture(), rate=RATE, model="toolbox")
    (broken := tmp_path / "broken").mkdir()
    (broken / "empty.wav").touch()
    (tmp_path / "list.csv").write_text("one,two\n1,2\n")
    for sounds, options, message in [
        (toolbox, {}, "expected statistics of mcdermott2011, .* not of toolbox"),
        (store, {"model": "studio"}, "not of mcdermott2011. .* choose the model mcdermott2011"),
        (
            store,
            {"model": "toolbox"},
            "a fixed scale for mcdermott2011 and studio, not for toolbox",
        ),
        (tmp_path / "nowhere", {}, "nowhere: no such file"),
        (broken, {}, "broken: none of its sounds"),
        (broken / "empty.wav", {}, "empty.wav: "),
        (tmp_path / "list.csv", {}, "--path-column. That is an option of analyze"),
        (texture(), {}, "need their rate"),
        ((RATE, texture()), {}, "swap them"),
        (store, {"rate": RATE}, "rate is for arrays"),
        (np.zeros((2, 2, 2, 2)), {"rate": RATE}, r"must be \(sounds, samples\)"),
        (3, {}, "expected a path, .* not int"),
        ([], {}, "no sounds"),
        (soundtex.open_store(store).isel(sound=[]), {}, "needs 1 usable row"),
    ]:
        with pytest.raises(SoundtexError, match=message):
            between(store, sounds, **options)


@pytest.mark.slow
def test_the_command_prints_what_the_function_returns(store, tmp_path):
    def run(*arguments):
        result = CliRunner().invoke(app, ["distance", *map(str, arguments), "--workers", "0"])
        assert result.exit_code == 0, result.output
        return result

    folder = library(tmp_path / "more", 4, seconds=2.5)
    expected, printed = between(store, folder), json.loads(run(store, folder, "--json").stdout)
    assert printed["distance"] == pytest.approx(float(expected["distance"]))
    assert list(printed["share"].values()) == pytest.approx(expected["share"].values)
    assert (printed["sounds_a"], printed["sounds_b"], printed["frechet"]) == (3, 4, None)
    assert "need 4 sounds in each set" in run(store, folder).stderr
    assert "Frechet distance: 0.0000 (95 % interval 0.0000 to " in run(folder, folder).stdout


@pytest.mark.parametrize(
    ("model", "digest"), [("mcdermott2011", "62a8e2828aedd206"), ("studio", "e3047c417c4cccd9")]
)
def test_the_scale_has_not_changed(model, digest):
    """Published figures depend on it."""
    text = resources.files("soundtex.analyses").joinpath(fixed_scale.FILES[model]).read_text()
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == digest


@pytest.mark.slow
@needs_shared
def test_the_scale_is_what_its_command_makes():
    sets = [soundtex.measure_many(SOUNDS / name, progress=False) for name in ("textures", "esc10")]
    fitted, shipped = refit_scale.fit(list(map(Corpus.of, sets))), fixed_scale.shipped()
    assert np.abs((fitted["mean"] - shipped.mean) / shipped.deviation).max() < 0.05
    assert fitted["deviation"] == pytest.approx(shipped.deviation, 0.05)
    for new, old in zip(fitted["axes"], shipped.axes, strict=True):
        assert np.abs(np.vecdot(new, old)).min() > 0.99
