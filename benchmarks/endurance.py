"""Kills at random moments, second runs, and long recordings."""

import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

import soundtex
from benchmarks.bench import command, heading, peak_memory, recordings, row, run, seconds_of
from tests.sounds import STATISTICS, snapshot

KILLS = 20
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def killed_again_and_again(arguments, seconds, folder, states, same):
    """Each kill is at a random moment of the `seconds` that a whole run takes.

    `states` looks at what a kill left. A run that ends is compared, and the next starts afresh.
    """
    rng, kills, seen, ends = np.random.default_rng(0), 0, set(), []
    while kills < KILLS:
        process = subprocess.Popen(command(*arguments), start_new_session=True, **QUIET)
        try:
            assert process.wait(rng.uniform(0.1, 1) * seconds) == 0
            ends.append(same())
            shutil.rmtree(folder)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            kills += 1
            seen.add(states())
    run(*arguments)
    ends.append(same())
    found = f"{kills} kills left {len(seen)} states; {sum(ends)} of {len(ends)} ends are the same"
    row(f"`{arguments[0]}` under `kill -9`", found, "all")


def analysis(library, home):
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
        return soundtex.open_store(store).load().identical(expected)

    killed_again_and_again(("analyze", library, store, *options), seconds, store, rows_done, same)


def synthesis(dataset, home):
    calm, out = home / "calm", home / "killed"
    options = ("--seeds", 2, "--seconds", 1, "--impose", "env_mean", "--workers", 2)
    seconds = seconds_of(lambda: run("synthesize", dataset, calm, *options))
    expected = snapshot(calm)

    def wavs_done():
        wavs = list(out.rglob("*.wav"))
        assert all(wav.read_bytes() == expected[wav.relative_to(out)] for wav in wavs)
        return len(wavs)

    arguments = "synthesize", dataset, out, *options
    killed_again_and_again(arguments, seconds, out, wavs_done, lambda: snapshot(out) == expected)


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


def main():
    textures, clips = recordings("textures"), recordings("esc10")
    heading("Endurance")
    with tempfile.TemporaryDirectory() as folder:
        home, library = Path(folder), clips[0].parents[1]
        run("analyze", library, home / "again.zarr")
        assert "Measured 0;" in run("analyze", library, home / "again.zarr")
        seconds = seconds_of(
            lambda: run("analyze", library, home / "again.zarr", "--workers", 2), 3
        )
        row(
            f"A second run on {len(clips)} unchanged files",
            f"{seconds:.1f} s, nothing measured",
            "3 s",
        )
        (short, _), (long, seconds) = (
            long_recording(clips, home, minutes) for minutes in (12, 120)
        )
        row(
            "Memory for 2 hours",
            f"{long:.0f} MB, {long / short:.2f} times that for 12 minutes; {seconds:.0f} s",
            "1 GB, 1.2",
        )
        analysis(library, home)
        run("analyze", textures[0].parent, home / "textures.zarr", "--duration", 5)
        synthesis(home / "textures.zarr", home)


if __name__ == "__main__":
    main()
