"""Files that decoders misread without an error: wrong headers, lost parts, tracks, ambisonics."""

import struct
from contextlib import closing

import av
import numpy as np
import pytest
import soundfile

import soundtex
from soundtex import SoundtexError, SoundtexWarning
from soundtex.sources.decoding import ffmpeg, headers, sndfile
from soundtex.sources.decoding.reader import Reader
from soundtex.sources.decoding.stream import CUT_SHORT, DAMAGED, WRONG_LENGTH
from tests.sounds import encode, texture, write

RATE = 24_000
SOUND = texture(4, RATE)
UNCOMPRESSED = ("wav", "rf64", "w64", "aiff", "caf", "au")
CODECS = {  # by suffix: the codec, and the options that give it many pages or clusters
    "flac": ("flac", {}),
    "ogg": ("libopus", {"page_duration": "200000"}),
    "oga": ("flac", {"page_duration": "200000"}),
    "mka": ("flac", {"cluster_time_limit": "200"}),
    "mp3": ("libmp3lame", {}),
    "mp2": ("mp2", {}),
    "aac": ("aac", {}),
    "m4a": ("aac", {}),
    "wv": ("wavpack", {}),
}


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    """The bytes of one sound in every format, by suffix."""
    folder = tmp_path_factory.mktemp("healthy")
    files = [write(folder / f"a.{suffix}", SOUND, RATE, "PCM_16") for suffix in UNCOMPRESSED]
    for suffix, (codec, options) in CODECS.items():
        files.append(encode(folder / f"a.{suffix}", SOUND, RATE, codec, **options))
    return {file.suffix[1:]: file.read_bytes() for file in files}


@pytest.fixture
def read(tmp_path):
    """Decode bytes, and return the samples, the seconds and the warnings."""

    def read(data, suffix):
        (tmp_path / f"read.{suffix}").write_bytes(data)
        with closing(Reader(tmp_path / f"read.{suffix}")) as reader:
            samples = np.concatenate(list(reader.read(0, None)), 1)
        return samples, samples.shape[1] / reader.rate, reader.warnings

    return read


def patched(data, position, new):
    return data[:position] + new + data[position + len(new) :]


def with_data_size(data, suffix, size):
    name, skip, form = {
        "wav": (b"data", 4, "<I"),
        "rf64": (b"ds64", 16, "<Q"),
        "w64": (b"data", 16, "<Q"),
        "aiff": (b"SSND", 4, ">I"),
        "caf": (b"data", 4, ">Q"),
        "au": (b".snd", 8, ">I"),
    }[suffix]
    return patched(data, data.index(name) + skip, struct.pack(form, size))


@pytest.mark.parametrize("suffix", [*UNCOMPRESSED, *CODECS])
def test_tags_before_and_after_a_healthy_file_change_nothing(healthy, read, suffix):
    expected, _, warnings = read(healthy[suffix], suffix)
    assert warnings == []
    id3v2, id3v1 = b"ID3\3\0\0\0\0\1\0" + bytes(128), b"TAG" + b"x" * 125
    for data in (id3v2 + healthy[suffix], healthy[suffix] + id3v1):
        samples, _, warnings = read(data, suffix)
        assert np.array_equal(samples, expected)
        assert warnings == []


@pytest.mark.parametrize("suffix", [*UNCOMPRESSED, "flac", "ogg", "m4a"])
def test_zeros_after_a_healthy_file_are_not_audio(healthy, read, suffix):
    samples, _, warnings = read(healthy[suffix] + bytes(100_000), suffix)
    assert np.array_equal(samples, read(healthy[suffix], suffix)[0])
    assert warnings == []


@pytest.mark.parametrize("declared", [1, 2 * RATE, 4 * RATE - 100])
def test_a_flac_that_declares_too_few_samples_is_read_to_its_end(healthy, read, declared):
    samples, _, warnings = read(patched(healthy["flac"], 22, declared.to_bytes(4)), "flac")
    assert np.array_equal(samples, read(healthy["flac"], "flac")[0])
    assert warnings == [WRONG_LENGTH]


@pytest.mark.parametrize("suffix", UNCOMPRESSED)
@pytest.mark.parametrize("size", [0, 20_000, 0x7FFFFFD0, 0xFFFFFFFF])
@pytest.mark.parametrize("blank", [b"\0", b"\xff"])
def test_space_reserved_after_an_unclosed_header_is_not_audio(healthy, read, suffix, size, blank):
    data = with_data_size(healthy[suffix], suffix, size) + blank * 100_000
    samples, _, warnings = read(data, suffix)
    assert np.array_equal(samples, read(healthy[suffix], suffix)[0])
    assert len(warnings) == 1
    assert "never closed" in warnings[0]


def test_silence_that_a_closed_header_counts_is_audio(tmp_path, read):
    data = write(tmp_path / "a.wav", np.pad(SOUND, (0, RATE)), RATE).read_bytes()
    assert read(data, "wav")[1:] == (5, [])


@pytest.mark.parametrize("suffix", ["wav", "aiff", "au"])
@pytest.mark.parametrize("left_out", [0, 8])
def test_a_data_size_that_counts_the_header_needs_no_warning(healthy, read, suffix, left_out):
    data = with_data_size(healthy[suffix], suffix, len(healthy[suffix]) - left_out)
    assert read(data, suffix)[1:] == (4, [])


@pytest.mark.parametrize("suffix", ["flac", "ogg", "oga", "mka", "mp3", "aac"])
@pytest.mark.parametrize("filling", [0, 200_000])
def test_what_follows_a_lost_stretch_is_read_with_a_warning(healthy, read, suffix, filling):
    data = healthy[suffix]
    _, seconds, warnings = read(
        data[: len(data) * 4 // 10] + bytes(filling) + data[len(data) // 2 :], suffix
    )
    assert 3 < seconds < 3.9
    assert warnings == [DAMAGED]


def test_a_whole_lost_ogg_page_is_noticed(healthy, read):
    pages = healthy["ogg"].split(b"OggS")
    _, seconds, warnings = read(b"OggS".join(pages[:8] + pages[9:]), "ogg")
    assert seconds == pytest.approx(3.8, abs=0.05)
    assert warnings == [DAMAGED]


def test_a_damaged_flac_frame_is_skipped_and_not_heard_as_noise(healthy, read):
    data = patched(healthy["flac"], len(healthy["flac"]) // 2, b"\x55" * 4)
    samples, seconds, warnings = read(data, "flac")
    assert 3.6 < seconds < 4
    assert np.abs(samples).max() <= np.abs(SOUND).max() + 1e-4
    assert warnings == [DAMAGED]


def test_an_mpeg_frame_that_is_cut_short_is_not_heard_as_a_click(healthy, read):
    samples, _, warnings = read(healthy["mp2"][: len(healthy["mp2"]) // 2 + 100], "mp2")
    assert np.array_equal(samples, read(healthy["mp2"], "mp2")[0][:, : samples.shape[1]])
    assert warnings == [CUT_SHORT]


@pytest.mark.parametrize("suffix", [*UNCOMPRESSED, "flac", "ogg"])
def test_joined_files_are_both_read(healthy, read, suffix):
    samples, _, warnings = read(2 * healthy[suffix], suffix)
    assert np.array_equal(samples, np.tile(read(healthy[suffix], suffix)[0], 2))
    assert warnings == []


def test_a_file_that_cannot_be_read_is_told_apart_by_its_cause(healthy, read):
    with pytest.raises(SoundtexError, match="index is missing"):
        read(healthy["m4a"][:20_000], "m4a")
    with pytest.raises(SoundtexError, match="git lfs pull"):
        read(b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "wav")


@pytest.mark.parametrize("channels", [1, 2, 5])
@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64"])
def test_24_bits_are_unpacked_as_libsndfile_does(tmp_path, kind, channels):
    audio = np.random.default_rng(0).uniform(-1, 1, (3001, channels))
    path = write(tmp_path / "a.wav", audio, RATE, "PCM_24", format=kind)
    with closing(Reader(path)) as reader:
        got = np.concatenate([*reader.read(0, 7), *reader.read(7, None)], 1)
    assert np.array_equal(got.T, soundfile.read(path, dtype="float32", always_2d=True)[0])


def mux(path, tracks, codec, layout="mono", default=0, **options):
    """Write tracks of (samples, audio_channels) through FFmpeg."""
    with av.open(str(path), "w") as file:
        streams = [file.add_stream(codec, RATE, options, layout=layout) for _ in tracks]
        for index, stream in enumerate(streams):
            stream.disposition = av.stream.Disposition.default.value * (index == default)
            stream.metadata["title"] = f"microphone {index}"
        for stream, audio in zip(streams, tracks, strict=True):
            packed = np.ascontiguousarray(audio, np.float32).reshape(1, -1)
            frame = av.AudioFrame.from_ndarray(packed, format="flt", layout=layout)
            frame.sample_rate, frame.pts = RATE, 0
            file.mux([*stream.encode(frame), *stream.encode(None)])
    return path


@pytest.mark.parametrize(("suffix", "codec"), [("mov", "pcm_s16le"), ("mkv", "flac")])
@pytest.mark.parametrize("default", [0, 1])
def test_the_default_track_is_read_and_the_other_named(tmp_path, read, suffix, codec, default):
    tracks = [SOUND, texture(4, RATE, seed=1)]
    path = mux(tmp_path / f"a.{suffix}", tracks, codec, default=default)
    samples, _, (warning,) = read(path.read_bytes(), suffix)
    assert np.allclose(samples[0], tracks[default], atol=1e-4)
    assert f"and not track {2 - default}" in warning


def test_audio_channels_in_an_order_of_their_own_are_read(tmp_path, read):
    stereo = np.stack([SOUND, -SOUND / 2], 1)
    data = write(tmp_path / "a.caf", stereo, RATE, "ALAC_16").read_bytes()
    labels = struct.pack(">3I", 0, 0, 2) + b"".join(struct.pack(">I16x", n) for n in (2, 1))
    for plain in (data, write(tmp_path / "a.caf", stereo, RATE, "PCM_16").read_bytes() * 2):
        at = plain.index(b"desc") + 44
        labelled = plain[:at] + b"chan" + len(labels).to_bytes(8) + labels + plain[at:]
        assert np.allclose(read(labelled, "caf")[0][:, : len(SOUND)], stereo.T, atol=1e-4)


def from_behind(channels=4, w_channel=0):
    """The channels' average is not W, though they do not cancel."""
    audio = np.stack([texture(2, RATE, seed) / 2 for seed in range(1, channels + 1)], 1)
    audio[:, w_channel] = SOUND[: 2 * RATE]
    return audio


def with_chunk(path, name, body):
    data = path.read_bytes()
    if path.suffix == ".caf":
        path.write_bytes(data[:52] + name + len(body).to_bytes(8) + body + data[52:])
    else:
        path.write_bytes(data + name + struct.pack("<I", len(body)) + body)
    return path


def amb_header(folder, channels):
    path = write(folder / "a.wav", from_behind(channels), RATE, format="WAVEX")
    path.write_bytes(patched(path.read_bytes(), 48, bytes.fromhex("2107d3118644c8c1ca000000")))
    return path


def tagged_flac(folder):
    with soundfile.SoundFile(folder / "a.flac", "w", RATE, 4) as file:
        file.comment = "AmbiX, first order"
        file.write(from_behind())
    return folder / "a.flac"


def named_tracks(folder):
    names = b"".join(b"<NAME>%s</NAME>" % name for name in b"L R W Y Z X".split())
    return with_chunk(write(folder / "a.wav", from_behind(6, 2), RATE), b"iXML", names)


def spatial_video(folder):
    path = mux(folder / "a.mov", [from_behind()], "pcm_s16le", "4.0")
    box = struct.pack(">I4s2xI2x5I", 36, b"SA3D", 1, 4, 0, 1, 2, 3)  # first order, and its channels
    path.write_bytes(path.read_bytes() + box)
    return path


AMBISONIC = {
    "amb header": lambda folder: amb_header(folder, 4),
    "horizontal": lambda folder: amb_header(folder, 3),
    "second order": lambda folder: amb_header(folder, 9),
    "suffix": lambda folder: write(folder / "a.amb", from_behind(), RATE, format="WAV"),
    "caf": lambda folder: with_chunk(
        write(folder / "a.caf", from_behind(), RATE), b"chan", struct.pack(">2H8x", 190, 4)
    ),
    "bext": lambda folder: with_chunk(
        write(folder / "a.wav", from_behind(), RATE), b"bext", b"Rec Mode=FuMa\0"
    ),
    "tag": tagged_flac,
    "track names": named_tracks,
    "spatial video": spatial_video,
    "opus": lambda folder: mux(
        folder / "a.opus", [from_behind()], "libopus", "4.0", mapping_family="2", b="900k"
    ),
}


@pytest.mark.parametrize("kind", AMBISONIC)
def test_a_file_that_says_that_it_is_ambisonic_gives_its_w_channel(tmp_path, kind):
    expected = soundtex.measure(SOUND[: 2 * RATE], rate=RATE).rms.item()
    assert soundtex.measure(AMBISONIC[kind](tmp_path)).rms == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("text", [b"", b"Ambisonics A-format"])
def test_four_channels_that_may_be_ambisonic_are_averaged_with_a_warning(tmp_path, text):
    path = with_chunk(write(tmp_path / "a.wav", from_behind(), RATE), b"bext", text)
    with pytest.warns(SoundtexWarning, match="--channel"):
        got = soundtex.measure(path)
    average = soundtex.measure(from_behind().mean(1), rate=RATE)
    assert got.rms == pytest.approx(average.rms.item(), rel=1e-3)


@pytest.mark.parametrize(
    ("suffix", "owner", "name"),
    [
        ("flac", headers, "_flac_frame_end"),
        ("wav", sndfile, "_file_name"),
        ("mp3", ffmpeg, "_is_part_of_frame"),
        ("ogg", ffmpeg, "_frame_format"),
    ],
)
@pytest.mark.parametrize("bug", [ValueError, IndexError, TypeError])
def test_a_bug_is_not_called_a_bad_file(healthy, read, monkeypatch, suffix, owner, name, bug):
    def broken(*_):
        raise bug("ours")

    monkeypatch.setattr(owner, name, broken)
    with pytest.raises(bug, match="ours"):
        read(healthy[suffix], suffix)
