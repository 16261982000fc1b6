"""Mix a month of an AudioMoth's files from ESC-10: `python mix_card.py ESC10 [DAYS [SEED]]`.

It fills `card/` with 30 s of every hour, made from the clips of folds 1 to 4, and lists the showers
in `showers.csv`. `examples/` gets fold 5, which comes from other recordings, in a folder per class.
"""

import csv
import shutil
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

RATE, SECONDS = 16_000, 30
START = datetime(2024, 5, 1)
# How often each other sound is in a file, and in which hours.
EVENTS = {
    "rooster": (0.7, range(4, 8)),
    "dog": (0.2, range(24)),
    "chainsaw": (0.15, range(9, 17)),
    "helicopter": (0.1, range(7, 20)),
    "fire": (0.2, range(19, 23)),
    "sea": (0.1, range(24)),
}


def clips_of(esc10, name):
    """Copy a class's fold 5 to examples/, and return its other clips at unit RMS."""
    (folder,) = (path for path in esc10.iterdir() if name in path.name.lower())
    Path("examples", name).mkdir(parents=True)
    clips = []
    for file in sorted(folder.iterdir()):
        if file.name.startswith("5-"):
            shutil.copy(file, Path("examples", name))
        else:
            audio, rate = soundfile.read(file)
            audio = signal.resample_poly(audio, RATE, rate)
            clips.append((audio - audio.mean()) / audio.std())
    return clips


def add(mix, clip, start, end, level_db):
    """Add a clip between two times, back and forth if it is too short, with short fades."""
    length = round((end - start) * RATE)
    edges = np.minimum(np.arange(length), np.arange(length)[::-1])
    looped = np.resize(np.concatenate([clip, clip[::-1]]), length)
    at = round(start * RATE)
    mix[at : at + length] += 10 ** (level_db / 20) * looped * np.minimum(edges / (0.2 * RATE), 1)


def main(esc10, days=30, seed=0):
    rng = np.random.default_rng(int(seed))
    clips = {name: clips_of(Path(esc10), name) for name in ("rain", *EVENTS)}
    Path("card").mkdir()
    showers, is_wet = [("path", "onset", "offset")], False
    for hour in range(24 * int(days)):
        time = START + timedelta(hours=hour)
        name = f"{time:%Y%m%d_%H%M%S}.WAV"
        mix = 3e-4 * signal.lfilter([1], [1, -0.95], rng.standard_normal(SECONDS * RATE))
        is_wet = rng.random() < (0.65 if is_wet else 0.2 if 13 <= time.hour < 17 else 0.02)
        if is_wet:
            start, end = [(0, 30), (0, 30), (rng.integers(5, 20), 30), (0, rng.integers(10, 25))][
                rng.integers(4)
            ]
            add(mix, clips["rain"][rng.integers(32)], start, end, rng.uniform(-42, -28))
            showers.append((name, start, end))
        for event, (chance, hours) in EVENTS.items():
            if time.hour in hours and rng.random() < chance:
                seconds = 5 if event in ("rooster", "dog") else 15
                start = rng.integers(SECONDS - seconds)
                add(
                    mix,
                    clips[event][rng.integers(32)],
                    start,
                    start + seconds,
                    rng.uniform(-48, -32),
                )
        with soundfile.SoundFile(Path("card", name), "w", RATE, 1, "PCM_16") as file:
            file.comment = (
                f"Recorded at {time:%H:%M:%S %d/%m/%Y} (UTC+2) by AudioMoth 24F319045FDF2E31"
            )
            file.write(np.clip(mix, -1, 1))
    with Path("showers.csv").open("w", newline="") as file:
        csv.writer(file).writerows(showers)


if __name__ == "__main__":
    main(*sys.argv[1:])
