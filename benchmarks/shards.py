"""ESC-10 as tar, zip and Parquet beside the same files in a folder, and shards ten times as large.

Arguments: the workers (2), and how many times to run each shard (3), of which the fastest counts.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import soundtex
from benchmarks.bench import SOUNDS, command, heading, peak_memory, recordings, row
from tests.shards import SUFFIXES, write_shard
from tests.sounds import STATISTICS

OPTIONS = {
    ".parquet": {"row_group_size": 100},  # as Hugging Face writes audio
    ".tar.gz": {"compresslevel": 1},
    ".zip": {"compresslevel": 1},
}


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float  # of all its processes
    megabytes: float  # the peak of its largest process


def analyzed(source, store, workers):
    shutil.rmtree(store, ignore_errors=True)
    before = sum(os.times()[2:4])
    megabytes, seconds = peak_memory(command("analyze", source, store, "--workers", workers))
    return Run(seconds, sum(os.times()[2:4]) - before, megabytes)


def same_statistics(store, expected):
    found, expected = soundtex.open_store(store), soundtex.open_store(expected)
    assert (found.status == "ok").all()
    return all(np.array_equal(found[name], expected[name]) for name in STATISTICS)


def main(workers=2, repeats=3):
    folder = SOUNDS / "esc10"
    files = {str(path.relative_to(folder)): path.read_bytes() for path in recordings("esc10")}
    heading(f"Shards, with {workers} worker(s)")
    with tempfile.TemporaryDirectory() as temporary:
        home = Path(temporary)
        sources = {"folder": folder}
        for suffix in SUFFIXES:
            sources[suffix] = write_shard(home / f"esc10{suffix}", files, **OPTIONS.get(suffix, {}))
        rounds = [
            {
                kind: analyzed(source, home / f"esc10{kind}.zarr", workers)
                for kind, source in sources.items()
            }
            for _ in range(repeats)
        ]
        best = {kind: min(timings[kind] for timings in rounds) for kind in sources}
        base = best["folder"]
        row("ESC-10 as a folder", f"{base.seconds:.1f} s; {base.cpu_seconds:.1f} s of CPU")
        for suffix in SUFFIXES:
            same = same_statistics(home / f"esc10{suffix}.zarr", home / "esc10folder.zarr")
            rate, by_cpu, _ = np.divide(base, best[suffix])
            found = f"{rate:.0%} of its rate ({by_cpu:.0%} by CPU)"
            target = "" if suffix == ".tar.gz" else "80 %"  # which one worker must read alone
            row(f"As `{suffix}`", f"{found}; {'the same' if same else 'OTHER'} statistics", target)

        tenfold = {f"{copy}/{name}": data for copy in range(10) for name, data in files.items()}
        for suffix in SUFFIXES:
            path = write_shard(home / f"large{suffix}", tenfold, **OPTIONS.get(suffix, {}))
            small, large = best[suffix], analyzed(path, home / "large.zarr", workers)
            path.unlink()
            longer, by_cpu, _ = np.divide(large, small)
            time = f"{longer:.1f} times as long ({by_cpu:.1f} by CPU)"
            memory = f"{large.megabytes:.0f} MB against {small.megabytes:.0f}"
            row(f"A `{suffix}` ten times as large", f"{time}; {memory}", "10; flat")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
