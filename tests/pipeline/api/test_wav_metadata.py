"""What a new sound keeps of its recording's metadata. FFmpeg reads the results where it can."""

import struct

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundtex.outputs.long_wav import WavFormat
from soundtex.outputs.wav_metadata import DESCRIPTIVE, for_new_sound
from tests.pipeline.sources.test_parsers import examples
from tests.sounds import texture


def tags_of(wav_format, tmp_path):
    (file := tmp_path / "out.wav").write_bytes(
        wav_format.header(8) + bytes(8 * wav_format.frame_bytes)
    )
    with av.open(str(file)) as container:
        return dict(container.metadata), container.streams.audio[0].codec_context.layout.name


def id3(*texts):
    frames = b"".join(b"TXXX" + struct.pack(">I", len(text)) + b"\0\0" + text for text in texts)
    return b"ID3\3\0\0" + bytes([0, 0, 0, len(frames)]) + frames


def test_what_identifies_the_old_file_or_its_timeline_is_dropped(tmp_path):
    fields = b"Rain", b"Me", b"take-7", b"2026-01-01", b"10:00:00", 48_000, 2, b"U" * 64
    bext = struct.pack("<256s32s32s10s8sQH64s5h180x", *fields, *[-2300] * 5)
    loop = id3(b"\0LOOP_END\x00176400", b"\1\xff\xfeL\0O\0O\0P\0\0\0", b"\0PLACE\0roof")
    old = WavFormat(8000, 1, chunks=((b"bext", bext), (b"id3 ", loop)))
    before, after = (tags_of(one, tmp_path)[0] for one in (old, old.for_new_sound(1)))
    assert {"umid", "originator_reference", "LOOP_END"} <= before.keys() - after.keys()
    assert (before["time_reference"], after["time_reference"]) == ("48000", "0")
    assert (after["comment"], after["PLACE"]) == ("Rain", "roof")
    assert struct.unpack("<5h", old.for_new_sound(1).chunks[0][1][412:422]) == (0x7FFF,) * 5


@pytest.mark.parametrize("same_channels", [True, False])
def test_ixml_cart_adm_and_guano_keep_only_what_describes_the_sound(same_channels):
    tracks = b"<TRACK_LIST><TRACK_COUNT>2</TRACK_COUNT></TRACK_LIST>"
    ixml = b"<BWFXML><FILE_UID>7</FILE_UID><SCENE>12</SCENE>%s</BWFXML>" % tracks
    guano = b"GUANO|Version: 1.0\nLength: 5.0\nLoc Position: 1 2\n"
    cart = b"t" * 684 + b"SEG1\1\0\0\0" * 8 + b"u" * 1300
    chunks = [
        (b"iXML", ixml),
        (b"guan", guano),
        (b"cart", cart),
        (b"axml", b"<a/>"),
        (b"chna", b"1"),
    ]
    assert dict(for_new_sound(chunks, same_channels)) == {
        b"iXML": b"<BWFXML><SCENE>12</SCENE>%s</BWFXML>" % (tracks if same_channels else b""),
        b"guan": b"GUANO|Version: 1.0\nLoc Position: 1 2\n",
        b"cart": b"t" * 684 + bytes(64) + b"u" * 1300,
    }


@examples(30)
@given(st.sampled_from(DESCRIPTIVE), st.sampled_from([b"", b"ID3\4\0\0abcdTXXX"]), st.binary())
def test_no_chunk_makes_it_fail_or_grow(name, start, rest):
    assert all(
        len(body) <= len(start + rest) for _, body in for_new_sound([(name, start + rest)], False)
    )


def test_a_flacs_layout_is_kept_and_its_loop_only_on_its_own_timeline(tmp_path):
    samples = (np.stack([texture(0.5, seed=seed) for seed in range(4)], 1) * 2**15).astype("i2")
    with av.open(str(file := tmp_path / "bed.flac"), "w") as container:
        container.metadata.update({"LOOPSTART": "100", "LOOPLENGTH": "5000"})
        stream = container.add_stream("flac", rate=20_000, layout="quad")
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), format="s16", layout="quad")
        frame.sample_rate, frame.pts = 20_000, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
    found = WavFormat.of(file, 20_000, 4)
    assert tags_of(found, tmp_path)[1] == "quad"
    assert struct.unpack("<2I", dict(found.chunks)[b"smpl"][44:52]) == (100, 5099)
    assert b"smpl" not in dict(found.for_new_sound(4).chunks)
