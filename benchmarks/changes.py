"""What it costs to keep a store true: renames, digests, wide tables, and merging many parts.

    python -m benchmarks.changes [renames] [digests] [columns] [merge]

`merge` needs 45 GB in the temporary folder. Its parts have ids and places of their own, but all
share one part's real statistics, by hard links. So it reads less from the disk than a real merge.
"""

import os
import resource
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from scipy import signal

import soundtex
from benchmarks.bench import busy, command, heading, peak_memory, recordings, row, run, timed
from soundtex.api.runs import run_analysis
from soundtex.sources.digests import file_digest
from soundtex.store import schema
from soundtex.store.reading import Store
from soundtex.store.writing import StoreWriter, write_header
from tests.sounds import SOUNDS

HERE = {"workers": 0, "progress": False}
ROWS_IN_A_PART = 1000


def renames(home):
    """As a user would run it: the command, with its start-up and its own choice of workers."""
    library, store = shutil.copytree(SOUNDS / "esc10", home / "esc10"), home / "esc10.zarr"
    first = timed(lambda: run("analyze", library, store))[1]
    row("ESC-10, the first `analyze`", f"{first:.1f} s")

    def rename():
        library.chmod(0o755)
        for folder in [path for path in library.iterdir() if path.is_dir()]:
            folder.rename(folder.with_name(f"{folder.name}+"))

    def reset_times():
        for file in library.rglob("*.ogg"):
            os.utime(file)

    for what, change in (("Every folder renamed", rename), ("Every time reset", reset_times)):
        runs = [change() or timed(lambda: run("analyze", library, store)) for _ in range(3)]
        seconds, said = np.median([took for _, took in runs]), runs[-1][0].splitlines()[1]
        row(what, f"{said} {seconds:.2f} s, {seconds / first:.2f} of the first", "0.25")


def digests(home):
    """Processor time to hash the files, over that of a first `analyze` that includes it."""
    libraries = {"ESC-10 (Ogg)": recordings("esc10"), "The textures": recordings("textures")}
    for rate, subtype in ((44_100, "PCM_16"), (96_000, "PCM_24")):
        libraries[name := f"Stereo WAV, {rate / 1000:g} kHz, {subtype[-2:]} bits"] = files = []
        for number, source in enumerate(recordings("textures")[::2]):
            audio, old_rate = soundfile.read(source)
            audio = 0.5 * signal.resample_poly(audio, rate, old_rate)
            files.append(home / f"{name} {number}.wav")
            soundfile.write(files[-1], np.stack([audio, audio[::-1]], 1), rate, subtype)
    run_analysis(recordings("esc10")[:5], home / "warm.zarr", **HERE)
    for name, files in libraries.items():
        whole = busy(lambda n=name, f=files: run_analysis(f, home / f"{n}.zarr", **HERE))[1]
        hashing = busy(lambda f=files: [file_digest(file, 0) for file in f])[1]
        row(f"Digests: {name}", f"{100 * hashing / whole:.1f} % of a first `analyze`", "5 %")


def columns(home):
    files = recordings("esc10")
    table = pd.DataFrame({f"c{number}": np.arange(len(files)) + number for number in range(999)})
    table.insert(0, "path", files)
    manifest, store = home / "wide.csv", home / "wide.zarr"
    table[:-1].to_csv(manifest, index=False)
    run("analyze", manifest, store)
    unchanged = timed(lambda: run("analyze", manifest, store))[1]
    table.to_csv(manifest, index=False)
    added = timed(lambda: run("analyze", manifest, store))[1]
    row("999 columns: adding a row", f"{added:.1f} s, against {unchanged:.1f} s with no change")

    labels = [file.parent.name for file in files]
    for what, first in (("short labels", labels[0]), ("one label of 1 MB", "x" * 10**6)):
        pd.DataFrame({"path": files, "kind": [first, *labels[1:]]}).to_csv(manifest, index=False)
        run("analyze", manifest, store, "--prune")
        megabytes, _ = peak_memory(command("variation", store, "--by", "kind"))
        row(f"`variation --by`, {what}", f"{megabytes:.0f} MB")


def make_parts(template, home, count):
    """Write the parts of a job of `count` * `ROWS_IN_A_PART` rows, which fall to them at random."""
    source, total = Store(template), count * ROWS_IN_A_PART
    facts = {name: source.read(name) for name in (*source.header.facts, "label")}
    places = np.sort(np.random.default_rng(0).permutation(total).reshape(count, -1))
    for number, positions in enumerate(places, 1):
        (path := home / f"{number}.zarr").mkdir(parents=True)
        header = replace(source.header, rows=0, user_columns={}, part=f"{number}/{count}")
        write_header(path, header)
        ids = np.array([f"field/{p // 1000:04}/take_{p:07}.flac" for p in positions], object)
        own = {"sound": ids, "path": ids, schema.POSITION: positions}
        StoreWriter(path).create(ROWS_IN_A_PART, facts | own, {"label": "label"})
        for name in header.statistics:
            for chunk in (template / name).glob("c.*"):
                (path / name / chunk.name).hardlink_to(chunk)


def merge(home):
    files = np.resize(recordings("esc10"), ROWS_IN_A_PART)
    table = pd.DataFrame({"id": range(len(files)), "path": files})
    table["label"] = [file.parent.name for file in files]
    a_row = busy(lambda: run_analysis(table, home / "one.zarr", **HERE))[1] / len(files)
    row("Measuring a clip of ESC-10", f"{1000 * a_row:.1f} ms of CPU")
    for count in (100, 1000):
        make_parts(home / "one.zarr", parts := home / f"parts{count}", count)
        before, out = resource.getrusage(resource.RUSAGE_CHILDREN), home / "merged.zarr"
        megabytes, seconds = peak_memory(command("merge", parts / "*.zarr", out, "--strict"))
        after, rows = resource.getrusage(resource.RUSAGE_CHILDREN), count * ROWS_IN_A_PART
        cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        assert soundtex.info(out)["ok"] == rows
        shares = f"{100 * cpu / (a_row * rows):.1f} % of their cost to measure"
        measured = f"{seconds:.0f} s, {cpu:.0f} s of CPU, {shares}; {megabytes:.0f} MB"
        row(f"Merging {rows:,} rows from {count:,} parts", measured, "5 %")
        shutil.rmtree(out)


def main():
    recordings("esc10")
    heading("Keeping a store true")
    parts = {part.__name__: part for part in (renames, digests, columns, merge)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as home:
            parts[name](Path(home))


if __name__ == "__main__":
    main()
