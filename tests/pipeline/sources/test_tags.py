"""Tags and clock times: read from each format, and kept as a store's columns."""

import shutil
import zipfile

import av
import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import soundtex
from soundtex.sources.tags.clock import start_time
from soundtex.sources.tags.reading import read_fields
from soundtex.store import schema
from tests.sounds import column, snapshot, texture, write
from tests.tags import bext, chunk, id3, info, tagged_wav

IXML = """<?xml version="1.0"?><BWFXML><NOTE>wind &amp; rain & hail</NOTE>
<TRACK_LIST><TRACK><NAME>Boom</NAME></TRACK></TRACK_LIST>
<LOCATION><LOCATION_NAME>Tromsø</LOCATION_NAME><LOCATION_GPS>69.65, 18.96</LOCATION_GPS></LOCATION>
<USER><CATEGORY>RAIN</CATEGORY><KEYWORDS><![CDATA[<wet>, cold]]></KEYWORDS></USER></BWFXML>"""
GUANO = b"""GUANO|Version: 1.0\nMake: Wildlife Acoustics\nModel: SM4BAT\nWA|Song Meter|Note: no
Timestamp: 2023-06-07T21:30:05.250-04:00\nLoc Position: 32.34 -110.96\nSpecies Manual ID: Myse"""
WIDE = "雨".encode("utf-16")


def fields(path):
    found = read_fields(path, path.name, path.stat().st_size, None)
    return {name.removeprefix("tag_"): value for name, value in found.items()}


@pytest.mark.parametrize(
    ("tag", "expected"),
    [
        (
            bext(b"Rain\r\non a roof", b"2021:03:04", b"05-06-07"),
            {"description": "Rain on a roof", "clock_time": "2021-03-04 05:06:07"},
        ),
        (bext(b"caf\xe9 \x81", b"04/03/2021", b"05:06:07"), {"description": "café \\x81"}),
        (bext(("a" + "é" * 128).encode()), {"description": "a" + "é" * 127}),
        (
            chunk(b"iXML", IXML.encode()),
            {"comment": "wind & rain & hail", "place": "Tromsø", "category": "RAIN"}
            | {"keywords": "<wet>, cold", "latitude": 69.65, "longitude": 18.96},
        ),
        (info(INAM=b"Odd", IKEY=b"a; b", ISFT=b"an editor"), {"title": "Odd", "keywords": "a; b"}),
        (
            chunk(b"guan", GUANO),
            {"recorder": "Wildlife Acoustics SM4BAT", "species": "Myse", "latitude": 32.34}
            | {"longitude": -110.96, "clock_time": "2023-06-07 21:30:05.250-04:00"},
        ),
        (chunk(b"id3 ", id3(2, TT2=b"\0caf\xe9")), {"title": "café"}),
        (
            chunk(b"id3 ", id3(3, APIC=bytes(300), COMM=b"\1eng\xff\xfe\0\0" + WIDE)),
            {"comment": "雨"},
        ),
        (chunk(b"ID3 ", id3(4, APIC=bytes(300), TXXX=b"\3Keywords\0a\0b")), {"keywords": "a; b"}),
    ],
    ids=range(9),
)
def test_each_chunk_of_a_wav_gives_its_fields(tmp_path, tag, expected):
    assert fields(tagged_wav(tmp_path / "a.wav", tag, audio=np.zeros(101))) == expected


@pytest.mark.parametrize(
    ("name", "codec"), [("a.flac", "flac"), ("a.opus", "libopus"), ("a.mp3", "libmp3lame")]
)
def test_what_ffmpeg_writes_is_read(tmp_path, name, codec):
    tags = {"title": "Pluie d'été 雨", "lyrics": "x" * 70_000, "keywords": "wet", "genre": "Field"}
    with av.open(str(tmp_path / name), "w") as file:
        file.metadata.update(tags)
        stream = file.add_stream(codec, rate=48_000, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 4800), "f4"), "fltp", "mono")
        frame.sample_rate, frame.pts = 48_000, 0
        file.mux([*stream.encode(frame), *stream.encode(None)])
    assert fields(tmp_path / name) == {
        "title": tags["title"],
        "keywords": "wet",
        "category": "Field",
    }


@pytest.mark.parametrize("name", ["a.ogg", "a.aiff"])
def test_what_libsndfile_writes_is_read(tmp_path, name):
    with soundfile.SoundFile(tmp_path / name, "w", 8000, 1) as file:
        file.title, file.comment = "Rain", "heavy"
        file.write(np.zeros(800))
    assert fields(tmp_path / name) == {"title": "Rain", "comment": "heavy"}


@settings(max_examples=60)
@given(
    st.integers(0, 5),
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255))),
    st.integers(0, 999),
)
def test_damaged_tags_give_text_that_can_be_stored(tmp_path, kind, changes, cut):
    comments = b"\0\0\0\0\1\0\0\0\7\0\0\0TITLE=a"
    wave = b"RIFF\0\0\0\0WAVE"
    data = bytearray(
        [
            wave + chunk(b"iXML", IXML.encode()) + info(INAM=b"a"),
            wave + chunk(b"guan", GUANO) + bext(b"a", b"2021-03-04", b"05:06:07"),
            id3(3, TIT2=b"\1" + WIDE, COMM=b"\1eng" + WIDE),
            id3(4, TXXX=b"\2\0a\0\0\0b"),
            b"fLaC\x84\0\0\x13" + comments,
            2 * (b"OggS" + bytes(22) + b"\1\x1b" + b"OpusTags" + comments),
        ][kind]
    )
    for place, byte in changes:
        data[place % len(data)] = byte
    (tmp_path / "a").write_bytes(data[: cut + 8])
    assert all(str(value).encode() for value in fields(tmp_path / "a").values())


@pytest.mark.parametrize(
    ("name", "comment", "pattern", "expected"),
    [
        ("20240301_053000.WAV", "", None, "2024-03-01 05:30:00"),
        ("24F319045FDF2E31_20240301_053000T.WAV", "", None, "2024-03-01 05:30:00"),
        ("5E90A4D4.WAV", "", None, "2020-04-10 16:54:44+00:00"),
        ("S4A01234_20240301_053000.wav", "", None, "2024-03-01 05:30:00"),
        ("SM301_0+1_20240301$053000.wav", "", None, "2024-03-01 05:30:00"),
        ("67416073.240301053000.wav", "", None, "2024-03-01 05:30:00"),
        ("20240301T053000+1000_REC.flac", "", None, "2024-03-01 05:30:00+10:00"),
        (
            "a.wav",
            "Recorded at 05:30:00 01/03/2024 (UTC-3:30) by",
            None,
            "2024-03-01 05:30:00-03:30",
        ),
        (
            "20240301_053000.WAV",
            "Recorded at 05:30:00 01/03/2024 (UTC)",
            None,
            "2024-03-01 05:30:00+00:00",
        ),
        ("01-03-2024_0530.wav", "", "%d-%m-%Y_%H%M", "2024-03-01 05:30:00"),
        ("01-03-2024_0530.wav", "", "%m-%d-%Y_%H%M", "2024-01-03 05:30:00"),
        ("1/24Mar01/x_05h.wav", "", "%y%b%d/*_%Hh", "2024-03-01 05:00:00"),
        *((name, "", None, None) for name in ("01-03-2024_0530.wav", "01032024_053000.wav")),
        *((name, "", None, None) for name in ("20240230_053000.WAV", "19700101_000010.WAV")),
        *((name, "", None, None) for name in ("240301_0530.wav", "60123456.WAV", "5e90a4d4.wav")),
    ],
)
def test_a_clock_time_is_read_and_never_guessed(name, comment, pattern, expected):
    assert start_time(name, {"icmt": comment}, pattern) == expected


@pytest.mark.parametrize("pattern", ["%d-%m_%H", "%Y%m%d", "%Y%m%d%H%H", "%Y%m%d%I%p", "%Y%m%d%H%"])
def test_a_pattern_that_cannot_give_a_time_is_refused_before_any_work(tmp_path, pattern):
    with pytest.raises(soundtex.SoundtexError, match="time pattern"):
        soundtex.analyze(tmp_path, tmp_path / "s.zarr", time_pattern=pattern)


def test_a_store_follows_its_files_tags_and_keeps_what_the_user_set(tmp_path):
    card, store, audio = tmp_path / "card", tmp_path / "s.zarr", texture(4)
    stamp = chunk(b"guan", b"Timestamp: 2023-12-31T23:59:59+01:00")
    tagged_wav(card / "a.wav", stamp, info(INAM=b"one"), audio=audio)
    write(card / "01-03-2024_0530.wav", texture(2, seed=1))
    rows = soundtex.analyze(card, store, segment=2, time_pattern="%d-%m-%Y_%H%M")
    times = ["2024-03-01 05:30:00", "2023-12-31 23:59:59+01:00", "2024-01-01 00:00:01+01:00"]
    assert rows.clock_time.values.tolist() == times
    assert "tag_keywords" not in rows

    before = snapshot(store)
    soundtex.analyze(card, store, segment=2)
    assert snapshot(store) == before

    soundtex.annotate(store, {"sound": ["a.wav@0.000"], "tag_title": ["mine"]})
    tagged_wav(card / "a.wav", stamp, info(INAM=b"other"), audio=audio)
    (card / "01-03-2024_0530.wav").rename(card / "02-03-2024_0530.wav")
    (store / schema.TAGS).write_bytes(b"damaged")
    rows = soundtex.analyze(card, store, segment=2)
    assert rows.tag_title.values.tolist() == ["", "mine", "other"]
    assert rows.clock_time.values.tolist() == ["2024-03-02 05:30:00", *times[1:]]

    (card / "02-03-2024_0530.wav").unlink()
    assert soundtex.analyze(card, store, segment=2).clock_time.values[0] == "2024-03-02 05:30:00"
    assert soundtex.analyze(card, store, segment=2, prune=True).sizes["sound"] == 2
    assert not list(tmp_path.glob("*.csv"))  # as nobody typed a tag


def test_an_older_store_gains_tags_without_measuring(tmp_path, monkeypatch):
    tagged_wav(tmp_path / "card/20240301_053000.WAV", info(INAM=b"one"))
    with monkeypatch.context() as earlier:
        earlier.setattr("soundtex.batches.analysis.tags.read_fields", lambda *_: {})
        assert "tag_title" not in soundtex.analyze(tmp_path / "card", tmp_path / "s.zarr")
    (tmp_path / "s.zarr" / schema.TAGS).unlink()
    assert not len(soundtex.analyze(tmp_path / "card", tmp_path / "s.zarr", dry_run=True))
    monkeypatch.setattr("soundtex.batches.analysis.tasks.measure_row", None)
    soundtex.analyze(tmp_path / "card", tmp_path / "s.zarr")
    assert column(tmp_path / "s.zarr", "tag_title") == {"20240301_053000.WAV": "one"}


def test_a_manifests_own_columns_stay_and_a_shards_members_have_tags(tmp_path):
    file = tagged_wav(tmp_path / "20240301_053000.WAV", bext(b"the file's"), audio=texture(5))
    shutil.copy(file, tmp_path / "b.wav")
    with zipfile.ZipFile(tmp_path / "s.zip", "w") as archive:
        archive.write(file, file.name)
    table = {
        "path": [file.name, "b.wav", f"s.zip!/{file.name}"],
        "offset": 1,
        "description": "mine",
    }
    table["clock_time"] = [None, "2020-01-01 00:00:00", None]
    rows = soundtex.analyze(pd.DataFrame(table), tmp_path / "s.zarr", root=tmp_path, segment=2)
    assert {*rows.description.values, *rows.tag_description.values} == {"mine", "the file's"}
    from_name = ["2024-03-01 05:30:01", "2024-03-01 05:30:03"]
    expected = [*from_name, "2020-01-01 00:00:00", "2020-01-01 00:00:02", *from_name]
    assert rows.clock_time.values.tolist() == expected
