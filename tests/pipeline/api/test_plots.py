import base64
import io
import re

import numpy as np
import pytest
import soundfile

import soundtex
from soundtex import SoundtexError, SoundtexWarning, Synthesis
from tests.sounds import texture, write

RATE = 20_000


@pytest.fixture(scope="module")
def three():
    sounds = {"a": texture(2), "b": texture(2, seed=1), "silent": np.zeros(RATE)}
    with pytest.warns(SoundtexWarning):
        return soundtex.measure_many(sounds, RATE, progress=False)


def panels(figure, title):
    return [axis for axis in figure.axes if axis.get_title("left") == title]


def names(figure):
    return [text.get_text() for text in figure.texts]


def test_each_sound_has_its_own_curve_and_images(three):
    figure = soundtex.plot(three.isel(sound=[1, 0]))
    assert names(figure) == ["b", "a"]
    (skew,) = panels(figure, "Skewness")
    for index, sound in enumerate("ba"):
        row = three.sel(sound=sound)
        np.testing.assert_allclose(skew.lines[index].get_xydata().T, [row.channel, row.env_skew])
        for title, expected in [
            ("Correlation C", row.env_corr),
            ("C1, 25 Hz", row.mod_c1.sel(c1_rate=25)),
            ("C2, imag", row.mod_c2.sel(part="imag")),
        ]:
            np.testing.assert_allclose(panels(figure, title)[index].images[0].get_array(), expected)
    assert not panels(figure, "Cochleagram")


@pytest.mark.slow
def test_audio_gets_a_cochleagram_and_its_modulation_stands_out_from_noise(tmp_path):
    time = np.arange(3 * RATE) / RATE
    beating = 0.03 * np.random.default_rng(0).normal(size=len(time)) * (1.1 + np.sin(63 * time))
    file = write(tmp_path / "take" / "10 Hz.wav", beating)
    stereo = np.stack([texture(2, 48_000)] * 2, 1)
    figure = soundtex.plot([file, Synthesis(stereo, 48_000, {}, True, 1)], tmp_path / "two.png")
    assert names(figure) == ["take/10 Hz.wav", "synthesis"]
    assert [axis.get_xlim() for axis in panels(figure, "Cochleagram")] == [(0, 3), (0, 2)]
    decibels = panels(figure, "Modulation power")[0].images[0].get_array().mean(0)
    assert decibels.max() > 10
    assert 8 < soundtex.measure(file).mod_rate[decibels.argmax()] < 13
    assert (tmp_path / "two.png").read_bytes()[:4] == b"\x89PNG"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "title"),
    [
        ("mcwalter2017", "Second-order power, mean"),
        ("mcdermott2011-histogram", "Histogram, mean"),
        ("mcdermott2011-linear-modulation", "Modulation power"),
        ("kim2016", "Residual's filter"),
        ("studio", "Coherence, imag"),
    ],
)
def test_audio_is_measured_with_the_model_of_the_statistics_beside_it(model, title):
    measured = soundtex.measure(texture(2), rate=RATE, model=model)
    figure = soundtex.plot({"first": measured, "narrow": (texture(2, 8000), 8000)})
    assert names(figure) == ["first", "narrow"]
    assert panels(figure, title)


@pytest.mark.slow
def test_statistics_made_from_principal_components_are_drawn_as_sounds(three):
    moved = soundtex.pca_statistics(soundtex.pca(three), {1: [-1, 1]})
    assert len(panels(soundtex.plot(moved), "Correlation C")) == 2


def test_a_wrong_call_to_plot_says_what_was_expected(three):
    first, other = three.isel(sound=0), soundtex.measure(texture(2), rate=RATE, model="toolbox")
    for arguments, words in [
        ((first, first), r"give a list: plot\(\[a, b\]\)"),
        (("a.wav", "b.wav"), r"b.wav: the name must end in .png.*give a list"),
        (([first] * 5,), "4 sounds at most"),
        (([],), "no sounds"),
        ((texture(),), r"\(array, rate\), and not ndarray"),
        ((three,), "silent: has no statistics"),
        (([first, other],), "sound 2 is of another model: expected mcdermott2011, and not"),
        ((first.isel(channel=slice(5)),), "a: .*shape"),
        ((first.drop_attrs(),), "lost the attributes"),
        (("gone.wav",), "gone.wav: no such file"),
        ((first.assign_attrs(analysis="query"),), "query has no figure"),
    ]:
        with pytest.raises(SoundtexError, match=words):
            soundtex.plot(*arguments)


def test_a_synthesis_is_saved_at_its_level_unless_it_would_clip(tmp_path):
    audio = np.stack([texture(1), texture(1, seed=1)], 1)
    Synthesis(audio, RATE, {}, True, 1).save(file := tmp_path / "new" / "stereo.wav")
    np.testing.assert_allclose(soundfile.read(file)[0], audio, atol=2**-23)
    loud = Synthesis(2 * audio[:, 0] / np.abs(audio[:, 0]).max(), 48_000, {}, True, 1)
    with pytest.warns(SoundtexWarning, match="6.0 dB quieter"):
        loud.save(file)
    samples, rate = soundfile.read(file)
    np.testing.assert_allclose(samples, loud.audio / 2, atol=2e-3)
    assert rate == 48_000
    with pytest.raises(SoundtexError, match=r"must end in \.wav"):
        loud.save(tmp_path / "loud.mp3")


@pytest.mark.parametrize(("seconds", "played"), [(1, 1), (60, 20)])
def test_the_player_holds_the_start_of_the_sound(seconds, played):
    audio = np.resize(texture(1, 8000), seconds * 8000)
    html = Synthesis(audio, 8000, {}, False, 7)._repr_html_()
    samples, _ = soundfile.read(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', html)[1])))
    np.testing.assert_allclose(samples, audio[: played * 8000], atol=2**-23)
    assert ("The first 20 of 60 s" in html) == (played < seconds)
    assert "not converged" in html
