"""The steps with momentum, and the penalty on a whitened waveform's amplitudes."""

from itertools import islice

import numpy as np
import pytest

from soundtex_core import presets
from soundtex_core.convolutional.amplitudes import Amplitudes
from soundtex_core.measures import impacts
from soundtex_core.synthesis.lbfgs import LbfgsHistory, descend
from tests.slopes import slope

RATE = 8000
SMALL = {"sample_rate": RATE, "windows": (64,), "filters": 8, "iterations": 50}
FOUR = {"shapes": ((9, 2), (5, 3), (3, 3), (5, 5))}


def clicks(samples):
    rng = np.random.default_rng(0)
    sound = rng.standard_normal(samples)
    sound[300::1100] += 60
    return (sound / sound.std()).astype(np.float32)


def posed(preset, samples=2000, **fields):
    model = presets.from_configuration(presets.preset(preset).configuration() | SMALL | fields)
    names = frozenset(statistic.name for statistic in model.statistics)
    objective = model.objective({"recording": clicks(samples * 3 // 2)}, samples, names)
    return objective, objective.start(np.random.default_rng(1))


def test_momentum_goes_further_than_lbfgs_with_as_many_gradients(monkeypatch):
    objective, start = posed("caracalla-ri", **FOUR, iterations=200)
    of_maps, networks = objective.loss.of_maps, []

    def counted(maps, only=None):
        networks.append(4 if only is None else 1)
        return of_maps(maps, only)

    monkeypatch.setattr(objective.loss, "of_maps", counted)
    *_, last = descend(objective, start)
    whole_gradients = sum(networks) // 4
    assert whole_gradients < 200 / 2
    objective.warm_up = None
    *_, plain = islice(descend(objective, start), whole_gradients)
    assert objective.evaluate(last)[0] < objective.evaluate(plain)[0]


@pytest.mark.parametrize(
    ("preset", "fields"), [("caracalla-ri", FOUR), ("caracalla-ri-fast", {"shapes": ((9, 1),)})]
)
def test_a_descent_resumes_to_the_same_samples_from_each_stage(preset, fields):
    objective, start = posed(preset, **fields)
    history, saved = LbfgsHistory(objective, start), {}
    for done, last in enumerate(descend(objective, start, 0, history), 1):
        saved[done] = last, history.state()
    for done in (20, 46, 48):
        objective, (variables, state) = posed(preset, **fields)[0], saved[done]
        *_, resumed = descend(objective, variables, done, LbfgsHistory(objective, variables, state))
        np.testing.assert_array_equal(resumed, last)


def test_a_given_start_and_a_checkpoint_with_no_velocity_go_on_by_lbfgs():
    objective, start = posed("caracalla-ri", **FOUR)
    resumed = next(descend(objective, start, 5))
    objective.start_from(start[None], np.random.default_rng(0))
    np.testing.assert_array_equal(next(descend(objective, start)), resumed)


@pytest.mark.parametrize("samples", [2000, 2001])
def test_the_gradient_of_the_penalty(samples):
    penalty = Amplitudes(clicks(3000), samples, np.linspace(1, 2, 33), RATE)
    loop, direction = np.random.default_rng(1).standard_normal((2, samples))
    expected = slope(lambda x: penalty(x)[0], loop, direction, 1e-7)
    assert penalty(loop)[1] @ direction == pytest.approx(expected, 1e-3)


def test_the_penalty_is_small_for_the_original_at_any_length_and_large_for_noise():
    original = clicks(2200)
    penalty = Amplitudes(original, 4400, np.ones(33), RATE)
    assert penalty(np.tile(original, 2))[0] < 0.01
    assert penalty(np.random.default_rng(1).standard_normal(4400))[0] > 0.3


def test_a_whitened_network_keeps_clicks_that_saturate_its_tanh():
    objective, start = posed(
        "caracalla-ri-fast", 4000, shapes=((17, 1),), filters=16, iterations=100
    )
    *_, last = descend(objective, start)
    assert impacts(clicks(6000), start, RATE) < -15
    assert abs(impacts(clicks(6000), last, RATE)) < 4  # the network alone leaves it under -9 dB
