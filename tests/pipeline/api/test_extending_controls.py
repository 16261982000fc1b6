"""The options that control `extend` and `fill`, and the files that they must leave alone."""

import re

import numpy as np
import pytest
import soundfile

import soundtex
from soundtex.api import material
from soundtex.sources import gaps
from soundtex_core.granular import streaming
from tests.programs import run
from tests.sounds import add_drops, add_words, count_drops, room_tone, snapshot, write

RATE = 20_000
ROOM = room_tone(6)


@pytest.fixture(autouse=True)
def in_a_folder_and_quick(monkeypatch, tmp_path):
    monkeypatch.setattr(streaming, "ITERATIONS", 1)
    monkeypatch.chdir(tmp_path)


def read(path):
    return soundfile.read(path)[0]


def loudest_db(audio):
    """The loudest 0.1 s, over the room tone's level."""
    return 20 * np.log10(audio.reshape(-1, RATE // 10).std(1).max() / ROOM.std())


def test_extend_gives_the_background_alone_and_says_how_much_there_was():
    result = run(
        "extend", write("talk.wav", add_words(ROOM)), "out.wav", "--seconds", 3, "--background"
    )
    assert 2 < float(re.search(r"learned from ([\d.]+) s of background", result.stdout)[1]) < 3.2
    assert 0 < loudest_db(read("out.wav")) < 2
    assert 0 < loudest_db(next(soundtex.stream("talk.wav", background=True))[: 2 * RATE]) < 2


@pytest.mark.parametrize(
    "flags",
    [
        "--background",
        "--from 2.05:4.95 --gap 3:4",
        "--from room.wav",
        "--from talk.wav --background",
    ],
)
def test_fill_puts_room_tone_in_place_of_a_line(flags):
    write("talk.wav", add_words(ROOM)), write("room.wav", np.repeat(ROOM, 2), 2 * RATE)
    assert run("fill", "talk.wav", "out.wav", "--gap", "1:2", *flags.split()).exit_code == 0
    assert 0 < loudest_db(read("out.wav")[RATE : 2 * RATE]) < 2
    np.testing.assert_array_equal(read("out.wav")[5 * RATE :], read("talk.wav")[5 * RATE :])


def test_fill_from_another_file_needs_nothing_of_the_recording():
    write("silent.wav", np.zeros((RATE // 2, 2))), write("room.wav", ROOM)
    assert soundtex.fill("silent.wav", "out.wav", ":", from_="room.wav").learned_seconds == 6
    assert read("out.wav").std(0) == pytest.approx([ROOM.std()] * 2, rel=0.2)


def test_too_little_background_is_refused_and_nothing_is_written(tmp_path):
    write("talk.wav", add_words(ROOM)[12_000:46_000])
    for arguments in ("extend", "--seconds", 1), ("fill", "--gap", "0.8:0.9"):
        result = run(arguments[0], "talk.wav", "out.wav", *arguments[1:], "--background")
        assert result.exit_code == 1
        assert re.search("talk.wav.*: too little steady background", result.stderr)
    assert [path.name for path in tmp_path.iterdir()] == ["talk.wav"]


def test_excluded_stretches_are_in_the_files_time_and_are_not_even_checked():
    audio = add_words(ROOM)
    audio[int(3.5 * RATE)] = np.nan
    write("talk.wav", audio, subtype="FLOAT")
    written = soundtex.extend(
        "talk.wav", "out.wav", seconds=2, offset=2, exclude=["3:4", (5, None)]
    )
    assert written.learned_seconds == pytest.approx(2, abs=0.06)
    assert loudest_db(read("out.wav")) < 2


def test_what_lies_outside_gaps():
    assert gaps.outside([(0, 10), (20, 30), (90, 95)], 5, 80) == [(10, 20), (30, 80)]
    assert gaps.outside([(0, 10)], 2, 8) == []


def test_the_limit_counts_only_what_is_learned_and_is_announced(monkeypatch):
    monkeypatch.setattr(material, "MAX_LEARNED_SECONDS", 3)
    with pytest.warns(soundtex.SoundtexWarning, match="learned only from 0 to 4 s"):
        soundtex.extend(write("room.wav", ROOM), "out.wav", seconds=0.5, exclude="1:2")


@pytest.mark.slow
def test_the_end_of_a_recording_of_over_a_minute_is_heard():
    audio = room_tone(80)
    audio[64 * RATE :] = add_drops(audio[64 * RATE :], 1)
    written = soundtex.extend(write("long.wav", audio), "out.wav", seconds=80)
    assert written.learned_seconds == 80
    assert 10 <= count_drops(read("out.wav"), ROOM) <= 16


def test_density_reaches_a_loop_and_a_stream_and_says_what_it_found():
    write("drips.wav", add_drops(ROOM, 3))
    result = run("extend", "drips.wav", "out.wav", "--seconds", 8, "--density", 2, "--loop")
    assert "3 events a second" in result.stdout
    assert count_drops(read("out.wav"), ROOM) == pytest.approx(48, rel=0.2)
    block = next(soundtex.stream("drips.wav", density=4))
    assert count_drops(block, ROOM) == pytest.approx(12 * len(block) / RATE, rel=0.25)


def test_a_density_that_would_clip_is_limited_with_a_warning():
    loud = np.clip(
        room_tone(2) * np.random.default_rng(0).lognormal(0, 0.5, 400).repeat(100) * 4, -1, 1
    )
    with pytest.warns(soundtex.SoundtexWarning, match="dB too quiet"):
        soundtex.extend(write("loud.wav", loud), "out.wav", seconds=2, density=16)
    assert np.abs(read("out.wav")).max() < 0.9995


def test_a_fixed_blend_holds_a_level_between_the_two():
    write("room.wav", ROOM[: 2 * RATE]), write("loud.wav", 4 * room_tone(2, 1))
    soundtex.extend("room.wav", "out.wav", seconds=3, into="loud.wav", blend=0.5)
    assert read("out.wav").reshape(3, -1).std(1) == pytest.approx([2 * ROOM.std()] * 3, rel=0.1)


def test_density_applies_to_both_sides_of_a_blend():
    write("one.wav", add_drops(ROOM, 2)), write("other.wav", add_drops(room_tone(6, 1), 4))
    soundtex.extend("one.wav", "out.wav", seconds=8, into="other.wav", blend=0.5, density=2)
    assert count_drops(read("out.wav"), ROOM) == pytest.approx(2 * 3 * 8, rel=0.2)


def test_each_take_is_what_its_seed_gives_alone():
    write("room.wav", ROOM[: 2 * RATE])
    result = run(
        "extend", "room.wav", "take.wav", "--seconds", 0.5, "--seed", 3, "--seeds", 2, "--stereo"
    )
    assert re.findall(r"take\.seed\d\.wav", result.stdout) == ["take.seed3.wav", "take.seed4.wav"]
    soundtex.extend("room.wav", "alone.wav", seconds=0.5, seed=4, stereo=True)
    np.testing.assert_array_equal(read("take.seed4.wav"), read("alone.wav"))
    assert not np.array_equal(read("take.seed3.wav"), read("alone.wav"))


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("extend room.seed1.wav room.wav --seconds 1 --seeds 2", 2, "is the recording itself"),
        (
            "extend room.seed1.wav mine.wav --seconds 1 --seeds 3",
            2,
            "mine.seed2.wav: exists already",
        ),
        ("extend room.seed1.wav made/a/b.seed0.wav --seconds 1", 1, "an output folder lists"),
        ("extend room.seed1.wav made/a/b.wav --seconds 1 --seeds 2", 1, "an output folder lists"),
        ("fill room.seed1.wav made/a/b.seed0.wav --gap 1:2", 1, "an output folder lists"),
    ],
)
def test_no_file_is_replaced_that_was_not_asked_for(tmp_path, arguments, code, words):
    for name in "room.seed1.wav", "mine.seed2.wav", "made/a/b.seed0.wav":
        write(name, ROOM)
    (tmp_path / "made/soundtex.json").write_text("{}")
    before = snapshot(tmp_path)
    result = run(*arguments.split())
    assert (result.exit_code, words in result.stderr) == (code, True), result.stderr
    assert snapshot(tmp_path) == before
