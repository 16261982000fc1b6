"""Manifests as people and spreadsheets save them."""

import json
import unicodedata

import duckdb
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from soundtex import SoundtexError, limits
from soundtex.sources.source import read_source
from tests.sounds import SHARED, needs_shared

ROWS = [
    ["path", "id", "label", "rating", "fold", "offset", "duration"],
    ["rain/café.wav", "007", "pluie d'été", "6.5", "1", "0.5", "2"],
    ["fire/b.wav", "008", "fire", "1.25", "2", "", ""],
]


def columns_of(catalogue):
    return {name: values.to_pylist() for name, values in catalogue.columns.items()}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("root")
    for name in [
        "rain/café.wav",
        "rain/дождь.wav",
        "fire/b.wav",
        "fire/twin.wav",
        "rain/twin.wav",
        "fire/64760.wav",
    ]:
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).touch()
    return root


@pytest.fixture
def read(root, tmp_path):
    def read(content, name="m.csv", path_column=None, encoding=None):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_source(tmp_path / name, root, path_column, encoding)

    return read


def text(rows=ROWS, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


def each(change):
    return [ROWS[0], *([change(cell) for cell in row] for row in ROWS[1:])]


def assert_is_the_table(catalogue):
    assert [(e.sound, e.path, e.offset, e.duration) for e in catalogue.entries] == [
        ("007", "rain/café.wav", 0.5, 2.0),
        ("008", "fire/b.wav", 0.0, None),
    ]
    columns = {name.lower(): values for name, values in columns_of(catalogue).items()}
    assert repr(columns) == repr(
        {"label": ["pluie d'été", "fire"], "rating": [6.5, 1.25], "fold": [1, 2]}
    )


FORMS = {
    "plain": text(),
    "windows line ends": text(end="\r\n"),
    "old mac line ends": text(end="\r"),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").encode("utf-16"),
    "utf-16 with no mark": text().encode("utf-16-be"),
    "windows code page": text().encode("cp1252"),
    "mac code page": text().encode("mac_roman"),
    "tabs": text(delimiter="\t"),
    "decimal commas": text(each(lambda c: c if "/" in c else c.replace(".", ",")), ";"),
    "a line that names the delimiter": "sep=;\n" + text(delimiter=";"),
    "upper-case header": text([[name.upper() for name in ROWS[0]], *ROWS[1:]]),
    "stray spaces": text([[f" {cell}\u00a0" for cell in row] for row in ROWS]),
    "quotes": text([[f' "{cell}" ' for cell in row] for row in ROWS]),
    "empty rows": text([[], ROWS[0], [""] * 7, ROWS[1], [], ROWS[2], [""] * 7]),
    "empty columns": text([[*row, "", ""] for row in ROWS]),
    "comments": "# path, and more, of each, of my, files, today, in, June\n#\n"
    + text()
    + "# end\n",
    "a row of units": text([ROWS[0], ["", "", "", "stars", "", "s", "s"], *ROWS[1:]]),
    "a row of totals": text([*ROWS, ["Total", "", "", "7.75", "3", "0.5", "2"]]),
    "full-width digits": text(each(lambda cell: "６．５" if cell == "6.5" else cell)),
    "a title": 'My 7" records, 2026\nFile\n\n' + text(),
    "backslashes": text(each(lambda cell: cell.replace("/", "\\"))),
    "decomposed accents in paths": text(
        each(lambda c: unicodedata.normalize("NFD", c) if "/" in c else c)
    ),
    "paths in another case": text(each(lambda cell: cell.upper() if "/" in cell else cell)),
    "leading dots": text(each(lambda cell: f"./{cell}" if "/" in cell else cell)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(read, form):
    assert_is_the_table(read(FORMS[form]))


RECORDS = [
    {
        "path": "rain/café.wav",
        "id": "007",
        "label": "pluie d'été",
        "rating": 6.5,
        "fold": 1,
        "offset": 0.5,
        "duration": 2,
    },
    {"path": "fire/b.wav", "id": "008", "label": "fire", "rating": 1.25, "fold": 2},
]


def test_json_lines_and_parquet_give_it_too(read, tmp_path):
    assert_is_the_table(read("\n\n".join(map(json.dumps, RECORDS)), "m.jsonl"))
    duckdb.read_json(str(tmp_path / "m.jsonl")).write_parquet(str(tmp_path / "m[1].parquet"))
    assert_is_the_table(read(None, "m[1].parquet"))


def test_a_code_page_is_told_by_the_files_that_exist_and_is_reported(read):
    catalogue = read("path,label\nдождь.wav,лес\n".encode("cp1251"))
    assert columns_of(catalogue) == {"label": ["лес"]}
    assert "cp1251" in catalogue.notes[0]
    named = read("path,label\nb.wav,лес\n".encode("cp1251"), encoding="cp1251")
    assert (columns_of(named), named.notes) == ({"label": ["лес"]}, [])


@pytest.mark.parametrize(
    "name", ["path", "file", "Filename", "fname", "slice_file_name", "audio_filepath", "File Name"]
)
def test_the_path_column_is_found_by_its_usual_names(read, name):
    assert read(f"x,{name}\n1,fire/b.wav\n").entries[0].path == "fire/b.wav"


def test_the_path_column_can_be_named(read):
    catalogue = read("file,clip\nother,b\n", path_column="clip")
    assert (catalogue.entries[0].path, columns_of(catalogue)) == ("fire/b.wav", {"file": ["other"]})


def test_a_bare_name_is_found_if_only_one_file_has_it(read):
    found, number, twin, missing = read("fname\nb.wav\n64760\ntwin\nnone.wav\n").entries
    assert (found.sound, number.sound, missing.sound) == (
        "fire/b.wav",
        "fire/64760.wav",
        "none.wav",
    )
    assert "fire/twin.wav, rain/twin.wav" in twin.problem


def test_many_bare_names_are_found_as_few_are(tmp_path):
    (tmp_path / "in").mkdir()
    expected = [f"in/{index}.wav" for index in range(500)]
    for name in [*expected, "1.wav"]:
        (tmp_path / name).touch()
    (tmp_path / "m.csv").write_text("fname\n" + "\n".join(f"{i}.wav" for i in range(501)))
    paths = read_source(tmp_path / "m.csv").table["path"].to_pylist()
    assert paths == [expected[0], "1.wav", *expected[2:], "500.wav"]


def test_paths_are_relative_to_the_manifest_without_a_root(root):
    (root / "fire" / "m.csv").write_text(f"path\nb.wav\n../rain/café.wav\n{root}/fire/twin.wav\n")
    catalogue = read_source(root / "fire" / "m.csv", None, None, None)
    assert [entry.path for entry in catalogue.entries] == [
        "b.wav",
        f"{root}/rain/café.wav",
        "twin.wav",
    ]


def test_only_offset_selects_an_excerpt(read):
    catalogue = read("path,start,end,duration\nb.wav,58.5,62.5,4\n")
    assert (catalogue.entries[0].offset, catalogue.entries[0].duration) == (0, None)
    assert columns_of(catalogue) == {"start": [58.5], "end": [62.5], "duration": [4]}
    assert [e.sound for e in read("path,offset\nb.wav,0\nb.wav,90\n").entries] == [
        "fire/b.wav@0.000",
        "fire/b.wav@90.000",
    ]


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (",", ["007", "12"], ["007", "12"]),
        (",", ["1", ""], [1, None]),
        (",", ["1.5", "NA"], [1.5, None]),
        (",", ["NA", "EU"], ["NA", "EU"]),
        (",", ["TRUE", "false"], [True, False]),
        (",", ["-1e-3", "+2"], [-0.001, 2.0]),
        (",", ["\u22122.5", "2"], [-2.5, 2.0]),
        (",", ['"1,5"', '"2,7"'], ["1,5", "2,7"]),
        (",", ['"1,234.5"', "7"], [1234.5, 7.0]),
        (",", ['"1,234"', "7"], ["1,234", "7"]),
        (",", ["1.234", "7"], [1.234, 7.0]),
        (";", ["1,234", "7"], [1.234, 7.0]),
        (";", ["1.234,5", "7"], [1234.5, 7.0]),
        (";", ["1.234", "2.500"], [1.234, 2.5]),
        (",", ["12345678901234567890123", "1"], ["12345678901234567890123", "1"]),
        (",", ["'=1+1", "''a"], ["=1+1", "'a"]),
        (",", ["'-5", "'+3"], ["-5", "+3"]),
        (",", ["'tis", "2026-01-02"], ["'tis", "2026-01-02"]),
    ],
)
def test_a_column_gets_one_type_and_stays_text_when_in_doubt(read, delimiter, cells, expected):
    rows = [["path", "x"], ["a", cells[0]], ["b", cells[1]]]
    assert repr(columns_of(read(text(rows, delimiter)))["x"]) == repr(expected)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("path,id\na,1\n\nb,2\nc,1\n", "lines 2 and 5 both have the id '1'"),
        ("title\npath\nb.wav\nfire/b.wav\n", "lines 3 and 4"),
        ("clip,label\na,b\n", "'clip', 'label'.*--path-column"),
        ("path,x,X\na,1,2\n", "two columns called 'X'"),
        ("path,label\na,rain, heavy\n", "line 2 has 3 cells"),
        ('path,label\na,"rain\nb,fire\n', "line 2 opens a quote"),
        ("path,offset\na,1\nb,1:30\n", "line 3.*'1:30'"),
        ("path,offset\na,-1\n", "line 2.*'-1'"),
        ('path,offset\na,"1,500"\n', "line 2.*'1,500'"),
        ("soon\t2.5\tfrog\n3.0\t4.0\towl\n", "line 1.*'soon'"),
        ("path\n", "no recordings"),
        ("", "empty"),
        (b"PK\x03\x04", "save the table as CSV"),
        (b"PAR1 and no more", "Parquet"),
        ('{"path": "a"}\n{"path": \n', "line 2 is not JSON"),
        ('[{"path": "a"},\n{"path": "b"}', "line 2 is not JSON"),
        ('[{"path": "a"}, 7]', "item 2 is not a JSON object"),
        ('path,x\na.wav,"Come in, do\nb.wav,Sit"\n', "line 2 opens a quote that swallows"),
        ("path,x\na,1\nb,\0\0\0\n", "line 3 holds a zero byte"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(read, content, cause):
    with pytest.raises(SoundtexError, match=rf"m\.csv: .*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("limit", "value"), [("MAX_ROWS", 1), ("MAX_COLUMNS", 3), ("MAX_MANIFEST_BYTES", 9)]
)
def test_a_table_past_a_limit_is_refused(read, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(SoundtexError, match="limit"):
        read(text())


@pytest.mark.parametrize("delimiter", "\t|;,")
@pytest.mark.parametrize(
    "sentences",
    [
        ['"Come in', "It rained", 'And sit down"'],
        ['"Come in" she said', 'a 7" single', '"No" and "yes"'],
    ],
)
def test_quotation_marks_that_are_text_are_kept_and_swallow_no_row(read, delimiter, sentences):
    rows = [["path", "x"], *([f"{i}.wav", sentence] for i, sentence in enumerate(sentences))]
    assert columns_of(read(text(rows, delimiter))) == {"x": sentences}


@pytest.mark.parametrize("delimiter", "\t,")
def test_a_quoted_cell_may_hold_the_delimiter_and_lines(read, delimiter):
    cell = f'"a{delimiter} ""b""\nand c"'
    catalogue = read(text([["path", "x"], ["a.wav", cell], ["b.wav", "d"]], delimiter))
    assert columns_of(catalogue) == {"x": [f'a{delimiter} "b"\nand c', "d"]}


def test_spaces_are_part_of_a_name_only_where_such_a_file_exists(tmp_path):
    (tmp_path / "in").mkdir()
    for name in (" a.wav", "a.wav", "b.wav", "in/ c.wav"):
        (tmp_path / name).touch()
    (tmp_path / "m.csv").write_text("path,x\n a.wav,1\na.wav,1\n b.wav ,1\n c.wav,1\n")
    paths = read_source(tmp_path / "m.csv").table["path"].to_pylist()
    assert paths == [" a.wav", "a.wav", "b.wav", "in/ c.wav"]
    (tmp_path / "m.csv").write_text("x, path\n1, a.wav\n")
    assert read_source(tmp_path / "m.csv").entries[0].path == "a.wav"


def test_audiosets_header_is_its_last_comment_and_its_clips_are_found(tmp_path):
    clips = ["Y--PJHxphWEs.wav", "Ya-bcdefg_1_30.000_40.000.flac", "abcdefghijk.wav"]
    for name in clips:
        (tmp_path / name).touch()
    (tmp_path / "m.csv").write_text(
        "# Segments csv created today\n# num_ytids=3, num_segs=3, labels=2, more=4, most=5\n"
        "# YTID, start_seconds, end_seconds, positive_labels\n"
        '--PJHxphWEs, 30.000, 40.000, "/m/09x0r,/t/dd00088"\n'
        'Ya-bcdefg_1, 30.000, 40.000, "/m/01"\nabcdefghijk, 0.000, 10.000, "/m/01"\n'
    )
    catalogue = read_source(tmp_path / "m.csv")
    assert [(e.path, e.offset, e.duration) for e in catalogue.entries] == [
        (c, 0, None) for c in clips
    ]
    assert columns_of(catalogue)["start_seconds"] == [30, 30, 0]
    assert columns_of(catalogue)["positive_labels"][0] == "/m/09x0r,/t/dd00088"


def test_a_value_that_is_a_columns_usual_name_is_not_taken_for_the_header(read):
    catalogue = read(",path,kind\n0,b.wav,file\n")
    assert columns_of(catalogue) == {"column_1": [0], "kind": ["file"]}


def test_a_plain_list_of_files_needs_no_header(read):
    catalogue = read("fire/b.wav\nrain/twin.wav\n", "files.txt")
    assert [entry.sound for entry in catalogue.entries] == ["fire/b.wav", "rain/twin.wav"]


def test_paths_may_start_with_the_roots_own_name(root, tmp_path):
    (tmp_path / "m.csv").write_text("path\nfire/b.wav\n")
    assert read_source(tmp_path / "m.csv", root / "fire").entries[0].path == "b.wav"
    assert read_source(tmp_path / "m.csv", root / "rain").table["missing"].to_pylist() == [True]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2).encode("utf-16"),
        json.dumps({"version": 1, "data": RECORDS}, indent=1),
        json.dumps({name: [record.get(name) for record in RECORDS] for name in RECORDS[0]}),
    ],
    ids=["array", "indented", "inside an object", "by column"],
)
def test_json_of_any_usual_shape_gives_it(read, content):
    assert_is_the_table(read(content, "m.json"))


def test_numbers_that_json_has_in_quotes_stay_text_with_a_note(read):
    catalogue = read('{"path": "b", "offset": "1.5", "fold": "2"}')
    assert (catalogue.entries[0].offset, columns_of(catalogue)) == (1.5, {"fold": ["2"]})
    assert "'fold'" in catalogue.notes[0]


def test_a_workbook_gives_it_from_the_sheet_that_has_it(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Sounds")
    for row in (
        ["My records"],
        [],
        list(RECORDS[0]),
        *(list(record.values()) for record in RECORDS),
    ):
        sheet.append(row)
    sheet["B5"], sheet["B5"].number_format = 8, "000"
    book.save(tmp_path / "m.xlsx")
    assert_is_the_table(read(None, "m.xlsx"))
    sheet["G5"] = "=1+1"
    book.save(tmp_path / "m.xlsx")
    assert "formulas" in read(None, "m.xlsx").notes[0]


def test_a_data_frame_gives_it(root):
    frame = pd.DataFrame(RECORDS)
    assert_is_the_table(read_source(frame, root))
    assert_is_the_table(read_source(pa.Table.from_pylist(RECORDS), root))
    frame["path"] = [root / path for path in frame["path"]]
    frame["label"] = frame["label"].astype("category")
    frame["offset"] = pd.to_timedelta(frame["offset"], unit="s")
    assert_is_the_table(read_source(frame.set_index("id"), root))


def test_a_column_of_bytes_is_left_out_and_one_of_mixed_values_is_text(root):
    frame = pd.DataFrame({"path": ["b", "64760"], "image": [b"\xff" * 999] * 2, 7: [1, "a"]})
    catalogue = read_source(frame, root)
    assert columns_of(catalogue) == {"7": ["1", "a"]}
    assert "'image'" in catalogue.notes[0]


@needs_shared
@pytest.mark.parametrize(
    ("name", "rows", "types"),
    [
        ("esc50.csv", 2000, {"fold": int, "category": str, "esc10": bool}),
        ("UrbanSound8K.csv", 8732, {"fsID": int, "start": float, "class": str}),
        ("dcase_tau2020_meta_head.csv", 3, {"scene_label": str}),
        ("fsd50k_dev_head.csv", 2, {"labels": str, "split": str}),
    ],
)
def test_public_tables_work_unedited(root, name, rows, types):
    catalogue = read_source(SHARED / "sounds/tables" / name, root, None, None)
    assert len(catalogue.entries) == rows
    assert {(e.offset, e.duration) for e in catalogue.entries} == {(0, None)}
    assert all({type(v) for v in columns_of(catalogue)[c]} == {kind} for c, kind in types.items())
