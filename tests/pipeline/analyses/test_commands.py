import json

import pytest

import soundtex
from tests.programs import run
from tests.sounds import library

MAGIC = {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}


@pytest.mark.parametrize(
    ("arguments", "suffix", "column", "rows"),
    [
        ("variation --by kind", "png", "variance_ratio", 2 * (1707 + 32)),
        ("pca --components 3", "svg", "pc3", 8),
        ("noise-distance --farthest mod_c1", "pdf", "overall", 3),
        ("similar steady0.wav --top 4", "png", "similarity", 4),
        ("outliers --by kind --top 5", "png", "nearest_label", 5),
    ],
)
def test_each_prints_a_table_and_writes_it_and_a_figure(
    path, tmp_path, arguments, suffix, column, rows
):
    (name, *rest), table, figure = arguments.split(), tmp_path / "t.json", tmp_path / f"f.{suffix}"
    result = run(name, path, *rest, "--out", table, "--plot", figure)
    assert result.exit_code == 0
    assert "skipped 1 row" in result.stderr
    assert len(result.stdout.splitlines()) > 3
    assert len([row[column] for row in json.loads(table.read_text())]) == rows
    assert figure.read_bytes().startswith(MAGIC[suffix])


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("query", "SELEC 1"), 2, "syntax error"),
        (("query", "SELECT knd FROM sounds"), 2, "did you mean 'kind'"),
        (("query", "SELECT s.brigthness FROM sounds s"), 2, "did you mean 'brightness'"),
        (("pca", "--where", "brigthness > 1"), 2, "did you mean 'brightness'"),
        (("duplicates", "--threshold", "0.1"), 2, "by chance"),
        (("query", " "), 2, "empty"),
        (("pca", "--where", "kind = "), 2, "syntax error"),
        (("pca", "--where", "kind = 'none'"), 1, "no row meets"),
        (("pca", "--classes", "c3"), 2, "choose from marginals"),
        (("noise-distance", "--farthest", "c3"), 2, "choose from marginals"),
        (("export", "all.xlsx"), 2, ".csv or .parquet"),
    ],
)
def test_a_mistake_gets_one_line(path, arguments, status, words):
    result = run(arguments[0], path, *arguments[1:])
    assert (result.exit_code, result.stdout) == (status, "")
    assert words in result.stderr.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 1, 2])
def test_a_store_with_few_usable_rows_gets_a_result_or_a_reason(tmp_path, count):
    (tmp_path / "library").mkdir()
    (library(tmp_path / "library", count) / "bad.wav").touch()
    store, plot = tmp_path / "s.zarr", ("--plot", tmp_path / "f.png")
    soundtex.analyze(tmp_path / "library", store)
    for least, name, *rest in [
        (2, "variation", "--by", "label", *plot),
        (2, "pca", *plot),
        (1, "noise-distance", *plot),
        (2, "similar", library(tmp_path / "other", 1) / "a" / "s0.wav"),
        (0, "query", "SELECT * FROM sounds LEFT JOIN env_var USING (sound)"),
        (2, "index"),
        (1, "duplicates"),
        (3, "outliers"),
        (1, "export", tmp_path / "all.nc"),
        (2, "report", tmp_path / "report"),
    ]:
        result = run(name, store, *rest)
        assert result.exit_code == (count < least), name
        assert count >= least or f"and has {count}" in result.stderr
