"""Corpora as they are published: zips from Windows or in parts, and Hugging Face's layouts."""

import struct
import zipfile
import zlib

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundtex import SoundtexError
from soundtex.sources.decoding import reader
from soundtex.sources.source import read_source
from tests.pipeline.sources.test_parsers import examples
from tests.pipeline.sources.test_shards import FILES, columns_of, contents, wav
from tests.shards import write_parquet, write_shard


@pytest.fixture(autouse=True)
def _released():
    yield
    reader.release()


def ids(catalogue):
    return catalogue.table["sound"].to_pylist()


def zip_with_extra(path, extra):
    with zipfile.ZipFile(path, "w") as archive:
        entry = zipfile.ZipInfo("_.wav")
        entry.extra = extra
        archive.writestr(entry, wav(0))
        archive.writestr("metadata.csv", "file_name,label\n雨.wav,rain\n")
    return path


def unicode_path(name, of=b"_.wav"):
    return struct.pack("<HHBI", 0x7075, 5 + len(name), 1, zlib.crc32(of)) + name


def test_a_zips_unicode_path_gives_the_name_unless_it_is_stale(tmp_path):
    other_field = struct.pack("<HH", 0x5455, 1) + b"\0"
    found = read_source(
        zip_with_extra(tmp_path / "s.zip", other_field + unicode_path("雨.wav".encode()))
    )
    assert (ids(found), columns_of(found)) == (["s.zip/雨.wav"], {"label": ["rain"]})
    assert contents(found) == [wav(0)]
    renamed = zip_with_extra(tmp_path / "t.zip", unicode_path("雨.wav".encode(), of=b"old.wav"))
    assert ids(read_source(renamed)) == ["t.zip/_.wav"]


@examples(25)
@given(st.binary(max_size=8), st.binary(max_size=6), st.integers(0, 3))
@pytest.mark.filterwarnings("ignore:Empty unicode path")
def test_any_unicode_path_gives_a_safe_name_or_an_error(tmp_path_factory, name, after, cut):
    extra = unicode_path(name + b"/../a.wav") + after
    path = zip_with_extra(tmp_path_factory.getbasetemp() / "u.zip", extra[: len(extra) - cut])
    try:
        (sound,) = ids(read_source(path))
    except SoundtexError as error:
        assert "u.zip" in str(error)  # noqa: PT017
    else:
        assert ".." not in sound.split("/")


def test_an_archive_in_parts_is_refused_with_the_way_to_join_it(tmp_path):
    data = bytearray(write_shard(tmp_path / "dev.zip", FILES).read_bytes())
    data[-18:-14] = struct.pack("<HH", 1, 1)  # the numbers of this disk and the directory's
    (tmp_path / "dev.z01").write_bytes(b"PK\7\x08" + data[:3000])
    (tmp_path / "dev.zip").write_bytes(data[3000:])
    for source in (tmp_path, tmp_path / "dev.zip", tmp_path / "dev.z01"):
        with pytest.raises(SoundtexError, match=r"in parts.*zip -s 0 dev\.zip --out"):
            read_source(source)


@pytest.mark.parametrize("name", ["dev.zip.001", "dev.tar.gz.aa", "dev.tar.partaa"])
def test_a_piece_of_an_archive_that_was_cut_up_says_so(tmp_path, name):
    (tmp_path / name).write_bytes(b"piece")
    with pytest.raises(SoundtexError, match=r"in parts.*cat dev\."):
        read_source(tmp_path)
    (tmp_path / "a.wav").touch()
    assert any("in parts" in note for note in read_source(tmp_path).notes)


CLASSES = {"label": {"_type": "ClassLabel", "names": ["rain", "sea"]}}


def test_a_parquet_table_of_paths_names_its_classes(tmp_path):
    columns = {"path": ["a.wav", "b.wav", "c.wav"], "label": [1, 0, -1]}
    found = read_source(write_parquet(tmp_path / "t.parquet", columns, CLASSES))
    assert columns_of(found) == {"label": ["sea", "rain", None]}


@examples(12)
@given(st.lists(st.none() | st.integers(0, 3), max_size=4), st.booleans())
def test_each_recording_in_a_list_is_a_row_with_its_cells_labels(tmp_path_factory, counts, named):
    counts = [*counts, 2]
    data = [count and [wav(10 * row + i) for i in range(count)] for row, count in enumerate(counts)]
    cells = [
        None
        if count is None
        else [{"bytes": d, "path": "x.wav"} if named else d for d in row or []]
        for count, row in zip(counts, data, strict=True)
    ]
    columns = {"clips": pa.array(cells), "label": [row % 2 for row in range(len(counts))]}
    path = tmp_path_factory.mktemp("lists") / "s.parquet"
    found = read_source(write_parquet(path, columns, CLASSES, row_group_size=2))
    places = [(row, i) for row, count in enumerate(counts) for i in range(count or 0)]
    assert ids(found) == [f"s.parquet/{row}_{i}{'-x.wav' if named else ''}" for row, i in places]
    assert contents(found) == [data[row][i] for row, i in places]
    assert columns_of(found) == {"label": [["rain", "sea"][row % 2] for row, _ in places]}


def test_a_folder_takes_its_metadata_as_its_zip_does(tmp_path):
    files = {f"{split}/{name}.wav": wav(0) for split in ("test", "train") for name in "ab"}
    files["test/metadata.jsonl"] = b'{"file_name": "b.wav", "label": "owl", "fold": 3}\n'
    files["train/metadata.csv"] = b"file_name,label,fold\nb.wav,sea,2\na.wav,rain,1\n"
    with zipfile.ZipFile(write_shard(tmp_path / "corpus.zip", files)) as archive:
        archive.extractall(tmp_path / "corpus")
    expected = {"label": [None, "owl", "rain", "sea"], "fold": [None, 3, 1, 2]}
    assert columns_of(read_source(tmp_path / "corpus.zip")) == expected
    for source in (tmp_path / "corpus", tmp_path / "corpus" / "t*"):
        found = read_source(source)
        assert columns_of(found) == expected
        assert not found.labels_are_folders
        assert [table.name for table in found.tables] == ["metadata.jsonl", "metadata.csv"]


def test_metadata_may_spell_a_name_in_another_case_or_form_and_have_a_row_of_units(tmp_path):
    for name in ("cafe\u0301.wav", "B.WAV"):
        (tmp_path / name).touch()
    text = "file_name,label,depth\n,,m\ncaf\xe9.wav,x,1\nb.wav,y,2\n"
    (tmp_path / "metadata.csv").write_text(text, encoding="utf-8")
    assert columns_of(read_source(tmp_path)) == {"label": ["y", "x"], "depth": [2, 1]}


def test_metadata_without_labels_leaves_the_folders_as_labels(tmp_path):
    (tmp_path / "dog").mkdir()
    (tmp_path / "dog/a.wav").touch()
    (tmp_path / "Metadata.CSV").write_text("file_name;caption\ndog/a.wav;A bark\n")
    (tmp_path / "results.csv").write_text("path,score\ndog/a.wav,1\n")
    assert columns_of(read_source(tmp_path)) == {"label": ["dog"], "caption": ["A bark"]}
