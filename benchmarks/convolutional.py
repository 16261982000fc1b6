"""The convolutional models on the thesis's ten textures, beside its published outputs."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import soundfile

import soundtex
from benchmarks.bench import (
    CHECKOUT,
    SOUNDS,
    heading,
    importing_from,
    recordings,
    row,
    seconds_of,
    unpacked,
)
from soundtex_core import presets
from soundtex_core.measures import impacts
from soundtex_core.model import imposed_statistics
from soundtex_core.synthesis.lbfgs import descend
from soundtex_core.synthesis.synthesize import noise_source

THESIS, SECONDS = SOUNDS / "thesis", 4
SECOND_RELEASE = "fd9aba5"
# Synthesizes the first file into the second, and prints the processor time that it took.
SYNTHESIZER = f"""
import sys, time, soundtex
measured = soundtex.measure(sys.argv[1], model="caracalla-ri")
start = time.process_time()
soundtex.synthesize(measured, seconds={SECONDS}, progress=False).save(sys.argv[2])
print(time.process_time() - start)
"""


def original(name):
    return THESIS / "original" / f"{name}.wav"


def judged(label, result, target=""):
    table = result.to_dataframe()
    each = ", ".join(f"{Path(r.original).stem} {r.impacts:+.1f}" for r in table.itertuples())
    row(label, f"`impacts` in dB: {each}; mean `copy` {table['copy'].mean():.2f}", target)


def published(_home):
    for method in ("ri", "antognini"):
        result = soundtex.compare(THESIS / "original", THESIS / method, progress=False)
        judged(f"The published outputs: {method}", result)


def one_evaluation(_home):
    with ThreadPoolExecutor(2) as pool:
        objective, start = posed("caracalla-ri", original("fire"), pool.map)
        seconds = seconds_of(lambda: objective.evaluate(start), 5)
    row("One loss and gradient of `caracalla-ri`, 4 s, two threads", f"{seconds:.1f} s", "3 s")


def sharpest(count):
    """The textures beside which white noise has the lowest `impacts`."""

    def of_noise(path):
        audio, rate = soundfile.read(path)
        return impacts(audio, np.random.default_rng(0).standard_normal(len(audio)), rate)

    return sorted(recordings("textures"), key=of_noise)[:count]


def posed(model_name, path, map_function=map):
    model, measured = presets.preset(model_name), soundtex.measure(path, model=model_name)
    target = {"recording": measured.recording.values}
    objective = model.objective(
        target, SECONDS * model.rate, imposed_statistics(model, None), map_function
    )
    return objective, objective.start(noise_source(0, path.name))


def synthesized(model, folder, path):
    """In a process of its own, on one thread: seconds, peak MB, and how far the loss fell."""
    objective, start = posed(model, path)
    first_loss = objective.evaluate(start)[0]
    (last,) = deque(descend(objective, start), maxlen=1)
    waveform = objective.waveform(last)[0]
    seconds = time.process_time()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    folder.mkdir(parents=True, exist_ok=True)
    waveform /= 2 * np.abs(waveform).max()
    soundfile.write(folder / path.name, waveform, presets.preset(model).rate, "PCM_24")
    return seconds, megabytes, first_loss / objective.evaluate(last)[0]


def preset(model, paths, target, home):
    originals = paths[0].parent
    folder = home / model / originals.name
    with Pool(1, maxtasksperchild=1) as pool:
        costs = pool.map(partial(synthesized, model, folder), paths, 1)
    seconds, megabytes, falls = np.array(costs).T
    judged(f"`{model}`", soundtex.compare(originals, folder, progress=False), target)
    cost = f"{seconds.max():.0f} s and {megabytes.max():.0f} MB at most"
    row(
        "The same, on one thread",
        f"{cost}; the loss fell {falls.min():.0f} to {falls.max():.0f} times",
    )


def against_the_second_release(paths, home):
    """`caracalla-ri` in each version, in turn. This version's loss judges both outputs."""
    if not (release := unpacked(SECOND_RELEASE, home)):
        return

    def time_and_loss(top, folder, path):
        folder.mkdir(exist_ok=True)
        arguments = [sys.executable, "-c", SYNTHESIZER, path, folder / path.name]
        seconds = float(subprocess.check_output(arguments, env=importing_from(top)))
        made = soundfile.read(folder / path.name, dtype="float32")[0]
        return seconds, sum(posed("caracalla-ri", path)[0].loss.least_errors(made).values())

    for path in paths:
        before, loss_before = time_and_loss(release, home / "before", path)
        after, loss = time_and_loss(CHECKOUT, home / "after", path)
        row(
            f"`caracalla-ri` on {path.stem}, against {SECOND_RELEASE}",
            f"{after / before:.2f} of the time ({after:.0f} s, from {before:.0f}); "
            f"a loss of {loss:.3f}, from {loss_before:.3f}",
            "0.5; no higher",
        )


def main():
    every = recordings("thesis/original")
    two = [original(name) for name in ("fire", "applause")]
    three = [original(name) for name in ("fire", "birds", "crowd")]
    parts = {
        "published": published,
        "evaluation": one_evaluation,
        "caracalla-ri-fast": partial(preset, "caracalla-ri-fast", every, "3 dB, 0.57; 120 s"),
        "caracalla-ri": partial(preset, "caracalla-ri", two, "1.5 dB"),
        "release": partial(against_the_second_release, two),
        "sharpest": lambda home: preset("caracalla-ri-fast", sharpest(10), "3 dB", home),
        "caracalla-spec": partial(preset, "caracalla-spec", three[:1], ""),
        "ulyanov2016": partial(preset, "ulyanov2016", three, ""),
        "antognini2018": partial(preset, "antognini2018", three, ""),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"all by default: {', '.join(parts)}")
    parser.add_argument("--keep", type=Path, help="a folder for the syntheses")
    options = parser.parse_args()
    heading("The convolutional models")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts or parts:
            parts[name](options.keep or Path(folder))


if __name__ == "__main__":
    main()
