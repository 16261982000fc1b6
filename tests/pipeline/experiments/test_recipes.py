import pytest

import soundtex
from soundtex.experiments.recipe import load_workflow
from tests.experiments import recipe
from tests.programs import run

CHOICE = 'kind = "choice"; reference = "original"'
GOOD = {"original": 'kind = "original"', "full": "", "less": 'omit = ["mod_c2"]; against = "full"'}


def test_the_built_in_ones_are_listed_and_each_states_its_papers_finding():
    listed = [line.split()[0] for line in run("run").stdout.splitlines()]
    assert listed == list(soundtex.workflows())
    assert {"corpus", "exemplars", "mcdermott-2a", "kim-ratings"} <= set(listed)
    assert all(
        load_workflow(name).fields.finding and load_workflow(name).fields.paper for name in listed
    )


def test_the_identifications_have_no_practice_as_in_the_paper():
    assert [load_workflow(f"mcdermott-{n}").procedure.practice for n in ("1a", "1b", "2a")] == [
        0,
        0,
        20,
    ]


def test_a_printed_recipe_loads_as_the_built_in_one(tmp_path):
    (tmp_path / "own.toml").write_text(run("run", "mcdermott-3", "--recipe").stdout, "utf-16")
    from_file, built_in = load_workflow(tmp_path / "own.toml"), load_workflow("mcdermott-3")
    assert from_file.conditions == built_in.conditions
    assert "mod_c2" not in from_file.syntheses["linear-cochlea"].impose


def test_a_table_of_fields_changes_the_recipes_own_model():
    models = {
        n: r.model.configuration()
        for n, r in load_workflow("caracalla-architecture").syntheses.items()
    }
    assert models["no-relu"] == models["reference"] | {"activation": "none"}
    assert models["reference"]["filters"] == 32


def test_omit_leaves_the_spectrum_imposed(tmp_path):
    file = recipe(tmp_path / "own.toml", "", {"less": 'omit = ["marginals"]'}, ["convergence"])
    imposed = load_workflow(file).syntheses["less"].impose
    assert imposed == {"subband_var", "env_corr", "mod_power", "mod_c1", "mod_c2"}


def test_a_recipes_method_is_the_default_of_its_conditions(tmp_path):
    file = recipe(tmp_path / "own.toml", "", {"a": "", "b": 'method = "waveform"'}, ["convergence"])
    file.write_text('method = "envelope"' + file.read_text())
    assert [s.method for s in load_workflow(file).syntheses.values()] == ["envelope", "waveform"]


def test_a_line_that_is_not_toml_is_quoted_with_what_cannot_be_seen(tmp_path):
    (tmp_path / "own.toml").write_text('analyses = ["pca"]\ntitle =\xa0"a"', "utf-8")
    with pytest.raises(soundtex.SoundtexError, match=r"line 2.*title =\\xa0"):
        load_workflow(tmp_path / "own.toml")


def test_seeds_and_quick():
    assert load_workflow("mcdermott-1a", seed=5, seeds=3).conditions["full"].seeds == range(5, 8)
    quick = load_workflow("caracalla-realism", quick=True)
    assert quick.conditions["ri"].stimulus_format.seconds == quick.syntheses["ri"].seconds == 1
    assert quick.syntheses["ri"].model.configuration()["filters"] == 2


@pytest.mark.parametrize(
    ("test", "changed", "named"),
    [
        (
            CHOICE,
            {"less": 'omitt = ["mod_c2"]'},
            "condition less: it has no field 'omitt'; did you mean 'omit'",
        ),
        (CHOICE, {"less": 'omit = "mod_c2"'}, "omit must be a list"),
        (CHOICE, {"less": 'omit = ["c3"]'}, "no class or statistic is called 'c3'"),
        (CHOICE, {"less": 'against = "ful"'}, "did you mean 'full'"),
        (CHOICE, {"less": ""}, "a choice needs it"),
        (CHOICE, {"full": 'model = "mcdermot"'}, "no model is called"),
        (CHOICE, {"full": 'model = "absent.toml"'}, "absent.toml: no such file"),
        (CHOICE, {"full": "model = { compresion = 1 }"}, "did you mean 'compression'"),
        (CHOICE, {"full": 'method = "magic"'}, "no method 'magic'"),
        (CHOICE, {"full": "seeds = 0"}, "seeds must be from 1"),
        (CHOICE, {"full": "seconds = nan"}, "seconds must be from 1"),
        (CHOICE, {"full": 'farthest = "pitch"'}, "farthest names no class"),
        (CHOICE, {"original": 'kind = "original"; seeds = 2'}, "not for the kind original"),
        (CHOICE, {"../up": ""}, "names a folder"),
        (CHOICE, {"FULL": ""}, "that of another condition"),
        (CHOICE, {"x": 'kind = "modulated-noise"; rates_hz = [2]'}, "only an odd one out"),
        ('kind = "choice"; reference = "real"', {}, "reference names no condition"),
        ('kind = "abx"', {}, "[test]: the field kind cannot have 'abx'"),
        ('kind = "rating"', {}, "reference is missing"),
        ("", {}, "listener, which needs a table [test]"),
    ],
)
def test_a_mistake_is_named_before_any_work(tmp_path, test, changed, named):
    file = recipe(tmp_path / "own.toml", test, GOOD | changed)
    result = run("run", file, "--corpus", tmp_path, "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert f"{file}: " in result.stderr
    assert named in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["mcdermot-1a"], "did you mean 'mcdermott-1a'"),
        (["corpus"], "--corpus"),
        (["onsets"], "--out"),
        (["onsets", "--dry-run", "--limit", "0"], "limit must be"),
    ],
)
def test_a_wrong_call(arguments, named):
    result = run("run", *arguments)
    assert result.exit_code == 2
    assert named in result.stderr


def test_a_code_page_is_guessed_only_for_comments(tmp_path):
    file, text = tmp_path / "own.toml", 'analyses = ["pca"] # дождь\ntitle = "{}"'
    file.write_text(text.format("rain"), "cp1251")
    assert load_workflow(file).fields.title == "rain"
    for wrong, named in [(text.format("a # дождь"), "line 2 is not UTF-8"), ("", "is empty")]:
        file.write_text(wrong, "cp1251")
        with pytest.raises(soundtex.SoundtexError, match=named):
            load_workflow(file)
