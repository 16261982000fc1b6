"""Questions to stores of 20,000 and 1,000,000 rows.

    python -m benchmarks.search [FOLDER [PART ...]]

The parts are small, index, timings, learning, recall, drift, duplicates and outliers. With a
FOLDER, the stores are kept there and used again; they take 11 GB.

Measuring a million sounds would take hours, so each row is made from the real sounds' statistics: a
random blend of three, with its own sampling error of the size that theirs have. Entries that are
not imposed are zero, so a row takes 7 kB where a real one takes 24, and a pass reads less.
"""

import resource
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import soundtex
from benchmarks.bench import command, heading, peak_memory, recordings, row, run, timed
from soundtex.analyses import search_index, stored_index
from soundtex.analyses.descriptors import describe_rows
from soundtex.analyses.similarity import Space
from soundtex.analyses.vectors import Layout, log_features
from soundtex.api.selection import select
from soundtex.store.arrays import encode_chunk
from soundtex.store.chunks import checksums, chunk_key
from soundtex.store.schema import CHECKSUM, CHUNK_ROWS, OK, OWN_PREFIX, PENDING
from soundtex.store.writing import StoreWriter, write_header
from soundtex_core.model import checked_statistics

SQL = "SELECT label, avg(brightness), avg(sparsity), avg(noise_distance) FROM sounds GROUP BY label"
COPY_CORRELATION = 0.8  # of a planted pair's sampling errors
QUERIES = 100
NEW_ROWS = 1000


def sound_id(index):
    return f"field/{index // 1000:04}/take_{index:07}.flac"


class Blender:
    """Makes rows from the real sounds, smoothed across channels to remove their own errors."""

    def __init__(self, real):
        self.model, self.labels = real.model, real.column("label")
        self.layout = layout = Layout(self.model.statistics)
        features = np.concatenate(real.map(lambda sounds, _: log_features(layout, sounds)))
        features = np.where(np.isnan(features), np.nanmedian(features, 0), features)
        shaped, smooth, errors = layout.shaped(features), {}, {}
        for s in layout.statistics:
            axes = (1, 2) if s.symmetric else (1,)
            weights = [np.roll(s.imposed[None], (step,) * len(axes), axes) for step in range(-2, 3)]
            values = [np.roll(shaped[s.name], (step,) * len(axes), axes) for step in range(-2, 3)]
            smooth[s.name] = sum(values) / np.maximum(sum(weights), 1)
            error = np.median(np.abs(shaped[s.name] - smooth[s.name])[:, s.imposed], 1) / 0.6
            errors[s.name] = np.multiply.outer(error, s.imposed)
        self.smooth, self.errors = (
            layout.flat(statistics).astype("f4") for statistics in (smooth, errors)
        )

    def _draw(self, rng, count):
        parents = rng.integers(len(self.smooth), size=(count, 3))
        shares = -np.sort(-rng.dirichlet([0.3] * 3, count).astype("f4"))
        return parents, shares, rng.standard_normal((count, self.smooth.shape[1]), "f4")

    def chunk(self, index):
        """Statistics and labels. The first rows of chunks 2k and 2k + 1 are copies."""
        parents, shares, noise = self._draw(np.random.default_rng([0, index]), CHUNK_ROWS)
        parents[:1], shares[:1], shared = self._draw(np.random.default_rng([1, index // 2]), 1)
        noise[:1] = COPY_CORRELATION**0.5 * shared + (1 - COPY_CORRELATION) ** 0.5 * noise[:1]
        mean, size = (
            np.einsum("ij,ijk->ik", shares, v[parents]) for v in (self.smooth, self.errors)
        )
        sounds = self.layout.shaped(mean + size * noise)
        for s in self.layout.statistics:
            if s.minimum == 0:
                sounds[s.name] = np.exp(sounds[s.name])
            np.clip(sounds[s.name], s.minimum, s.maximum, out=sounds[s.name])
        return sounds, self.labels[parents[:, 0]]


def store_of(count, home):
    path = home / f"{count}.zarr"
    if (path / "done").exists():
        return path
    files = recordings("esc10") + recordings("textures")
    table = pd.DataFrame({"path": files, "label": [file.parent.name for file in files]})
    table.to_csv(home / "real.csv", index=False)
    soundtex.analyze(home / "real.csv", home / "real.zarr", progress=False, workers=0)
    real = select(home / "real.zarr", None)[0]
    blender, header = Blender(real), real.rows.store.header
    path.mkdir(exist_ok=True)
    write_header(path, replace(header, rows=0, user_columns={}))
    store, parts = StoreWriter(path), []
    for s in real.model.statistics:
        (path / s.name).mkdir(exist_ok=True)
    for index in range(-(-count // CHUNK_ROWS)):
        sounds, labels = blender.chunk(index)
        for s in real.model.statistics:
            (path / chunk_key(s, index)).write_bytes(encode_chunk(sounds[s.name]))
        described = describe_rows(real.model, sounds)
        parts.append({OWN_PREFIX + name: values for name, values in described.items()})
        parts[-1] |= {"label": labels, CHECKSUM: checksums(real.model, sounds)}
    facts = {name: np.resize(real.rows.store.read(name), count) for name in header.facts}
    facts |= {name: np.concatenate([part[name] for part in parts])[:count] for name in parts[0]}
    facts["sound"] = facts["path"] = np.array(list(map(sound_id, range(count))), object)
    facts["rms"] = np.random.default_rng(0).uniform(0.01, 0.3, count)
    store.create(count, facts, {"label": "label"})
    (path / "done").touch()
    return path


def median_seconds(commands, repeats):
    """The commands take turns, so that a busy moment falls on all alike."""
    times = [[timed(lambda c=c: run(*c))[1] for c in commands] for _ in range(repeats)]
    return np.median(times, 0)


def small(home):
    store = store_of(20_000, home)
    (store / stored_index.BASE).unlink(missing_ok=True)
    asked = ("similar", store, sound_id(7))
    info, unindexed, query = median_seconds([("info", store), asked, ("query", store, SQL)], 3)
    row("20,000 rows: `info`", f"{info:.2f} s")
    row("`query`", f"{query:.2f} s, {query / info:.2f} times `info`", "1.6")
    row("`similar` with no index", f"{unindexed:.1f} s")
    row("`index`", f"{timed(lambda: run('index', store))[1]:.1f} s")
    info, similar = median_seconds([("info", store), asked], 5)
    row("`similar`", f"{similar:.2f} s, {similar / info:.2f} times `info`", "1.6")


def on_a_million(*arguments):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    megabytes, seconds = peak_memory(command(*arguments))
    busy = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return f"{seconds:.1f} s; {busy:.1f} s of CPU; {megabytes:.0f} MB"


def index(home):
    """The last rows are pending while the index is built, and it then takes them in."""
    store = store_of(1_000_000, home)
    (file := store / stored_index.BASE).unlink(missing_ok=True)
    last = np.arange(1_000_000 - NEW_ROWS, 1_000_000)
    StoreWriter(store).write(last, {"status": [PENDING] * NEW_ROWS})
    row("1,000,000 rows: `index`", on_a_million("index", store))
    row("Its size", f"{file.stat().st_size / 1e9:.1f} GB")
    StoreWriter(store).write(last, {"status": [OK] * NEW_ROWS})
    row(f"`index`, after {NEW_ROWS:,} new rows", on_a_million("index", store), "10 s")


def timings(home):
    store = store_of(1_000_000, home)
    for index in range(765_432, 1_000_000):  # some blends are no possible sound, and are refused
        with suppress(soundtex.SoundtexError):
            soundtex.similar(store, sound_id(index))
            break
    for name, *arguments in [("info",), ("similar", sound_id(index)), ("query", SQL)]:
        run(name, store, *arguments)  # so that the files are in the page cache
        target = "5 s" if name == "info" else "2 s"
        row(f"1,000,000 rows: `{name}`", on_a_million(name, store, *arguments), target)


def learning(home):
    """Search by ten examples, and label all the rows from one in 400, which lie in every chunk."""
    store = store_of(1_000_000, home)
    whole, examples = select(store, None)[0], []
    ids, labels = whole.column("sound"), whole.column("label")
    for index in np.flatnonzero(labels == labels[0])[::997].tolist():
        with suppress(soundtex.SoundtexError):  # some blends are no possible sound
            checked_statistics(whole.model, whole.rows.statistics_at(index))
            examples.append(ids[index])
        if len(examples) == 10:
            break
    soundtex.annotate(store, {"sound": ids[::400], "kind": labels[::400]})
    del whole, ids, labels
    for name, arguments, target in [
        ("`similar` with ten examples", ("similar", store, *examples), "5 s"),
        ("`similar --join`", ("similar", store, *examples, "--join"), ""),
        ("`label --by`", ("label", store, "--by", "kind"), "60 s; 2 GB"),
        ("`label --groups 10`", ("label", store, "--groups", 10), "60 s; 2 GB"),
    ]:
        row(f"1,000,000 rows: {name}", on_a_million(*arguments), target)


def recall(home, count=1_000_000):
    """The exact answers to all the queries come from one pass over the statistics."""
    whole = select(store_of(count, home), None)[0]
    assert search_index.state(whole) == search_index.CURRENT
    space, rows = search_index.space_of(whole), np.random.default_rng(0).choice(count, QUERIES)
    sounds = [whole.rows.statistics_at(int(row_index)) for row_index in rows]
    wanted = np.array([space.direction(whole.model, sound) for sound in sounds])
    cosines = np.concatenate(whole.map(lambda sounds, _: space.directions(sounds) @ wanted.T))
    shares = []
    for row_index, direction, column in zip(rows, wanted, cosines.T, strict=True):
        column[row_index] = -1
        others = whole.among(np.arange(count) != row_index)
        found, _ = search_index.nearest(whole, others, space, direction, 10)
        shares.append(np.isin(np.argpartition(column, -10)[-10:], found).mean())
    summary = f"{np.mean(shares):.1%} over {QUERIES} queries; {min(shares):.0%} at worst"
    row("The exact top ten that the index finds", summary, "95%")


def drift(home):
    """How similarities differ, on real segments, if the space was fitted without the last rows."""
    files = recordings("esc10") + recordings("textures") + recordings("ambiences")
    store = home / "segments.zarr"
    soundtex.analyze(files, store, segment=1, hop=0.25, progress=False, workers=0)
    whole = select(store, None)[0]
    layout = Layout(whole.model.statistics)
    features = np.concatenate(whole.map(lambda sounds, _: log_features(layout, sounds)))
    queries = np.random.default_rng(0).choice(len(whole), 3 * QUERIES)

    def search(fitted_rows):
        vectors = Space.of_features(layout, features[:fitted_rows]).directions_of(features)
        cosines = vectors[queries] @ vectors.T
        cosines[np.arange(len(queries)), queries] = -1
        return cosines, np.argsort(-cosines, 1)[:, :10]

    exact, exact_top = search(len(whole))
    for share in (0.01, 0.1):
        cosines, top = search(int(len(whole) / (1 + share)))
        moved = np.abs(np.take_along_axis(cosines - exact, exact_top, 1))
        kept = np.mean([np.isin(a, b).mean() for a, b in zip(exact_top, top, strict=True)])
        found = f"{moved.mean():.4f} on average, {moved.max():.3f} at most; {kept:.1%} stay"
        row(f"The top ten of {len(whole):,} rows, {share:.0%} of them taken in", found)


def duplicates(home):
    store, out = store_of(1_000_000, home), home / "groups.csv"
    row("1,000,000 rows: `duplicates`", on_a_million("duplicates", store, "--out", out))
    groups = {frozenset(sounds) for _, sounds in pd.read_csv(out).groupby("group")["sound"]}
    firsts = range(0, 1_000_000 - CHUNK_ROWS, 2 * CHUNK_ROWS)
    planted = {frozenset(map(sound_id, (first, first + CHUNK_ROWS))) for first in firsts}
    row("Planted pairs found", f"{len(groups & planted)} of {len(planted)}")
    row("Other groups", len(groups - planted))


def outliers(home):
    store = store_of(1_000_000, home)
    row("1,000,000 rows: `outliers --by label`", on_a_million("outliers", store, "--by", "label"))


def main(folder=None, *names):
    functions = small, index, timings, learning, recall, drift, duplicates, outliers
    parts = {function.__name__: function for function in functions}
    recordings("esc10"), recordings("textures")
    heading("Questions at scale")
    with tempfile.TemporaryDirectory() as scratch:
        for name in names or parts:
            parts[name](Path(folder or scratch).absolute())


if __name__ == "__main__":
    main(*sys.argv[1:])
