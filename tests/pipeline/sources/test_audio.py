"""Audio files as people have them. Each test makes its own."""

import os
import struct
import warnings

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import soundtex
from soundtex import SoundtexError, SoundtexWarning
from soundtex.sources.decoding import ffmpeg
from soundtex.sources.decoding.reader import Reader
from soundtex.sources.recordings import AudioFormat, Excerpt, measure_once, probe
from soundtex_core.presets import preset
from tests.reference import textbook
from tests.sounds import arrays, encode, texture, write

RATE = 44_100
STEREO = np.stack([texture(4, RATE, seed, top_hz=15_000) for seed in (0, 1)], 1)


def worst(expected, got):
    return min(textbook.snr(arrays(expected), arrays(got)).values())


def patched(path, changes):
    data = bytearray(path.read_bytes())
    for at, replacement in changes.items():
        data[at : at + len(replacement)] = replacement
    path.write_bytes(data)
    return path


def decoded(path, start=0, stop=None):
    reader = Reader(path)
    samples = np.concatenate(list(reader.read(start, stop)), 1).T
    reader.close()
    return samples


@pytest.fixture
def wav(tmp_path):
    return write(tmp_path / "ref.wav", STEREO, RATE, "PCM_16")


@pytest.fixture(scope="module")
def clean():
    return soundtex.measure(STEREO, rate=RATE)


@pytest.mark.parametrize(
    ("name", "subtype"),
    [
        *[("a.wav", subtype) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
        *[(f"a.{suffix}", "PCM_24") for suffix in ("flac", "aiff", "caf", "w64", "rf64", "au")],
    ],
)
def test_lossless_formats_give_the_statistics_of_their_samples(tmp_path, clean, name, subtype):
    assert worst(clean, soundtex.measure(write(tmp_path / name, STEREO, RATE, subtype))) > 45


@pytest.mark.parametrize(
    ("name", "codec", "container", "rate"),
    [
        ("a.m4a", "aac", None, RATE),
        ("a.aac", "aac", "adts", RATE),
        ("a.mkv", "flac", None, RATE),
        ("a.opus", "libopus", None, 48_000),
        ("a.wav", "adpcm_ima_wav", None, RATE),
        ("a.mp3", "libmp3lame", None, 22_050),
        ("lies.wav", "libmp3lame", "mp3", RATE),
        ("lies.raw", "pcm_s16le", "wav", RATE),
        ("a.wv", "wavpack", None, RATE),
    ],
)
def test_other_codecs_are_read_whole_whatever_the_suffix(tmp_path, name, codec, container, rate):
    audio = signal.resample(STEREO, 4 * rate)
    got = soundtex.measure(encode(tmp_path / name, audio, rate, codec, container))
    assert got.duration == pytest.approx(4, abs=0.06)
    assert (got.sample_rate, got.audio_channels) == (rate, 2)
    assert got.rms == pytest.approx(soundtex.measure(audio, rate=rate).rms.item(), rel=0.15)


def test_an_mp3_with_no_length_header_is_read_to_its_end(tmp_path):
    parts = [
        encode(
            tmp_path / f"{bits}.mp3",
            audio,
            RATE,
            "libmp3lame",
            None,
            bits,
            write_xing="0",
            id3v2_version="0",
        )
        for audio, bits in [(STEREO[:RATE], 320_000), (STEREO[RATE:], 32_000)]
    ]
    (tmp_path / "varying.mp3").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert soundtex.measure(tmp_path / "varying.mp3").duration == pytest.approx(4.08, abs=0.06)


def test_joined_mp3s_are_both_read(tmp_path):
    one = encode(tmp_path / "one.mp3", STEREO, RATE, "libmp3lame").read_bytes()
    (tmp_path / "two.mp3").write_bytes(one + one)
    assert soundtex.measure(tmp_path / "two.mp3").duration == pytest.approx(8, abs=0.1)


def test_joined_mp3s_of_different_rates_keep_their_lengths(tmp_path):
    one = encode(tmp_path / "one.mp3", STEREO, RATE, "libmp3lame").read_bytes()
    other = encode(tmp_path / "other.mp3", texture(4, 32_000), 32_000, "libmp3lame").read_bytes()
    (tmp_path / "two.mp3").write_bytes(one + other)
    with pytest.warns(SoundtexWarning, match="change midway"):
        assert soundtex.measure(tmp_path / "two.mp3").duration == pytest.approx(8, abs=0.15)


def test_a_flac_of_unknown_length_is_read(tmp_path, clean):
    path = patched(write(tmp_path / "a.flac", STEREO, RATE), {22: bytes(4)})
    assert worst(clean, soundtex.measure(path)) > 45


@pytest.mark.parametrize("size", [0, 4 * RATE, 0xFFFFFFFF])
def test_a_wav_whose_header_was_never_closed_is_read_to_its_end(wav, size):
    expected = decoded(wav)
    patched(wav, {4: struct.pack("<I", min(size + 36, 0xFFFFFFFF)), 40: struct.pack("<I", size)})
    with pytest.warns(SoundtexWarning, match="header"):
        assert soundtex.measure(wav).duration == 4
    assert np.array_equal(decoded(wav), expected)


def test_an_unclosed_rf64_is_read_to_its_end(tmp_path):
    path = patched(write(tmp_path / "a.wav", STEREO, RATE, format="RF64"), {20: bytes(24)})
    with pytest.warns(SoundtexWarning, match="header"):
        assert soundtex.measure(path).duration == 4


def test_an_aiff_with_a_stale_header_is_read_to_its_end(tmp_path):
    path = write(tmp_path / "a.aiff", STEREO, RATE)
    expected = decoded(path)
    patched(path, {path.read_bytes().index(b"SSND") + 4: struct.pack(">I", 4 * RATE + 8)})
    assert np.array_equal(decoded(path), expected)


def test_a_compressed_wav_with_a_stale_header_is_read_to_its_end(tmp_path):
    path = write(tmp_path / "a.wav", STEREO, RATE, "IMA_ADPCM")
    patched(path, {path.read_bytes().index(b"data") + 4: struct.pack("<I", 20 * 2048)})
    with pytest.warns(SoundtexWarning, match="header"):
        assert soundtex.measure(path).duration == pytest.approx(4, abs=0.06)


@pytest.mark.parametrize(
    "tag", [b"LIST" + struct.pack("<I", 90_000), b"ID3\x03\0\0\0\0", b"minf\x90\x5f\1\0"]
)
def test_a_tag_after_the_samples_is_not_audio(wav, tag):
    wav.write_bytes(wav.read_bytes() + tag + np.random.default_rng(0).bytes(90_000))
    assert soundtex.measure(wav).duration == 4


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "ogg", "mp3", "au", "w64"])
def test_a_download_cut_short_gives_what_is_there(tmp_path, suffix):
    path = write(tmp_path / f"a.{suffix}", STEREO, RATE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.warns(SoundtexWarning, match="cut short"):
        assert 2.4 < soundtex.measure(path).duration < 3.1


def test_channels_that_cancel_give_the_statistics_of_one(tmp_path):
    left = STEREO[:, 0]
    with pytest.warns(SoundtexWarning, match="cancel"):
        got = soundtex.measure(write(tmp_path / "a.wav", np.stack([left, -left], 1), RATE, "FLOAT"))
    assert worst(soundtex.measure(left, rate=RATE), got) > 60


@pytest.mark.parametrize("channels", [2, 6, 32])
def test_channels_are_averaged(tmp_path, channels):
    audio = np.stack([texture(seed=seed) for seed in range(channels)], 1)
    got = soundtex.measure(write(tmp_path / "a.wav", audio, subtype="FLOAT"))
    assert got.audio_channels == channels
    assert worst(soundtex.measure(audio.mean(1), rate=20_000), got) > 60


def test_the_toolbox_hears_the_first_seven_seconds_of_the_first_channel():
    audio = np.stack([texture(8, seed=seed) for seed in (0, 1)], 1)
    got = soundtex.measure(audio, rate=20_000, model="toolbox")
    expected = textbook.measure(textbook.prepare(audio[:140_000, 0]), "toolbox")
    assert got.duration == 7
    assert worst(expected, got) > 200


@pytest.mark.parametrize("rate", [22_050, 44_100, 96_000])
def test_resampling_leaves_the_top_channels_alone(rate):
    audio = np.diff(texture(4), prepend=0)
    got = soundtex.measure(signal.resample(audio, 4 * rate), rate=rate)
    assert worst(textbook.measure(textbook.prepare(audio)), got) > 35


def test_a_low_sample_rate_leaves_the_top_channels_empty():
    power = soundtex.measure(texture(4, 8_000), rate=8_000).subband_var
    assert (power.sel(channel=slice(5_000, None)) < 1e-8 * power.max()).all()


@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "NaN"), (np.inf, "infinity"), (1e29, r"1e\+29"), (1e6, r"1e\+06")]
)
def test_a_sample_that_is_not_sound_is_refused(tmp_path, value, cause):
    audio = texture()
    audio[999] = value
    with pytest.raises(SoundtexError, match=rf"bad\.wav: .*{cause}"):
        soundtex.measure(write(tmp_path / "bad.wav", audio, subtype="FLOAT"))


@pytest.mark.parametrize(
    ("audio", "rate", "cause"),
    [
        (np.zeros(0), 20_000, "no audio"),
        (np.zeros(40_000), 20_000, "silence"),
        (np.full(40_000, 0.1), 20_000, "silence"),
        (texture(0.24), 20_000, "too short"),
        (texture(), 500, "sample rate"),
        (np.tile(texture(0.3)[:, None], 300), 20_000, "300 audio channels"),
    ],
)
def test_a_file_with_nothing_to_measure_is_refused(tmp_path, audio, rate, cause):
    with pytest.raises(SoundtexError, match=rf"bad\.wav: .*{cause}"):
        soundtex.measure(write(tmp_path / "bad.wav", audio, rate))


@pytest.mark.parametrize(("content", "cause"), [(b"", "empty"), (b"<html>404</html>", "not audio")])
def test_a_file_that_is_not_audio_is_refused(tmp_path, content, cause):
    (tmp_path / "bad.WAV").write_bytes(content)
    with pytest.raises(SoundtexError, match=cause):
        soundtex.measure(tmp_path / "bad.WAV")


def test_a_playlist_is_not_followed(wav):
    playlist = wav.with_name("list.mp3")
    playlist.write_text(f"ffconcat version 1.0\nfile {wav.name}\n")
    with pytest.raises(SoundtexError), pytest.MonkeyPatch.context() as patch:  # noqa: PT012
        patch.chdir(wav.parent)
        soundtex.measure(playlist)


def test_a_pipe_is_refused_and_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe.wav")
    with pytest.raises(SoundtexError, match="not an ordinary file"):
        soundtex.measure(tmp_path / "pipe.wav")


def test_a_short_sound_gets_a_warning():
    with pytest.warns(SoundtexWarning, match="only 0.25 s"):
        got = soundtex.measure(texture(0.25, RATE), rate=RATE)
    assert all(np.isfinite(values).all() for values in arrays(got).values())


def test_an_excerpt_past_the_end_says_so(wav):
    with pytest.raises(SoundtexError, match="no audio after 5 s"):
        soundtex.measure(wav, offset=5)
    with pytest.warns(SoundtexWarning, match="ends 3.00 s into"):
        assert soundtex.measure(wav, offset=1, duration=9).duration == 3


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    made = [
        write(folder / f"a.{suffix}", STEREO, RATE)
        for suffix in ("wav", "flac", "ogg", "mp3", "aiff")
    ]
    return [*made, encode(folder / "a.m4a", STEREO, RATE, "aac")]


@settings(max_examples=24)
@given(st.integers(0, 5), st.floats(0, 1.5), st.floats(2.01, 2.4))
def test_an_excerpt_equals_that_stretch_cut_out_beforehand(files, which, offset, duration):
    start = round(offset * RATE)
    stretch = decoded(files[which])[start : start + round(duration * RATE)]
    got = soundtex.measure(files[which], offset=offset, duration=duration)
    assert worst(soundtex.measure(stretch, rate=RATE), got) > 90


def test_ogg_is_decoded_as_libsndfile_decodes_it_whole(files):
    assert np.allclose(decoded(files[2]), soundfile.read(files[2])[0], atol=1e-5)


def test_successive_stretches_of_a_lossy_file_do_not_start_it_again(files, monkeypatch):
    whole, opened = decoded(files[3]), []
    reader = Reader(files[3])
    monkeypatch.setattr(ffmpeg.av, "open", opened.append)
    pieces = [
        block for at in range(0, len(whole), 10_000) for block in reader.read(at, at + 10_000)
    ]
    reader.close()
    assert np.array_equal(np.concatenate(pieces, 1).T, whole)
    assert not opened


@given(st.floats(-12, 10))
def test_level_does_not_change_the_statistics(tmp_path_factory, clean, decades):
    path = write(tmp_path_factory.mktemp("level") / "a.wav", STEREO * 10**decades, RATE, "FLOAT")
    got = soundtex.measure(path)
    assert worst(clean, got) > 80
    assert got.rms / clean.rms == pytest.approx(10**decades, rel=1e-4)


@settings(max_examples=40)
@given(st.integers(0, 5), st.integers(0, 2**32), st.sampled_from([60, 400, 10**6]), st.booleans())
def test_a_mangled_file_gives_statistics_or_an_error(
    files, tmp_path_factory, which, seed, reach, cut
):
    rng = np.random.default_rng(seed)
    data = np.frombuffer(files[which].read_bytes(), np.uint8).copy()
    data[rng.integers(0, min(reach, len(data)), 3)] = rng.integers(0, 256, 3)
    path = tmp_path_factory.getbasetemp() / f"mangled{files[which].suffix}"
    path.write_bytes(data[: rng.integers(1, len(data)) if cut else None].tobytes())
    try:
        with warnings.catch_warnings(action="ignore", category=SoundtexWarning):
            got = soundtex.measure(path, duration=5)
    except SoundtexError as error:
        assert path.name in str(error)  # noqa: PT017
    else:
        assert all(np.isfinite(values).all() for values in arrays(got).values())


def test_a_tag_that_is_not_utf8_is_no_obstacle(tmp_path):
    path = write(tmp_path / "a.ogg", STEREO, RATE)
    tag = b"TIT2\0\0\0\5\0\0\3\xe9\xff\xfe\xfd"
    mp3 = encode(tmp_path / "a.mp3", STEREO, RATE, "libmp3lame", id3v2_version="0")
    path.write_bytes(b"ID3\4\0\0\0\0\0" + bytes([len(tag)]) + tag + mp3.read_bytes())
    assert soundtex.measure(path).duration == pytest.approx(4, abs=0.06)


def test_one_audio_channel_can_be_chosen(wav):
    model = preset("mcdermott2011")
    for channel in (1, 2):
        got = measure_once(model, Excerpt(wav, channel=channel), "a")
        expected = soundtex.measure(decoded(wav)[:, channel - 1], rate=RATE)
        assert worst(expected, got.statistics) > 90
    with pytest.raises(SoundtexError, match="has no audio channel 3: it has 2"):
        measure_once(model, Excerpt(wav, channel=3), "a")
    assert probe(wav) == AudioFormat(4, RATE, 2)
