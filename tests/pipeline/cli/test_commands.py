import json
import re
import subprocess
import sys
from importlib.metadata import version

import pytest
import typer

from soundtex.batches.analysis import tasks
from soundtex.cli.app import app
from tests.programs import run
from tests.sounds import REPOSITORY, STATISTICS

QUICK = ("--seconds", "0.5", "--impose", "env_mean, env_var")


def test_the_main_job(library, tmp_path):
    (library / "bad\x1b[2J.wav").touch()
    store, out = tmp_path / "s.zarr", tmp_path / "out"
    analyzed = run("analyze", library, store)
    assert (analyzed.exit_code, analyzed.stdout.splitlines()[0]) == (
        0,
        f"{store}: 4 sounds: 3 ok, 1 failed",
    )
    assert "Measuring: 4/4 sounds" in analyzed.stderr
    assert r"failed: bad\x1b[2J.wav: the file is empty" in analyzed.stderr

    assert "4: 3 ok, 1 failed, 0 pending" in run("info", store).stdout
    facts = json.loads(run("info", store, "--json").stdout)
    assert (facts["model"], facts["ok"], facts["seconds"]) == ("mcdermott2011", 3, 6)

    made = run("synthesize", store, out, "--seeds", 2, "--seed", 5, *QUICK)
    assert (made.exit_code, made.stdout.splitlines()[0]) == (0, f"{out}: 6 WAVs, 6 converged")
    assert "skipped 1 row" in made.stderr
    assert (out / "b" / "s1.wav.seed6.wav").exists()


def test_the_summary_says_what_is_gone(library, store):
    (library / "b/s1.wav").unlink()
    assert "1 row, kept; --prune" in run("analyze", library, store).stdout
    assert "Pruned 1 row" in run("analyze", library, store, "--prune").stdout


def test_failed_rows_set_the_exit_status_when_strict_or_when_none_succeeded(library, tmp_path):
    (library / "c").mkdir()
    (library / "c" / "bad.wav").touch()
    assert run("analyze", library, tmp_path / "s.zarr", "--strict").exit_code == 1
    assert run("analyze", library / "c", tmp_path / "none.zarr").exit_code == 1
    assert "no row is ok" in run("synthesize", tmp_path / "none.zarr", tmp_path / "out").stderr


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("analyze nowhere new", 1, "nowhere: no such file"),
        ("analyze store.zarr library", 1, "is a store"),
        ("analyze library new --root nowhere", 1, "nowhere: the root"),
        ("analyze library new --model x", 2, "mcdermott2011, toolbox"),
        ("analyze library new --segment 0", 2, "segment must be"),
        ("analyze library new --offset nan", 2, "offset must be"),
        ("analyze library new --workers -1", 2, "workers must be"),
        ("info library", 1, "soundtex analyze"),
        ("info nowhere", 1, "nowhere: no such file"),
        ("synthesize nowhere.wav new", 1, "nowhere.wav: no such file"),
        ("synthesize store.zarr/zarr.json new", 1, "no column of paths"),
        ("synthesize store.zarr new --seconds 1e9", 2, "to 600"),
        ("synthesize store.zarr new --seeds 99999999", 2, "to 10,000"),
        ("synthesize store.zarr new --seed -1", 2, "seed must be"),
        ("synthesize store.zarr new --impose c3", 2, "marginals, env_corr"),
        ("demo library", 1, "holds other files"),
    ],
)
def test_an_expected_error_is_one_line_and_makes_nothing(
    store, monkeypatch, arguments, status, words
):
    monkeypatch.chdir(store.parent)
    result = run(*arguments.split())
    assert (result.exit_code, result.stdout, len(result.stderr.splitlines())) == (status, "", 1)
    assert words in result.stderr
    assert not (store.parent / "new").exists()


def test_the_help_gives_each_command_one_whole_line_under_a_heading():
    listing = run("--help").stdout
    for name, command in typer.main.get_command(app).commands.items():
        line = f"  {name:16}{command.short_help}"
        assert line in listing.splitlines()
        assert len(line) <= 78
    assert re.search(r"^Make sound:\n  synthesize ", listing, re.M)
    assert run("listen", "build", "--help").stdout.splitlines()[0].endswith("] RUN [SITE]")


def test_the_citation_and_the_changelog_are_of_this_version():
    number = run("--version").stdout.split()[1]
    assert f"\nversion: {number}\n" in (REPOSITORY / "CITATION.cff").read_text("utf-8")
    assert f"\n## {number}\n" in (REPOSITORY / "CHANGELOG.md").read_text("utf-8")


def test_models_lists_each_presets_statistics():
    listing = json.loads(run("models", "--json").stdout)
    assert tuple(listing["toolbox"]["statistics"]) == STATISTICS
    assert all(map(run("models").stdout.__contains__, listing))
    assert all(map(run("models", "toolbox").stdout.__contains__, STATISTICS))


@pytest.mark.slow
def test_the_demo_names_files_to_listen_to(tmp_path):
    result = run("demo", tmp_path / "demo", "--workers", 2)
    named = [line.strip() for line in result.stdout.splitlines() if line.endswith(".wav")]
    assert len(named) == 12
    assert all((tmp_path / name).stat().st_size > 300_000 for name in named)
    assert "36: 36 ok" in run("info", tmp_path / "demo" / "textures.zarr").stdout
    shipped = (REPOSITORY / "data_manifests" / "demo.csv").read_text()
    assert (tmp_path / "demo" / "demo.csv").read_text() == shipped


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "rich"}),
        (
            ["synthesize", "library/a/s0.wav", "out", *QUICK],
            {"av", "dask", "pandas", "xarray", "zarr"},
        ),
        (["analyze", "library", "s.zarr"], {"av", "dask", "pandas", "xarray"}),
        (["info", "store.zarr"], {"av", "dask", "pandas", "pyarrow", "xarray"}),
    ],
)
def test_a_command_imports_only_what_it_needs(library, arguments, unwanted, request):
    if "store.zarr" in arguments:
        request.getfixturevalue("store")
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
        "from soundtex.cli.app import main; main()"
    )
    command = [sys.executable, "-c", script, *arguments]
    result = subprocess.run(command, cwd=library.parent, capture_output=True, text=True, check=True)
    imported = set(result.stdout.splitlines()[-1].split())
    assert "typer" in imported
    if version("pyarrow").startswith("17."):  # which loads pandas whatever we do
        imported.discard("pandas")
    assert not imported & {*unwanted, "scipy.signal"}


def test_a_bug_of_ours_is_no_bad_file(library, tmp_path, monkeypatch):
    store, real = tmp_path / "s.zarr", tasks.measure_file
    with monkeypatch.context() as patch:
        patch.setattr(
            tasks, "measure_file", lambda m, e: {}["key"] if "s1" in str(e.path) else real(m, e)
        )
        plain, debugged = run("analyze", library, store), run("--debug", "analyze", library, store)
    assert (plain.exit_code, debugged.exit_code) == (1, 1)
    assert "2 ok, 1 failed" in plain.stdout
    assert "b/s1.wav: a bug in soundtex, not in your input: KeyError" in plain.stderr
    assert ("Traceback" in plain.stderr, "Traceback" in debugged.stderr) == (False, True)
    mended = run("analyze", library, store)
    assert (mended.exit_code, mended.stdout.splitlines()[1]) == (0, "Measured 1; 2 unchanged.")


def test_a_bug_that_ends_a_command_is_one_line_unless_debugging(store, monkeypatch):
    monkeypatch.setattr("soundtex.store.overview.json", None)
    debugged, plain = run("--debug", "info", store), run("info", store)
    assert (plain.exit_code, len(plain.stderr.splitlines())) == (1, 1)
    assert "a bug in soundtex" in plain.stderr
    assert 'overview.py", line' in debugged.stderr
