"""Every form of one sound goes into every public function that takes one, with the same result."""

import numpy as np
import pytest
import soundfile

import soundtex
from soundtex.sklearn import TextureFeatures
from tests import sounds

RATE, QUICK = 20_000, {"seconds": 0.25, "impose": "env_mean"}
AUDIO_FORMS = ["text", "path", "url", "pair", "synthesis"]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A sound's file, beside a library, its store and a fit."""
    folder = tmp_path_factory.mktemp("one_way_in")
    soundfile.write(folder / "a.wav", sounds.texture(2, seed=7), RATE, "FLOAT")
    soundtex.analyze(sounds.library(folder / "library"), folder / "s.zarr", progress=False)
    soundtex.pca(folder / "s.zarr", save=folder / "fit.nc")
    return folder


def in_form(form, file):
    samples = soundfile.read(file, dtype="float32")[0]
    if form == "statistics":
        return soundtex.measure(file)
    return {
        "text": str(file),
        "path": file,
        "url": file.as_uri(),
        "pair": (samples, RATE),
        "synthesis": soundtex.Synthesis(samples, RATE, {}, True, 0),
    }[form]


def written(file):
    return soundfile.read(file)[0]


def morph(sound, home, out):
    table = soundtex.morph(sound, home / "a.wav", out, steps=2, **QUICK)
    return written(out / table["path"][0])


def synthesize_batch(sound, home, out):
    """Its noise follows the id, which differs between the forms, so compare only the level."""
    table = soundtex.synthesize_batch(sound, out, **QUICK)
    return written(out / table["path"][0]).std()


def extend(sound, home, out):
    soundtex.extend(sound, out / "a.wav", seconds=0.5, into=sound)
    return written(out / "a.wav")


def fill(sound, home, out):
    soundtex.fill(sound, out / "a.wav", [(1, 1.2)])
    soundtex.fill(home / "library/a/s0.wav", out / "b.wav", [(1, 1.2)], from_=sound)
    return np.concatenate([written(out / "a.wav"), written(out / "b.wav")])


def plot(sound, home, out):
    lines = [line for axes in soundtex.plot(sound).axes for line in axes.lines]
    return np.concatenate([np.asarray(line.get_ydata(), float) for line in lines])


def transform(sound, home, out):
    fitted = TextureFeatures().fit(soundtex.open_store(home / "s.zarr"))
    return fitted.transform([sound])


OF_STATISTICS = {
    "synthesize": lambda sound, home, out: soundtex.synthesize(sound, **QUICK).audio,
    "synthesize_batch": synthesize_batch,
    "morph": morph,
    "similar": lambda sound, home, out: soundtex.similar(home / "s.zarr", sound).similarity,
    "distance": lambda sound, home, out: soundtex.distance(sound, home / "s.zarr").class_distance,
    "plot": plot,
    "pca_statistics": lambda sound, home, out: (
        soundtex.pca_statistics(home / "fit.nc", {1: 1.0}, start=sound).env_var
    ),
}
OF_AUDIO = {
    "measure": lambda sound, home, out: soundtex.measure(sound).mod_power,
    "measure_many": lambda sound, home, out: soundtex.measure_many([sound]).mod_power,
    "TextureFeatures": transform,
    "compare": lambda sound, home, out: soundtex.compare(sound, sound)[
        ["copy", "tone"]
    ].to_dataarray(),
    "stream": lambda sound, home, out: next(soundtex.stream(sound)),
    "extend": extend,
    "fill": fill,
}


@pytest.mark.parametrize(
    "function",
    [
        pytest.param(name, marks=pytest.mark.slow) if name in ("plot", "extend", "fill") else name
        for name in OF_STATISTICS | OF_AUDIO
    ],
)
def test_every_form_of_a_sound_gives_the_same_result(function, home, tmp_path):
    call = (OF_STATISTICS | OF_AUDIO)[function]
    forms = [*AUDIO_FORMS, "statistics"] if function in OF_STATISTICS else AUDIO_FORMS
    results = {}
    for form in forms:
        (tmp_path / form).mkdir()
        results[form] = np.asarray(call(in_form(form, home / "a.wav"), home, tmp_path / form))
    assert np.any(results["text"])
    for form in forms:
        np.testing.assert_allclose(results[form], results["text"], 1e-4, 1e-6, err_msg=form)


@pytest.mark.parametrize("function", OF_AUDIO)
def test_what_needs_audio_refuses_statistics(function, home, tmp_path):
    with pytest.raises(ValueError, match="Dataset of statistics"):
        OF_AUDIO[function](in_form("statistics", home / "a.wav"), home, tmp_path)


@pytest.mark.parametrize("function", OF_STATISTICS | OF_AUDIO)
def test_a_pair_the_wrong_way_round_is_refused(function, home, tmp_path):
    with pytest.raises(ValueError, match="swap them"):
        (OF_STATISTICS | OF_AUDIO)[function]((RATE, sounds.texture(2)), home, tmp_path)


def test_a_synthesis_in_memory_needs_one_original(home):
    with pytest.raises(ValueError, match="library: has many sounds"):
        soundtex.compare(home / "library", in_form("pair", home / "a.wav"))
