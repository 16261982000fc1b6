"""Syntheses that are not loops, and are matched and judged with a recording's taper."""

import json

import pytest
import soundfile

import soundtex
from soundtex.errors import OptionError, SoundtexError
from tests.reference import textbook
from tests.sounds import texture, write

RATE = 20_000
QUICK = {"seconds": 1, "impose": "marginals", "workers": 0, "progress": False}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write(tmp_path_factory.mktemp("no_loop") / "original.wav", texture(2))


def test_the_textbook_finds_the_statistics_with_the_taper_and_not_without(original):
    new = soundtex.synthesize(original, seconds=2, loop=False)
    target = textbook.measure(textbook.prepare(soundfile.read(original)[0]))
    tapered, plain = (
        textbook.snr(target, textbook.measure(textbook.prepare(new.audio), loop=loop))
        for loop in (False, True)
    )
    assert min(tapered.values()) >= 30 > min(plain.values())
    assert new.snr["mod_c2"] == pytest.approx(tapered["mod_c2"], abs=1)
    assert not new.loop


@pytest.mark.parametrize("loop", [True, False])
def test_a_folder_resumes_with_its_own_choice_and_refuses_the_other(tmp_path, original, loop):
    made = soundtex.synthesize_batch(original, tmp_path, loop=loop, **QUICK)
    written = (tmp_path / made["path"][0]).stat().st_mtime_ns
    soundtex.synthesize_batch(original, tmp_path, loop=loop, **QUICK)
    assert (tmp_path / made["path"][0]).stat().st_mtime_ns == written
    with pytest.raises(SoundtexError, match=f"loop was {loop} and is now {not loop}"):
        soundtex.synthesize_batch(original, tmp_path, loop=not loop, **QUICK)
    options = json.loads((tmp_path / "soundtex.json").read_text())["options"]
    assert ("loop" in options) != loop  # a folder of loops is as earlier releases wrote it


def test_compare_measures_it_as_the_manifest_does(tmp_path, original):
    made = soundtex.synthesize_batch(original, tmp_path, loop=False, **QUICK)
    for synthetic in (tmp_path, tmp_path / made["path"][0]):
        scores = soundtex.compare(original, synthetic)
        assert scores["snr_env_var"][0] == pytest.approx(made["snr_env_var"][0], abs=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "toolbox"}, "this model synthesizes only loops"),
        ({"model": "natural"}, "this model synthesizes only loops"),
        ({"method": "envelope"}, "the method envelope makes only loops"),
        ({"start": (texture(1), RATE), "hold": [(0, 1)]}, "leave out hold or loop"),
    ],
)
def test_what_makes_only_loops_says_so(original, options, message):
    with pytest.raises(OptionError, match=message):
        soundtex.synthesize(original, loop=False, **options)
