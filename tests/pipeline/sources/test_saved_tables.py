"""Tables whose first rows mislead: no header, a header over two lines, or no time at all."""

import csv
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import soundtex
from soundtex import SoundtexError
from soundtex.sources.label_files import read_regions
from soundtex.sources.source import read_source
from tests.pipeline.sources.test_parsers import examples, mangled
from tests.sounds import write


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("saved")
    for name in "abc":
        (home / f"{name}.wav").touch()
    return home


def read(home, content, name="t.txt"):
    (home / name).write_text(content, encoding="utf-8", newline="")
    return read_source(home / name)


def excerpts(catalogue):
    return [(entry.path, entry.offset, entry.duration) for entry in catalogue.entries]


def columns(catalogue):
    return {name: column.to_pylist() for name, column in catalogue.columns.items()}


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("scene", ["", "park,"])
@pytest.mark.parametrize("first", ["", "c.wav\n", "c.wav,{},,\n", "Events of May\n\nc.wav\n"])
@pytest.mark.parametrize("start", [1, 1.5])
def test_events_need_no_header(home, delimiter, scene, first, start):
    text = f"{first.format(scene)}a.wav,{scene}{start},4,rain\nb.wav,{scene}6,8,saw\n"
    catalogue = read(home, text.replace(",", delimiter))
    whole = [("c.wav", 0, None)] if first else []
    assert excerpts(catalogue) == [*whole, ("a.wav", start, 4 - start), ("b.wav", 6, 2)]
    assert columns(catalogue)["event_label"][-2:] == ["rain", "saw"]


def test_whole_numbers_that_cannot_be_events_stay_columns(home):
    catalogue = read(home, "a.wav,1,4,rain\nb.wav,5,0,dog\n")
    assert excerpts(catalogue) == [("a.wav", 0, None), ("b.wav", 0, None)]


@pytest.mark.parametrize("times", [("0.0", "3.0", "6.0"), ("0", "3", "6")])
def test_birdnets_labels_keep_their_confidence(home, times):
    text = "{0}\t{1}\tAves una, One bird\t0.81\n{1}\t{2}\tAves altera, Other\t1\n".format(*times)
    catalogue = read(home, text, "a.BirdNET.results.txt")
    assert excerpts(catalogue) == [("a.wav", 0, 3), ("a.wav", 3, 3)]
    labels = ["Aves una, One bird", "Aves altera, Other"]
    assert columns(catalogue) == {"label": labels, "confidence": [0.81, 1]}


@examples(25)
@given(
    st.lists(st.text('x ,;"\n', max_size=4), min_size=2, max_size=2),
    st.sampled_from(",;\t"),
    st.integers(0, 2),
)
def test_a_heading_may_hold_line_breaks(home, words, delimiter, path_at):
    headings = [f"h{index}{word}\n(m)" for index, word in enumerate(words)]
    rows = [list(headings), [1, 2], [3, 4]]
    for row, path in zip(rows, ("path", "a.wav", "b.wav"), strict=True):
        row.insert(path_at, path)
    with (home / "t.csv").open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([["Site\nnotes"], *rows])
    catalogue = read_source(home / "t.csv")
    assert [entry.path for entry in catalogue.entries] == ["a.wav", "b.wav"]
    assert columns(catalogue) == dict(zip(headings, ([1, 3], [2, 4]), strict=True))


def test_quotation_marks_in_labels_do_not_join_their_lines(home):
    catalogue = read(home, '0.5\t1.5\t"one\n2.5\t3.5\ttwo"\n', "a.txt")
    assert excerpts(catalogue)[0] == ("a.wav", 0.5, 1)


def test_a_column_called_self_is_exported(tmp_path):
    write(tmp_path / "a.wav")
    (tmp_path / "t.csv").write_text("path,self\na.wav,=yes\n")
    sounds = soundtex.analyze(tmp_path / "t.csv", tmp_path / "s.zarr", progress=False, workers=0)
    soundtex.export(sounds, tmp_path / "all.csv")
    assert pd.read_csv(tmp_path / "all.csv")["self"].tolist() == ["'=yes"]


def test_an_offset_that_is_not_known_is_not_taken_for_zero_in_silence(home):
    catalogue = read(home, "path,offset,duration\na.wav,n/a,2\nb.wav,NA,NA\nc.wav,,2\n")
    problems = [entry.problem for entry in catalogue.entries]
    assert problems == ["line 2 has a duration, but its start is not known", None, None]
    assert "1 row(s), such as line 3" in catalogue.notes[0]


def test_ravens_running_times_get_a_note_when_all_lie_in_one_file(home):
    text = "Selection\tBegin Time (s)\tEnd Time (s)\tBegin File\n1\t61\t64\tb.wav\n"
    assert "File Offset" in read(home, text).notes[0]


@pytest.mark.parametrize(
    "line", ["1.5e0\t25E-1\tcough", '"1.5"\t"2.5"\t"cough"', '"1,5"\t"2,5"', "+1.5 2.5"]
)
def test_labels_for_fill_may_have_exponents_or_quotes(home, line):
    (home / "gaps.txt").write_text(f'{line}\n"\\"\t100\t900\n')
    assert read_regions(home / "gaps.txt") == [(1.5, 2.5)]


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2.5,cough\n4,6,door\n",
        "1,5;2,5;cough\n\\;100;900\n4;6;door\n",
        "Take 3, cleaned\n\n1.5\t2.5\tcough\n4\t6\tdoor\n",
        "Take 3\nNo,END,Start\n1,2.5,1.5\n2,6,4\n",
        "file;onset_ms;offset_ms\na.wav;1500;2500\na.wav;4000;6000\n",
        "Selection\tBegin Time (s)\tEnd Time (s)\n1\t1.5\t2.5\n2\t4\t6\n",
    ],
)
def test_labels_for_fill_may_be_saved_as_any_table(home, text):
    (home / "gaps.csv").write_text(text, "utf-16")
    assert read_regions(home / "gaps.csv") == [(1.5, 2.5), (4, 6)]


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("1,5,2,5,cough\n", "no columns start and end"),
        ("take,fold,class\n1,2,3\n", "no columns start and end"),
        ("start,length\n1.5,2.5\n", "no columns start and end"),
        ("start,end\n1,2\n3,\n", "line 3 lacks a start or an end"),
        ("path,onset,offset\na.wav,1,2\nb.wav,3,4\n", "several recordings"),
    ],
)
def test_labels_for_fill_are_refused_where_their_times_would_be_a_guess(home, text, why):
    (home / "gaps.csv").write_text(text)
    with pytest.raises(SoundtexError, match=why):
        read_regions(home / "gaps.csv")


@examples(60)
@given(st.sampled_from(["1.5;2.5;a\n3;4;b\n", "Title\nstart,end\n1,2.5\n3,4\n"]), st.integers(0))
def test_a_damaged_table_of_labels_gives_regions_or_an_error(home, text, seed):
    (home / "gaps.csv").write_bytes(mangled(text.encode(), seed))
    with suppress(SoundtexError):
        assert all(0 <= start < end <= 1e8 for start, end in read_regions(home / "gaps.csv"))


@examples(40)
@given(st.text('0129.,eE+-"\t \\\nx', max_size=14))
def test_any_labels_give_regions_within_the_limits_or_an_error(home, text):
    (home / "gaps.txt").write_text(f"1\t2{text}")
    try:
        regions = read_regions(home / "gaps.txt")
    except SoundtexError as error:
        assert "line" in str(error)  # noqa: PT017
    else:
        assert all(0 <= start < end <= 1e8 for start, end in regions)
