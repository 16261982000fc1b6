"""The background alone, the density of events, rationed repeats, joins and the floor."""

import numpy as np
import pytest
from scipy import signal

from soundtex_core import presets
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.synthesis import join
from soundtex_core.errors import SoundtexError
from soundtex_core.granular import correction, supply
from soundtex_core.granular.background import background_of
from soundtex_core.granular.collage import Collage
from soundtex_core.granular.controls import Curve
from soundtex_core.granular.events import separate
from soundtex_core.granular.grains import Grains
from soundtex_core.granular.lulls import without_fades
from soundtex_core.granular.model import looped_collage
from soundtex_core.granular.order import Order
from soundtex_core.granular.splicing import spliced
from soundtex_core.granular.textures import Texture
from soundtex_core.model import imposed_statistics
from soundtex_core.signals.sound import Sound
from soundtex_core.synthesis.synthesize import synthesize
from tests.sounds import add_drops, add_words, count_drops, room_tone, texture

RATE = 20_000
TIME = np.arange(8 * RATE) / RATE
ROOM = room_tone(8)


def db(ratio):
    return 20 * np.log10(ratio)


def loudest(audio, samples=RATE // 10):
    return audio[..., : audio.shape[-1] // samples * samples].reshape(-1, samples).std(1).max()


def scattered(audio, density, seconds=8):
    curve = Curve(np.atleast_1d(density).tolist(), seconds * RATE, geometric=True)
    source = Texture(audio[None].astype("f4"), RATE, curve).source(np.random.default_rng(0))
    return np.hstack([source.take(RATE) for _ in range(seconds)])[0]


def test_words_for_half_of_the_time_are_left_out():
    found = background_of(add_words(ROOM)[None], RATE)
    assert 2.5 < found.shape[1] / RATE < 4.2
    assert db(loudest(found) / loudest(ROOM)) < 1


def test_a_faint_whistle_is_found_in_its_own_band():
    whistle = 0.7 * ROOM.std() * np.sin(2 * np.pi * 6000 * TIME) * (np.abs(TIME - 3) < 0.5)
    found = background_of((ROOM + whistle)[None], RATE)
    assert 6.5 < found.shape[1] / RATE < 7


def test_knocks_go_and_drops_stay():
    rain = add_drops(ROOM, 4, height=8)
    knock = np.sin(2 * np.pi * 300 * TIME) * np.exp(-(TIME % 2.7) / 0.01) * (TIME > 1)
    found = background_of((rain + 40 * ROOM.std() * knock)[None], RATE)[0]
    assert np.abs(found).max() <= np.abs(rain).max() * 1.01
    assert len(found) > 7 * RATE


def test_loud_drops_stay_if_they_never_stop():
    assert background_of(add_drops(ROOM, 6, height=40)[None], RATE).shape[1] == len(ROOM)


def test_slow_swells_are_background_but_one_loud_passage_is_not():
    waves = ROOM * 10 ** (8 * np.sin(2 * np.pi * TIME / 2.6) / 20)
    assert background_of(waves[None], RATE).shape[1] > 7.9 * RATE
    passing = ROOM * np.where(np.abs(TIME - 4) < 1.5, 6, 1)
    assert db(loudest(background_of(passing[None], RATE)) / loudest(ROOM)) < 1


@pytest.mark.parametrize("audio", [add_words(0 * ROOM, 0.1), (ROOM * (TIME < 0.1))[: 2 * RATE]])
def test_a_recording_with_no_background_is_refused(audio):
    with pytest.raises(SoundtexError, match="too little steady background"):
        background_of(audio[None], RATE)


def test_fades_are_cut_off_and_padding_is_not():
    fades = np.minimum(np.minimum(TIME, TIME[::-1]) / 0.3, 1)
    assert without_fades((ROOM * fades)[None], RATE).shape[1] / RATE == pytest.approx(7.6, abs=0.11)
    for audio in ROOM, ROOM * (TIME < 6):
        assert without_fades(audio[None], RATE).shape[1] == len(ROOM)


def test_a_hum_does_not_waver_where_stretches_are_spliced():
    hum = np.sin(2 * np.pi * 100 * TIME)[None]
    joined = spliced(
        [hum[:, :9000], hum[:, 20_100:30_000], hum[:, :50], hum[:, 40_037:49_000]], RATE
    )
    levels = joined[0, : joined.shape[1] // 200 * 200].reshape(-1, 200).std(1)
    assert np.abs(db(levels / hum.std())).max() < 0.2


@pytest.mark.parametrize("density", [0.25, 4])
def test_density_multiplies_the_drops_and_leaves_the_background(density):
    new = scattered(add_drops(ROOM, 3), density, 16)
    assert count_drops(new, ROOM) == pytest.approx(density * 3 * 16, rel=0.2)
    levels = [np.median(audio.reshape(-1, 100).std(1)) for audio in (new, ROOM)]
    assert abs(db(levels[0] / levels[1])) < 1
    assert np.abs(new).max() > 0.7 * np.abs(add_drops(ROOM, 3)).max()


def test_density_can_rise_over_the_length():
    first, *_, last = (
        count_drops(part, ROOM) for part in np.split(scattered(add_drops(ROOM, 3), (0.5, 4), 16), 4)
    )
    assert (first < 12, last > 30) == (True, True)


def test_the_bed_has_no_drop_and_no_hole_and_keeps_its_stereo_image():
    left, right = add_drops(ROOM, 3), 0.5 * ROOM
    bed, events = separate(np.array([left, right], "f4"), RATE, 2)
    assert (len(events.sounds), events.wash.any(), count_drops(bed[0], ROOM)) == (24, False, 0)
    assert np.abs(db(bed.std(1) / [ROOM.std(), right.std()])).max() < 0.2
    assert np.std(bed[1] - 0.5 * bed[0]) < 0.25 * right.std()


def test_heavy_rain_thins_into_drops_over_a_quieter_wash():
    rng = np.random.default_rng(0)
    impulses = rng.lognormal(0, 1, 4 * RATE) * (rng.random(4 * RATE) < 1500 / RATE)
    rain = 1e-3 * signal.fftconvolve(impulses, rng.standard_normal(40))[: 4 * RATE]
    rain -= rain.mean()
    light, heavy = scattered(rain, 0.25), scattered(rain, 4)
    assert db(heavy.std() / light.std()) == pytest.approx(12, abs=1.5)
    light_spread, heavy_spread = (db(x.reshape(-1, 200).std(1)).std() for x in (light, heavy))
    assert light_spread > 1.3 * heavy_spread


def test_a_curve_goes_through_its_values_and_back():
    assert Curve((1, 4), 100, geometric=True).at(np.array([0, 50, 100, 900])) == pytest.approx(
        [1, 2, 4, 4]
    )
    there_and_back = Curve((0, 1, 0.5), 100, and_back=True).at(np.arange(0, 101, 25))
    assert there_and_back == pytest.approx([0, 1, 0.5, 1, 0])


def test_a_drop_that_stands_out_comes_no_more_often_than_it_did():
    grains = Grains.of(add_drops(ROOM[: 4 * RATE], 0.25)[None], RATE)
    collage = Collage(grains, np.random.default_rng(0))
    assert 2 <= count_drops(np.hstack([collage.take(RATE) for _ in range(12)])[0], ROOM) <= 3


def test_a_long_recording_is_drawn_from_by_parts_and_used_whole(monkeypatch):
    monkeypatch.setattr(supply, "MAX_GRAINS", 50)
    monkeypatch.setattr(supply, "POOL_GRAINS", 40)
    monkeypatch.setattr(supply, "RUN_GRAINS", 4)
    grains = Grains.of(ROOM[None], RATE)
    order = Order(grains, np.random.default_rng(0))
    uses = np.bincount(np.concatenate([order.draw(200) for _ in range(16)]), minlength=len(grains))
    assert (np.mean(uses > 0) > 0.95, uses.max() <= 4) == (True, True)


def step_at_the_join_db(loop, samples=RATE // 4):
    return abs(db(loop[:samples].std() / loop[-samples:].std()))


def test_a_collage_of_a_rising_sound_comes_back_to_its_first_level():
    grains = Grains.of((ROOM * np.geomspace(0.5, 2, len(ROOM)))[None], RATE)
    for seed in range(3):
        loop = looped_collage(grains, 5 * RATE, np.random.default_rng(seed))[0]
        assert step_at_the_join_db(loop) < 2


def test_the_cost_of_a_step_at_the_join_has_the_right_gradient_and_spares_other_steps():
    rng = np.random.default_rng(0)
    ramp = np.linspace(1, 2, 800) + 0.05 * rng.standard_normal((8, 800))
    (cost, gradient), step = join.step_cost(ramp), 1e-5 * rng.standard_normal(ramp.shape)
    slope = (join.step_cost(ramp + step)[0] - join.step_cost(ramp - step)[0]) / 2
    assert (cost > 0.1, slope) == (True, pytest.approx(np.vdot(gradient, step), rel=1e-3))
    assert join.step_cost(np.roll(ramp, 400, 1))[0] < cost / 20


@pytest.mark.slow
@pytest.mark.parametrize("name", ["studio", "natural"])
def test_a_loop_of_a_rising_sound_does_not_drop_at_its_join(name):
    fields = presets.preset(name).configuration() | {"sample_rate": RATE, "cochlear_filters": 30}
    model = presets.from_configuration(fields)
    rising = ROOM[: 6 * RATE] * np.geomspace(0.5, 2, 6 * RATE)
    target = model.synthesis_target(model.measure(Sound.of(rising)))
    everything, rng = imposed_statistics(model, None), np.random.default_rng(0)
    assert step_at_the_join_db(synthesize(model, target, 4 * RATE, everything, rng).audio[0]) < 3.5


def test_a_windows_gains_have_the_right_gradient_and_leave_the_background():
    settings, rng = Settings(), np.random.default_rng(0)
    window = add_words(ROOM)[None, : 3 * RATE].astype("f4")
    objective = correction.CollageObjective(
        settings,
        correction.target_of(settings, texture(2)[None]),
        3 * RATE,
        imposed_statistics(presets.preset("mcdermott2011"), None),
        map,
        make_collage=lambda rng: window,
        iterations=1,
        free=slice(0, 3 * RATE),
    )
    variables = objective.start(rng) - np.float32(0.03)
    gradient = objective.evaluate(variables)[1]
    step = gradient * np.float32(0.002 * np.linalg.norm(variables) / np.linalg.norm(gradient))
    slope = (objective.evaluate(variables + step)[0] - objective.evaluate(variables - step)[0]) / 2
    assert slope == pytest.approx(gradient @ step, rel=0.05)

    lowest = np.where(np.arange(len(variables)) < len(variables) // 2, -9, variables).astype("f4")
    changed = window + objective.change(lowest, window, RATE)
    pause = slice(RATE // 2, 9 * RATE // 10)
    assert abs(db(changed[0, pause].std() / window[0, pause].std())) < 0.5
