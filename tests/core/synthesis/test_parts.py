"""The loss, the schedule and the targets, each alone."""

import numpy as np
import pytest
from scipy import fft

from soundtex_core import presets
from soundtex_core.auditory import masks
from soundtex_core.auditory.cochlea import MEASURING, cochlea_for
from soundtex_core.auditory.cochlear_banks import centres_hz
from soundtex_core.auditory.modulation import modulation_banks
from soundtex_core.auditory.synthesis import early_event
from soundtex_core.auditory.synthesis.ceiling import loop_ceiling_db
from soundtex_core.auditory.synthesis.loss import Loss
from soundtex_core.auditory.synthesis.schedule import OVERTIME, Schedule, Stage
from soundtex_core.model import Verdict
from soundtex_core.signals.sound import Sound
from tests.reference import textbook
from tests.sounds import texture

MODEL, STUDIO = presets.preset("mcdermott2011"), presets.preset("studio")


def test_the_loss_knows_the_textbooks_snr_and_moves_weight_to_the_worst():
    target, other = (MODEL.measure(Sound.of(texture(1, seed=seed))) for seed in (0, 1))
    got = {name: value + 0.001 * (other[name] - value) for name, value in target.items()}
    got["mod_c2"] = other["mod_c2"]
    loss = Loss(MODEL.settings, list(MODEL.statistics), target)
    assert loss.snr(got) == pytest.approx(textbook.snr(target, got), abs=0.01)
    value, weights = loss(got)[0], loss.weights()
    loss.emphasise_worst(got, loss.snr(got))
    grown = [name for name, new in loss.weights().items() if new.sum() > 1.01 * weights[name].sum()]
    assert grown == ["mod_c2"]
    assert loss(got)[0] == pytest.approx(value)


class GivenSnr:
    """A loss whose statistics are their own SNRs."""

    def snr(self, got):
        return got

    def emphasise_worst(self, got, snr, most):
        pass


@pytest.mark.parametrize(
    ("seconds", "worst_db", "reason", "iterations"),
    [
        (5, lambda i: i, "matched", 30),
        (5, lambda i: min(i, 15), "plateau", 35 + 10),  # and half its patience in the last stage
        (1, lambda i: min(i, 24), "plateau", 30 + 3),  # short, and fair, so it is hurried
        (1, lambda i: min(i, 15), "plateau", 35 + 21),  # short, and poor: all its patience, twice
        (5, lambda i: 29 + i / 85, "matched", 85),  # slow, but nearly there
        (5, lambda i: i / 10, "limit", 100),
    ],
)
def test_the_schedule_stops_when_matched_or_stuck(seconds, worst_db, reason, iterations):
    schedule = Schedule(GivenSnr(), seconds, (Stage(MEASURING, 25, 80), Stage(MEASURING, 30, 100)))
    verdicts = (schedule.review({"a": worst_db(i), "b": 40}, i, False) for i in range(100))
    stopped = next((i for i, verdict in enumerate(verdicts) if verdict is Verdict.DONE), 100)
    assert (schedule.stop_reason, stopped) == (reason, iterations)


@pytest.mark.parametrize(
    ("seconds", "mean_db", "reason", "iterations"),
    [
        (5, lambda i: 18 + i / 81, "limit", 284 + 20),  # out of doubt at 21.5 dB; then a last stage
        (5, lambda i: 18 + i / 250, "limit", 100 + OVERTIME),
        (5, lambda i: 18, "plateau", 20 + 10),
        (5, lambda i: 10 + i / 250, "plateau", 20 + 10),  # as slow, but too far to be worth it
        (1, lambda i: 18 + i / 250, "plateau", 20 + 21),
    ],
)
def test_a_synthesis_on_the_border_of_converging_gets_overtime(
    seconds, mean_db, reason, iterations
):
    schedule = Schedule(GivenSnr(), seconds, (Stage(MEASURING, 25, 80), Stage(MEASURING, 30, 100)))
    stopped = next(
        i for i in range(1000) if schedule.review({"a": mean_db(i)}, i, False) is Verdict.DONE
    )
    assert (schedule.stop_reason, stopped) == (reason, iterations)


@pytest.mark.parametrize(("pace", "reason"), [(0.015, "plateau"), (0.04, "matched")])
def test_a_fair_synthesis_stops_if_its_pace_would_never_take_it_to_the_goal(pace, reason):
    schedule = Schedule(GivenSnr(), 5, (Stage(MEASURING, 30, 400),))
    verdicts = (schedule.review({"a": 25 + pace * i}, i, False) for i in range(400))
    assert Verdict.DONE in verdicts
    assert schedule.stop_reason == reason


def test_the_schedule_does_not_wait_for_what_no_loop_can_have():
    schedule = Schedule(GivenSnr(), 5, (Stage(MEASURING, 30, 400),), lambda: 20.0)
    verdicts = (schedule.review({"mod_power": 19.5, "b": i}, i, False) for i in range(400))
    assert next(i for i, verdict in enumerate(verdicts) if verdict is Verdict.DONE) == 30
    assert schedule.stop_reason == "plateau"


def test_the_ceiling_is_high_for_a_loops_statistics_and_holds_for_a_recordings():
    swelling = texture(3) * np.geomspace(0.01, 1, 60_000)
    of_loop, of_recording = (MODEL.measure(Sound.of(swelling), loop=loop) for loop in (True, False))
    assert loop_ceiling_db(MODEL.settings, of_loop, 60_000) > 60
    ceiling = loop_ceiling_db(MODEL.settings, of_recording, 60_000)
    assert textbook.snr(of_recording, of_loop)["mod_power"] < ceiling < 30


@pytest.mark.parametrize(("event", "start"), [(0.3, 0.3), (2.5, 0.5), (1.5, None)])
def test_a_start_with_ends_swells_as_near_an_end_as_the_recordings_event(event, start):
    swell = np.exp(-0.5 * ((np.arange(60_000) / 20_000 - event) / 0.04) ** 2)
    noise = np.random.default_rng(0).standard_normal(60_000)
    target = MODEL.measure(Sound.of(noise * (swell + 1e-4)))
    banks = modulation_banks(MODEL.settings, 60_000, np.float32)
    envelope = early_event.log_envelope(MODEL.settings, banks, target, target)
    assert (envelope.argmax() / 400 if envelope.any() else None) == pytest.approx(start, abs=0.12)


def test_progress_goes_on_rising_through_overtime():
    schedule, fractions = Schedule(GivenSnr(), 5, (Stage(MEASURING, 30, 100),)), []
    for i in range(100 + OVERTIME + 1):
        schedule.review({"a": 18 + i / 250}, i, False)
        fractions.append(schedule.fraction_done(i))
    assert (np.diff(fractions) > 0).all()
    assert fractions[-1] == 1


def test_a_cochlea_that_skips_the_empty_top_gives_the_same_envelopes():
    spectra = fft.rfft(texture(1)[None].astype(np.float32), norm="forward")
    spectra[:, 3000:] = 0
    whole, skipping = (
        cochlea_for(MODEL.settings, 20_000, MEASURING, top).forward(spectra) for top in (None, 3000)
    )
    assert skipping.power == pytest.approx(whole.power, rel=1e-4)
    assert np.abs(skipping.envelopes - whole.envelopes).max() < 0.02 * whole.envelopes.max()


@pytest.mark.parametrize("hiss", [0, 1e-3])
def test_a_channel_with_only_the_click_of_the_ends_is_empty_but_one_with_faint_hiss_is_not(hiss):
    rng = np.random.default_rng(0)
    audio = fft.irfft(fft.rfft(rng.standard_normal(192_000))[:32_000], 192_000)[:96_000]  # to 8 kHz
    audio[:4800] += 3 * audio.std() * np.hanning(9600)[4800:]
    measured = STUDIO.measure(Sound.of(audio + hiss * rng.standard_normal(96_000)))
    target, hz = STUDIO.synthesis_target(measured), centres_hz(STUDIO.settings)
    empty = masks.empty_channels(target)
    assert not masks.empty_channels(measured).any()
    assert not empty[hz < 8000].any()
    assert list(empty[hz > 10_000]) == [not hiss] * 6
    if not hiss:  # the fine spectrum counts only up to the last channel that has sound
        fine = next(s for s in STUDIO.statistics if s.name == "fine_spectrum")
        left_out = masks.entries_involving(STUDIO.settings, fine, empty)
        assert np.array_equal(left_out, np.array(fine.dimensions[0].labels) > hz[~empty].max())
