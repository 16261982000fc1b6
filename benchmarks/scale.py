"""The questions that read every row's statistics, on up to a million rows."""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.bench import command, heading, recordings, row
from soundtex.store.schema import CHUNK_ROWS
from soundtex.store.writing import StoreWriter

SECONDS = 1  # of each excerpt: short ones are the hardest on the coordinator
SQL = "SELECT label, avg(sparsity), avg(value) FROM sounds JOIN env_var USING (sound) GROUP BY 1"


def watched(*arguments):
    """Seconds, and the peak MB of the command's own process."""
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(
        command(*arguments), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        child = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(OSError, psutil.Error, IndexError):
                peak = int(
                    Path(f"/proc/{child.pid}/status").read_text().split("VmHWM:")[1].split()[0]
                )
            time.sleep(0.05)
    assert process.returncode == 0, arguments
    return time.perf_counter() - start, peak / 1024


def analyzed(home, rows):
    paths, manifest = recordings("textures"), home / f"{rows}.csv"
    lines = (
        f'{i},"{paths[i * len(paths) // rows]}",{i % 800 / 200},{SECONDS},k{i % 20}\n'
        for i in range(rows)
    )
    manifest.write_text("id,path,offset,duration,label\n" + "".join(lines))
    return watched("analyze", manifest, home / f"{rows}.zarr", "--workers", 2)


def repeated(path, rows):
    """Grow a store by linking its whole chunks again and again, which takes no room."""
    store = StoreWriter(path)
    old = store.header.rows
    chunks = old // CHUNK_ROWS
    source = np.arange(old, rows) % (chunks * CHUNK_ROWS)
    values = {name: store.read(name)[source] for name in (*store.header.facts, "label")}
    store.append(rows - old, values | {"sound": np.arange(old, rows).astype(str).astype(object)})
    for name in store.header.statistics:
        array = store.array(name)
        for chunk in range(chunks, -(-rows // CHUNK_ROWS)):
            array.chunk_file(chunk).unlink(missing_ok=True)
            array.chunk_file(chunk).hardlink_to(array.chunk_file(chunk % chunks))


def main():
    recordings("textures")
    heading("Scale")
    with tempfile.TemporaryDirectory() as folder:
        home, sizes = Path(folder), (10_000, 100_000)
        for rows in sizes:
            analyzed(home, rows)
        small, large = (home / f"{rows}.zarr" for rows in sizes)
        stored = sum(file.stat().st_size for file in large.rglob("*")) / sizes[1]
        row("A row on disk", f"{stored / 1e3:.0f} kB")
        questions = {
            "variation": (),
            "pca": (),
            "query": (SQL,),
        }
        for name, arguments in questions.items():
            (short, _), (long, megabytes) = (
                watched(name, store_path, *arguments) for store_path in (small, large)
            )
            found = f"{long:.0f} s, {long / short:.1f} times that on 10,000; {megabytes:.0f} MB"
            row(f"`{name}` on 100,000 rows", found, "60 s, 10; 2 GB")

        repeated(large, 1_000_000)
        row("Files in a store of 1,000,000 rows", f"{sum(1 for _ in large.rglob('*')):,}")
        for name, arguments in {"info": (), "pca": ()}.items():
            seconds, megabytes = watched(name, large, *arguments)
            row(
                f"`{name}` on 1,000,000 rows",
                f"{seconds:.1f} s; {megabytes:.0f} MB",
                "5 s" if name == "info" else "2 GB",
            )


if __name__ == "__main__":
    main()
