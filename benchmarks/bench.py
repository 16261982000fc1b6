"""What the benchmarks share: the real sounds, the baseline, a stopwatch and the table."""

import io
import json
import os
import platform
import subprocess
import sys
import tarfile
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import soundfile
from scipy import fft

from soundtex_core import compiled
from tests.reference import textbook
from tests.sounds import SOUNDS

CHECKOUT = Path(__file__).parents[1]


def recordings(name):
    files = sorted(path for path in (SOUNDS / name).rglob("*") if path.suffix in (".wav", ".ogg"))
    if not files:
        print(f"skipped: no recordings in {SOUNDS / name}; set SOUNDTEX_SOUNDS")
        sys.exit(0)
    return files


def at_20_khz(path):
    """By one long FFT, so that the oracle shares no code with what it judges.

    A recording has silence beyond its ends. `scipy.signal.resample` would join its end to its
    start, and doubles the bin at 10 kHz. Either adds a tone there, which is all that the top
    channel holds wherever the recording is silent or dull.
    """
    audio, rate = soundfile.read(path)
    if rate == textbook.RATE:
        return audio
    step = rate // np.gcd(rate, textbook.RATE)
    size = 4 * fft.next_fast_len(len(audio) // step + 1) * step
    spectrum = fft.rfft(audio, size, axis=0, norm="forward")
    resampled = fft.irfft(spectrum, size * textbook.RATE // rate, axis=0, norm="forward")
    return resampled[: len(audio) * textbook.RATE // rate]


def timed(action):
    """Its result, and the seconds that it took."""
    start = time.perf_counter()
    result = action()
    return result, time.perf_counter() - start


def busy(action):
    """Its result, and the processor time that it took."""
    start = time.process_time()
    return action(), time.process_time() - start


def seconds_of(action, repeats=1):
    return float(np.median([timed(action)[1] for _ in range(repeats)]))


def command(*arguments):
    return [sys.executable, "-m", "soundtex", *map(str, arguments)]


def run(*arguments):
    return subprocess.run(command(*arguments), check=True, capture_output=True, text=True).stdout


def importing_from(top):
    """The environment of a process that imports soundtex from this copy of the repository."""
    return os.environ | {"PYTHONPATH": f"{top / 'core'}{os.pathsep}{top / 'pipeline'}"}


def unpacked(commit, home):
    """A copy of the repository at this commit, or None if the checkout's history lacks it."""
    archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        row(f"Against {commit}", "skipped: it is not in this checkout's history")
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(home / commit, filter="data")
    return home / commit


def peak_memory(arguments):
    """Through a small go-between, as a child's peak starts at the size of its parent."""
    script = (
        "import resource, subprocess, sys, time; start = time.time();"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024, time.time() - start)"
    )
    return map(float, subprocess.check_output([arguments[0], "-c", script, *arguments]).split())


def judged(python, real, made):
    """Say what `judge.py` makes of the sounds in one folder, against those in another."""
    if not python:
        return "skipped: give --judge"
    arguments = [python, Path(__file__).with_name("judge.py"), real, made]
    scores = json.loads(subprocess.run(arguments, check=True, capture_output=True).stdout)
    return "{whisper:.2f}, {wav2vec:.2f}; {passing:.0%} passing".format(**scores)


def heading(title):
    cpu = Path("/proc/cpuinfo")
    names = (
        [line for line in cpu.read_text().splitlines() if "model name" in line]
        if cpu.exists()
        else []
    )
    processor = names[0].split(":")[1].strip() if names else platform.machine()
    versions = ", ".join(
        f"{name} {version(name)}" for name in ("soundtex", "numpy", "scipy", "dask", "zarr")
    )
    print(f"\n{title}\n{processor}, {os.cpu_count()} cores")
    print(f"Python {platform.python_version()}, {versions}, {compiled.describe()}\n")
    print("| What | Measured | Target |\n|---|---|---|")


def row(what, measured, target=""):
    print(f"| {what} | {measured} | {target} |", flush=True)
