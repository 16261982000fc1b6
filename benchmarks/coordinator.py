"""How many workers one coordinator can keep busy, and a million rows run again.

Two cores cannot do the work of hundreds. So the crowds here are real Dask workers, many to a
process, that sleep for as long as their work takes on this machine. Those that analyze write real
chunks, which are small. The coordinator and its scheduler do all that they always do.
"""

import argparse
import asyncio
import logging
import resource
import shutil
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import dask.config
from distributed import Client, Worker

from benchmarks.bench import (
    at_20_khz,
    command,
    heading,
    peak_memory,
    recordings,
    row,
    seconds_of,
)
from soundtex import model_choice
from soundtex.api.runs import run_analysis, run_synthesis
from soundtex.batches.analysis.measuring import Measuring
from soundtex.batches.analysis.tasks import measure_excerpt
from soundtex.batches.synthesis.run import _Run
from soundtex.batches.synthesis.tasks import WavResult
from soundtex.execution.clusters.opening import SETTINGS
from soundtex.execution.clusters.scheduler import LOOPBACK, running_scheduler
from soundtex.execution.tasks import Outcome
from soundtex.sources.recordings import Excerpt
from tests.reference import textbook
from tests.servers import running

SMALL_MODEL = "mcdermott2011-7-filters"  # as many files as the default, which two cores can write
HOSTS = 4  # processes that hold a crowd


def cpu_of(action):
    """The result, and the CPU seconds of this process: the coordinator and its scheduler."""
    start = time.process_time()
    return action(), time.process_time() - start


def further_rows(home, b):
    paths = recordings("textures")

    def analyzed(rows):
        lines = (
            f'{i},"{paths[i * len(paths) // rows]}",{i % 800 / 200},0.5,k{i % 20}\n'
            for i in range(rows)
        )
        manifest = home / f"{rows}.csv"
        manifest.write_text("id,path,offset,duration,label\n" + "".join(lines))
        with patch.object(Client, "submit", autospec=True, side_effect=Client.submit) as submit:
            job = partial(run_analysis, manifest, home / f"{rows}.zarr", workers=2, progress=False)
            return cpu_of(job)[1], submit.call_count

    _, (few, _), (many, tasks) = map(analyzed, (10, 5_000, 35_000))
    each = (many - few) / 30_000
    found = f"{each * 1e6:.0f} µs, B/{b / each:.0f}"
    row("Coordinator and scheduler, for each row from 5,000 to 35,000", found, "B/6000")
    row("Tasks for those 35,000 excerpts of 0.5 s", tasks, "300")


def sleep_then_write(seconds, measurement, task, *_):
    """Stands in for `run_task`."""
    if task.gathers:
        return Outcome(1, [task.function(task.items[0])], 0.0, [], False)
    time.sleep(taken := seconds * len(task.items))
    written = task.collect(task.items, [measurement] * len(task.items))
    return Outcome(len(task.items), written, taken, [], False)


def sleep_then_report(seconds, example, task, *_):
    """Stands in for `run_task` in synthesis, where a worker does all but the manifest."""
    time.sleep(taken := seconds * len(task.items))
    rows = ({"path": job.name, "source": job.target.sound, "seed": job.seed} for job in task.items)
    return Outcome(
        len(task.items), [WavResult(example | row, None) for row in rows], taken, [], False
    )


def host(address, count):
    async def work():
        options = {"nthreads": 1, "memory_limit": 0, "dashboard": False, "host": LOOPBACK}
        options["dashboard_address"] = f"{LOOPBACK}:0"
        workers = [await Worker(address, **options) for _ in range(count)]
        await workers[0].finished()

    dask.config.set(SETTINGS)
    asyncio.run(work())


@contextmanager
def crowd(workers):
    script = "from benchmarks.coordinator import host; host({!r}, {})"
    with dask.config.set(SETTINGS), ExitStack() as held:
        cluster = held.enter_context(running_scheduler({"host": LOOPBACK}, None))
        client = held.enter_context(Client(cluster, set_as_default=False))
        for _ in range(HOSTS):
            code = script.format(cluster.scheduler_address, workers // HOSTS)
            held.enter_context(running(sys.executable, "-c", code))
        while len(client.nthreads()) < workers:
            time.sleep(1)
        yield client


def crowded(what, job, phase, count, seconds, workers, target):
    """Run `job(client)`, and time the method `phase`, in which the workers are at work."""
    spans, real = [], getattr(*phase)

    def timed_phase(*arguments):
        spans.append(seconds_of(lambda: real(*arguments)))

    with crowd(workers) as client, patch.object(*phase, timed_phase):
        start = time.perf_counter()
        _, cpu = cpu_of(lambda: job(client))
        whole = time.perf_counter() - start
    busy = count * seconds / (workers * spans[0])
    found = f"{busy:.0%} busy for {spans[0]:.0f} s, of {whole:.0f} s in all"
    row(f"{what}: {count:,} on {workers:,} workers that sleep {seconds * 1e3:.0f} ms", found)
    ceiling = f"{cpu / count * 1e6:.0f} µs each, so {seconds * count / cpu:,.0f} workers"
    row("Its coordinator and scheduler, planning included", ceiling, target)


def linked_library(home, clips, files):
    """So many files, which are hard links to copies of the clips."""
    copies = [Path(shutil.copy(clip, home / f"{i}{clip.suffix}")) for i, clip in enumerate(clips)]
    for index in range(files):
        folder = home / "library" / f"{index // 1000:04}"
        if index % 1000 == 0:
            folder.mkdir(parents=True)
        (folder / f"clip-{index:07}.ogg").hardlink_to(copies[index % len(copies)])
    return home / "library"


def analysis(home, clips, files, workers):
    real = partial(run_analysis, workers=0, progress=False)
    real(clips[:3], home / "warm.zarr")
    seconds = cpu_of(lambda: real(clips, home / "real.zarr"))[1] / len(clips)
    measurement = measure_excerpt(model_choice.resolve(SMALL_MODEL), Excerpt(clips[0]))
    library, store = linked_library(home, clips, files), home / "crowd.zarr"

    def job(client):
        report = run_analysis(library, store, model=SMALL_MODEL, client=client, progress=False)
        assert (report.statuses, report.notes) == ({"ok": files}, [])

    sleeping = partial(sleep_then_write, seconds, measurement)
    with patch("soundtex.execution.dispatch.run_task", sleeping):
        crowded("`analyze`", job, (Measuring, "run"), files, seconds, workers, "200")
    megabytes, again = peak_memory(command("analyze", library, store, "--model", SMALL_MODEL))
    row(
        f"Those {files:,} files again, unchanged",
        f"{again:.0f} s, {megabytes:.0f} MB",
        "60 s, 1 GB",
    )


def synthesis(home, count, workers):
    run_analysis(recordings("textures"), home / "textures.zarr", workers=0, progress=False)
    real = partial(run_synthesis, home / "textures.zarr", progress=False)
    some, cpu = cpu_of(lambda: real(home / "real", where="hash(sound) % 10 = 0", workers=0))
    seconds, seeds = cpu / some.made, count // 130

    def job(client):
        report = real(home / "crowd", seeds=seeds, client=client)
        assert (report.made, report.notes) == (130 * seeds, [])

    sleeping = partial(sleep_then_report, seconds, some.rows[0])
    with patch("soundtex.execution.dispatch.run_task", sleeping):
        crowded("`synthesize`", job, (_Run, "make"), 130 * seeds, seconds, workers, "1,000")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rows", "analysis", "synthesis"])
    parser.add_argument("--share", type=float, default=1, help="of the full sizes, for a trial")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    clips, sound = recordings("esc10"), textbook.prepare(at_20_khz(recordings("textures")[0]))
    heading("The coordinator")
    b = seconds_of(lambda: textbook.measure(sound), 5)
    row("B", f"{b:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        if "rows" in options.parts:
            further_rows(Path(folder), b)
        if "analysis" in options.parts:
            analysis(Path(folder), clips, round(1_000_000 * options.share), 200)
        if "synthesis" in options.parts:
            synthesis(Path(folder), round(80_000 * options.share), 1000)


if __name__ == "__main__":
    from benchmarks import coordinator  # under this name, so that workers can import its functions

    coordinator.main()
