"""The convolutional models on the thesis's ten textures, beside its published outputs."""

import argparse
import resource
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
from benchmarks.bench import SOUNDS, heading, recordings, row, seconds_of
from soundtex_core import presets
from soundtex_core.model import imposed_statistics
from soundtex_core.synthesis.lbfgs import descend
from soundtex_core.synthesis.synthesize import noise_source

THESIS, SECONDS = SOUNDS / "thesis", 4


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
        objective, start = posed("caracalla-ri", "fire", pool.map)
        seconds = seconds_of(lambda: objective.evaluate(start), 5)
    row("One loss and gradient of `caracalla-ri`, 4 s, two threads", f"{seconds:.1f} s", "3 s")


def posed(model_name, name, map_function=map):
    model, measured = presets.preset(model_name), soundtex.measure(original(name), model=model_name)
    target = {"recording": measured.recording.values}
    objective = model.objective(
        target, SECONDS * model.rate, imposed_statistics(model, None), map_function
    )
    return objective, objective.start(noise_source(0, f"{name}.wav"))


def synthesized(model, home, name):
    """In a process of its own, on one thread: seconds, peak MB, and how far the loss fell."""
    objective, start = posed(model, name)
    (last,) = deque(descend(objective, start), maxlen=1)
    waveform = objective.waveform(last)[0]
    seconds, megabytes = (
        time.process_time(),
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
    (home / model).mkdir(parents=True, exist_ok=True)
    soundfile.write(
        home / model / f"{name}.wav",
        waveform / np.abs(waveform).max() / 2,
        presets.preset(model).rate,
        "PCM_24",
    )
    return seconds, megabytes, objective.evaluate(start)[0] / objective.evaluate(last)[0]


def preset(model, names, target, home):
    with Pool(maxtasksperchild=1) as pool:
        seconds, megabytes, falls = np.array(
            pool.map(partial(synthesized, model, home), names, 1)
        ).T
    judged(
        f"`{model}`", soundtex.compare(THESIS / "original", home / model, progress=False), target
    )
    cost = f"{seconds.max():.0f} s and {megabytes.max():.0f} MB at most"
    row(
        "The same, on one thread",
        f"{cost}; the loss fell {falls.min():.0f} to {falls.max():.0f} times",
    )


def main():
    every = [path.stem for path in recordings("thesis/original")]
    three = ["fire", "birds", "crowd"]
    parts = {
        "published": published,
        "evaluation": one_evaluation,
        "caracalla-ri-fast": partial(preset, "caracalla-ri-fast", every, "3 dB, 0.57; 120 s"),
        "caracalla-ri": partial(preset, "caracalla-ri", ["fire", "applause"], "1.5 dB"),
    } | {
        name: partial(preset, name, three, "")
        for name in ("caracalla-spec", "ulyanov2016", "antognini2018")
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
