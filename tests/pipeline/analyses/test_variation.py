import numpy as np
import pytest
from scipy import stats

import soundtex
from soundtex.analyses import variation
from tests.corpora import multiplied
from tests.sounds import STATISTICS


def test_summaries_across_chunks_are_numpys(usable):
    many = multiplied(usable, 1100)
    result = soundtex.variation(many)
    for name in ("env_kurt", "mod_c2"):
        values = many[name].values.astype(float)
        expected = [values.mean(0), values.std(0), *np.quantile(values, [0.05, 0.5], 0)]
        got = result[name].sel(summary=["mean", "std", "q05", "median"])
        np.testing.assert_allclose(got, expected, rtol=1e-5, atol=1e-7)


def test_a_sample_stands_in_for_the_quantiles_but_not_for_the_mean(usable, monkeypatch):
    monkeypatch.setattr(variation, "MAX_SAMPLED", 300)
    many = multiplied(usable, 600)
    result = soundtex.variation(many)
    assert result.attrs["sounds_for_quantiles"] == 300
    np.testing.assert_allclose(
        result.env_mean.sel(summary="mean"), many.env_mean.mean("sound"), 1e-5
    )
    median = result.env_mean.sel(summary="median")
    np.testing.assert_allclose(median, many.env_mean.median("sound"), 0.05)


def test_rows_that_are_not_ok_are_skipped_and_counted(corpus, caplog):
    result = soundtex.variation(corpus)
    assert (result.attrs["sounds"], result.attrs["skipped"]) == (8, 1)
    assert "skipped 1 row" in caplog.text
    assert all(np.isfinite(result[name]).all() for name in STATISTICS)


def test_the_ratio_between_groups_is_that_of_an_analysis_of_variance(usable):
    result = soundtex.variation(usable, by="kind")
    groups = [usable.env_var.values[usable.kind.values == kind] for kind in ("steady", "pulsing")]
    f = stats.f_oneway(*(group.astype(float) for group in groups)).statistic
    np.testing.assert_allclose(result.variance_ratio_env_var, f / 6, 1e-5)
    np.testing.assert_allclose(
        result.env_var.sel(group="pulsing", summary="mean"), groups[1].mean(0), 1e-5
    )
    assert (np.diff(result.variance_ratio) <= 0).all()


def test_rows_with_no_value_make_a_group_of_their_own(usable):
    assert soundtex.variation(usable, by="note").group_size.to_series().to_dict() == {
        "=1+1": 1,
        "(none)": 7,
    }


def test_a_misspelt_column_gets_a_suggestion(usable):
    with pytest.raises(soundtex.SoundtexError, match="did you mean 'kind'"):
        soundtex.variation(usable, by="knd")
