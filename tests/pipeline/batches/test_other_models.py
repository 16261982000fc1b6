"""A model unlike the auditory one in every declared respect goes through the pipeline unchanged."""

from dataclasses import dataclass

import numpy as np
import pytest
import soundfile

import soundtex
from soundtex_core import presets
from soundtex_core.model import Dimension, Statistic, StatisticsModel, Verdict

SIDE = Dimension("side", ("left", "right"), "Audio channel")


@dataclass(frozen=True)
class Balance(StatisticsModel):
    """Knows a stereo sound by each side's share of the power."""

    synthesis_cost = 0.01
    longest_seconds = 10
    rate = 8_000
    audio_channels = 2
    statistics = (Statistic("share", "Share of the power", (SIDE,), "balance", np.ones(2, bool)),)

    def configuration(self):
        return {"kind": "balance"}

    def measure(self, sound, *, loop=False):
        power = sum((block.astype(float) ** 2).sum(1) for block in sound.blocks())
        return {"share": np.broadcast_to(power / power.mean() / 2, 2)}

    def describe(self, sounds):
        return {"leaning": sounds["share"] @ [-1, 1]}

    def objective(self, target, samples, impose, spread):
        return Balancing(target["share"].astype(np.float32), samples)


class Balancing:
    max_iterations = 20
    stop_reason = "limit"

    def __init__(self, share, samples):
        self.share, self.samples = share, samples

    def fraction_done(self, iterations):
        return iterations / self.max_iterations

    def start(self, rng):
        return rng.standard_normal(2 * self.samples, np.float32)

    def evaluate(self, variables):
        sides = self.waveform(variables)
        error = (sides**2).mean(1) - self.share
        return float(error @ error), (4 * error[:, None] * sides / self.samples).ravel()

    def precondition(self, vector):
        return vector

    def review(self, iteration, stalled):
        return Verdict.DONE if stalled else Verdict.CONTINUE

    def waveform(self, variables):
        return variables.reshape(2, -1)


@pytest.fixture
def stereo(tmp_path, monkeypatch):
    monkeypatch.setitem(presets.KINDS, "balance", lambda fields: Balance(**fields))
    monkeypatch.setitem(presets.PRESETS, "small", presets.Preset("", Balance().configuration()))
    (tmp_path / "stereo").mkdir()
    noise = np.random.default_rng(0).standard_normal((60_000, 1))
    soundfile.write(tmp_path / "stereo" / "x.wav", noise * [0.1, 0.05], 20_000)
    return tmp_path / "stereo"


def assert_is_a_stereo_synthesis(path):
    audio, rate = soundfile.read(path)
    assert (audio.shape, rate) == ((40_000, 2), 8_000)
    assert audio[:, 0].std() / audio[:, 1].std() == pytest.approx(2, rel=0.01)


def test_it_is_stored_and_synthesized_by_its_declaration(stereo, tmp_path):
    store = soundtex.analyze(stereo, tmp_path / "s.zarr", model="small")
    assert store.share.sel(sound="x.wav", side="left") == pytest.approx(0.8, abs=1e-3)
    assert soundtex.info(tmp_path / "s.zarr")["statistics"] == {"share": {"side": 2}}
    table = soundtex.synthesize_batch(store, tmp_path / "out")
    assert table.snr_share[0] > 30
    assert_is_a_stereo_synthesis(tmp_path / "out" / table.path[0])


def test_the_corpus_analyses_read_its_declaration(stereo, tmp_path):
    noise = np.random.default_rng(1).standard_normal((60_000, 1))
    soundfile.write(stereo / "y.wav", noise * [0.1, 0.1], 20_000)
    store = soundtex.analyze(stereo, tmp_path / "s.zarr", model="small")
    distances = soundtex.noise_distance(store)
    assert list(distances) == ["balance", "overall"]
    assert distances.balance.values == pytest.approx([0.3 * 2**0.5, 0], abs=0.03)
    assert soundtex.pca(store).explained_variance_ratio.values == pytest.approx([1])
    assert soundtex.query(store, "SELECT sound FROM sounds WHERE leaning < -0.5").sound == "x.wav"
    assert soundtex.report(store, tmp_path / "report").exists()
    with pytest.raises(soundtex.SoundtexError, match="frequency channels"):
        soundtex.duplicates(store)
