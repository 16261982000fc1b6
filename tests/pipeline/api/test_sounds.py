import numpy as np
import pytest
import soundfile
import xarray as xr

import soundtex
from soundtex import SoundtexError
from tests.reference import textbook
from tests.sounds import PROBES, arrays, texture

QUICK = {"seconds": 1, "impose": ["env_var"]}


@pytest.fixture(scope="module")
def measured():
    return soundtex.measure(texture(), rate=20_000)


def test_the_toolbox_is_exact_through_the_public_function():
    got = soundtex.measure(PROBES / "crackle.wav", model="toolbox")
    with np.load(PROBES / "crackle.toolbox.npz") as theirs:
        assert min(textbook.snr(dict(theirs), arrays(got)).values()) > 200
    assert got.mod_c2.dtype == np.float64


def test_integer_samples_are_pcm():
    from_file = soundtex.measure(PROBES / "crackle.wav")
    samples, rate = soundfile.read(PROBES / "crackle.wav", dtype="int16")
    xr.testing.assert_allclose(soundtex.measure(samples, rate=rate), from_file, atol=1e-4)


@pytest.mark.parametrize(
    ("sound", "options", "words"),
    [
        (texture(), {}, "rate="),
        (texture(), {"rate": 44.1}, "rate must be"),
        (np.ones((2, 9000)), {"rate": 8000}, "transpose"),
        (texture() * 1j, {"rate": 8000}, "real numbers"),
        (PROBES / "crackle.wav", {"rate": 8000}, "a file has its own"),
    ],
)
def test_a_wrong_call_to_measure_says_what_to_do(sound, options, words):
    with pytest.raises(ValueError, match=words):
        soundtex.measure(sound, **options)


def test_a_synthesis_has_the_asked_length_and_its_sources_level(measured):
    new = soundtex.synthesize(measured, seconds=1.23456, impose="env_var")
    assert (new.audio.shape, new.rate) == ((24_691,), 20_000)
    assert new.audio.std() == pytest.approx(0.03, rel=1e-3)
    assert new.converged
    assert new.snr["env_var"] > 30 > new.snr["mod_c2"]


def test_averaged_transposed_and_saved_statistics_can_be_synthesized(measured, tmp_path):
    average = (measured + soundtex.measure(texture(seed=1), rate=20_000)) / 2
    expected = soundtex.synthesize(average, **QUICK)
    average.transpose().to_netcdf(tmp_path / "average.nc", engine="scipy")
    assert expected.converged
    assert np.array_equal(
        soundtex.synthesize(xr.load_dataset(tmp_path / "average.nc"), **QUICK).audio, expected.audio
    )


def test_a_wrong_call_to_synthesize_says_what_to_do(measured, library, store):
    (library / "bad.wav").touch()
    dataset = soundtex.analyze(library, store)
    for statistics, options, words in [
        ("rain.wav", {}, "rain.wav: no such file"),
        (dataset, {}, "one sound"),
        (dataset.sel(sound="bad.wav"), {}, "bad.wav.*failed"),
        (measured.drop_attrs(), {}, "model="),
        (measured, {"model": "toolbox"}, "expected toolbox, and not mcdermott2011"),
        (measured.drop_vars("mod_c1"), {}, "lack mod_c1"),
        (measured.isel(channel=slice(5)), {}, "shape"),
        (measured.isel(channel=slice(None, None, -1)), {}, "channel"),
        (measured.assign(subband_var=0 * measured.subband_var), {}, "silence"),
    ]:
        with pytest.raises(SoundtexError, match=words):
            soundtex.synthesize(statistics, **options)


def test_every_exported_name_exists_and_is_documented():
    assert all(getattr(soundtex, name).__doc__ for name in soundtex.__all__)
