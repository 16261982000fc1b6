import json
import os
import shutil
import signal

import pandas as pd
import pytest
import soundfile

import soundtex
from soundtex.batches.synthesis import tasks
from soundtex.experiments import code_version
from soundtex_core.synthesis.synthesize import Fidelity
from tests.browser import watched_page
from tests.corpora import write_corpus
from tests.experiments import labelled_corpus, recipe
from tests.programs import run, start, wait_until
from tests.sounds import SOUNDS, needs_shared, snapshot

CHOICE = 'kind = "choice"; reference = "original"'
POWER = 'impose = ["subband_var"]'
CONDITIONS = {
    "original": 'kind = "original"',
    "more": 'impose = ["env_var", "mod_power"]',
    "power": f'{POWER}; against = "more"; farthest = "mod_power"; paper_says = "worse"',
    "same": f'{POWER}; against = "power"',
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("runs")
    labelled_corpus(home / "corpus")
    recipe(home / "own.toml", CHOICE, CONDITIONS, ("listener", "convergence", "cochleagrams"))
    return home


@pytest.fixture(scope="module")
def first(home):
    return soundtex.run_workflow(home / "own.toml", home / "corpus", home / "out", workers=0)


def test_conditions_share_syntheses_and_the_model_prefers_the_fuller(first):
    assert first.synthesized == 2 * 4
    scores = first.tables["model-scores"].set_index(["condition", "sounds"])
    assert scores["mean"]["power", "all"] > 0.65 > scores["mean"]["same", "all"] > 0.35
    assert scores["paper_says"].dropna().to_dict() == {("power", "all"): "worse"}
    assert scores["n"]["power", "farthest 30 % from noise"] == 2
    margins = first.tables["model-margins"]["mean"].tolist()
    assert margins[1] > margins[0] > margins[2] == 0
    assert set(scores["listener"]) == {"model"}
    assert (first.page.parent / "figures/model-by-label.png").exists()


def test_what_was_not_imposed_is_measured_beside_the_original_and_noise(first):
    table = first.tables["not-imposed-by-synthesis"].set_index(["condition", "source"])
    distant = table["distant_correlation"].unstack()["pulsing/0.wav"]
    assert distant["(original)"] > 0.6  # one sine modulates every channel
    assert distant[["(matched noise)", "power"]].abs().max() < 0.1
    reported = first.tables["syntheses"].set_index(["condition", "source"]).filter(like="snr_")
    pd.testing.assert_frame_equal(table.loc[reported.index, reported.columns], reported, atol=0.05)


@pytest.mark.slow
def test_other_code_makes_its_own_work_and_what_people_heard_is_kept(home, tmp_path, monkeypatch):
    test = 'kind = "rating"; reference = "original"'
    conditions = {"original": CONDITIONS["original"], "power": POWER}
    file = recipe(tmp_path / "own.toml", test, conditions, ["convergence"])
    out = tmp_path / "out"

    def made(**options):
        found = soundtex.run_workflow(file, home / "corpus", out, limit=1, workers=0, **options)
        return found.measured > 0, found.synthesized

    assert [made(), made()] == [(True, 1), (False, 0)]
    soundtex.listening_test(out)
    heard = snapshot(out / "stimuli")
    with monkeypatch.context() as patch:
        patch.setattr(code_version, "_digest", lambda *_: "00000000")
        assert made() == (True, 1)
    assert made()[1] == 0
    assert made(seed=1)[1] == 1
    assert snapshot(next(out.glob("keys/*.json")).with_suffix("")) == heard
    assert snapshot(out / "stimuli") != heard


@pytest.mark.slow
def test_the_figures_of_the_models_insides(home, tmp_path):
    analyses = ["marginals", "maps", "filters", "stages", "c2-stages"]
    conditions = {"few": f'model = "mcdermott2011-7-filters"; {POWER}', "power": POWER}
    file = recipe(tmp_path / "own.toml", "", conditions, analyses)
    file.write_text('statistics = ["mod_power", "mod_c2"]' + file.read_text())
    found = soundtex.run_workflow(file, home / "corpus", tmp_path / "out", limit=1, workers=0)
    drawn = {path.stem for path in tmp_path.glob("out/figures/*.png")}
    assert drawn == {*analyses, "map-mod-power", "map-mod-c2", "not-imposed"} - {"maps"}
    assert found.tables["filters"].groupby("bank", sort=False).size().tolist() == [9, 20, 32]


def test_the_stimuli_are_cut_alike_and_the_record_is_whole(home, first):
    for path in pd.read_csv(home / "out/stimuli/manifest.csv")["path"]:
        audio, rate = soundfile.read(home / "out/stimuli" / path)
        assert (len(audio), audio[0]) == (rate, 0)
        assert (audio**2).mean() ** 0.5 == pytest.approx(0.01, rel=1e-3)
    record = json.loads((home / "out/run.json").read_text())
    assert record["seeds"] == {"original": [], "more": [0], "power": [0], "same": [0]}
    assert record["versions"]["soundtex"] == soundtex.__version__
    assert (home / "out/recipe.toml").read_text() == (home / "own.toml").read_text()


def test_the_page_has_the_finding_beside_the_result_and_all_its_files(first):
    with watched_page() as page:
        page.goto(first.page.as_uri())
        assert page.inner_text("h1") == "A <b>trial</b>"
        paper, ours = page.locator(".beside section").all_inner_texts()
        assert "Something." in paper
        assert "Model listener, not people" in ours
        assert "favours the full model" in page.inner_text("body")
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 5
        links = page.evaluate("[...document.links].map(a => a.getAttribute('href'))")
        assert all((first.page.parent / link).is_file() for link in links)
        page.evaluate("document.querySelector('audio').play()")


@pytest.mark.slow
def test_a_killed_run_goes_on_to_the_same_results(home, first, tmp_path):
    out = tmp_path / "out"
    process = start(
        "run", home / "own.toml", "--corpus", home / "corpus", "--out", out, "--workers", "0"
    )
    wait_until(lambda: len(list(out.glob("work/*/syntheses/*/soundtex.json"))) == 2)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    done = {path: path.stat().st_mtime_ns for path in out.glob("work/**/*.wav")}
    (out / ".cache/cutting-stimuli.jsonl").write_text('{"name": "torn')
    again = soundtex.run_workflow(home / "own.toml", home / "corpus", out, workers=0)
    kept = [path for path, time in done.items() if path.stat().st_mtime_ns == time]
    assert again.synthesized == 8 - len(kept) <= 4
    for folder in ("tables", "stimuli", "figures"):
        assert snapshot(out / folder) == snapshot(home / "out" / folder)
    third = soundtex.run_workflow(home / "own.toml", home / "corpus", out, workers=0)
    assert (third.measured, third.synthesized) == (0, 0)


def test_on_workers_with_shared_work_and_a_limit(home, first, tmp_path, client):
    file = recipe(tmp_path / "other.toml", "", {"power": POWER}, ["convergence"])
    out, options = tmp_path / "out", {"work": home / "out/work", "client": client}
    assert soundtex.run_workflow(file, home / "corpus", out, **options).synthesized == 0
    (out / "stimuli/mine.wav").touch()
    fewer = soundtex.run_workflow(file, home / "corpus", out, limit=2, seeds=2, **options)
    assert fewer.synthesized == 2
    assert sorted(fewer.tables["sounds"]["label"]) == ["pulsing", "steady"]
    assert len(list(out.glob("stimuli/power/*/*.wav"))) == 4
    assert (out / "stimuli/mine.wav").exists()


def test_a_dry_run_counts_what_is_left_and_writes_nothing(home, first, tmp_path):
    before = snapshot(home)
    plans = [
        soundtex.run_workflow(home / "own.toml", home / "corpus", out, dry_run=True).tables["plan"]
        for out in (tmp_path / "new", home / "out")
    ]
    assert [plan["to_do"].tolist() for plan in plans] == [[4, 4, 4, 0, 16], [4, 0, 0, 0, 16]]
    assert plans[0]["core_seconds"][1] > 0 == plans[1]["core_seconds"][1]
    assert snapshot(home) == before
    assert not (tmp_path / "new").exists()


def test_what_did_not_converge_is_left_out_and_listed(home, tmp_path, monkeypatch):
    real, verdicts = tasks.measure_fidelity, iter([False, True, True, True])
    monkeypatch.setattr(
        tasks, "measure_fidelity", lambda *args: Fidelity(real(*args).snr, next(verdicts))
    )
    file = recipe(tmp_path / "own.toml", "", {"power": POWER}, ["convergence"])
    found = soundtex.run_workflow(file, home / "corpus", tmp_path / "out", workers=0)
    (left,) = found.tables["left-out"].itertuples()
    assert left.cause == "the synthesis did not converge"
    assert len(stimuli := pd.read_csv(tmp_path / "out/stimuli/manifest.csv")) == 3
    assert left.source not in set(stimuli["source"])


def test_the_fingerprint_follows_the_contents_and_not_the_place(home, first, tmp_path):
    def fingerprint(corpus):
        file = tmp_path / "own.toml"
        file.write_text('title = "t"\nanalyses = ["predicted-realism"]')
        soundtex.run_workflow(file, corpus, tmp_path / "out")
        return json.loads((tmp_path / "out/run.json").read_text())["corpus"]["fingerprint"]

    moved = shutil.copytree(home / "corpus", tmp_path / "moved")
    soundtex.analyze(moved, tmp_path / "store.zarr")
    wanted = json.loads((home / "out/run.json").read_text())["corpus"]["fingerprint"]
    assert fingerprint(tmp_path / "store.zarr") == wanted
    shutil.copy(moved / "steady/0.wav", moved / "steady/1.wav")
    assert fingerprint(moved) != wanted


@pytest.mark.slow
def test_corpus_names_a_file_that_it_cannot_read_and_escapes_the_others(tmp_path):
    found = soundtex.run_workflow("corpus", write_corpus(tmp_path), tmp_path / "out")
    assert found.tables["left-out"]["source"].tolist() == ["empty.wav"]
    assert len(found.tables["pca-scores"]) == 8
    assert "<img src=x" not in found.page.read_text()


def test_a_folder_of_other_things_is_refused(home, first):
    before = snapshot(home)
    for out, named in [("corpus", "holds other files"), ("out", "holds a run of own")]:
        result = run("run", "corpus", "--corpus", home / "corpus", "--out", home / out)
        assert result.exit_code == 1
        assert named in result.stderr
    assert snapshot(home) == before


@pytest.mark.slow
@needs_shared
def test_corpus_gives_the_known_figures(tmp_path):
    found = soundtex.run_workflow("corpus", SOUNDS / "textures.csv", tmp_path, workers=0)
    rho = found.tables["realism-and-distance"].set_index("class")["spearman_rho"]
    assert rho[["mod_power", "marginals"]].tolist() == pytest.approx([-0.82, -0.36], abs=0.02)
