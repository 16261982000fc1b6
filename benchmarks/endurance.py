"""Kills at random moments, second runs, and long recordings."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import soundfile

import soundtex
from benchmarks.bench import command, heading, peak_memory, recordings, row, run, seconds_of
from soundtex.execution.pool import Pool
from tests.programs import wait_until
from tests.sounds import STATISTICS, snapshot

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def ends_within(process, seconds):
    with suppress(subprocess.TimeoutExpired):
        assert process.wait(seconds) == 0
    return process.returncode is not None


def killed_again_and_again(arguments, seconds, folder, states, same, kills):
    """Kill a worker, and then the run, at random moments of the `seconds` that a whole run takes.

    `states` looks at what a kill left. A run that ends is compared, and the next starts afresh.
    """
    rng, of_runs, of_workers, seen, ends = np.random.default_rng(0), 0, 0, set(), []
    while of_runs + of_workers < kills:
        process = subprocess.Popen(command(*arguments), start_new_session=True, **QUIET)
        for pause in np.diff(np.sort([0, *rng.uniform(0.1, 1, 3) * seconds])):
            if ends_within(process, pause):
                ends.append(same())
                shutil.rmtree(folder)
                break
            with suppress(psutil.Error, ValueError):  # it has no worker yet
                rng.choice(psutil.Process(process.pid).children()).kill()
                of_workers += 1
        else:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            of_runs += 1
            seen.add(states())
    run(*arguments)
    ends.append(same())
    found = f"{len(seen)} states were left; {sum(ends)} of {len(ends)} ends are the same"
    what = f"`{arguments[0]}` under `kill -9`, {of_runs} times the run and {of_workers} a worker"
    row(what, found, "all")


def analysis(clips, home):
    library = home / "half.csv"
    library.write_text("\n".join(["path", *map(str, clips[::2])]))
    calm, store = home / "calm.zarr", home / "killed.zarr"
    options = ("--segment", 2, "--workers", 2)
    seconds = seconds_of(lambda: run("analyze", library, calm, *options))
    expected = soundtex.open_store(calm).load()

    def rows_done():
        if not (store / "zarr.json").exists():
            return 0
        found = soundtex.open_store(store)
        done = found.sound.values[found.status.values == "ok"]
        assert not len(done) or found.sel(sound=done).load().equals(expected.sel(sound=done))
        return len(done)

    def same():
        return snapshot(store) == snapshot(calm)

    arguments = "analyze", library, store, *options
    killed_again_and_again(arguments, seconds, store, rows_done, same, 200)


def woken_workers(clips, home, rounds=10):
    """Freeze workers in mid-task, kill their run, give each id another recording, and run again.

    They have a scheduler of their own, so they finish their tasks when they wake during that run.
    """
    manifests, store, same = [home / "first.csv", home / "second.csv"], home / "woken.zarr", 0
    for manifest, paths in zip(manifests, (clips[::2], clips[1::2]), strict=True):
        manifest.write_text("id,path\n" + "".join(f"{i},{p}\n" for i, p in enumerate(paths)))
    arguments = "analyze", manifests[1], store, "--workers", 1
    seconds, rng = seconds_of(lambda: run(*arguments)), np.random.default_rng(0)
    expected = snapshot(store)
    with Pool(2, None, "local") as pool, pool.as_default() as client:
        client.wait_for_workers(2)
        workers, address = client.run(os.getpid).values(), client.scheduler.address
        for _ in range(rounds):
            shutil.rmtree(store)
            first = command("analyze", manifests[0], store, "--cluster", address)
            with subprocess.Popen(first, **QUIET) as killed:
                wait_until(lambda: any(client.processing().values()))
                time.sleep(rng.uniform(0.1, 0.3) * seconds)
                for worker in workers:
                    os.kill(worker, signal.SIGSTOP)
                assert any(client.processing().values())
                killed.kill()
            with subprocess.Popen(command(*arguments), **QUIET) as later:
                for worker in workers:
                    time.sleep(rng.uniform(0.1, 0.5) * seconds)
                    os.kill(worker, signal.SIGCONT)
            wait_until(lambda: not any(client.run(busy).values()))
            same += later.returncode == 0 and snapshot(store) == expected
    row("Workers frozen, and woken during a later run", f"{same} of {rounds} are the same", "all")


def busy(dask_worker):
    return dask_worker.state.executing_count


def synthesis(clips, home):
    dataset, calm, out = home / "some.zarr", home / "calm", home / "killed"
    soundtex.analyze(clips[::10], dataset, progress=False)
    options = ("--seeds", 2, "--seconds", 1, "--impose", "env_mean", "--workers", 2)
    seconds = seconds_of(lambda: run("synthesize", dataset, calm, *options))
    expected = snapshot(calm)

    def wavs_done():
        wavs = list(out.rglob("*.wav"))
        assert all(wav.read_bytes() == expected[wav.relative_to(out)] for wav in wavs)
        return len(wavs)

    arguments = "synthesize", dataset, out, *options
    killed_again_and_again(
        arguments, seconds, out, wavs_done, lambda: snapshot(out) == expected, 30
    )


def long_recording(clips, home, minutes):
    """The peak memory of analyzing it, in MB, and the seconds taken."""
    path, rate = home / f"{minutes}.flac", soundfile.info(clips[0]).samplerate
    pieces = [soundfile.read(clip)[0] / 2 for clip in clips[::20]]
    with soundfile.SoundFile(path, "w", rate, 1) as file:
        while file.frames < minutes * 60 * rate:
            file.write(np.concatenate(pieces)[: minutes * 60 * rate - file.frames])
    store = home / f"{minutes}.zarr"
    megabytes, seconds = peak_memory(command("analyze", path, store, "--workers", 0))
    assert all(np.isfinite(soundtex.open_store(store)[name]).all() for name in STATISTICS)
    return megabytes, seconds


def second_run(clips, home):
    arguments = "analyze", clips[0].parents[1], home / "again.zarr", "--workers", 2
    run(*arguments)
    assert "Measured 0;" in run(*arguments)
    seconds = seconds_of(lambda: run(*arguments), 3)
    row(f"A second run on {len(clips)} unchanged files", f"{seconds:.1f} s", "3 s")


def memory(clips, home):
    (short, _), (long, seconds) = (long_recording(clips, home, minutes) for minutes in (12, 120))
    found = f"{long:.0f} MB, {long / short:.2f} times that for 12 minutes; {seconds:.0f} s"
    row("Memory for 2 hours", found, "1 GB, 1.2")


def main():
    """Name parts on the command line to run only those."""
    parts = {p.__name__: p for p in (second_run, memory, analysis, woken_workers, synthesis)}
    clips = recordings("esc10")
    heading("Endurance")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            parts[name](clips, Path(folder))


if __name__ == "__main__":
    main()
