"""Properties of the parsers of audio headers and shards, on generated and on mangled input.

For a longer run with fresh examples, set SOUNDTEX_FUZZ to how many times as many to try.
"""

import gzip
import io
import os
import struct
import warnings
from contextlib import ExitStack, closing
from pathlib import PurePosixPath

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from soundtex import SoundtexError
from soundtex.sources import shards
from soundtex.sources.catalogue import Catalogue, entry_table
from soundtex.sources.decoding import reader
from soundtex.sources.decoding.stream import Content
from soundtex.sources.paths import Member, locate
from soundtex.sources.shards import files, patterns
from tests.shards import write_parquet, write_shard
from tests.sounds import encode, texture, write

FUZZ = int(os.environ.get("SOUNDTEX_FUZZ", "0"))
SOUND = texture(0.6, 8000)
TELLING = [b"\0" * 4, b"\xff" * 8, b"\x7f\xff\xff\xff", b"data", b"RIFF", b"OggS\0", b"ID3\4"]


def examples(count):
    return settings(max_examples=count * (FUZZ or 1), derandomize=not FUZZ)


def mangled(data, seed):
    """Overwrite, drop or repeat a few stretches, mostly near an end, where the headers are."""
    rng = np.random.default_rng(seed)
    for _ in range(rng.integers(1, 4)):
        at = int(rng.integers(0, min(len(data), rng.choice([60, 700, 10**6])) + 1))
        at = len(data) - at if rng.random() < 0.35 else at
        new = [rng.bytes(1), rng.bytes(1), rng.bytes(4), TELLING[rng.integers(len(TELLING))]]
        new = [*new, b"", data[: rng.integers(len(data) + 1)]][rng.integers(6)]
        dropped = len(new) if new and rng.random() < 0.9 else rng.choice([0, 30, len(data)])
        data = data[:at] + new + data[at + dropped :]
    return data


def decoded(data, name="a"):
    member = Member(PurePosixPath(), name, Content.in_memory(name, data))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "file_version", lambda _: ())
        with closing(reader.Reader(member)) as file:
            return list(file.read(0, 10**6)), file.warnings


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers")


@pytest.fixture(scope="module")
def sounds(folder):
    four = np.stack([SOUND] * 4, 1)
    plain = ("wav", "wavex", "rf64", "w64", "aiff", "caf", "au", "nist", "flac")
    made = [write(folder / f"a.{suffix}", four, 8000, "PCM_24") for suffix in plain]
    made += [
        write(folder / "b.wav", SOUND, 8000, "IMA_ADPCM"),
        write(folder / "a.ogg", SOUND, 8000),
    ]
    lossy = {"mp3": "libmp3lame", "opus": "libopus", "m4a": "aac", "aac": "aac", "mka": "flac"}
    made += [encode(folder / f"a.{suffix}", SOUND, 8000, codec) for suffix, codec in lossy.items()]
    return [(file.name, file.read_bytes()) for file in made]


@examples(300)
@given(st.integers(0, 2**32))
def test_a_mangled_audio_file_gives_samples_or_a_short_error(sounds, seed):
    name, data = sounds[seed % len(sounds)]
    try:
        blocks, messages = decoded(mangled(data, seed), name)
    except SoundtexError as error:
        blocks, messages = [], [str(error)]
    assert len({len(block) for block in blocks}) <= 1
    assert len("".join(messages)) < 600


CHUNKS = st.lists(st.tuples(st.sampled_from([b"JUNK", b"bext", b"iXML", b"xy12"]), st.binary()))


@examples(40)
@given(CHUNKS, CHUNKS, st.integers(1, 3000), st.sampled_from([0, 1, 5000]))
def test_chunks_and_padding_around_the_samples_are_never_audio(before, after, length, padding):
    samples = np.random.default_rng(length).integers(-(2**15), 2**15, length).astype("<i2")
    form = b"fmt ", struct.pack("<2H2I2H", 1, 1, 8000, 16000, 2, 16)
    chunks = [form, *before, (b"data", samples.tobytes()), *after]
    body = b"".join(n + struct.pack("<I", len(b)) + b + bytes(len(b) % 2) for n, b in chunks)
    data = b"RIFF" + struct.pack("<I", len(body) + 4) + b"WAVE" + body + bytes(padding)
    blocks, messages = decoded(data)
    assert np.array_equal(np.concatenate(blocks, 1)[0] * 2**15, samples)
    assert messages == []


@pytest.fixture(scope="module")
def archives(folder):
    audio = write(folder / "short.wav", SOUND[:300], 8000).read_bytes()
    inside = {"é" * 60 + "/a.wav": audio, "b.wav": audio, "b.json": b'{"n": [1], "m": 2}'}
    inside["t.csv"] = b"file,fold\na.wav,1\nb.wav,2\n"
    made = [write_shard(folder / f"s{suffix}", inside) for suffix in (".tar", ".tar.gz", ".tar.xz")]
    made += [write_shard(folder / f"{m}.zip", inside, compression=m) for m in (0, 8, 12, 14)]
    features = {"label": {"_type": "ClassLabel", "names": ["a", "b"]}}
    cells = [{"bytes": audio, "path": "a.wav"}, {"array": SOUND[:50], "sampling_rate": 8000}]
    for index, cell in enumerate(cells):
        columns = {"audio": [cell] * 3, "label": [0, 1, 1], "text": list("abc")}
        options = {"row_group_size": 2, "compression": None, "store_schema": bool(index)}
        made.append(write_parquet(folder / f"{index}.parquet", columns, features, **options))
    return audio, [(file.name, file.read_bytes()) for file in made]


@examples(200)
@given(st.integers(0, 2**32))
def test_a_mangled_shard_gives_rows_or_a_short_error(folder, archives, seed):
    audio, made = archives
    name, data = made[seed % len(made)]
    data = mangled(data.rstrip(b"\0") if name == "s.tar" else data, seed)
    (path := folder / f"mangled-{name}").write_bytes(data + bytes(2048) * (name == "s.tar"))
    seen = []
    listing = shards.scan_shard(path, lambda member: seen.append(member.content.read_bytes()))
    assert len(seen) == listing["problem"].null_count
    assert not name.endswith(".zip") or set(seen) <= {audio, b""}
    try:
        found = shards.with_listings(
            Catalogue(folder, entry_table(0), {}, shards=(path,)), [listing]
        )
        messages = [*found.notes, *found.table["problem"].drop_null().to_pylist()]
        assert all(len(column) == len(listing) for column in found.columns.values())
    except SoundtexError as error:
        messages = [str(error)]
    assert all(len(message) < 600 for message in messages)


PARTS = ["..", ".", "/", "\\", "a", "a~2", "é", " ", "C:", "b.tar!/", "\\xe9", "\n", "x" * 700]


@examples(60)
@given(
    st.lists(st.lists(st.sampled_from(PARTS), max_size=5).map("".join), min_size=1, max_size=4),
    st.sampled_from([".tar", ".zip", ".parquet"]),
)
def test_any_names_give_distinct_ids_that_lead_only_down(folder, starts, suffix):
    members = [(f"{start}a.wav", bytes([index]) * 600) for index, start in enumerate(starts)]
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # zip's, of a repeat
        path = write_shard(folder / f"names{suffix}", members)
    seen = {}
    shards.scan_shard(path, lambda member: seen.update({member.name: member.content.read_bytes()}))
    assert len(set(seen.values())) == len(seen) >= sum("." not in start for start in starts)
    with ExitStack() as scratch:
        scratch.callback(reader.release)
        for name, data in seen.items():
            assert not {"", ".", ".."} & set(name.split("/"))
            assert len(name) < 1100
            found = reader.find_content(locate(folder, f"{path.name}!/{name}"), scratch)
            assert found.read_bytes() == data


@pytest.fixture(scope="module")
def gzipped():
    data = np.random.default_rng(0).integers(0, 4, 100_000, np.uint8).tobytes()
    return data, gzip.compress(data[:30_000]) + bytes(9) + gzip.compress(data[30_000:])


@examples(30)
@given(st.lists(st.tuples(st.integers(0, 110_000), st.integers(0, 40_000))))
def test_a_gzip_file_reads_the_same_after_any_jumps(gzipped, reads):
    data, stored = gzipped
    raw = files.SeekableGzip(io.BytesIO(stored))
    raw._spacing = 100
    with io.BufferedReader(raw, 64) as file:
        for start, count in reads:
            file.seek(start)
            assert file.read(count) == data[start : start + count]


@examples(40)
@given(st.text("{}.,01a", max_size=14))
def test_braces_spell_out_distinct_names_or_are_refused(pattern):
    try:
        spelt = patterns.expand_braces(pattern)
    except SoundtexError as error:
        assert "the limit" in str(error)  # noqa: PT017
    else:
        assert len(spelt) == len(set(spelt)) >= 1
        assert spelt == [pattern] or patterns.is_pattern(pattern)
