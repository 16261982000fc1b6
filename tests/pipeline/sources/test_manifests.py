"""Manifests as people and spreadsheets save them."""

import json
import unicodedata

import duckdb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
        ("path\n", "no recordings"),
        ("", "empty"),
        (b"PK\x03\x04", "save the table as CSV"),
        (b"PAR1 and no more", "Parquet"),
        ('{"path": "a"}\n{"path": \n', "line 2 is not JSON"),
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


@settings(max_examples=400)
@given(
    st.sampled_from([*FORMS.values(), "\n".join(map(json.dumps, RECORDS))]),
    st.lists(
        st.tuples(
            st.integers(0, 400),
            st.integers(0, 9),
            st.binary(max_size=3)
            | st.sampled_from([b'"', b",", b"\n", b"\\u0000", b"\\ud800", b"1e999"]),
        ),
        max_size=4,
    ),
)
def test_a_mangled_table_gives_rows_or_an_error(root, content, edits):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for at, length, replacement in edits:
        at %= len(data) + 1
        data[at : at + length] = replacement
    (root / "mangled.csv").write_bytes(data)
    try:
        catalogue = read_source(root / "mangled.csv", None, None, None)
    except SoundtexError as error:
        assert "mangled.csv" in str(error)  # noqa: PT017
    else:
        assert all(
            len(column) == len(catalogue.entries) for column in columns_of(catalogue).values()
        )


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
