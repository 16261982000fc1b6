"""Distance from noise, similarity, and what empty channels do to every analysis."""

import numpy as np
import pytest
import xarray as xr

import soundtex
from soundtex import SoundtexError
from soundtex_core.signals.noise import pink_noise
from tests.corpora import imposed, multiplied
from tests.sounds import STATISTICS, texture, write

CLASSES = ["marginals", "env_corr", "mod_power", "mod_c1", "mod_c2"]


def test_distances_are_euclidean_and_overall_is_their_scaled_mean(usable):
    noise = soundtex.measure(pink_noise(600_000, 20_000), rate=20_000).expand_dims("sound")
    result = soundtex.noise_distance(usable)
    assert list(result) == [*CLASSES, "overall", "predicted_realism"]
    for group, names in [("marginals", STATISTICS[1:5]), ("mod_c1", ["mod_c1"])]:
        expected = np.linalg.norm(imposed(usable, names) - imposed(noise, names), axis=1)
        np.testing.assert_allclose(result[group], expected, 1e-4)
    table = result[CLASSES].to_dataframe()
    np.testing.assert_allclose(result.overall, (table / table.median()).mean(axis=1))


def test_the_farthest_30_percent_pulse_and_are_predicted_less_real(usable):
    farthest = soundtex.noise_distance(usable, farthest="mod_power")
    assert usable.kind.sel(sound=farthest.sound).values.tolist() == ["pulsing"] * 3
    steady = soundtex.noise_distance(usable, where="kind = 'steady'")
    assert 1 <= farthest.predicted_realism.max() < steady.predicted_realism.min() <= 7


def test_realism_is_predicted_for_the_full_default_model_only(usable, path, tmp_path):
    toolbox = soundtex.measure(texture(), rate=20_000, model="toolbox")
    assert "predicted_realism" not in soundtex.noise_distance(toolbox)
    options = {"seconds": 0.25, "where": "score < -2"}
    full = soundtex.synthesize_batch(path, tmp_path / "full", **options)
    expected = soundtex.noise_distance(usable).predicted_realism.values[0]
    assert full.predicted_realism.tolist() == pytest.approx([expected], abs=0.01)
    part = soundtex.synthesize_batch(path, tmp_path / "part", impose="env_var", **options)
    assert "predicted_realism" not in part


def test_the_nearest_sounds_are_of_the_same_kind(corpus, path):
    near = soundtex.similar(corpus, "pulsing1.wav", top=3)
    assert near.kind.values.tolist() == ["pulsing"] * 3
    assert "pulsing1.wav" not in near.sound
    of_file = soundtex.similar(corpus, path.parent / "pulsing1.wav", top=4)
    np.testing.assert_allclose(of_file.similarity, [1, *near.similarity.values], atol=1e-4)


def test_a_row_is_found_among_many_chunks(usable):
    many = multiplied(usable, 1100)
    assert soundtex.similar(many, many.isel(sound=1077), top=1).sound.item() == "s1077"


@pytest.mark.parametrize(
    ("sound", "words"), [("steady0.wv", "did you mean 'steady0.wav'"), ("empty.wav", "not ok")]
)
def test_an_id_with_no_statistics_is_refused(corpus, sound, words):
    with pytest.raises(SoundtexError, match=words):
        soundtex.similar(corpus, sound)


def test_what_empty_channels_hold_changes_no_result(usable, tmp_path):
    low = soundtex.measure(write(tmp_path / "low.wav", texture(3, 8000), 8000))
    empty = low.subband_var < 1e-8 * low.subband_var.max()
    assert empty.sum() >= 5
    wild = low.assign(env_kurt=low.env_kurt.where(~empty, 1e4), mod_c2=low.mod_c2.where(~empty, 1))

    def answers(last):
        rows = [usable[list(STATISTICS)], last[list(STATISTICS)].expand_dims(sound=["low"])]
        sounds = xr.concat(rows, "sound")
        asked = (soundtex.variation, soundtex.pca, soundtex.noise_distance)
        return [*(ask(sounds) for ask in asked), soundtex.similar(sounds, "low")]

    for one, other in zip(answers(low), answers(wild), strict=True):
        xr.testing.assert_allclose(one, other)
