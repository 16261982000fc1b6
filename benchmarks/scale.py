"""Ten thousand, a hundred thousand and a million rows."""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.bench import command, heading, recordings, row
from soundtex.execution.pool import Pool
from soundtex.store.schema import CHUNK_ROWS
from soundtex.store.writing import StoreWriter

SECONDS = 1  # of each excerpt: short ones are the hardest on the coordinator
SQL = "SELECT label, avg(sparsity), avg(value) FROM sounds JOIN env_var USING (sound) GROUP BY 1"


def watched(*arguments):
    """Seconds, the peak MB of the command's own process, and its share of one core."""
    start, peak, busy = time.perf_counter(), 0, 0
    with subprocess.Popen(
        command(*arguments), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        child = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(OSError, psutil.Error, IndexError):
                peak = int(
                    Path(f"/proc/{child.pid}/status").read_text().split("VmHWM:")[1].split()[0]
                )
                busy = sum(child.cpu_times()[:2])
            time.sleep(0.05)
    assert process.returncode == 0, arguments
    return time.perf_counter() - start, peak / 1024, busy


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
    facts = {name: store.read(name)[source] for name in store.header.facts}
    store.set_column("label", "label", np.resize(store.read("label"), rows))
    store.append(rows - old, facts | {"sound": np.arange(old, rows).astype(str).astype(object)})
    for name in store.header.statistics:
        array = store.array(name)
        for chunk in range(chunks, -(-rows // CHUNK_ROWS)):
            new, known = (
                path
                / name
                / array.metadata.encode_chunk_key((chunk_index, *[0] * (array.ndim - 1)))
                for chunk_index in (chunk, chunk % chunks)
            )
            new.unlink(missing_ok=True)
            new.hardlink_to(known)


def task_cost(count=3000):
    """Of the coordinator and its scheduler, for a task that does nothing."""
    with Pool(2, None) as pool:
        list(pool.map(abs, range(50), lambda _: 1, 50, 50))
        start = time.process_time()
        list(pool.map(abs, range(count), lambda _: 1, count, count))
        return (time.process_time() - start) / count


def main():
    recordings("textures")
    heading("Scale")
    row("One task, on the coordinator", f"{task_cost() * 1e3:.1f} ms")
    with tempfile.TemporaryDirectory() as folder:
        home, sizes = Path(folder), (10_000, 100_000)
        (short, _, _), (long, megabytes, busy) = (analyzed(home, rows) for rows in sizes)
        rates = f"{sizes[1] / long:.0f} rows/s, {10 * short / long:.2f} times the rate on 10,000"
        row("`analyze` on 100,000 excerpts of 1 s, 2 workers", rates, "0.8 or more")
        row("Its coordinator", f"{megabytes:.0f} MB; {busy / sizes[1] * 1e3:.2f} ms a row", "1 GB")
        small, large = (home / f"{rows}.zarr" for rows in sizes)
        stored = sum(file.stat().st_size for file in large.rglob("*")) / sizes[1]
        row("A row on disk", f"{stored / 1e3:.0f} kB")
        questions = {
            "variation": (),
            "pca": (),
            "noise-distance": (),
            "similar": ("7",),
            "query": (SQL,),
        }
        for name, arguments in questions.items():
            (short, _, _), (long, megabytes, _) = (
                watched(name, store_path, *arguments) for store_path in (small, large)
            )
            found = f"{long:.0f} s, {long / short:.1f} times that on 10,000; {megabytes:.0f} MB"
            row(f"`{name}` on 100,000 rows", found, "60 s, 10; 2 GB")

        repeated(large, 1_000_000)
        row("Files in a store of 1,000,000 rows", f"{sum(1 for _ in large.rglob('*')):,}")
        for name, arguments in {"info": (), "similar": ("7",), "pca": ()}.items():
            seconds, megabytes, _ = watched(name, large, *arguments)
            row(
                f"`{name}` on 1,000,000 rows",
                f"{seconds:.1f} s; {megabytes:.0f} MB",
                "5 s" if name == "info" else "2 GB",
            )


if __name__ == "__main__":
    main()
