"""Statistics, presets and models from other packages, and from a program's own objects."""

import json
import os
import subprocess
import sys
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import soundtex
from soundtex_core.auditory.modulation import EnvelopeSegment, modulation_banks
from soundtex_core.auditory.statistics.envelope_statistics import EnvelopeStatistics
from soundtex_core.extension import Dimension, Settings, Statistic, StatisticsModel, preset
from tests import programs
from tests.conftest import empty_caches
from tests.experiments import recipe
from tests.sounds import REPOSITORY, bursts, texture, write

RATE = 20_000
HALF = Dimension("half", ("low", "high"), "Half of the spectrum")
OTHER_PACKAGE = """\
[soundtex.statistics]
peaks = tests.test_plugins:Peaks
clash = tests.test_plugins:Clash
broken = no_such_module:Broken
[soundtex.models]
tilt = tests.test_plugins:Tilt
[soundtex.presets]
broken = no_such_module:PRESET
"""


class Peaks:
    """The share of the time for which an envelope is over 0.2. It has no adjoint."""

    name = "time_high"

    def __init__(self, settings):
        self.channel = preset("mcdermott2011").statistics[0].dimensions

    def declare(self):
        return [Statistic(self.name, "", self.channel, "peaks", np.ones(32, bool))]

    def sums(self, segment):
        return {"moments": (segment.deviation + segment.origin[:, None] > 0.2) @ segment.weights()}

    def values(self, means):
        return {self.name: means["moments"]}


class Clash(Peaks):
    name = "duration"


@dataclass(frozen=True)
class Tilt(StatisticsModel):
    """The share of the power in each half of the spectrum."""

    rate: int = 8_000
    statistics = (Statistic("power", "", (HALF,), "tilt", np.ones(2, bool), minimum=0),)

    def configuration(self):
        return {"kind": "tilt", "rate": self.rate}

    def measure(self, sound, *, loop=False):
        power = np.abs(np.fft.rfft(np.hstack(list(sound.blocks()))[0])[1:]) ** 2
        return {"power": np.array([half.sum() for half in np.array_split(power, 2)]) / power.sum()}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with the example's wheel unpacked in it, and another package's entry points."""
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=REPOSITORY / "examples/venelope", check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)
    (other := folder / "other-1.dist-info").mkdir()
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: other\nVersion: 1\n")
    (other / "entry_points.txt").write_text(OTHER_PACKAGE)
    return folder


@pytest.fixture
def uninstall(site, monkeypatch):
    """Install the plug-ins for this process and its workers, and give a function to undo that."""

    def undo():
        monkeypatch.undo()
        empty_caches()

    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    empty_caches()
    yield undo
    undo()


@pytest.mark.parametrize("seconds", [4, 44])
def test_the_venelope_finds_a_swell_in_the_depth_of_a_modulation(uninstall, seconds):
    """At 44 s the sound goes through in windows."""
    time = np.arange(seconds * RATE) / RATE
    depth = 0.5 + 0.4 * np.sin(2 * np.pi * 2 * time)
    envelope = 1 + depth * np.sin(2 * np.pi * 32 * time)
    tone = envelope ** (1 / 0.3) * np.sin(2 * np.pi * 5000 * time)
    power = soundtex.measure(tone, rate=RATE, model="venelope").venelope_power
    at_the_tone = power.sel(channel=5000, method="nearest")
    expected = (0.4**2 / 2) / (np.mean(depth**2) / 2)
    assert at_the_tone.sel(venelope_rate=2) == pytest.approx(expected, rel=0.1)
    assert at_the_tone.drop_sel(venelope_rate=2).max() < 0.05 * expected


def test_the_venelopes_adjoint_agrees_with_finite_differences(uninstall):
    settings, rng = Settings(classes=("venelope",)), np.random.default_rng(0)
    classes, banks = EnvelopeStatistics(settings), modulation_banks(settings, 2 * RATE, np.float64)
    envelopes = 1 + signal.lfilter([0.05], [1, -0.9], rng.standard_normal((32, 800)))
    weights, step = rng.standard_normal((32, 6)), 1e-6 * rng.standard_normal(envelopes.shape)

    def loss(envelopes):
        values = classes.values(classes.means([EnvelopeSegment(envelopes, banks)]))
        return np.sum(weights * values["venelope_power"])

    segment = EnvelopeSegment(envelopes, banks)
    means = classes.means([segment])
    grad_values = {name: 0 * value for name, value in classes.values(means).items()}
    gradient = classes.gradient(segment, means, grad_values | {"venelope_power": weights})
    slope = (loss(envelopes + step) - loss(envelopes - step)) / 2
    assert np.sum(gradient.grad_envelopes() * step) == pytest.approx(slope, rel=1e-5)


@pytest.mark.slow
def test_the_example_goes_through_workers_analyses_synthesis_and_a_recipe(
    uninstall, library, tmp_path
):
    assert "venelope" in programs.finish("models")[1]
    store = soundtex.analyze(library, tmp_path / "s.zarr", model="venelope", workers=2)
    assert store.attrs["model"] == "venelope"
    assert soundtex.pca(store, classes="venelope").loading_venelope_power.shape == (2, 32, 6)
    target = soundtex.measure(bursts(3) + 0.1 * texture(3), rate=RATE, model="venelope")
    made = soundtex.synthesize(target, seconds=3, impose="marginals, venelope")
    without = soundtex.synthesize(target, seconds=3, impose="marginals")
    assert made.snr["venelope_power"] > 20 > 10 > without.snr["venelope_power"]

    conditions = {"a": 'model = "venelope";impose = ["env_var", "venelope"]'}
    workflow = recipe(tmp_path / "w.toml", "", conditions, ["convergence"])
    run = soundtex.run_workflow(workflow, library, tmp_path / "run", limit=1)
    assert run.tables["syntheses"]["snr_venelope_power"].min() > 20


def test_a_statistic_with_no_adjoint_is_stored_and_analyzed_but_not_imposed(
    uninstall, library, tmp_path
):
    model = {"classes": ["marginals", "peaks"]}
    store = soundtex.analyze(library, tmp_path / "s.zarr", model=model)
    assert 0 < store.time_high.mean() < 1
    usual = soundtex.measure_many(library)
    np.testing.assert_array_equal(
        store.env_var, usual.env_var
    )  # though it reuses the name `moments`
    assert soundtex.noise_distance(store).peaks.min() > 0
    made = soundtex.synthesize(store.isel(sound=0), seconds=0.5)
    assert made.converged
    assert "time_high" in made.snr
    with pytest.raises(ValueError, match="time_high has no adjoint"):
        soundtex.synthesize(store.isel(sound=0), impose="peaks")


@pytest.mark.parametrize(
    ("model", "statistic", "package"),
    [("venelope", "venelope_power", "soundtex-venelope"), ({"kind": "tilt"}, "power", "other")],
)
def test_a_store_answers_sql_without_its_plugin_and_says_what_to_install(
    uninstall, library, tmp_path, model, statistic, package
):
    store = tmp_path / "s.zarr"
    write(library / "dull.wav", texture(top_hz=2000), subtype="FLOAT")  # which has empty channels
    soundtex.analyze(library, store, model=model)
    questions = ["SELECT * FROM sounds", f"SELECT * FROM {statistic} ORDER BY ALL"]
    answers = [soundtex.query(store, sql) for sql in questions]
    attributes = soundtex.open_store(store).attrs
    uninstall()

    for sql, answer in zip(questions, answers, strict=True):
        assert soundtex.query(store, sql).identical(answer)
    assert soundtex.info(store, check=True)["ok"] == 4
    soundtex.annotate(store, pd.DataFrame({"sound": ["dull.wav"], "note": ["x"]}))
    for name in ("model", "model_config", "model_record"):
        assert json.dumps(soundtex.open_store(store).attrs[name]) == json.dumps(attributes[name])
    for command in (
        ["synthesize", store, tmp_path / "out"],
        ["similar", store, library / "a/s0.wav"],
        ["analyze", library, store],
        ["variation", store],
    ):
        result = programs.run(*command)
        assert (result.exit_code, f"install {package}" in result.stderr) == (1, True), command


def test_a_broken_plugin_is_named_and_harms_nothing_else(uninstall):
    with pytest.raises(soundtex.SoundtexError, match="the package other cannot load its 'broken'"):
        soundtex.measure(texture(), rate=RATE, model={"classes": ["broken"]})
    with pytest.raises(ValueError, match="duration"):
        soundtex.measure(texture(), rate=RATE, model={"classes": ["clash"]})
    assert soundtex.measure(texture(), rate=RATE, model={"compression": 1}).attrs["model"]
    with pytest.warns(soundtex.SoundtexWarning, match="other cannot load"):
        assert list(soundtex.models())[-1] == "venelope"


def test_a_model_object_needs_no_package(library, tmp_path):
    store = soundtex.analyze(library, tmp_path / "s.zarr", model=Tilt())
    assert store.power.sum("half").values == pytest.approx(1)
    assert soundtex.similar(store, library / "b/s1.wav").sound[0] == "b/s1.wav"
    assert soundtex.measure(texture(), rate=RATE, model=preset("studio")).attrs["model"] == "studio"
    with pytest.raises(ValueError, match="does not synthesize"):
        soundtex.synthesize(store.isel(sound=0))
    code, _, error = programs.finish("synthesize", tmp_path / "s.zarr", tmp_path / "out")
    assert (code, "give its object as model=" in error) == (1, True)


def test_an_object_that_would_be_stored_as_another_model_is_refused():
    class Louder(type(preset("mcdermott2011"))):
        pass

    with pytest.raises(ValueError, match="a kind of its own"):
        soundtex.measure(texture(), rate=RATE, model=Louder(Settings()))
    with pytest.raises(ValueError, match="or a model object, and not int"):
        soundtex.measure(texture(), rate=RATE, model=3)
