"""Listing a large source and looking at its files: `python -m benchmarks.sources [ROWS]`."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
from pyarrow import csv, parquet

from benchmarks.bench import heading, row
from soundtex import SoundtexError
from soundtex.sources.source import read_source
from tests.pipeline.sources.test_table_parsers import write_past_each_limit

FILES_A_FOLDER = 1000
LATENCY_SECONDS, FILES_WITH_LATENCY = 0.001, 5000
MEASURE = """
import resource, sys, time
from soundtex.sources.catalogue import with_file_facts
from soundtex.sources.source import read_source
import pyarrow; pyarrow.array([0])
start = time.process_time()
table = with_file_facts(read_source(*sys.argv[1:])).table
assert table["problem"].null_count == len(table)
lines = open("/proc/self/status").read().splitlines()
print(time.process_time() - start, next(s.split()[1] for s in lines if s.startswith("VmHWM")))
"""


def make_sources(home, rows):
    """Make a library of empty files, and tables that list it in each way."""
    paths = [f"site_{i // FILES_A_FOLDER:04d}/recording_{i:08d}.wav" for i in range(rows)]
    for index, path in enumerate(paths):
        file = f"{home}/library/{path}"
        if index % FILES_A_FOLDER == 0:
            Path(file).parent.mkdir(parents=True)
        os.close(os.open(file, os.O_CREAT))
    labels = {
        "label": [f"class {i % 50}" for i in range(rows)],
        "fold": [i % 5 for i in range(rows)],
        "score": [i * 7919 % 100_000 / 1000 for i in range(rows)],
    }
    table = pa.table({"path": paths, **labels})
    options = csv.WriteOptions(quoting_style="none")
    csv.write_csv(table, home / "plain.csv", options)
    csv.write_csv(table, home / "quoted.csv")
    bare = [path.rpartition("/")[2][:-4] for path in paths]
    csv.write_csv(pa.table({"fname": bare, **labels}), home / "bare.csv", options)
    events = {
        "filename": [paths[i - i % 20] for i in range(rows)],
        "onset": [i % 20 * 3.0 for i in range(rows)],
        "offset": [i % 20 * 3.0 + 3 for i in range(rows)],
    }
    csv.write_csv(pa.table(events | labels), home / "events.csv", options)
    parquet.write_table(table, home / "table.parquet")
    with (home / "table.jsonl").open("w") as file:
        for batch in table.to_batches(10_000):
            file.writelines(json.dumps(record) + "\n" for record in batch.to_pylist())


SOURCES = {
    "A folder": "library",
    "CSV": "plain.csv",
    "CSV, with all text in quotes": "quoted.csv",
    "CSV of bare names": "bare.csv",
    "CSV of events, 20 for each file": "events.csv",
    "JSON Lines": "table.jsonl",
    "Parquet": "table.parquet",
}


def bare_loop_seconds(library):
    start = time.process_time()
    for folder, _, files in os.walk(library):
        for name in files:
            os.lstat(f"{folder}/{name}")
    return time.process_time() - start


def with_latency(home):
    """Make each look at a file wait, as it does on a network file system."""
    lines = (home / "plain.csv").read_text().splitlines()[: FILES_WITH_LATENCY + 1]
    (home / "short.csv").write_text("\n".join(lines))
    lstat = os.lstat
    os.lstat = lambda path: time.sleep(LATENCY_SECONDS) or lstat(path)
    try:
        start = time.perf_counter()
        read_source(home / "short.csv", home / "library")
        return (len(lines) - 1) * LATENCY_SECONDS / (time.perf_counter() - start)
    finally:
        os.lstat = lstat


def measure(home, rows, sources=SOURCES):
    heading(f"Listing {rows:,} rows, with the size and time of each file")
    baseline = bare_loop_seconds(home / "library")
    row("`os.walk` and `os.lstat` alone", f"{baseline / rows * 1e6:.1f} µs of CPU a row")
    for title, name in sources.items():
        command = [sys.executable, "-c", MEASURE, home / name, home / "library"]
        seconds, kilobytes = map(float, subprocess.check_output(command).split())
        cost = f"{seconds / rows * 1e6:.1f} µs a row, {seconds / baseline:.1f} times that"
        row(title, f"{cost}; {kilobytes / 1024:.0f} MB", "15 µs; 450 MB a million")
    row(
        "With 1 ms of latency for each file",
        f"{with_latency(home):.0f} times as fast as one thread",
    )


def refusals(home):
    """Time the refusal of a table past each limit."""
    write_past_each_limit(home)
    for table in sorted(home.iterdir()):
        start = time.process_time()
        with suppress(SoundtexError):
            read_source(table)
        row(f"Refusing {table.name}", f"{time.process_time() - start:.1f} s", "10 s")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    with tempfile.TemporaryDirectory() as temporary:
        make_sources(Path(temporary), count)
        measure(Path(temporary), count)
    with tempfile.TemporaryDirectory() as temporary:
        refusals(Path(temporary))
