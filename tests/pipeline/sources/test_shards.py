"""Listing and reading tar, zip and Parquet shards. `test_shard_jobs` runs whole jobs on them."""

import gzip
import io
import json
import subprocess
import sys
import tarfile
import zipfile
import zlib
from contextlib import ExitStack

import numpy as np
import pyarrow as pa
import pytest
import soundfile

from soundtex import SoundtexError, limits
from soundtex.locations import Url
from soundtex.sources import shards
from soundtex.sources.catalogue import Catalogue, entry_table
from soundtex.sources.decoding import reader
from soundtex.sources.manifests import cells
from soundtex.sources.paths import Member, locate
from soundtex.sources.shards import patterns
from tests.shards import SUFFIXES, serving, write_parquet, write_shard


def wav(seed, samples=2000):
    file = io.BytesIO()
    soundfile.write(file, np.random.default_rng(seed).uniform(-1, 1, samples), 8000, format="WAV")
    return file.getvalue()


FILES = {"dog/a.wav": wav(0), "dog/b.wav": wav(1), "rain/c.wav": wav(2)}


@pytest.fixture(autouse=True)
def _released():
    yield
    reader.release()


def listed(*paths):
    return shards.with_members(Catalogue(paths[0].parent, entry_table(0), {}, shards=paths))


def columns_of(catalogue):
    return {name: column.to_pylist() for name, column in catalogue.columns.items()}


def bytes_of(member):
    with ExitStack() as scratch:
        return reader.find_content(member, scratch).read_bytes()


def contents(catalogue):
    """Each row's problem or bytes, found again by its stored path, from the last row back."""
    rows = catalogue.entries[::-1]
    return [e.problem or bytes_of(locate(catalogue.root, e.path)) for e in rows][::-1]


def in_one_pass(shard):
    seen = []
    listing = shards.scan_shard(shard, lambda member: seen.append(bytes_of(member)))
    return seen, listing


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".tar.bz2", ".tar.xz"])
def test_members_are_read_in_one_pass_or_found_again_by_path(tmp_path, suffix):
    path = write_shard(tmp_path / f"s{suffix}", FILES)
    assert shards.is_shard(path)
    assert in_one_pass(path)[0] == contents(listed(path)) == list(FILES.values())
    with pytest.raises(SoundtexError, match="is not in the"):
        bytes_of(Member(path, "9-none.wav"))


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_every_zip_method_is_read_and_checked(tmp_path, method):
    path = write_shard(tmp_path / "s.zip", FILES, compression=method)
    assert contents(listed(path)) == list(FILES.values())
    data = bytearray(path.read_bytes())
    data[1000] ^= 1
    path.write_bytes(data)
    seen, listing = in_one_pass(path)
    assert seen == list(FILES.values())[1:]
    assert "the archive is" in listing["problem"][0].as_py()


def test_ids_and_labels_follow_the_folders_and_clutter_is_passed_over(tmp_path):
    clutter = {"__MACOSX/dog/._a.wav": b"x", "dog/.b.wav": b"x", "cover.jpg": b"x", "in.zip": b"x"}
    found = listed(write_shard(tmp_path / "s.tar", FILES | clutter | {"./top": wav(3)}))
    assert found.table["sound"].to_pylist() == [f"s.tar/{name}" for name in [*FILES, "top"]]
    assert columns_of(found) == {"label": ["dog", "dog", "rain", "s"]}
    assert [note.partition("file(s) that are ")[2] for note in found.notes] == [
        "not audio",
        "archives; unpack it",
    ]


def test_webdataset_sidecars_become_columns(tmp_path):
    first = {
        "a.json": json.dumps({"label": "rain", "tags": ["x"], "n": 1}).encode(),
        "a.wav": wav(0),
        "a.cls": b"3\n",
        "b.left.wav": wav(1),
        "b.caption.txt": "été".encode(),
        "b.json": b"{not json",
    }
    second = {"c.wav": wav(2), "c.json": b'{"label": "wind", "n": 2.5}'}
    found = listed(write_shard(tmp_path / "0.tar", first), write_shard(tmp_path / "1.tar", second))
    assert columns_of(found) == {
        "label": ["rain", None, "wind"],
        "tags": ['["x"]', None, None],
        "n": [1, None, 2.5],
        "cls": [3, None, None],
        "caption": [None, "été", None],
    }
    assert "b.json" in found.notes[0]


def test_names_with_dots_take_only_their_own_sidecars(tmp_path):
    inside = {"2021.05.01.wav": wav(0), "2021.05.02.wav": wav(1), "2021.06.03.json": b'{"n": 3}'}
    inside |= {"2021.05.01.meta.json": b'{"n": 1}', "2021.05.02.wav.json": b'{"n": 2}'}
    assert columns_of(listed(write_shard(tmp_path / "s.tar", inside)))["n"] == [1, 2]


@pytest.mark.parametrize("where", ["inside", "metadata.csv", "s.csv", "esc50.csv"])
def test_a_table_inside_or_beside_a_shard_gives_its_labels(tmp_path, where):
    table = b"filename,fold\nc.wav,3\na.wav,1\nelsewhere.wav,9\n"
    path = write_shard(
        tmp_path / "s.zip", FILES | ({"meta/t.csv": table} if where == "inside" else {})
    )
    if where != "inside":
        (tmp_path / where).write_bytes(table)
    assert columns_of(listed(path)) == {"label": ["dog", "dog", "rain"], "fold": [1, None, 3]}


def test_each_shard_may_have_its_own_table_and_the_notes_stay_few(tmp_path):
    paths = [write_shard(tmp_path / f"{n:02}.tar", {"a.wav": wav(0)}) for n in range(15)]
    for n, path in enumerate(paths):
        write_parquet(path.with_suffix(".parquet"), {"file": ["a.wav"], "n": [n]})
    found = listed(*paths)
    assert columns_of(found)["n"] == list(range(15))
    assert len(found.notes) == limits.MAX_NOTES + 1


def test_a_table_that_is_ambiguous_labels_nothing(tmp_path):
    inside = {"x/a.wav": wav(0), "y/a.wav": wav(1), "bare.csv": b"file,n\na.wav,1\n"}
    inside["events.csv"] = b"file,m\nx/a.wav,1\nx/a.wav,2\n"
    found = listed(write_shard(tmp_path / "s.tar", inside))
    assert list(found.columns) == ["label"]
    assert "several rows for one file" in found.notes[0]


def test_members_keep_their_labels_beside_loose_files(tmp_path):
    loose = entry_table(1, sound=pa.array(["wind/w.wav"]), path=pa.array(["wind/w.wav"]))
    user_columns, path = (
        {"label": pa.chunked_array([["wind"]])},
        write_shard(tmp_path / "s.zip", FILES),
    )
    found = shards.with_members(Catalogue(tmp_path, loose, user_columns, shards=(path,)))
    assert columns_of(found) == {"label": ["wind", "dog", "dog", "rain"]}


def test_hugging_face_classes_are_named_and_no_data_reaches_a_column(tmp_path):
    columns = {
        "audio": [{"bytes": wav(0), "path": "x/a.wav"}, None, {"bytes": wav(2), "path": None}],
        "label": [1, -1, 0],
        "image": [{"bytes": bytes(999), "path": "a.png"}] * 3,
    }
    features = {"label": {"_type": "ClassLabel", "names": ["dog", "rain"]}}
    path = write_parquet(tmp_path / "s.parquet", columns, features, row_group_size=2)
    assert columns_of(listed(path)) == {"label": ["rain", None, "dog"]}
    seen, listing = in_one_pass(path)
    assert seen == [wav(0), wav(2)]
    assert listing["name"].to_pylist() == ["0-a.wav", "1", "2"]
    assert listing["problem"].to_pylist() == [None, "its row holds no audio", None]


def test_parquet_may_hold_bare_bytes_or_samples_in_several_columns(tmp_path):
    samples = np.random.default_rng(0).uniform(-1, 1, (2, 500))
    columns = {"noisy": [wav(0)], "clean": [{"array": samples.tolist(), "sampling_rate": 8000}]}
    found = listed(write_parquet(tmp_path / "s.parquet", columns | {"snr": [5]}))
    noisy, clean = contents(found)
    assert noisy == wav(0)
    assert np.array_equal(soundfile.read(io.BytesIO(clean))[0], samples.T)
    assert columns_of(found) == {"label": ["noisy", "clean"], "snr": [5, 5]}


def test_no_damaged_byte_in_a_parquet_footer_ends_the_process(tmp_path):
    options = {"store_schema": False, "write_statistics": False}
    path = write_parquet(tmp_path / "s.parquet", {"audio": [wav(0)], "label": [0]}, **options)
    data, complete = path.read_bytes(), set()
    for at in range(len(data) - 8 - int.from_bytes(data[-8:-4], "little"), len(data)):
        path.write_bytes(data[:at] + b"\0" + data[at + 1 :])
        complete.add(shards.is_complete(shards.scan_shard(path)))
    assert complete == {True, False}


def test_parquet_with_only_paths_is_a_manifest(tmp_path):
    cells = pa.array([{"path": "a.wav"}], pa.struct({"bytes": pa.binary(), "path": pa.string()}))
    for columns in ({"path": ["a.wav"]}, {"audio": cells}):
        assert not shards.is_shard(write_parquet(tmp_path / "m.parquet", columns))


def test_joined_archives_repeated_names_and_links_lose_nothing(tmp_path):
    with tarfile.open(write_shard(tmp_path / "0.tar", FILES), "a") as file:
        for name, target in [("same.wav", "dog/b.wav"), ("out.wav", "/etc/passwd")]:
            link = tarfile.TarInfo(name)
            link.type, link.linkname = tarfile.SYMTYPE, target
            file.addfile(link)
    parts = [tmp_path / "0.tar", write_shard(tmp_path / "1.tar", {"dog/a.wav": wav(9)})]
    (tmp_path / "s.tar.gz").write_bytes(b"".join(gzip.compress(p.read_bytes()) for p in parts))
    found = listed(tmp_path / "s.tar.gz")
    assert found.entries[3].sound == "s.tar.gz/dog/a~2.wav"
    assert contents(found) == [*FILES.values(), wav(9), "is a link that leaves the archive", wav(1)]


@pytest.mark.parametrize("suffix", [".tar", ".tar.gz"])
def test_a_tar_that_is_cut_short_gives_what_is_there_and_a_failed_row(tmp_path, suffix):
    path = write_shard(tmp_path / f"s{suffix}", FILES)
    path.write_bytes(path.read_bytes()[:11_000])
    seen, listing = in_one_pass(path)
    assert seen == list(FILES.values())[:2]
    assert not shards.is_complete(listing)
    assert "cut short" in listed(path).entries[-1].problem


def test_members_after_a_damaged_tar_header_are_found(tmp_path):
    path = write_shard(tmp_path / "s.tar", FILES)
    path.write_bytes(path.read_bytes().replace(b"dog/b.wav", b"dog/?.wav"))
    first, last, problem = contents(listed(path))
    assert (first, last) == (wav(0), wav(2))
    assert "damaged at byte 4,608" in problem


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("data", [b"", b"<html>" * 1000, b"version https://git-lfs.github.com"])
def test_a_broken_shard_fails_one_row_or_else_the_source(tmp_path, suffix, data):
    (broken := tmp_path / f"broken{suffix}").write_bytes(data)
    found = listed(broken, write_shard(tmp_path / "s.zip", FILES))
    assert [bool(entry.problem) for entry in found.entries] == [True, False, False, False]
    assert found.unreadable == (f"broken{suffix}!/",)
    with pytest.raises(SoundtexError) as refused:
        listed(broken)
    assert str(refused.value) == found.entries[0].problem
    assert len(str(refused.value)) < 300


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_replaced_shard_is_opened_again(tmp_path, suffix):
    for seed in (0, 1):
        path = write_shard(tmp_path / f"s{suffix}", {"a.wav": wav(seed, 2000 + 20_000 * seed)})
        assert contents(listed(path)) == [wav(seed, 2000 + 20_000 * seed)]


@pytest.fixture(scope="module")
def long_files():
    return {f"{seed}.wav": wav(seed, 100_000) for seed in range(40)}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("ranges", [True, False])
def test_a_shard_at_a_url_is_fetched_once(tmp_path, long_files, suffix, ranges):
    options = {".parquet": {"row_group_size": 10}, ".tar.gz": {"compresslevel": 0}}
    options[".zip"] = {"compresslevel": 0}
    path = write_shard(tmp_path / f"s{suffix}", long_files, **options.get(suffix, {}))
    with serving(tmp_path, ranges) as server:
        url = Url.of(f"{server.url}/{path.name}")
        seen, listing = in_one_pass(url)
        assert seen == list(long_files.values())
        if ranges:
            assert server.sent < 1.25 * path.stat().st_size
        assert bytes_of(Member(url, listing["name"][17].as_py())) == long_files["17.wav"]
        reader.release()


def test_going_back_in_a_gzipped_tar_does_not_start_it_again(tmp_path, long_files, monkeypatch):
    path = write_shard(tmp_path / "s.tar.gz", long_files, compresslevel=0)
    sizes, decompressor = [], zlib.decompressobj

    class Counting:
        def __init__(self, real):
            self.real = real

        def decompress(self, *arguments):
            sizes.append(len(data := self.real.decompress(*arguments)))
            return data

        def copy(self):
            return Counting(self.real.copy())

        def __getattr__(self, name):
            return getattr(self.real, name)

    found = listed(path)
    monkeypatch.setattr(zlib, "decompressobj", lambda *bits: Counting(decompressor(*bits)))
    assert contents(found) == list(long_files.values())
    assert 0 < sum(sizes) < 6 * path.stat().st_size  # starting again would take 21 times


def test_patterns_name_shards_by_braces_and_wildcards(tmp_path):
    for name in ("a/s-08.tar", "a/s-10.tar", "b/s-09.tar"):
        write_shard(tmp_path / name, {})
    assert patterns.expand(tmp_path / "*" / "s-?[89].tar") == (
        tmp_path,
        ["a/s-08.tar", "b/s-09.tar"],
    )
    spelt = ["s-08.tar", "s-09.tar", "s-10.tar"]
    assert patterns.expand(tmp_path / "a" / "s-{08..10}.tar") == (tmp_path / "a", spelt)
    for pattern in ("{0..99999999999}", "{1..2000}{1..2000}", "{a,b}" * 30):
        with pytest.raises(SoundtexError, match="the limit"):
            patterns.expand_braces(pattern)


def test_labels_past_their_limits_are_refused(tmp_path, monkeypatch):
    keys = json.dumps(dict.fromkeys(range(limits.MAX_COLUMNS + 1), 1)).encode()
    path = write_shard(tmp_path / "s.tar", {"a.wav": wav(0), "a.json": keys})
    assert "1,000 columns" in listed(path).entries[-1].problem
    monkeypatch.setattr(limits, "MAX_LABEL_BYTES", 100)
    assert "the limit" in listed(path).notes[0]


def gzipped_zeros(path, size):
    """A valid `.tar.gz` of a sound and then `size` zeros, made by repeating one gzip stream."""
    header = tarfile.TarInfo("huge.wav")
    header.size = size
    start = write_shard(path.with_name("start.tar"), {"a.wav": wav(0)}).read_bytes()[:4608]
    zeros = gzip.compress(bytes(2**24))
    path.write_bytes(gzip.compress(start + header.tobuf()) + zeros * (size // 2**24 + 1))


def zipped_zeros(path, size, declared):
    with zipfile.ZipFile(
        write_shard(path, {"a.wav": wav(0)}), "a", zipfile.ZIP_DEFLATED, True, 1
    ) as file:
        with file.open("huge.wav", "w") as member:
            for _ in range(size // 2**24):
                member.write(bytes(2**24))
        file.getinfo("huge.wav").file_size = declared


def parquet_of_zeros(path, size):
    """One row whose samples are a run of one value."""
    samples = pa.ListArray.from_arrays([0, size], pa.array(np.zeros(size, np.int8)))
    cells = pa.StructArray.from_arrays([samples, pa.array([8000])], ["array", "sampling_rate"])
    write_parquet(path, {"audio": cells})


CAPPED_SCAN = """
import pathlib, resource, sys
from soundtex import limits
from soundtex.sources import shards
limits.MAX_MEMBER_BYTES = int(sys.argv[2])
used = int(pathlib.Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
print(shards.scan_shard(pathlib.Path(sys.argv[1]), id)["problem"].to_pylist())
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="memory is capped as Linux does it")
@pytest.mark.parametrize(
    ("name", "make", "limit", "cause"),
    [
        ("s.tar.gz", lambda p: gzipped_zeros(p, 2**30 + 2**24), 2**30, "past the limit of 1 GiB"),
        ("s.tar.gz", lambda p: gzipped_zeros(p, 2**36), 2**30, "inflates more than 200 times"),
        ("s.zip", lambda p: zipped_zeros(p, 2**24, 2**40), 2**30, "past the limit of 1 GiB"),
        ("s.zip", lambda p: zipped_zeros(p, 2**30, 1000), 2**30, "damaged"),
        ("s.parquet", lambda p: parquet_of_zeros(p, 2**24), 2**24, "past the limit"),
    ],
)
def test_what_inflates_past_a_limit_is_refused_in_seconds_and_little_memory(
    tmp_path, name, make, limit, cause
):
    make(tmp_path / name)
    command = [sys.executable, "-c", CAPPED_SCAN, tmp_path / name, str(limit)]
    printed = subprocess.check_output(command, text=True)
    assert cause in printed
    assert printed.startswith("[None, ") or name == "s.parquet"


@pytest.mark.parametrize("bug", [ValueError, KeyError, OSError])
def test_what_the_visitor_raises_is_not_blamed_on_the_shard(tmp_path, bug):
    def broken(*_):
        raise bug("ours")

    with pytest.raises(bug, match="ours"):
        shards.scan_shard(write_shard(tmp_path / "s.tar.gz", FILES), broken)


def test_a_bug_in_reading_labels_is_not_blamed_on_the_shard(tmp_path, monkeypatch):
    path = write_shard(tmp_path / "s.tar", {"a.wav": wav(0), "a.json": b'{"n": 1}'})
    monkeypatch.setattr(cells, "unified", lambda _: int("ours"))
    with pytest.raises(ValueError, match="ours"):
        shards.scan_shard(path)
