"""Segments that overlap: where they lie, and that sharing their work changes nothing."""

import numpy as np
import pytest

import soundtex
from soundtex.batches.analysis.excerpts import ExcerptOptions, Excerpts, cut
from soundtex.sources.decoding import reader
from tests.sounds import STATISTICS, texture, write


@pytest.mark.parametrize(
    ("seconds", "hop", "starts", "last"),
    [
        (8, 1, [0, 1, 2, 3], 5),
        (8.1, 1, [0, 1, 2, 3], 5),
        (8.5, 1, [0, 1, 2, 3, 4], 4.5),
        (3, 1, [0], 3),
        (5.3, 0.1, [0, 0.1, 0.2, 0.3], 5),
        (22, 10, [0, 10, 20], 2),
    ],
)
def test_segments_start_a_hop_apart_until_one_reaches_the_end(seconds, hop, starts, last):
    whole = Excerpts(np.zeros(1, int), np.zeros(1), np.full(1, np.nan), np.zeros(1, int))
    options = ExcerptOptions.checked(None, None, 5, hop=hop)
    found = cut(whole, np.array([seconds]), np.ones(1), options)
    assert found.offset.tolist() == starts
    assert found.duration == pytest.approx([5] * (len(starts) - 1) + [last])


@pytest.mark.parametrize(("name", "rate"), [("a.wav", 44_100), ("a.ogg", 16_000)])
def test_each_segment_is_as_if_measured_alone_and_the_file_is_decoded_once(
    tmp_path, monkeypatch, name, rate
):
    file, decoded, read = write(tmp_path / name, texture(27, rate), rate), [], reader.Reader.read

    def counted(self, start, stop):
        for block in read(self, start, stop):
            decoded.append(block.shape[1])
            yield block

    monkeypatch.setattr(reader.Reader, "read", counted)
    rows = soundtex.analyze(file, tmp_path / "s.zarr", segment=3, hop=1.5, workers=0).load()
    assert sum(decoded) == 27 * rate
    for offset in (0, 10.5, 24):
        alone = soundtex.measure(file, offset=offset, duration=3)
        row = rows.sel(sound=f"{name}@{offset:.3f}")
        for statistic in STATISTICS:
            error = np.sum((row[statistic] - alone[statistic]) ** 2) / np.sum(alone[statistic] ** 2)
            assert error < 1e-4
    later = soundtex.analyze(
        file, tmp_path / "later.zarr", segment=3, hop=1.5, offset=12, workers=0
    )
    np.testing.assert_array_equal(later.mod_power, rows.mod_power.sel(sound=later.sound))


def test_damage_and_silence_fail_only_their_own_segments(tmp_path):
    audio = texture(9, 16_000)
    audio[8000], audio[6 * 16_000 :] = np.nan, 0
    file = write(tmp_path / "a.wav", audio, 16_000, "FLOAT")
    rows = soundtex.analyze(file, tmp_path / "s.zarr", segment=3, hop=1.5)
    assert rows.status.values.tolist() == ["failed", "ok", "ok", "ok", "failed"]
    alone = soundtex.measure(file, offset=4.5, duration=3)
    np.testing.assert_array_equal(rows.env_var[3], alone.env_var.astype(np.float32))


def test_a_hop_needs_segments_and_is_part_of_what_a_store_is(store, library, tmp_path):
    with pytest.raises(soundtex.SoundtexError, match="needs --segment"):
        soundtex.analyze(library, store, hop=1)
    soundtex.analyze(library, tmp_path / "s.zarr", segment=2, hop=2)
    soundtex.analyze(library, tmp_path / "s.zarr", segment=2)
    with pytest.raises(soundtex.SoundtexError, match="hop"):
        soundtex.analyze(library, tmp_path / "s.zarr", segment=2, hop=1)
