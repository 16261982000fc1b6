"""The table readers against other programs' writers, against damage, and past their limits.

SOUNDTEX_FUZZ=50 runs fifty times as many examples.
"""

import csv
import io
import json
import os
import subprocess
import sys
import zipfile

import openpyxl
import pyarrow as pa
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from soundtex import SoundtexError, limits
from soundtex.sources.manifests import encodings
from soundtex.sources.manifests.manifest import ManifestOptions, read_table
from soundtex.sources.source import read_source

SCALE = int(os.environ.get("SOUNDTEX_FUZZ", "1"))
CELLS = st.text("ab ,;\t|\"'#é\n\r\\", max_size=6)
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text('a"\\{}[],é\n', max_size=4),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("k"), inner),
    max_leaves=3,
)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("tables")
    (home / "a.wav").touch()
    return home


def columns_in(path):
    return {
        name: column.to_pylist()
        for name, column in read_table(path, ManifestOptions()).columns.items()
    }


@settings(max_examples=100 * SCALE)
@given(
    st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=4),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_read_back(home, cells, delimiter, quoting):
    # Where quotes may be text, lines of a cell that are as wide as the table are taken for rows.
    assume(delimiter in ",;" or all(x.count(delimiter) < 2 for x, _ in cells))
    rows = [(x, f"{index}.wav", y) for index, (x, y) in enumerate(cells)]
    with (home / "t.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter, quoting=quoting).writerows(
            [("x", "path", "y"), *rows]
        )
    assert list(zip(*columns_in(home / "t.csv").values(), strict=True)) == rows


@settings(max_examples=60 * SCALE)
@given(st.lists(st.text('ab ,"', max_size=5), min_size=1, max_size=5), st.sampled_from("\t|"))
def test_a_table_that_quotes_nothing_loses_no_row(home, sentences, delimiter):
    rows = [("path", "sentence"), *((f"{i}.wav", sentence) for i, sentence in enumerate(sentences))]
    (home / "t.tsv").write_text("\n".join(map(delimiter.join, rows)))
    columns = columns_in(home / "t.tsv")
    assert columns["path"] == [path for path, _ in rows[1:]]
    if any(sentence.count('"') % 2 and sentence.lstrip().startswith('"') for sentence in sentences):
        assert columns["sentence"] == sentences


@settings(max_examples=50 * SCALE)
@given(
    st.lists(JSON_VALUES, min_size=1, max_size=4), st.sampled_from([None, 1]), st.integers(1, 40)
)
def test_an_array_and_lines_give_one_table_wherever_the_blocks_end(home, values, indent, block):
    records = [{"path": f"{index}.wav", "x": value} for index, value in enumerate(values)]
    (home / "t.jsonl").write_text("\n".join(map(json.dumps, records)))
    (home / "t.json").write_text(json.dumps(records, indent=indent))
    whole = columns_in(home / "t.jsonl")
    assert whole["path"] == [record["path"] for record in records]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(encodings, "BLOCK_CHARACTERS", block)
        assert columns_in(home / "t.json") == columns_in(home / "t.jsonl") == whole


def workbook_parts():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["path", "onset", "offset", "x"], ["a.wav", 0.5, 2, "é"], ["b.wav", 1, 3, True]):
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return file.getvalue()


def parquet_bytes():
    file = io.BytesIO()
    parquet.write_table(
        pa.table({"path": ["a.wav", "b"], "offset": [1.5, None], "x": [[1], []]}), file
    )
    return file.getvalue()


SHEET, PARTS = "xl/worksheets/sheet1.xml", workbook_parts()
SAMPLES = [
    'path,id,label,rating,offset,duration\n./a.wav,007,"été, fin",6.5,0.5,2\nx\\b,8,z,1e3,,\n',
    "Title\nfile;n;offset\n a.wav;1.234,5;0:00:01,5\n/x/../A;'=1;2,5\n".encode("utf-16"),
    'path\tx\né.wav\t"a\nb.wav\tb"\n'.encode("cp1252"),
    '# made today\n# YTID, start_seconds, labels\n--PJHxphWEs, 30.000, "/m/09,/t/dd"\n',
    "0.500000\t2.750000\tfrog\n\\\t120.0\t900.0\n3.0\t4.0\t\n",
    "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tBegin Path\tFile Offset (s)\n"
    "1\tWaveform 1\t2\t0.5\t2\tC:\\x\\a.wav\t0.5\n1\tSpectrogram 1\t2\t0.5\t2\tC:\\x\\a.wav\t0.5\n",
    "INDIR,FOLDER,IN FILE,CHANNEL,OFFSET,DURATION\n/in,pond,a.wav,1,0.5,2\n/in,,b.wav,0,1,3\n",
    '{"path": "a.wav", "offset": 1, "x": [1]}\n{"Path": "b", "id": 7, "x": 2.5}\n',
    '[{"path": "a.wav", "onset": 1, "offset": 2.5},\n "b.wav"]',
    '{"path": {"0": "a.wav", "1": "b"}, "x": [true, null]}',
    parquet_bytes(),
    PARTS[SHEET],
]
PIECES = [
    *b'",;\t\n\r\\/.:#-[]{}0 \0'.decode(),
    "\\u0000",
    "\\ud800",
    "1e999",
    "9" * 20,
    "null",
    "..",
]


@settings(max_examples=200 * SCALE)
@given(
    st.sampled_from(SAMPLES),
    st.lists(
        st.tuples(
            st.integers(0, 2000),
            st.integers(0, 9),
            st.binary(max_size=3) | st.sampled_from(PIECES).map(str.encode),
        ),
        max_size=4,
    ),
)
def test_a_damaged_table_gives_rows_or_a_short_error(home, sample, edits):
    data = bytearray(sample.encode() if isinstance(sample, str) else sample)
    for at, length, replacement in edits:
        at %= len(data) + 1
        data[at : at + length] = replacement
    (home / "a.csv").write_bytes(zipped(PARTS | {SHEET: data}) if sample is PARTS[SHEET] else data)
    try:
        catalogue = read_source(home / "a.csv")
    except SoundtexError as error:
        message = str(error).removeprefix(str(home))
        assert message.startswith("/a.csv: ")
        assert len(message) < 700
    else:
        ids = catalogue.table["sound"].to_pylist()
        assert len(set(ids)) == len(ids) > 0
        assert {len(column) for column in catalogue.columns.values()} <= {len(ids)}
        assert all(entry.offset >= 0 and (entry.duration or 0) >= 0 for entry in catalogue.entries)


LONG = "x" * 100_000


@pytest.mark.parametrize(
    "content",
    [
        f"path,{LONG},{LONG}\n",
        f"{LONG},y\n1,2\n",
        f"path\n{LONG}\n",
        f"path,id\na,{LONG}\n",
        f"path,id\na,{LONG[:4000]}\nb,{LONG[:4000]}\n",
        f"path,offset\na,{LONG}\n",
        f'{{"path": {LONG}}}',
    ],
    ids=range(7),
)
def test_no_message_grows_with_its_cell(tmp_path, content):
    (tmp_path / "m.csv").write_text(content)
    with pytest.raises(SoundtexError) as refusal:
        read_source(tmp_path / "m.csv")
    assert len(str(refusal.value)) < len(str(tmp_path)) + 400


def write_past_each_limit(folder):
    rows = limits.MAX_ROWS + 1
    wide = ",".join(f"c{i}" for i in range(limits.MAX_COLUMNS - 1))
    (folder / "rows.csv").write_text("path\n" + "a\n" * rows)
    (folder / "rows.jsonl").write_text("{}\n" * rows)
    (folder / "columns.csv").write_text(f"path,x,{wide}\na\n")
    (folder / "columns.jsonl").write_text("".join(f'{{"c{i}": 1}}\n' for i in range(10**5)))
    (folder / "cells.csv").write_text(f"path,{wide}\n" + "a\n" * (limits.MAX_CELLS // 999))
    (folder / "line.csv").write_text("path\n" + "," * 10**8)
    (folder / "object.json").write_text(
        '[{"path": "' + "a" * (limits.MAX_JSON_OBJECT_CHARACTERS * 2)
    )
    (folder / "path.csv").write_text("path\n" + "a" * (limits.MAX_PATH_CHARACTERS + 1))
    with (folder / "bytes.csv").open("wb") as file:
        file.truncate(limits.MAX_MANIFEST_BYTES + 1)
    parquet.write_table(pa.table({"path": pa.nulls(rows, pa.string())}), folder / "rows.parquet")
    repeated = pa.DictionaryArray.from_arrays([0] * 10**5, [LONG])
    parquet.write_table(pa.table({"path": repeated}), folder / "text.parquet", store_schema=False)
    cells = b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (i, i) for i in range(4, 2000))
    sheet = PARTS[SHEET].replace(b"</sheetData>", cells + b"</sheetData>")
    (folder / "cells.xlsx").write_bytes(zipped(PARTS | {SHEET: sheet}))
    (folder / "bytes.xlsx").write_bytes(zipped(PARTS))
    with (
        zipfile.ZipFile(
            folder / "bytes.xlsx", "a", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive,
        archive.open("xl/worksheets/sheet2.xml", "w") as part,
    ):
        for _ in range(limits.MAX_WORKBOOK_BYTES >> 20):
            part.write(b" " * 2**20)


REFUSE_EACH = """
import pathlib, resource, sys
from soundtex import SoundtexError, limits
from soundtex.sources.source import read_source
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
for source in [*pathlib.Path(sys.argv[1]).iterdir(), ["a"] * (limits.MAX_ROWS + 1)]:
    try:
        read_source(source)
    except SoundtexError as error:
        print(error)
"""


@pytest.mark.slow
def test_a_table_past_any_limit_is_refused_in_capped_memory(tmp_path):
    write_past_each_limit(tmp_path)
    command = [sys.executable, "-c", REFUSE_EACH, tmp_path]
    refusals = subprocess.check_output(command, text=True).splitlines()
    print(*refusals, sep="\n")
    assert len(refusals) == len(list(tmp_path.iterdir())) + 1
    assert [line for line in refusals if "the limit" not in line] == []
