"""The collage of grains, and the preset `natural`."""

import numpy as np
import pytest
from scipy import signal

from soundtex_core import measures, presets
from soundtex_core.errors import SoundtexError
from soundtex_core.granular.collage import Collage
from soundtex_core.granular.grains import Grains
from soundtex_core.granular.lulls import final_lull
from soundtex_core.granular.model import looped_collage
from soundtex_core.granular.order import Order
from soundtex_core.model import imposed_statistics
from soundtex_core.signals.sound import Sound
from soundtex_core.synthesis.synthesize import measure_fidelity, synthesize
from tests.sounds import bursts, texture

RATE = 20_000
TIME = np.arange(4 * RATE) / RATE
NOISE = np.random.default_rng(0).standard_normal(len(TIME))
HIT_SECONDS = 0.31, 0.93, 1.2, 2.04, 2.71, 3.4
HITS = NOISE * (0.003 + sum((t < TIME) * np.exp(-np.abs(TIME - t) / 0.02) for t in HIT_SECONDS))
# The preset at a rate that costs less, where the rate does not matter.
QUICK = presets.from_configuration(
    presets.preset("natural").configuration() | {"sample_rate": RATE, "cochlear_filters": 30}
)


def collage_of(audio, seconds=4, seed=0):
    grains = Grains.of(audio[None], RATE)
    return Collage(grains, np.random.default_rng(seed)).take(seconds * RATE)[0]


def made(model, audio, seconds=2, seed=0):
    target, everything = model.measure(Sound.of(audio)), imposed_statistics(model, None)
    samples, noise = round(seconds * model.rate), np.random.default_rng(seed)
    new = synthesize(model, target, samples, everything, noise).audio
    return new, measure_fidelity(model, target, new, everything)


def test_cuts_fall_just_before_the_onsets_and_noise_has_few():
    grains = Grains.of(HITS[None], RATE)
    onsets = grains.cuts[grains.at_onset] * grains.hop / RATE
    early = np.array(HIT_SECONDS)[:, None] - onsets
    assert ((early >= 0) & (early <= 0.015)).any(1).all()
    assert Grains.of(NOISE[None], RATE).at_onset.sum() <= 3


def test_a_long_order_uses_every_grain_about_equally():
    grains = Grains.of(texture(4)[None], RATE)
    order = Order(grains, np.random.default_rng(0))
    uses = np.bincount(np.concatenate([order.draw(len(grains.levels)) for _ in range(10)]))
    assert (len(uses), uses.min() >= 8, uses.max() <= 12) == (len(grains), True, True)


@pytest.mark.parametrize("seconds", [1, 4])
def test_a_sound_padded_with_silence_keeps_coming_back(seconds):
    padded = np.where(seconds / 2 > TIME, NOISE, 0)[: seconds * RATE]
    heard = collage_of(padded, 10 * seconds).reshape(-1, RATE // 100).std(1) > 0.5
    assert heard[:40].any()
    assert heard.mean() == pytest.approx(0.5, abs=0.1)
    assert np.diff(np.flatnonzero(heard), prepend=0, append=len(heard)).max() / 100 < 1.5 * seconds


def test_a_final_lull_counts_only_if_it_is_unusually_long():
    def seconds(audio):
        grains = Grains.of(audio[None], RATE)
        return final_lull(grains.levels) * grains.hop / RATE

    assert seconds(NOISE * (TIME < 3)) == pytest.approx(1, abs=0.02)
    assert not seconds(NOISE * (TIME < 3.9))
    assert not seconds(NOISE * (TIME % 1 < 0.1))  # a slow beat, which ends with a whole rest


def test_a_collage_of_noise_is_new_noise_at_the_same_level():
    new = collage_of(NOISE)
    assert measures.copy(NOISE, new, RATE) < 0.15
    assert np.abs(20 * np.log10(new.reshape(-1, 1000).std(1))).max() < 1.5


def test_a_collage_keeps_impacts_sharp():
    assert abs(measures.impacts(HITS, collage_of(HITS), RATE)) < 1


def test_a_collage_keeps_the_beat():
    beat = bursts(4) + 1e-3 * NOISE
    assert measures.rhythm(beat, collage_of(beat, 8)) > 0.8


def test_a_tone_goes_through_the_joins_and_round_the_loop_without_a_waver():
    grains = Grains.of((np.sin(2 * np.pi * 437 * TIME) + 0.03 * NOISE)[None], RATE)
    loop = looped_collage(grains, 50_023, np.random.default_rng(0))[0]
    tone = signal.hilbert(loop)
    level = np.abs(np.convolve(np.abs(np.tile(tone, 2)), np.full(100, 0.01), "valid"))
    assert (len(loop), level.min() > 0.85, level.max() < 1.15) == (50_023, True, True)


def test_a_collage_adds_nothing_to_an_empty_band():
    band = signal.sosfiltfilt(signal.butter(8, (500, 2000), "band", fs=RATE, output="sos"), HITS)
    hz, power = signal.welch(collage_of(band), RATE, "blackmanharris", 2048, detrend=False)
    assert power[(hz < 100) | (hz > 5000)].max() < 1e-5 * power.max()


def test_the_gradient_matches_central_differences():
    target, rng = QUICK.measure(Sound.of(texture(1.5))), np.random.default_rng(0)
    objective = QUICK.objective(target, RATE, imposed_statistics(QUICK, None))
    start = objective.start(rng)
    gradient = objective.evaluate(start)[1]
    step = gradient * np.float32(0.0005 * np.linalg.norm(start) / np.linalg.norm(gradient))
    slope = (objective.evaluate(start + step)[0] - objective.evaluate(start - step)[0]) / 2
    assert slope == pytest.approx(gradient @ step, rel=0.05)


def test_natural_has_the_statistics_and_is_no_copy():
    original = texture(3)
    new, fidelity = made(QUICK, original, 3)
    assert fidelity.converged
    assert measures.copy(original, new[0], RATE) < 0.3
    assert abs(measures.impacts(original, new[0], RATE)) < 2


@pytest.mark.slow
def test_natural_keeps_the_sides_and_leaves_empty_bands_empty():
    left, right = (texture(2, 48_000, seed, top_hz=8000) for seed in (0, 1))
    new, fidelity = made(presets.preset("natural"), np.array([left, 0.3 * right]))
    hz, power = signal.welch(new, 48_000, nperseg=2048)
    assert fidelity.converged
    assert new[1].std() / new[0].std() == pytest.approx(0.3, rel=0.1)
    assert power[:, hz > 10_000].max() < 1e-6 * power.max()


def test_the_gaps_between_bursts_stay_30_db_down():
    new, _ = made(QUICK, bursts(3), 3)
    assert np.mean(new[0].reshape(-1, 100).std(1) < 0.04) > 0.25  # of 0.375, less the edges


def test_a_short_collage_of_one_event_in_silence_holds_the_event():
    grains = Grains.of((HITS * (np.abs(TIME - 2.1) < 0.1))[None], RATE)
    for seed in range(3):
        assert looped_collage(grains, RATE // 2, np.random.default_rng(seed)).std() > 0.01


def test_too_short_a_recording_is_refused():
    with pytest.raises(SoundtexError, match=r"too little to learn from: 0\.50 s"):
        QUICK.measure(Sound.of(texture(0.5)))
