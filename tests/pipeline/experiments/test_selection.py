import shutil

from soundtex.execution.pool import Pool
from soundtex.experiments.cache import StepCache, digest
from soundtex.experiments.recipe import load_workflow
from soundtex.experiments.selection import select_sounds, with_checksums
from soundtex.sources.source import read_source


def chosen(source, limit=None, fold=None):
    return select_sounds(read_source(source), load_workflow("mcdermott-1a"), limit, None, fold)


def files(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
    return folder


def test_a_limit_takes_the_labels_in_turn_and_the_listener_learns_from_the_rest(tmp_path):
    files(tmp_path, [f"{label}/{n}.wav" for label in "abc" for n in range(5)])
    few, more = chosen(tmp_path, limit=3), chosen(tmp_path, limit=6)
    assert sorted(sound[0] for sound in more.chosen) == list("aabbcc")
    assert few.chosen == more.chosen[:3]
    assert len(few.table) == 15


def test_a_recipes_examples_are_taken_first_up_to_its_own_limit(tmp_path):
    files(tmp_path, ["a.wav", "b.wav", "Fire.wav", "firecrackers.wav", "rain.wav"])
    text = 'title = "t"\nanalyses = ["pca"]\nlimit = 3\nexamples = ["rain", "owl", "fire", "fire"]'
    (tmp_path / "own.toml").write_text(text)
    workflow, corpus = load_workflow(tmp_path / "own.toml"), read_source(tmp_path)
    taken = [select_sounds(corpus, workflow, limit, None, None).chosen for limit in (None, 1)]
    assert taken == [["rain.wav", "Fire.wav", "firecrackers.wav"], ["rain.wav"]]


def test_with_one_label_sounds_go_by_their_names(tmp_path):
    sounds = chosen(files(tmp_path, ["rain.wav", "fire.wav"]))
    assert sorted(sounds.table["label"]) == ["fire", "rain"]
    assert "no two labels" in sounds.notes[0]


def test_takes_copies_and_folds_are_one_recording(tmp_path):
    names = ["1-7-A.wav", "1-7-B.wav", "x.wav", "copy.wav", "y.wav", "z.wav", "gone.wav"]
    files(tmp_path, names[:-1])
    shutil.copy(tmp_path / "x.wav", tmp_path / "copy.wav")
    rows = [f"{name},{fold}" for name, fold in zip(names, ["", "", 1, 2, 2, 3, 3], strict=True)]
    (tmp_path / "m.csv").write_text("\n".join(["path,take", *rows]))
    sounds = chosen(tmp_path / "m.csv", fold="take")
    sounds, failed = with_checksums(sounds, StepCache(tmp_path, Pool(0, None), False))
    groups = sounds.table.groupby("recording").groups.values()
    assert sorted(map(sorted, groups)) == [names[:2], ["copy.wav", "x.wav", "y.wav"], ["z.wav"]]
    assert list(failed) == ["gone.wav"]


def test_a_limit_takes_the_smaller_label_from_the_first_turn(tmp_path):
    files(tmp_path, [*(f"a/{n}.wav" for n in range(5)), "b/0.wav", "b/1.wav"])
    by_hash = sorted(["b/0.wav", "b/1.wav"], key=digest)  # which stored runs rely on
    assert [sound for sound in chosen(tmp_path, limit=2).chosen if sound[0] == "b"] == by_hash[:1]


def test_a_recipe_shortens_a_rows_excerpt_and_never_lengthens_it(tmp_path):
    (files(tmp_path, ["a.wav"]) / "m.csv").write_text("id,path,offset,duration\na,a.wav,1,3")
    sounds = chosen(tmp_path / "m.csv")
    assert [sounds.excerpt("a", seconds).duration for seconds in (2, 7, None)] == [2, 3, 3]
