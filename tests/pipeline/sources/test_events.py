"""Tables of events, as the tools of the field write them."""

import numpy as np
import pytest

import soundtex
from soundtex import SoundtexError
from soundtex.sources.source import read_source
from tests.sounds import SOUNDS, needs_shared, texture, write

RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\t"
KALEIDOSCOPE = "INDIR,FOLDER,IN FILE,CHANNEL,OFFSET,DURATION,AUTO ID*\n"
EVENTS = [("pond/a.wav", 0.5, 2.25), ("wood/b.wav", 1.0, 3.0)]


@pytest.fixture
def root(tmp_path):
    for name in ("pond/a.wav", "wood/b.wav"):
        (tmp_path / "audio" / name).parent.mkdir(parents=True)
        (tmp_path / "audio" / name).touch()
    return tmp_path / "audio"


@pytest.fixture
def read(root, tmp_path):
    def read(content, name="events.txt", root=root, **options):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return read_source(tmp_path / name, root, **options)

    return read


def excerpts(catalogue):
    assert catalogue.table["problem"].null_count == len(catalogue.table)
    return [(entry.path, entry.offset, entry.duration) for entry in catalogue.entries]


def ids(catalogue):
    return catalogue.table["sound"].to_pylist()


TABLES = {
    "DCASE": "filename\tonset\toffset\tevent_label\na.wav\t0.5\t2.75\tfrog\nb.wav\t1\t4\towl\n",
    "DCASE, with a duration": "file,offset,onset,duration,x\na,2.75,0.5,10,frog\nb,4,1,10,owl\n",
    "DCASE, in long names": "file;event_onset;event_offset;x\na;0,5;2,75;frog\nb;1;4;owl\n",
    "DCASE, in milliseconds": "file,onset_ms,offset_ms,x\na,500,2750,frog\nb,1000,4000,owl\n",
    "DCASE, with no header": "a.wav\tpark\t0.50\t2.75\tfrog\nb.wav\tpark\t1.0\t4.0\towl\n",
    "DCASE bioacoustics": "Audiofilename,Starttime,Endtime,Q\na.wav,0.5,2.75,frog\nb.wav,1,4,owl\n",
    "BirdNET, from Windows": "Start (s),End (s),Common name,File\n"
    "0.5,2.75,frog,D:\\field\\pond\\a.wav\n1.0,4.0,owl,D:\\field\\wood\\b.wav\n",
    "BirdNET, for R": "filepath,start,end,scientific_name\n"
    "field/pond/a.wav,0.5,2.75,frog\nfield/wood/b.wav,1,4,owl\n",
    "BirdNET, from Python": "input,start_time,end_time,species_name\n"
    "/x/a.wav,00:00:00.50,00:00:02.75,frog\n/y/b.wav,00:00:01.00,00:00:04.00,owl\n",
    "Raven, of a sequence of files": RAVEN + "Begin File\tFile Offset (s)\tCall\n"
    "1\tWaveform 1\t1\t0.5\t2.75\t0\ta.wav\t0.5\tfrog\n"
    "1\tSpectrogram 1\t1\t0.5\t2.75\t0\ta.wav\t0.5\tfrog\n"
    "2\tWaveform 1\t1\t61\t64\t0\tb.wav\t1\towl\n"
    "2\tSpectrogram 1\t1\t61\t64\t0\tb.wav\t1\towl\n",
    "BirdNET, retyped": "start（s）,END [s],x,File\n"
    "0.5,2.75,frog,/x/POND/A.wav\n1,4,owl,/x/wood/b.wav\n",
    "Kaleidoscope": KALEIDOSCOPE
    + "E:\\in,pond,a.wav,0,0.5,2.25,frog\nE:\\in,wood,b.wav,0,1,3,owl\n",
}


@pytest.mark.parametrize("tool", TABLES)
def test_each_tools_table_gives_the_same_events(read, tool):
    catalogue = read(TABLES[tool])
    assert excerpts(catalogue) == EVENTS
    assert ids(catalogue) == ["pond/a.wav@0.500", "wood/b.wav@1.000"]
    assert ["frog", "owl"] in [column.to_pylist() for column in catalogue.columns.values()]
    assert catalogue.table["channel"].to_pylist() == [0, 0]


def test_events_that_start_together_are_numbered_and_a_file_with_none_is_whole(read):
    catalogue = read("file,onset,offset\na,1,4\nb,,\na,1,4\na,1,2\n")
    assert ids(catalogue) == [
        *("pond/a.wav@1.000", "wood/b.wav", "pond/a.wav@1.000#2", "pond/a.wav@1.000#3")
    ]
    assert [duration for *_, duration in excerpts(catalogue)] == [3, None, 3, 1]


def test_an_onset_that_is_no_time_leaves_offset_its_usual_meaning(read):
    catalogue = read("file,onset_strength,offset,duration\na,0.2,0.5,2.25\n")
    assert excerpts(catalogue) == EVENTS[:1]


def test_an_event_with_impossible_times_fails_alone(read):
    problems = read("file,onset,offset\na,3,1\nb,1,3\nb,,3\n").table["problem"].to_pylist()
    assert problems == ["line 2 ends before it starts", None, "line 4 has an end but no start"]


def test_any_two_columns_can_be_named(read):
    table = "file,From,To,offset\na,0.5,2.75,7\nb,0:01.0,0:00:04,8\n"
    catalogue = read(table, start_column="from", end_column="To")
    assert excerpts(catalogue) == EVENTS
    assert list(catalogue.columns) == ["offset"]
    assert excerpts(read("file,t,duration\na,0.5,2.25\n", start_column="t")) == EVENTS[:1]
    assert excerpts(read("file,offset\na,2\n", end_column="offset")) == [("pond/a.wav", 0, 2)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start_column": "begni"}, "no column 'begni'; did you mean 'begin'"),
        ({"path_column": "flie"}, "no column 'flie'; did you mean 'file'"),
        ({"start_column": "begin", "end_column": "begin"}, "two columns"),
        ({"start_column": "first_sample"}, "counts samples"),
    ],
)
def test_a_column_that_cannot_be_meant_is_refused(read, options, message):
    with pytest.raises(SoundtexError, match=message):
        read("file,begin,first_sample\na,1,44100\n", **options)


AUDACITY = "0.500000\t2.750000\tfrog\n\\\t120.000000\t900.000000\n3.000000\t4.000000\t\n"


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (AUDACITY, "a.txt"),
        (AUDACITY.replace(".", ","), "a_labels.txt"),
        (
            RAVEN + "Call\n1\tS\t1\t0.5\t2.75\t0\tfrog\n2\tS\t1\t3\t4\t0\n",
            "a.Table.1.selections.txt",
        ),
        ("Start (s),End (s),Common name\n0.5,2.75,frog\n3,4,\n", "a.BirdNET.results.csv"),
    ],
)
def test_a_table_that_names_no_recording_is_of_the_one_with_its_name(read, content, name):
    catalogue = read(content, name)
    assert excerpts(catalogue) == [EVENTS[0], ("pond/a.wav", 3, 1)]
    assert list(catalogue.columns.values())[-1].to_pylist() == ["frog", None]


def test_or_of_the_root_or_the_only_recording_there(read, root):
    with pytest.raises(SoundtexError, match="Give the recording or its folder as --root"):
        read(AUDACITY, "Label Track.txt")
    for given in (root / "wood" / "b.wav", root / "wood"):
        assert excerpts(read(AUDACITY, "Label Track.txt", given))[0] == ("b.wav", 0.5, 2.25)


def test_a_pattern_joins_a_table_for_each_recording(root):
    (root / "pond" / "a.txt").write_text("0.5\t2.75\tfrog\n")
    (root / "wood" / "b.txt").write_text("1.0\t4.0\towl\n")
    (root / "wood" / "quiet.txt").touch()
    catalogue = read_source(f"{root}/*/*.txt")
    assert excerpts(catalogue) == EVENTS
    assert catalogue.columns["label"].to_pylist() == ["frog", "owl"]
    (root / "wood" / "quiet.txt").write_text("1.0\t2.0\tx\n1.5\tlater\ty\n")
    with pytest.raises(SoundtexError, match=r"line 2 of wood/quiet\.txt: .*'later'"):
        read_source(f"{root}/*/*.txt")


def test_a_selection_keeps_its_audio_channel(read):
    raven = read(RAVEN + "Call\n1\tS\t1\t0\t1\t0\n1\tS\t2\t0\t1\t0\n", "a.txt")
    kaleidoscope = read(KALEIDOSCOPE + ",,a.wav,0,0,1,x\n,,a.wav,1,0,1,x\n")
    assert raven.table["channel"].to_pylist() == kaleidoscope.table["channel"].to_pylist() == [1, 2]


def test_a_moved_path_never_means_another_sites_file_of_the_same_name(read):
    catalogue = read("file,onset,offset\n/old/pond/a.wav,0,1\n/old/pond/b.wav,0,1\n")
    assert catalogue.table["path"].to_pylist() == ["pond/a.wav", "/old/pond/b.wav"]
    assert "/old/ is taken for" in catalogue.notes[0]
    twins = read("file,onset,offset\n/old/x/a.wav,0,1\n/old/y/a.wav,0,1\n")
    assert twins.table["missing"].to_pylist() == [True, True]


def test_an_event_has_the_statistics_of_its_stretch(tmp_path):
    write(tmp_path / "a.wav", texture(4))
    (tmp_path / "events.tsv").write_text("filename\tonset\toffset\na.wav\t0.5\t2.75\n")
    (tmp_path / "plain.csv").write_text("path,offset,duration\na.wav,0.5,2.25\n")
    event = soundtex.analyze(tmp_path / "events.tsv", tmp_path / "events.zarr")
    plain = soundtex.analyze(tmp_path / "plain.csv", tmp_path / "plain.zarr")
    assert event.duration.item() == pytest.approx(2.25, abs=0.01)
    np.testing.assert_array_equal(event.env_var, plain.env_var)


@needs_shared
@pytest.mark.parametrize(
    ("name", "durations"),
    [
        ("events.tsv", [2.25, 3, 3]),
        ("detections.csv", [2, 2]),
        ("quotes.tsv", [None] * 3),
        ("space.csv", [None] * 2),
        ("array.json", [None]),
    ],
)
def test_the_tables_that_tripped_other_tools(name, durations):
    catalogue = read_source(SOUNDS / "reported" / name, SOUNDS / "reported" / "audio")
    assert [duration for *_, duration in excerpts(catalogue)] == durations
