import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from sklearn.utils import estimator_checks

import soundtex
from soundtex import SoundtexError, SoundtexWarning
from soundtex.analyses.vectors import Layout
from soundtex.sklearn import TextureFeatures
from soundtex_core import presets
from soundtex_core.model import StatisticsModel
from tests.sounds import texture, write

RATE = 20_000
# The second kind has nothing above 3 kHz, and so has empty channels.
LABELS = np.array(["wide", "narrow"] * 4)
BATCH = np.stack([texture(2, seed=i, top_hz=3000 if i % 2 else None) for i in range(8)])


@pytest.fixture(scope="module")
def measured():
    return soundtex.measure_many(BATCH, RATE, progress=False)


@pytest.fixture(scope="module")
def unscaled(measured):
    return soundtex.features(measured, scaled=False)


def test_the_product_of_two_rows_is_their_similarity(measured):
    table = soundtex.features(measured)
    nearest = soundtex.similar(measured, "3")
    products = table.loc[nearest.sound.values] @ table.loc["3"]
    np.testing.assert_allclose(products, nearest.similarity, atol=1e-5)
    chosen = soundtex.features(measured, where="sound IN ('2', '5')")
    pd.testing.assert_frame_equal(chosen, table.loc[["2", "5"]], atol=1e-6)


def test_a_column_is_named_after_the_value_in_it(measured, unscaled):
    at = {"channel": 1104, "mod_rate": 4.546}
    expected = measured.mod_power.sel(at, method="nearest")
    np.testing.assert_array_equal(unscaled["mod_power_1104Hz_4.546Hz"], expected)
    assert unscaled.shape == (8, 32 + 128 + 189 + 640 + 366 + 2 * 192)  # C2 is complex
    for model in (
        model
        for model in map(presets.preset, presets.PRESETS)
        if isinstance(model, StatisticsModel)
    ):
        names = Layout(model.statistics).entry_names
        assert len(set(names)) == len(names)


def test_features_leave_out_failed_rows_and_need_two_sounds_for_a_scale(caplog):
    with pytest.warns(SoundtexWarning):
        measured = soundtex.measure_many([np.zeros(RATE), BATCH[0]], RATE, progress=False)
    assert soundtex.features(measured, scaled=False).index.tolist() == ["1"]
    assert "skipped 1 row" in caplog.text
    with pytest.raises(SoundtexError, match="needs 2 usable"):
        soundtex.features(measured)


def test_every_kind_of_input_gives_what_features_gives(measured, unscaled, tmp_path):
    expected = soundtex.features(measured)
    files = [write(tmp_path / f"{i}.wav", sound, subtype="DOUBLE") for i, sound in enumerate(BATCH)]
    fitted = TextureFeatures(RATE).set_output(transform="pandas")
    pd.testing.assert_frame_equal(fitted.fit_transform(unscaled), expected.astype(float), atol=1e-5)
    shuffled = unscaled.iloc[:2, ::-1].assign(label="x")
    two = measured.isel(sound=[0, 1])
    for sounds in (BATCH[:2], pd.DataFrame(BATCH[:2]), [files[0], BATCH[1]], shuffled, two):
        np.testing.assert_allclose(fitted.transform(sounds), expected[:2], atol=2e-3)
    manifest = pd.DataFrame({"file": files[:3], "metres": 1.0})
    columns = make_column_transformer((TextureFeatures(), ["file"]), remainder="passthrough")
    assert columns.fit_transform(manifest).shape == (3, 1739 + 1)
    assert columns.get_feature_names_out()[0] == "texturefeatures__subband_var_20Hz"
    assert len(fitted.transform([files[0], files[0]])) == 2


def test_the_scale_comes_from_the_training_sounds_alone(measured, unscaled):
    pipeline = make_pipeline(TextureFeatures(), SVC())
    result = cross_validate(pipeline, unscaled, LABELS, cv=2, return_estimator=True)
    second_fold = result["estimator"][1][0]  # which was fitted to the first half
    alone = soundtex.features(measured.isel(sound=slice(4)))
    together = second_fold.transform(unscaled)
    np.testing.assert_allclose(together[:4], alone, atol=1e-5)
    np.testing.assert_allclose(together[7:], second_fold.transform(unscaled[7:]), atol=1e-5)
    assert np.abs(together - soundtex.features(measured).to_numpy()).max() > 0.01


def test_a_pickle_keeps_the_scale_and_a_clone_does_not():
    fitted = TextureFeatures(RATE, model={"compression": 0.5}).fit(BATCH[:3])
    again = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(again.transform(BATCH[3:4]), fitted.transform(BATCH[3:4]))
    assert clone(fitted).get_params() == fitted.get_params()
    with pytest.raises(NotFittedError):
        clone(fitted).transform(BATCH)


@pytest.mark.slow
def test_cross_validation_runs_in_other_processes():
    from joblib.externals.loky import get_reusable_executor

    pipeline = make_pipeline(TextureFeatures(RATE, n_jobs=2), SVC())
    try:
        assert cross_val_score(pipeline, BATCH, LABELS, cv=2, n_jobs=2).tolist() == [1, 1]
    finally:
        get_reusable_executor().shutdown()


def test_a_wrong_input_says_what_was_expected(measured, unscaled, library):
    toolbox = soundtex.measure_many(BATCH[:2], RATE, model="toolbox", progress=False)
    failed = measured.assign(status=measured.status.where(measured.sound != "2", "failed"))
    for sounds, words in [
        ([BATCH[0], np.zeros(RATE)], "sound 1: holds only silence"),
        ([library / "a/s0.wav", library / "gone.wav"], "gone.wav: file not found"),
        (BATCH[:1], "two sounds or more"),
        (BATCH.T, r"\(sounds, samples\)"),
        (BATCH[0], r"\(sounds, samples\), and not \(40000,\)"),
        (library, "a list of sounds"),
        ([library], "not a folder"),
        (pd.DataFrame({"path": ["a.wav"], "label": "a"}), "one column"),
        (toolbox, "another model.*toolbox"),
        (failed, "2: has no statistics"),
        (unscaled.iloc[:, 1:], "lacks the column subband_var_20Hz"),
        (unscaled.assign(env_skew_20Hz=np.nan), "NaN"),
        (soundtex.features(measured), "scaled already"),
    ]:
        with pytest.raises(SoundtexError, match=words):
            TextureFeatures(RATE).fit(sounds)
    with pytest.raises(SoundtexError, match="give rate="):
        TextureFeatures().fit(BATCH)


CARRIER, FLOOR = np.random.default_rng(0).standard_normal((2, 1000))


class TableAsSounds(TextureFeatures):
    """scikit-learn's checks give rows of a few numbers. Each becomes the envelope of a noise."""

    def _measure(self, X, model):
        table = np.asarray(X)
        if table.ndim == 2 and table.size:
            table = table.astype(float) if table.dtype == object else table
            envelopes = table[:, np.arange(len(CARRIER)) * table.shape[1] // len(CARRIER)]
            X = envelopes * CARRIER + 0.01 * FLOOR
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SoundtexWarning)  # that they are short
            return super()._measure(X, model)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.string = True, False
        return tags


# These checks expect that every X has the same named columns, whereas sounds may have any length.
# Each is listed with what it says when it gets that far.
NOT_FOR_AUDIO = {
    "check_n_features_in": "",
    "check_n_features_in_after_fitting": "does not set the `n_features_in_`",
    "check_transformer_general": "number of features in transform is different",
    "check_transformer_get_feature_names_out": "Did not raise",
    "check_transformer_get_feature_names_out_pandas": "Did not raise",
    "check_dataframe_column_names_consistency": "does not have a feature_names_in_",
}
NOT_IN_CHECK_ESTIMATOR = [
    *list(NOT_FOR_AUDIO)[3:],
    "check_get_feature_names_out_error",
    "check_set_output_transform",
    "check_set_output_transform_pandas",
    "check_global_output_transform_pandas",
]


@pytest.mark.slow
def test_scikit_learns_checks_pass_as_far_as_they_apply_to_audio():
    transformer = TableAsSounds(4000, model={"cochlear_filters": 6, "classes": ["marginals"]})
    results = estimator_checks.check_estimator(transformer, on_skip=None, on_fail=None)
    failed = {r["check_name"]: str(r["exception"]) for r in results if r["status"] == "failed"}
    for name in NOT_IN_CHECK_ESTIMATOR:
        try:
            getattr(estimator_checks, name)("TableAsSounds", transformer)
        except (AssertionError, ValueError) as error:
            failed[name] = str(error)
    assert set(failed) <= set(NOT_FOR_AUDIO), failed
    assert all(NOT_FOR_AUDIO[name] in message for name, message in failed.items())
    assert sum(result["status"] == "passed" for result in results) > 35
