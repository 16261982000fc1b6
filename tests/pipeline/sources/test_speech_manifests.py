"""The manifests of lhotse, Kaldi and NeMo, plain and compressed."""

import bz2
import gzip
import json
import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundtex import SoundtexError, limits
from soundtex.sources.decoding import reader
from soundtex.sources.source import read_source
from tests.pipeline.sources.test_parsers import examples, mangled
from tests.pipeline.sources.test_shards import columns_of, contents, wav
from tests.pipeline.sources.test_table_parsers import JSON_VALUES
from tests.shards import write_shard

STEREO = {"id": "r1", "sources": [{"type": "file", "channels": [0, 1], "source": "audio/a.wav"}]}
TWO_FILES = {
    "id": "r2",
    "sources": [{"channels": [0], "source": "audio/a.wav"}, {"channels": [1], "source": "b.wav"}],
}
SAID = {"id": "s", "recording_id": "r1", "start": 6.5, "duration": 2, "channel": 1, "text": "Hi"}
CUT = {"id": "c", "start": 6, "duration": 3, "channel": 1, "supervisions": [SAID]}
CUT |= {"recording": STEREO, "custom": {"path": "elsewhere"}, "type": "MonoCut"}
KALDI = {
    "wav.scp": "r1 audio/a.wav\nr2\taudio/with space.wav \n",
    "segments": "u1 r1 0.5 2.5\nu2 r2 6 -1 1\n",
    "utt2spk": "u2 bo\nu1 al\n",
    "text": "u1 Good day\n",
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("speech")
    (home / "audio").mkdir()
    for name in ("a", "b", "with space"):
        (home / f"audio/{name}.wav").touch()
    return home


def jsonl(path, records, compress=gzip.compress):
    path.write_bytes(compress("".join(json.dumps(record) + "\n" for record in records).encode()))
    return path


def rows(catalogue):
    return [
        entry.problem or (entry.sound, entry.path, entry.offset, entry.duration, entry.channel)
        for entry in catalogue.entries
    ]


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_a_compressed_manifest_is_read_and_one_that_is_cut_short_is_refused(home, suffix, module):
    path, data = home / f"t.csv.{suffix}", module.compress(b"path,offset\naudio/a.wav,2\n")
    path.write_bytes(data)
    expected = [("audio/a.wav@2.000", "audio/a.wav", 2, None, 0)]
    assert rows(read_source(path)) == rows(read_source(home / f"t.*.{suffix}")) == expected
    path.write_bytes(data[:-9])
    with pytest.raises(SoundtexError, match="cut short"):
        read_source(path)


def test_a_manifest_that_inflates_too_far_is_refused(home, monkeypatch):
    monkeypatch.setattr(limits, "FREELY_INFLATED_BYTES", 2**20)
    (home / "bomb.gz").write_bytes(gzip.compress(b"\n" * 2**22))
    with pytest.raises(SoundtexError, match="the limit"):
        read_source(home / "bomb.gz")


def test_a_cut_is_an_excerpt_of_its_channel_with_its_supervisions_labels(home):
    found = read_source(jsonl(home / "cuts.jsonl.gz", [CUT]))
    assert rows(found) == [("c", "audio/a.wav", 6, 3, 2)]
    assert columns_of(found) == {"text": ["Hi"], "custom_path": ["elsewhere"]}


def test_cuts_that_no_file_holds_fail_their_own_rows(home):
    command = {"sources": [{"type": "command", "channels": [1], "source": "cat audio/a.wav"}]}
    changes = [
        {"recording": TWO_FILES},
        {"recording": TWO_FILES, "channel": [0, 1], "type": "MultiCut"},
        {"recording": STEREO | {"transforms": [{"name": "Speed"}]}},
        {"recording": command},
        {"type": "MixedCut"},
    ]
    cuts = [CUT | {"id": str(index)} | change for index, change in enumerate(changes)]
    first, *refused = rows(read_source(jsonl(home / "cuts.jsonl.gz", cuts)))
    assert first == ("0", "audio/b.wav", 6, 3, 0)
    for why, word in zip(refused, ("2 files", "transforms", "command", "MixedCut"), strict=True):
        assert word in why


def test_supervisions_find_their_recordings_in_the_manifest_beside_them(home):
    recordings = jsonl(home / "x_recordings_dev.jsonl.gz", [STEREO])
    assert rows(read_source(recordings)) == [("r1", "audio/a.wav", 0, None, 0)]
    said = [SAID, SAID | {"id": "t", "recording_id": "b", "channel": 0}]
    found = read_source(jsonl(home / "x_supervisions_dev.jsonl.gz", said))
    assert rows(found) == [("s", "audio/a.wav", 6.5, 2, 2), ("t", "audio/b.wav", 6.5, 2, 0)]


def kaldi(folder, files):
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


@pytest.mark.parametrize("name", ["wav.scp", "segments", ""])
def test_kaldis_segments_are_excerpts(home, name):
    found = read_source(kaldi(home / "data", KALDI) / name, home)
    second = ("u2", "audio/with space.wav", 6, None, 2)
    assert rows(found) == [("u1", "audio/a.wav", 0.5, 2, 0), second]
    assert columns_of(found) == {"speaker": ["al", "bo"], "text": ["Good day", None]}


def test_a_kaldi_line_that_is_a_command_is_refused_and_not_run(home, tmp_path):
    lines = f"007 audio/a.wav\nr2 touch {tmp_path / 'ran'} |\nr3 all.1:17\n"
    plain, command, archived = rows(
        read_source(kaldi(tmp_path, {"wav.scp": lines}) / "wav.scp", home)
    )
    assert plain == ("007", "audio/a.wav", 0, None, 0)
    assert command.startswith("line 2 is a command")
    assert "archive" in archived
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["manifest.json", "sharded_manifests/manifest_0.json"])
def test_nemos_rows_are_found_in_the_tar_files_beside_them(tmp_path, name):
    for shard, member in ((0, "_data_a.wav"), (10, "_data_b.wav")):
        write_shard(tmp_path / f"audio_{shard}.tar", {member: wav(shard)})
    listed = [("_data_a.wav", 0, 0), ("_data_a-sub1.wav", 6, 0), ("_data_b.wav", 6, 10)]
    records = [
        {"audio_filepath": f, "offset": o, "duration": 3, "shard_id": s} for f, o, s in listed
    ]
    (tmp_path / name).parent.mkdir(exist_ok=True)
    found = read_source(jsonl(tmp_path / name, records, bytes))
    assert [(e.sound, e.offset) for e in found.entries] == [row[:2] for row in listed]
    assert contents(found) == [wav(0), wav(0), wav(10)]
    reader.release()


@pytest.mark.parametrize(("codec", "member"), [("flac", "_a.flac"), ("null", "_a.wav")])
def test_nemos_transcoded_members_are_found_by_its_settings(tmp_path, codec, member):
    write_shard(tmp_path / "audio_en_007.tar", {member: wav(0)})
    (tmp_path / "metadata.yaml").write_text(f"dataset_config:\n  force_codec: {codec}\n")
    record = {"audio_filepath": "_a-sub1.wav", "shard_id": 7}
    assert contents(read_source(jsonl(tmp_path / "m.json", [record], bytes))) == [wav(0)]
    reader.release()


def test_only_ascii_spaces_part_kaldis_words(home, tmp_path):
    files = {"wav.scp": "r\u3000a audio/a.wav\n", "segments": "u\xa01 r\u3000a 1 3\n"}
    assert rows(read_source(kaldi(tmp_path, files), home)) == [("u\xa01", "audio/a.wav", 1, 2, 0)]


def assert_rows_or_a_short_error(source, root):
    try:
        found = read_source(source, root)
    except SoundtexError as error:
        assert len(str(error)) < len(str(source)) + 700  # noqa: PT017
    else:
        assert all(entry.offset >= 0 and entry.channel >= 0 for entry in found.entries)
        assert {len(column) for column in found.columns.values()} <= {len(found.entries)}


@examples(40)
@given(st.data(), JSON_VALUES)
def test_any_value_anywhere_in_a_record_gives_rows_or_an_error(home, data, value):
    tarred = {"audio_filepath": "a-sub1.wav", "shard_id": 0, "offset": 1}
    (home / "audio_0.tar").touch()
    record = inner = json.loads(json.dumps(data.draw(st.sampled_from([CUT, SAID, STEREO, tarred]))))
    while True:
        key = data.draw(st.sampled_from(list(inner if type(inner) is dict else range(len(inner)))))
        if not (isinstance(inner[key], dict | list) and data.draw(st.integers(0, 3))):
            break
        inner = inner[key]
    inner[key] = value
    assert_rows_or_a_short_error(jsonl(home / "any.jsonl", [record], bytes), home)


@examples(40)
@given(st.sampled_from([*KALDI, "cuts.gz"]), st.integers(0, 2**32))
def test_a_damaged_file_gives_rows_or_an_error(home, name, seed):
    cuts = gzip.compress(json.dumps(CUT).encode(), mtime=0)
    whole = KALDI[name].encode() if name in KALDI else cuts
    folder = kaldi(home / "damaged", KALDI | {name: mangled(whole, seed)})
    assert_rows_or_a_short_error(folder / ("wav.scp" if name in KALDI else name), home)
