import numpy as np
import pandas as pd
import pytest

import soundtex
from soundtex import SoundtexError
from tests.compatibility import fixtures
from tests.programs import run
from tests.sounds import column, snapshot


def test_cells_that_were_set_outlast_the_source_and_need_no_audio(library, tmp_path):
    manifest, store, notes = library / "m.csv", tmp_path / "s.zarr", tmp_path / "notes.csv"
    manifest.write_text("path,label\na/s0.wav,rain\nb/s1.wav,rain\n")
    soundtex.analyze(manifest, store)
    notes.write_text("My notes\nSound;Label;rating\na/s0.wav;hail;4,5\nb/s1.wav;;\nlost.wav;x;1\n")
    away = library.rename(tmp_path / "away")
    result = run("annotate", store, notes)
    assert "set 2 cells of label, rating" in result.stdout
    assert "lost.wav: line 5 is left out" in result.stderr
    away.rename(library)

    manifest.write_text("path,label,rating\na/s0.wav,wind,1\nb/s1.wav,wind,2\n")
    soundtex.analyze(manifest, store)
    assert column(store, "label") == {"a/s0.wav": "hail", "b/s1.wav": "wind"}
    assert column(store, "rating") == {"a/s0.wav": 4.5, "b/s1.wav": 2}
    assert soundtex.analyze(library, store, prune=True).rating[0] == 4.5
    assert soundtex.info(store)["annotated"] == ["label", "rating"]


def test_clearing_a_cell_gives_it_back_to_the_source(library, store):
    soundtex.annotate(store, {"sound": ["a/s0.wav"], "label": ["hail"]})
    blank = {"sound": ["a/s0.wav", "b/s1.wav"], "label": [None, None]}
    assert soundtex.annotate(store, blank).label[0] == "hail"
    assert soundtex.annotate(store, blank, clear=True).label.values.tolist() == ["", "a", "b"]
    assert soundtex.analyze(library, store).label[0] == "a"


def test_a_querys_result_can_be_edited_and_given_back(store, tmp_path):
    run("query", store, "SELECT * FROM sounds", "--out", tmp_path / "all.csv")
    table = pd.read_csv(tmp_path / "all.csv").assign(sparsity=[7, 8, 9], status="heard")
    dataset = soundtex.annotate(store, table.set_index("sound"))
    assert soundtex.info(store)["columns"] == ["label", "meta_status", "sparsity"]
    assert dataset.sparsity.values.tolist() == [7, 8, 9]
    assert (dataset.status == "ok").all()


@pytest.mark.parametrize("units", [",m", "name,(m)"])
def test_a_row_of_units_does_not_turn_numbers_into_text(store, tmp_path, units):
    (tmp_path / "t.csv").write_text(f"sound,distance\n{units}\nb/s1.wav,2.5\na/s0.wav,10\n")
    assert "line 2 is left out" in run("annotate", store, tmp_path / "t.csv").stderr
    distances = column(store, "distance")
    assert (distances["a/s0.wav"], distances["b/s1.wav"]) == (10, 2.5)


def test_text_stays_as_it_was_typed_in_a_column_of_text(store, tmp_path):
    (tmp_path / "t.csv").write_text("sound,label\na/s0.wav,1.10\n")
    assert soundtex.annotate(store, tmp_path / "t.csv").label[0] == "1.10"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,note\na/s0.wav,x\n", "has no column 'sound'"),
        ("sound,note\ns0.wav,x\n", "none of its ids.*did you mean 'a/s0.wav'"),
        ("sound,note\na/s0.wav,x\n a/s0.wav,y\n", "lines 2 and 3 both have the id"),
        ("sound,note\n", "has no rows"),
        ("sound,duration\na/s0.wav,2\n", "has no column to set"),
    ],
)
def test_a_bad_table_is_refused_and_changes_nothing(store, tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    before = snapshot(store)
    with pytest.raises(SoundtexError, match=rf"t\.csv: .*{cause}"):
        soundtex.annotate(store, tmp_path / "t.csv")
    assert snapshot(store) == before


@pytest.mark.parametrize("release", fixtures.RELEASES)
def test_an_old_store_takes_notes_and_keeps_all_that_it_had(tmp_path, release):
    fixtures.unpack(tmp_path, release)
    before = soundtex.open_store(store := tmp_path / "library.zarr").load()
    after = soundtex.annotate(store, {"id": ["empty"], "checked": [True]}).load()
    assert after.checked.sel(sound="empty") == "True"
    assert all(after[name].variable.equals(before[name].variable) for name in before.variables)
    assert np.all(after.soundtex_checksum[after.status == "ok"] >= 0)
    assert soundtex.info(store, check=True)["damaged"] == {}
