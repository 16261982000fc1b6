from itertools import islice

import numpy as np
import pytest

from soundtex_core import presets
from soundtex_core.model import Verdict, imposed_statistics
from soundtex_core.signals.sound import Sound
from soundtex_core.synthesis.lbfgs import LbfgsHistory, descend
from soundtex_core.synthesis.synthesize import measure_fidelity, noise_source, synthesize
from tests.reference import textbook
from tests.sounds import texture

MODEL = presets.preset("mcdermott2011")
TARGET = textbook.measure(textbook.prepare(texture(5)))


def make(target=TARGET, samples=60_000, impose=None, seed=0, model=MODEL):
    imposed = imposed_statistics(model, impose)
    audio, _, _ = synthesize(model, target, samples, imposed, noise_source(seed, None))
    return audio[0], measure_fidelity(model, target, audio, imposed)


def by_textbook(audio, target=TARGET, convention="paper", **options):
    got = textbook.measure(textbook.prepare(audio), convention, loop=True)
    return textbook.snr(target, got, **options)


@pytest.fixture(scope="module")
def full():
    return make()


def test_every_statistic_reaches_30_db_and_is_reported_truly(full):
    audio, fidelity = full
    judged = by_textbook(audio)
    assert min(judged.values()) >= 30
    assert fidelity.converged
    assert all(abs(fidelity.snr[name] - db) < 1 for name, db in judged.items() if db < 35)


def test_the_end_runs_into_the_start():
    target = MODEL.measure(Sound.of(texture(top_hz=200)))  # so that a click would stand out
    audio, _ = make(target, 20_011, ["marginals"])
    assert len(audio) == 20_011
    assert abs(audio[0] - audio[-1]) <= np.abs(np.diff(audio)).max() < 0.2 * np.ptp(audio)


def test_what_is_not_imposed_is_not_matched():
    audio, fidelity = make(impose=["marginals"])
    judged = by_textbook(audio)
    assert min(judged[name] for name in ("subband_var", "env_mean", "env_var", "env_skew")) >= 30
    assert judged["env_corr"] < 10
    assert fidelity.converged


@pytest.fixture(scope="module")
def sparse():
    """The statistics of four bursts of noise, 80 dB above what lies between them."""
    on = np.repeat(np.isin(np.arange(24), [5, 9, 15, 18]), 4000)
    return MODEL.measure(Sound.of(np.random.default_rng(0).standard_normal(len(on)) * (on + 1e-4)))


@pytest.mark.parametrize(
    "impose", [["mod_c1"], ["marginals"], ["marginals", "env_corr"], ["env_mean", "mod_power"]]
)
def test_what_is_not_imposed_has_no_effect(sparse, impose):
    imposed = imposed_statistics(MODEL, impose)
    mixed = TARGET | {name: sparse[name] for name in imposed}

    def first_steps(target):
        objective = MODEL.objective(target, 20_000, imposed)
        return list(islice(descend(objective, objective.start(noise_source(0, None))), 12))

    assert np.array_equal(first_steps(sparse), first_steps(mixed))


def distant_correlation(statistics):
    return statistics["env_corr"][np.triu_indices(32, 8)].mean()


def slow_share(statistics):
    """Of the modulation power, under 4 Hz."""
    return statistics["mod_power"][:, :7].sum() / statistics["mod_power"].sum()


@pytest.mark.parametrize(
    "impose",
    [
        [],
        pytest.param(["env_corr"], marks=pytest.mark.slow),
        pytest.param(["mod_power"], marks=pytest.mark.slow),
    ],
)
def test_sparse_bursts_converge_and_gain_only_the_structure_that_is_imposed(sparse, impose):
    audio, fidelity = make(sparse, 40_000 + 20_000 * len(impose), ["marginals", *impose])
    got = textbook.measure(textbook.prepare(audio), loop=True)
    assert fidelity.converged
    assert min(distant_correlation(sparse), slow_share(sparse)) > 0.8
    least, most = (0.8, 1) if "env_corr" in impose else (-0.15, 0.15)
    assert least < distant_correlation(got) < most
    # Narrow filters ring, so silences this deep take some slow modulation. Noise has 0.15.
    least, most = (0.8, 1) if "mod_power" in impose else (0.15, 0.65)
    assert least < slow_share(got) < most


@pytest.mark.slow
def test_channels_that_fall_silent_at_different_times_converge():
    rng = np.random.default_rng(0)
    hz = np.fft.rfftfreq(96_000, 1 / 20_000)
    audio = 1e-4 * rng.standard_normal(96_000)
    for turn, low in enumerate([300, 900, 2000, 4500]):  # four bands take turns
        band = np.fft.irfft(np.fft.rfft(rng.standard_normal(96_000)) * (hz > low) * (hz < 2 * low))
        audio += band * np.repeat(np.arange(24) % 6 == turn, 4000)
    assert make(MODEL.measure(Sound.of(audio)), 60_000, ["marginals", "env_corr"])[1].converged


def test_filtered_noise_has_not_converged():
    noise, _ = make(impose=[])
    assert by_textbook(noise)["subband_var"] >= 30
    assert not measure_fidelity(
        MODEL, TARGET, noise[None], imposed_statistics(MODEL, None)
    ).converged


def test_seeds_give_uncorrelated_waveforms(full):
    assert abs(np.corrcoef(full[0], make(seed=1)[0])[0, 1]) < 0.1


def test_the_noise_depends_on_seed_and_id():
    draws = [
        noise_source(*key).random() for key in [(0, None), (0, ""), (0, "a"), (1, "a"), (0, "a")]
    ]
    assert len(set(draws)) == 4
    assert draws[2] == draws[4]


def test_quiet_channels_are_matched_too():
    audio = texture(4, top_hz=800) + 0.01 * texture(4, seed=1)
    target = MODEL.measure(Sound.of(audio))
    assert (target["subband_var"] < target["subband_var"].max() / 1000).sum() > 10
    judged = by_textbook(make(target)[0], target, strong_only=False)
    assert np.mean([min(db, 40) for name, db in judged.items() if name != "subband_var"]) >= 25


def test_empty_channels_stay_empty():
    target = MODEL.measure(Sound.of(texture(4, top_hz=3000)))
    audio, fidelity = make(target)
    power = MODEL.measure(Sound.of(audio), loop=True)["subband_var"]
    assert fidelity.converged
    assert power[-5:].max() < 1e-8 * power.max()


def test_a_recording_with_a_constant_offset_converges():
    target = MODEL.measure(Sound.of(texture(4) + 0.02))
    assert min(by_textbook(make(target)[0], target).values()) >= 28


def test_bursts_in_digital_silence_converge():
    audio = texture(3) * np.repeat([0, 0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0], 5_000)
    assert make(MODEL.measure(Sound.of(audio)))[1].converged


def test_threads_do_not_change_the_samples(monkeypatch):
    monkeypatch.setattr("soundtex_core.auditory.synthesis.objective.THREADED_SAMPLES", 0)
    imposed = imposed_statistics(MODEL, ["env_var", "mod_c2"])
    one, three = (
        synthesize(MODEL, TARGET, 20_000, imposed, noise_source(0, None), threads=n)[0]
        for n in (1, 3)
    )
    assert np.array_equal(one, three)


def test_the_toolbox_aims_a_nearly_constant_envelope_at_the_shape_of_noise():
    toolbox = presets.preset("toolbox")
    measured = toolbox.measure(Sound.of(texture(4) + 3 * np.sin(np.arange(80_000) * np.pi / 10)))
    aimed, tonal = toolbox.synthesis_target(measured), measured["env_var"] < 0.02
    assert tonal.sum() == 2
    assert aimed["env_kurt"][tonal] == pytest.approx(3, abs=0.5)
    assert np.array_equal(aimed["mod_power"][~tonal], measured["mod_power"][~tonal])


def test_the_toolbox_convention_converges():
    target = textbook.measure(textbook.prepare(texture(5)), "toolbox")
    audio, _ = make(target, model=presets.preset("toolbox"))
    assert min(by_textbook(audio, target, "toolbox").values()) >= 30


def test_progress_rises_to_the_end_and_the_result_says_why_it_stopped():
    fractions, imposed = [], imposed_statistics(MODEL, ["marginals"])
    result = synthesize(
        MODEL, TARGET, 20_000, imposed, noise_source(0, None), progress=fractions.append
    )
    assert result.stop_reason == "matched"
    assert len(fractions) == result.iterations
    assert fractions == sorted(fractions)
    assert 0 < fractions[0] < 0.5 < fractions[-1] <= 1


def test_a_target_of_all_zeros_has_no_snr_and_does_not_count():
    target = TARGET | {"mod_c2": 0 * TARGET["mod_c2"]}
    _, fidelity = make(target, 20_000, ["marginals", "mod_c2"])
    assert np.isnan(fidelity.snr["mod_c2"])
    assert fidelity.converged


class Bowl:
    """A quadratic whose curvatures span six decades."""

    max_iterations = 30
    curvature = np.geomspace(1, 1e6, 200, dtype=np.float32)

    def __init__(self, preconditioned):
        self.guess = (self.curvature * np.linspace(1, 3, 200, dtype=np.float32)) ** -preconditioned

    def evaluate(self, x):
        return float(self.curvature @ x**2 / 2), self.curvature * x

    def precondition(self, vector):
        return vector * self.guess

    def review(self, iteration, stalled):
        return Verdict.DONE if stalled else Verdict.CONTINUE


def test_the_optimiser_uses_its_preconditioner():
    *_, helped = descend(Bowl(1), np.ones(200, np.float32))
    *_, plain = descend(Bowl(0), np.ones(200, np.float32))
    assert np.abs(helped).max() < 1e-4
    assert np.abs(plain).max() > 0.1


def test_the_direction_is_that_of_bfgs_on_the_last_steps():
    rng, bowl = np.random.default_rng(0), Bowl(0.5)
    history = LbfgsHistory(bowl, np.ones(200, np.float32))
    steps = rng.standard_normal((18, 200), np.float32) / bowl.curvature**0.5
    for step in steps:
        history.update(step, step * bowl.curvature)
    state = history.state()
    assert np.array_equal(state["pairs"][:, 0], steps[-len(state["pairs"]) :])
    inverse = np.diag(bowl.guess * state["scale"])
    for step, change in state["pairs"].astype(float):  # Nocedal & Wright (2006), equation 6.17
        turn = np.eye(200) - np.outer(step, change) / (step @ change)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
    gradient = rng.standard_normal(200, np.float32)
    direction = history.direction(gradient)
    assert np.abs(direction + inverse @ gradient).max() < 1e-4 * np.abs(direction).max()
    assert np.array_equal(LbfgsHistory(bowl, gradient, state).direction(gradient), direction)


def test_a_target_that_no_sound_has_stops_on_a_plateau():
    target = TARGET | {"mod_power": 3 * TARGET["mod_power"]}  # shares of the variance, adding to 3
    imposed = imposed_statistics(MODEL, ["mod_power"])
    result = synthesize(MODEL, target, 20_000, imposed, noise_source(0, None))
    assert result.stop_reason == "plateau"
    assert result.iterations < 120
