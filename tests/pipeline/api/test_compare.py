import numpy as np
import pandas as pd
import pytest
from scipy import signal

import soundtex
from soundtex.comparison import find_pairs
from tests.programs import run
from tests.sounds import SOUNDS, STATISTICS, needs_shared, texture, write


def test_a_shifted_copy_is_told_from_another_sound(tmp_path):
    original = write(tmp_path / "a.wav", texture(4))
    others = (
        write(tmp_path / "copy.flac", texture(4)[777:] / 2),
        write(tmp_path / "b.wav", texture(4, seed=1)),
    )
    result = run(
        "compare", original, *others, "--out", tmp_path / "t.csv", "--plot", tmp_path / "f.png"
    )
    table = pd.read_csv(tmp_path / "t.csv")
    assert {"rhythm", "tone", "impacts", *(f"snr_{name}" for name in STATISTICS)} <= set(table)
    assert table["copy"][0] > 0.99 > 0.3 > table["copy"][1]
    assert table.snr_env_corr[0] > 30
    assert (result.exit_code, (tmp_path / "f.png").stat().st_size > 100_000) == (0, True)


def test_a_change_of_rate_adds_no_impact_to_a_rumble(tmp_path):
    sound = np.random.default_rng(0).normal(0, 1e-4, 64_000)
    sound += 0.5 * np.cos(2 * np.pi * 60 * np.arange(64_000) / 16_000)
    original = write(tmp_path / "a.wav", sound, 16_000, "FLOAT")
    faster = write(tmp_path / "b.wav", signal.resample(sound, 88_200), 22_050, "FLOAT")
    assert abs(soundtex.compare(original, faster).impacts.item()) < 0.1


def test_a_batch_is_paired_by_its_manifest_and_agrees_with_it(store, library, tmp_path):
    made = soundtex.synthesize_batch(store, tmp_path / "out", seconds=1, impose="env_var")
    result = soundtex.compare(store, tmp_path / "out")
    assert result.original.values.tolist() == made.source.tolist()
    np.testing.assert_allclose(result.snr_env_var, made.snr_env_var, atol=0.1)
    assert soundtex.compare(library / "b" / "s1.wav", tmp_path / "out").sizes["synthetic"] == 1


def test_other_methods_files_are_paired_by_name(library, tmp_path, caplog):
    for name in ("s0_theirs.wav", "S1.wav", "s10.wav"):
        write(tmp_path / "theirs" / name, texture(2, 16_000), 16_000)
    (tmp_path / "theirs" / "s2.wav").touch()
    result = soundtex.compare(library, tmp_path / "theirs")
    assert result.original.values.tolist() == ["b/s1.wav", "a/s0.wav"]
    assert "s10.wav: no one original" in caplog.text
    assert "s2.wav: the file is empty" in caplog.text


def test_a_name_that_two_originals_share_is_paired_with_neither(tmp_path):
    for name in ("ours/a/rain.wav", "ours/b/rain.wav", "theirs/rain.wav", "theirs/b/rain_2.wav"):
        write(tmp_path / name, texture(0.1))
    pairs, unmatched = find_pairs(tmp_path / "ours", [tmp_path / "theirs"], None)
    assert [pair.original for pair in pairs] == ["b/rain.wav"]
    assert unmatched == [str(tmp_path / "theirs/rain.wav")]


def test_a_copy_at_a_lower_rate_is_compared_within_its_own_bandwidth(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.05, 60_000)
    slower = write(tmp_path / "b.wav", signal.resample(noise, 24_000), 8000)
    assert soundtex.compare(write(tmp_path / "a.wav", noise), slower)["copy"].item() > 0.98


@needs_shared
def test_the_published_outputs_give_the_known_values():
    home = SOUNDS / "thesis"
    ri, theirs = (
        soundtex.compare(home / "original", home / preset) for preset in ("ri", "antognini")
    )
    assert (float(ri["copy"].mean()), float(theirs["copy"].mean())) == pytest.approx(
        (0.57, 0.19), abs=0.015
    )
    assert abs(ri.impacts).max() < 1.5
    named = theirs.impacts.swap_dims(synthetic="original").sel(original=["fire.wav", "rain.wav"])
    np.testing.assert_allclose(named, [-11.2, -3.9], atol=0.1)
