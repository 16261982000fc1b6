import numpy as np
import pytest

import soundtex
from soundtex import SoundtexError
from soundtex.analyses import corpus, pca
from tests.corpora import imposed, multiplied
from tests.sounds import SHARED, needs_shared


@pytest.mark.parametrize(("rows", "classes"), [(8, None), (1100, ("env_var", "env_corr"))])
def test_it_is_the_svd_of_the_z_scores(usable, rows, classes):
    """With fewer sounds than entries, and with more, over several chunks."""
    sounds = multiplied(usable, rows)
    values = imposed(sounds, classes) if classes else imposed(sounds)
    left, singular, right = np.linalg.svd((values - values.mean(0)) / values.std(0), False)
    signs = np.sign(right[np.arange(len(right)), np.abs(right).argmax(1)])

    result = soundtex.pca(sounds, classes=classes, components=5)
    np.testing.assert_allclose(
        result.explained_variance_ratio, singular[:5] ** 2 / np.sum(singular**2), 1e-6
    )
    np.testing.assert_allclose(result.scores, (left * singular * signs)[:, :5], atol=1e-3)
    assert result.loading_env_corr.dims == ("component", "channel", "other_channel")


@pytest.mark.parametrize("least_in_float32", [0, 10_000])
def test_entries_of_empty_channels_count_as_the_mean(usable, monkeypatch, least_in_float32):
    """Some sounds lack their top channels, and the blocks that are multiplied out differ."""
    monkeypatch.setattr(pca, "MIN_SOUNDS_IN_FLOAT32", least_in_float32)
    monkeypatch.setattr(corpus, "CONDENSED_CHUNKS", 1)
    sounds = multiplied(usable, 1100)
    sounds.env_var.values[600:] += 1
    values = sounds.env_var.values.astype(float)
    for rows, channels in [(slice(0, 512), slice(30, 32)), (slice(7, None, 9), slice(25, 32))]:
        sounds.subband_var.values[rows, channels] = 0
        values[rows, channels] = np.nan
    before = sounds.env_var.values.copy()
    z = np.nan_to_num((values - np.nanmean(values, 0)) / np.nanstd(values, 0))
    left, singular, _ = np.linalg.svd(z, False)

    result = soundtex.pca(sounds, classes="env_var", components=3)
    np.testing.assert_allclose(result.mean_env_var, np.nanmean(values, 0), 1e-9)
    np.testing.assert_allclose(result.scale_env_var, np.nanstd(values, 0), 1e-5)
    np.testing.assert_allclose(result.score_std, singular[:3] / np.sqrt(1100), 1e-5)
    np.testing.assert_allclose(abs(result.scores), abs(left * singular)[:, :3], atol=1e-3)
    np.testing.assert_array_equal(sounds.env_var, before)


def test_equal_classes_each_hold_a_fifth_of_the_variance(usable):
    result = soundtex.pca(usable, equal_classes=True)
    share = (result.loading_mod_power**2 * result.explained_variance_ratio).sum()
    assert share == pytest.approx(0.2)


def test_a_saved_fit_scores_other_sounds_on_its_components(usable, tmp_path):
    fit = soundtex.pca(usable, save=tmp_path / "fit.nc")
    again = soundtex.pca(usable.isel(sound=[5]), fit=tmp_path / "fit.nc")
    np.testing.assert_allclose(again.scores[0], fit.scores[5], atol=1e-4)


def test_a_sounds_scores_turn_back_into_its_statistics(usable):
    fit = soundtex.pca(usable)
    back = soundtex.pca_statistics(fit, fit.scores)
    np.testing.assert_allclose(imposed(back), imposed(usable), atol=1e-4)
    np.testing.assert_allclose(back.subband_var, usable.subband_var, 1e-3)


def test_a_sound_moved_along_a_component_can_be_synthesized(usable):
    fit, start = soundtex.pca(usable), usable.isel(sound=0)
    step = float(fit.scores[1, 0] - fit.scores[0, 0])  # from a steady sound to a pulsing one
    moved = soundtex.pca_statistics(fit, {1: step}, start=start)
    audio = soundtex.synthesize(moved, seconds=2.5, impose="marginals").audio
    assert soundtex.measure(audio, rate=20_000).env_var.mean() > 1.5 * start.env_var.mean()


def test_a_constant_statistic_takes_no_part(usable):
    result = soundtex.pca(usable.assign(env_skew=usable.env_skew * 0 + 0.1))
    assert np.isfinite(result.scores).all()
    assert np.abs(result.loading_env_skew).max() < 1e-9


def test_identical_sounds_and_foreign_fits_are_refused(usable, tmp_path):
    with pytest.raises(SoundtexError, match="same statistics"):
        soundtex.pca(usable.isel(sound=[0, 0]).assign_coords(sound=["a", "b"]))
    (tmp_path / "fit.nc").write_text("no")
    with pytest.raises(SoundtexError, match=r"fit\.nc: is not a NetCDF"):
        soundtex.pca(usable, fit=tmp_path / "fit.nc")


@needs_shared
def test_the_real_textures_give_the_textbooks_shares_and_predictable_ratings(tmp_path):
    from benchmarks.refit_realism import refit
    from soundtex.analyses import realism
    from soundtex.analyses.corpus import Corpus

    store = soundtex.analyze(SHARED / "sounds" / "textures.csv", tmp_path / "s.zarr")
    cumulative = soundtex.pca(store).explained_variance_ratio.cumsum().values
    np.testing.assert_allclose(cumulative[[0, 1, 9]], [0.307, 0.421, 0.635], atol=0.01)
    fit, distances = refit(Corpus.of(store)), soundtex.noise_distance(store)
    assert fit["leave_one_out"]["spearman"] >= 0.8
    np.testing.assert_allclose(distances.predicted_realism, realism.predict(distances, fit), 1e-2)
