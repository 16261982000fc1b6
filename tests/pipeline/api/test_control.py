"""Models from files, edited statistics, and morphs."""

import json

import numpy as np
import pytest
import soundfile

import soundtex
from tests.programs import run
from tests.sounds import texture, write

QUICK = ("--seconds", "0.5", "--impose", "env_var")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_changes_a_presets_fields(library, tmp_path, encoding):
    text = 'preset = "mcwalter2017"\r\ncochlear_filters = 9 # très peu\r\n'
    (tmp_path / "m.toml").write_bytes(text.encode(encoding))
    store = soundtex.analyze(library, tmp_path / "s.zarr", model=tmp_path / "m.toml")
    assert (store.model, store.mod2_power.shape) == ("custom", (3, 9, 19, 17))


def test_the_fields_that_models_prints_are_that_model(tmp_path):
    (tmp_path / "m.toml").write_text(run("models", "studio").stdout.partition("has them:")[2])
    assert list(soundtex.models(tmp_path / "m.toml")) == ["studio"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("cochlear_filter = 7", "did you mean 'cochlear_filters'"),
        ('compression = "0.3"', "compression must be a number"),
        ('preset = "kim"', "no model is called 'kim'"),
        ("compression = 0,3", "line 1"),
    ],
)
def test_a_mistake_in_a_file_is_named(library, tmp_path, text, words):
    (tmp_path / "m.toml").write_text(text)
    result = run("analyze", library, tmp_path / "s.zarr", "--model", tmp_path / "m.toml")
    assert result.exit_code
    assert "m.toml: " in result.stderr
    assert words in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("model", ["mcwalter2017", "mcwalter2017-low-pass-5", "kim2016", "studio"])
def test_a_preset_works_through_every_command(library, tmp_path, model):
    store = tmp_path / "s.zarr"
    write(library / "wide.wav", np.stack([texture(2, seed=seed) for seed in (7, 8)], 1))
    for arguments in [
        ("analyze", library, store, "--model", model, "--strict"),
        ("synthesize", store, tmp_path / "out", *QUICK),
        ("similar", store, "wide.wav"),
        ("export", store, tmp_path / "all.parquet"),
        ("report", store, tmp_path / "report", "--syntheses", tmp_path / "out"),
    ]:
        result = run(*arguments)
        assert (result.exit_code, "failed" in result.stderr) == (0, False), result.stderr
    assert len(list((tmp_path / "out").rglob("*.wav"))) == 4


def test_the_method_is_recorded_and_checked(library, tmp_path):
    sound, out = library / "a" / "s0.wav", tmp_path / "out"
    flags = ("--model", "mcdermott2011-7-filters", *QUICK)
    assert "1 converged" in run("synthesize", sound, out, *flags, "--method", "envelope").stdout
    assert json.loads((out / "soundtex.json").read_text())["options"]["method"] == "envelope"
    assert "method was envelope" in run("synthesize", sound, out, *flags).stderr
    refused = run("synthesize", sound, out, "--model", "studio", "--method", "envelope")
    assert (refused.exit_code, "no method" in refused.stderr) == (2, True)


def test_averaged_and_edited_statistics_are_synthesized(store):
    mean = soundtex.open_store(store).mean("sound").load()
    mean["env_var"] *= 2
    mean["subband_var"] *= 5  # only the shape of the spectrum counts
    mean["env_mean"] *= 5**0.15
    made = soundtex.synthesize(mean, seconds=2.5, impose="env_mean,env_var")
    assert made.converged
    assert made.snr["subband_var"] > 20
    got = soundtex.measure(made.audio, rate=made.rate)
    assert got.env_var.mean() == pytest.approx(float(mean.env_var.mean()), rel=0.15)


def test_a_morph_goes_by_even_steps_from_one_noise(tmp_path):
    dull, bright = texture(), np.diff(texture(seed=1)) * 4
    ends = write(tmp_path / "a.wav", dull), write(tmp_path / "b.wav", bright)
    result = run("morph", *ends, tmp_path / "out", "--steps", 3, "--impose", "subband_var")
    paths = [line.split()[0] for line in result.stdout.splitlines()[1:]]

    def tilt(path):
        power = soundtex.measure(path).subband_var.values
        return 10 * np.log10(power[25] / power[8])

    assert [tilt(path) for path in paths] == pytest.approx(np.linspace(*map(tilt, ends), 3), abs=1)
    assert np.corrcoef([soundfile.read(path)[0] for path in paths])[0, 1] > 0.5


def test_a_morph_takes_statistics_and_keeps_their_model(tmp_path):
    a, b = (soundtex.measure(texture(seed=s), rate=20_000, model="kim2016") for s in (0, 1))
    table = soundtex.morph(a, b, tmp_path / "out", steps=3, seconds=0.5, method="envelope")
    assert table.share.tolist() == [0, 0.5, 1]
    assert table.snr_residual_ar.notna().all()
    with pytest.raises(soundtex.SoundtexError, match="another model"):
        soundtex.morph(a, soundtex.measure(texture(), rate=20_000), tmp_path / "other")


@pytest.mark.parametrize(("rate", "sides"), [(16_000, 1), (20_000, 1), (20_000, 2)])
def test_studio_keeps_mono_from_a_lower_rate_mono(rate, sides):
    audio = np.tile(texture(4.5, rate)[:, None], sides)
    statistics = soundtex.measure(audio, rate=rate, model="studio")
    assert soundtex.synthesize(statistics, seconds=0.5, impose="stereo").audio.ndim == 1
