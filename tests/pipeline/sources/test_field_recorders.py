"""What field recorders write besides sound: timecode, markers of skipped time, and ultrasound."""

import re
import struct
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from soundtex import SoundtexError
from soundtex.sources.decoding import reader, triggered
from soundtex.sources.recordings import Excerpt, measure_once
from soundtex.sources.samples import as_sound
from soundtex.sources.timecode import TimecodeFinder
from soundtex_core import presets
from tests.pipeline.sources.test_parsers import decoded, examples, mangled
from tests.sounds import encode, texture

MODEL = presets.preset(presets.DEFAULT)
RATE = 48_000
SOUND = texture(2, RATE)
SYNC_WORD = [0, 0, *[1] * 12, 0, 1]


def timecode(seconds=2, rate=RATE, fps=25):
    """Frames that count up, with a turn at each bit's start and in the middle of each 1."""
    frames = range(int(seconds * fps) + 1)
    words = [[*(n >> bit & 1 for bit in range(4)), *[0] * 60, *SYNC_WORD] for n in frames]
    turns = np.stack([np.ones(80 * len(words), int), np.ravel(words)], 1).ravel()
    levels = np.cumsum(turns) % 2 - 0.5
    return 0.5 * levels[(np.arange(seconds * rate) * 160 * fps / rate).astype(int)]


def measured(samples, rate=RATE, channel=0):
    return measure_once(MODEL, Excerpt(as_sound((samples, rate)), channel=channel), "samples")


def test_a_channel_of_timecode_is_left_out_of_the_mix():
    found = measured(np.stack([timecode(), SOUND], 1))
    assert found.warnings == ("left out audio channel 1, which holds timecode",)
    assert found.audio_channels == 2
    np.testing.assert_allclose(found.statistics["env_mean"], measured(SOUND).statistics["env_mean"])


def test_timecode_is_found_in_a_cameras_lossy_track_and_its_crosstalk_is_not(tmp_path):
    code = signal.lfilter(*signal.butter(1, 100, "high", fs=RATE), timecode(fps=29.97))
    code[: RATE // 4] = 0
    take = np.stack([0.001 * SOUND + 0.01 * code, code], 1)
    path = encode(tmp_path / "a.m4a", take, RATE, "aac", bit_rate=192_000)
    warnings = measure_once(MODEL, Excerpt(path), "").warnings
    assert warnings == ("left out audio channel 2, which holds timecode",)


def test_timecode_that_is_asked_for_or_alone_is_measured_with_a_warning():
    warning = ("audio channel 2 holds timecode, and not sound",)
    assert measured(np.stack([SOUND, timecode()], 1), channel=2).warnings == warning
    assert measured(np.stack([0 * SOUND, timecode()], 1)).warnings == warning


@examples(20)
@given(st.sampled_from([16_000, 22_050, 44_100, 96_000]), st.floats(23.9, 30), st.integers(1, 40))
def test_timecode_is_told_from_a_square_wave_at_any_rate_and_in_any_blocks(rate, fps, blocks):
    square = signal.square(2 * np.pi * 40 * fps * np.arange(rate) / rate)
    finder = TimecodeFinder(rate, 2)
    for block in np.array_split(np.stack([square, timecode(1, rate, fps)]), blocks, 1):
        finder.note(block)
    assert finder.channels(np.ones(2)) == [1]


def test_ultrasound_gets_a_warning_and_the_recorders_own_noise_does_not():
    rate = 192_000
    noise = 0.05 + 0.001 * np.random.default_rng(0).standard_normal(2 * rate)  # with an offset
    call = 0.1 * np.sin(2 * np.pi * 40_000 * np.arange(2 * rate) / rate) * np.hanning(2 * rate)
    share = 0.001**2 * 10_000 / (rate / 2) / np.mean(call**2)
    (warning,) = measured(noise + call, rate).warnings
    said = re.fullmatch("the model hears only (.*) % of the power; .* above 10 kHz", warning)
    assert 0.5 < float(said[1]) / (100 * share) < 2
    assert measured(noise, rate).warnings == ()


def marker(blocks):
    return np.r_[[1 if blocks >> bit & 1 else -1 for bit in range(32)], np.zeros(224)]


def wav(samples, artist=b"AudioMoth 24F3190361DA5A4C"):
    def chunk(name, body):
        return name + struct.pack("<I", len(body)) + body

    head = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 1, 8000, 16_000, 2, 16))
    head += chunk(b"LIST", b"INFO" + chunk(b"IART", artist))
    return chunk(b"RIFF", b"WAVE" + head + chunk(b"data", samples.astype("<i2").tobytes()))


@examples(30)
@given(
    st.lists(st.tuples(st.integers(0, 700), st.integers(1, 9)), min_size=1, max_size=4),
    st.integers(0, 300),
    st.integers(0, 6000),
    st.none() | st.integers(1, 6000),
)
def test_any_stretch_of_a_triggered_recording_is_that_of_the_whole_night(
    tmp_path_factory, stretches, last, start, count
):
    rng, stored, night = np.random.default_rng(0), [], []
    for samples, blocks in stretches:
        sound = rng.integers(-999, 999, samples)
        stored += [sound, marker(blocks)]
        night += [sound, np.zeros(256 * blocks)]
    stored, night = (np.concatenate([*parts, np.full(last, 7)]) for parts in (stored, night))
    path = tmp_path_factory.getbasetemp() / "renamed.wav"
    path.write_bytes(wav(stored))
    stop = count and start + count
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(triggered, "PIECE_BYTES", 600)
        with closing(reader.Reader(path)) as file:
            read = np.concatenate([np.zeros((1, 0)), *file.read(start, stop)], 1)[0]
            assert file.seconds() == len(night) / 8000
    np.testing.assert_array_equal(read * 2**15, night[start:stop])
    assert "triggered" in file.warnings[0]


def test_markers_count_only_in_an_audiomoths_file_and_up_to_a_limit():
    samples = np.r_[np.arange(500), marker(100)]
    for name, length in (("a.wav", 756), ("20240601_040000T.WAV", 26_100)):
        blocks, _ = decoded(wav(samples, b"Someone!"), name)
        assert sum(block.size for block in blocks) == length
    with pytest.raises(SoundtexError, match="the limit"):
        decoded(wav(marker(2**30)))


@examples(30)
@given(st.integers(0, 2**32))
def test_a_damaged_triggered_recording_gives_samples_or_an_error(seed):
    data = wav(np.r_[np.arange(100), marker(3), np.arange(50), marker(70), 5])
    try:
        blocks, _ = decoded(mangled(data, seed))
    except SoundtexError as error:
        assert len(str(error)) < 300  # noqa: PT017
    else:
        assert sum(block.shape[1] for block in blocks) <= 10**6
