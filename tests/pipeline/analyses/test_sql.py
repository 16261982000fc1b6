import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat

import soundtex
from soundtex import SoundtexError


def test_descriptors_follow_the_sound(corpus):
    found = soundtex.query(
        corpus,
        "SELECT kind, count(*) n, avg(sparsity) sparsity, avg(comodulation) comodulation,"
        " median(modulation_rate) rate, avg(noise_distance) far FROM sounds GROUP BY 1 ORDER BY 1",
    )
    assert (found.kind.values.tolist(), found.n.values.tolist()) == (["pulsing", "steady"], [4, 5])
    assert all(found[name][0] > found[name][1] for name in ("sparsity", "comodulation", "far"))
    assert found.rate[0] == pytest.approx(4, rel=0.2)


def test_the_brightness_of_a_tone_is_its_frequency():
    tone = soundtex.measure(np.sin(np.arange(50_000) * 2 * np.pi / 10), rate=20_000)
    found = soundtex.query(tone, "SELECT brightness FROM sounds")
    assert found.brightness.item() == pytest.approx(2000, rel=0.03)  # channels are 12 % apart


def test_a_statistic_is_a_long_table_that_joins_with_itself(corpus, usable):
    found = soundtex.query(
        corpus,
        "SELECT sum(a.value * b.value) total FROM mod_c2 a JOIN mod_c2 b"
        " USING (sound, channel, c2_rate) WHERE a.part = 'real' AND b.part = 'imag'",
    )
    assert found.total.item() == pytest.approx(float(usable.mod_c2.prod("part").sum()), rel=1e-4)


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("SELECT count(*) FROM sounds", 9),
        ("SELECT max(COLUMNS('sco.e')) FROM sounds", 4.5),
        ("SELECT to_json(s) LIKE '%brightness%' FROM sounds s LIMIT 1", True),
        ("SELECT #2 FROM sounds LIMIT 1", "steady"),
        ("SELECT b FROM sounds t(a, b) LIMIT 1", "steady"),
        ("SELECT count(*) FROM sounds NATURAL JOIN (SELECT 'steady' kind)", 5),
        ("SELECT count(*) > 15 FROM information_schema.columns WHERE table_name = 'sounds'", True),
        ('SELECT count("NOTE") FROM sounds', 1),
    ],
)
def test_sql_has_every_column_that_it_uses_named_or_not(path, sql, expected):
    (found,) = soundtex.query(path, sql).values()
    assert found.item() == expected


def test_a_statistic_is_read_only_when_named(usable):
    broken = usable.assign(mod_c1=usable.mod_c1 * np.nan)
    assert soundtex.query(broken, "SELECT count(*) n FROM env_var").n.item() == 8 * 32
    with pytest.raises(SoundtexError, match="mod_c1 holds NaN"):
        soundtex.query(broken, "SELECT count(*) FROM mod_c1")


def test_where_takes_descriptors_and_subqueries(path):
    """Of eight sounds, the four that pulse have the higher variances. One of them scores -1.5."""
    sparse = "sparsity > (SELECT median(sparsity) FROM sounds)"
    varying = "sound IN (SELECT sound FROM env_var GROUP BY 1 ORDER BY avg(value) DESC LIMIT 4)"
    for condition in (sparse, varying):
        assert soundtex.info(path, where=condition)["sounds"] == 4
        found = soundtex.query(path, "SELECT sound FROM sounds", where=f"{condition} AND score < 0")
        assert found.sound.values.tolist() == ["pulsing1.wav"]


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM read_text('{home}/corpus.csv')",
        "SELECT * FROM glob('{home}/*')",
        "COPY sounds TO '{home}/leak'",
        "ATTACH '{home}/leak'",
        "SET enable_external_access = true; COPY sounds TO '{home}/leak'",
    ],
)
def test_sql_reaches_no_file(path, sql):
    with pytest.raises(SoundtexError, match=r"disabled|locked"):
        soundtex.query(path, sql.format(home=path.parent))
    assert not (path.parent / "leak").exists()


def test_exported_csv_keeps_text_as_text_and_numbers_as_numbers(corpus, usable, tmp_path):
    assert soundtex.export(corpus, tmp_path / "all.csv") == 8
    with (tmp_path / "all.csv").open(newline="") as file:
        first = next(csv.DictReader(file))
    assert (first["note"], first["score"]) == ("'=1+1", "-2.5")
    assert float(first["env_skew_20Hz"]) == pytest.approx(usable.env_skew.values[0, 0])
    assert sum(name.startswith(("env_", "mod_")) for name in first) == 1707


def test_the_other_formats_hold_the_same_values(corpus, usable, tmp_path):
    for suffix in ("parquet", "nc", "mat"):
        soundtex.export(corpus, tmp_path / f"all.{suffix}")
    table = pd.read_parquet(tmp_path / "all.parquet")
    np.testing.assert_array_equal(table.env_kurt_10000Hz, usable.env_kurt[:, -1])
    assert table.note[0] == "=1+1"
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "all.nc").mod_c1, usable.mod_c1)
    matlab = loadmat(tmp_path / "all.mat", simplify_cells=True)
    np.testing.assert_array_equal(matlab["mod_power"], usable.mod_power)
    assert list(matlab["kind"]) == list(usable.kind.values)
