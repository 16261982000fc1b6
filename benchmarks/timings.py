"""Speed. Each figure is a ratio to a baseline that is timed in turn with it.

Arguments choose among the parts that `main` lists.
"""

import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile

import soundtex
from benchmarks.bench import at_20_khz, heading, recordings, row, run, seconds_of
from soundtex.threads import one_blas_thread
from soundtex_core import compiled, presets
from soundtex_core.model import imposed_statistics
from soundtex_core.synthesis.synthesize import noise_source, synthesize
from tests.reference import textbook
from tests.sounds import arrays

FILES = 4000


def measuring(audio):
    return lambda: soundtex.measure(audio, rate=textbook.RATE)


def in_turns(first, second, turns):
    """Each one's median time. Taking turns shares a noisy machine's slow spells between them."""
    first(), second()
    return np.median([(seconds_of(first), seconds_of(second)) for _ in range(turns)], 0)


def one_sound(path):
    audio, model = at_20_khz(path), presets.preset("mcdermott2011")
    prepared, measure = textbook.prepare(audio), measuring(audio)
    objective = model.objective(arrays(measure()), 5 * model.rate, imposed_statistics(model, None))
    start = objective.start(noise_source(0, None))
    jobs = [
        ("`soundtex.measure` on 7 s", measure),
        ("One loss and gradient of a 5 s synthesis", lambda: objective.evaluate(start)),
    ]
    for what, job in jobs:
        for choice in compiled.available():
            with mock.patch.dict(os.environ, {compiled.VARIABLE: choice}), one_blas_thread():
                baseline, ten = in_turns(
                    lambda: textbook.measure(prepared), lambda job=job: seconds_of(job, 10), 7
                )
            is_held = job is measure and choice == compiled.available()[0]
            measured = f"B/{10 * baseline / ten:.1f} ({ten * 100:.1f} ms; B is {baseline:.2f} s)"
            row(f"{what}, `{choice}`", measured, "B/70" * is_held)


def lengths(paths):
    audio = np.concatenate([at_20_khz(path) for path in paths[:60]])
    reference, costs = measuring(audio[:140_000]), {}
    for samples in (
        80_021,
        84_263,
        99_709,
        139_907,
        200_003,
        400_903,
        799_999,
        1_500_007,
        6_000_011,
    ):
        seven, other = in_turns(reference, measuring(audio[:samples]), 25 if samples < 10**6 else 5)
        costs[samples] = other / samples / (seven / 140_000)
    listed = ", ".join(
        f"{samples / textbook.RATE:.1f} s {cost:.2f}" for samples, cost in costs.items()
    )
    row("Time per second at prime lengths, over a 7 s sound's", listed, "1.3")


def threads(path):
    model = presets.preset("mcdermott2011")
    target, impose = arrays(soundtex.measure(path)), imposed_statistics(model, None)

    def make(seconds, count):
        return lambda: synthesize(
            model, target, seconds * model.rate, impose, noise_source(0, None), threads=count
        )

    short, one, two = seconds_of(make(5, 1), 3), seconds_of(make(60, 1)), seconds_of(make(60, 2))
    row("60 s of output, time per second over 5 s's", f"{one / 60 / (short / 5):.2f}")
    row("The same on two threads", f"{one / two:.2f} times as fast")


def start_up(path, home):
    row("`soundtex --help`", f"{seconds_of(lambda: run('--help'), 7):.2f} s", "0.5 s")
    outs = (home / f"out{index}" for index in range(100))
    whole, inside = in_turns(
        lambda: run("synthesize", path, next(outs)),
        lambda: soundtex.synthesize_batch(path, next(outs), progress=False),
        5,
    )
    row("One file to one WAV, beyond the synthesis", f"{whole - inside:.2f} s", "1.5 s")


def fan_out(paths, home):
    library = home / "library"
    library.mkdir()
    for index in range(FILES):
        (library / f"{index}.wav").symlink_to(paths[index % len(paths)])

    def bare():
        return seconds_of(
            lambda: [measuring(soundfile.read(p, dtype="float32")[0])() for p in paths * 2]
        )

    before = bare()
    rate = FILES / seconds_of(lambda: run("analyze", library, home / "store.zarr", "--workers", 2))
    bare_rate = 4 * len(paths) / (before + bare())
    share = f"{rate / (2 * bare_rate):.0%} ({rate:.0f} files/s; bare loop {bare_rate:.0f})"
    row(f"`analyze` on {FILES:,} files, 2 workers, over twice a bare loop", share, "85%")


def main():
    paths = recordings("textures")
    heading("Timings")
    with tempfile.TemporaryDirectory() as folder:
        parts = {
            "one_sound": lambda: one_sound(paths[20]),
            "lengths": lambda: lengths(paths),
            "threads": lambda: threads(paths[20]),
            "start_up": lambda: start_up(paths[20], Path(folder)),
            "fan_out": lambda: fan_out(paths, Path(folder)),
        }
        for name in sys.argv[1:] or parts:
            parts[name]()


if __name__ == "__main__":
    main()
