"""ESC-10 as tar, zip and Parquet beside the same files in a folder, and shards ten times as large.

Arguments: the workers (2), and how many times to run each shard (3), of which the fastest counts.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import soundtex
from benchmarks.bench import SOUNDS, command, heading, peak_memory, recordings, row
from tests.shards import SUFFIXES, write_shard
from tests.sounds import STATISTICS

OPTIONS = {".parquet": {"row_group_size": 100}}  # as Hugging Face writes audio


def analyzed(source, store, workers):
    """The seconds that the command takes, and the peak MB of its largest process."""
    shutil.rmtree(store, ignore_errors=True)
    megabytes, seconds = peak_memory(command("analyze", source, store, "--workers", workers))
    return seconds, megabytes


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
                kind: analyzed(own, home / f"esc10{kind}.zarr", workers)
                for kind, own in sources.items()
            }
            for _ in range(repeats)
        ]
        best = {kind: min(own[kind] for own in rounds) for kind in sources}
        row("ESC-10 as a folder", f"{best['folder'][0]:.1f} s")
        for suffix in SUFFIXES:
            same = same_statistics(home / f"esc10{suffix}.zarr", home / "esc10folder.zarr")
            rate = f"{best[suffix][0]:.1f} s, {best['folder'][0] / best[suffix][0]:.0%} of its rate"
            target = "" if suffix == ".tar.gz" else "80 %"  # which one worker must read alone
            row(f"As `{suffix}`", f"{rate}; {'the same' if same else 'OTHER'} statistics", target)

        tenfold = {f"{copy}/{name}": data for copy in range(10) for name, data in files.items()}
        for suffix in SUFFIXES:
            large = write_shard(home / f"large{suffix}", tenfold, **OPTIONS.get(suffix, {}))
            seconds, megabytes = analyzed(large, home / "large.zarr", workers)
            large.unlink()
            time = f"{seconds / best[suffix][0]:.1f} times as long"
            memory = f"{megabytes:.0f} MB against {best[suffix][1]:.0f}"
            row(f"A `{suffix}` ten times as large", f"{time}; {memory}", "10; flat")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
