"""Measuring files as people have them, against the *floor*: decoding, plus B/60 for each 7 s.

Arguments choose among the parts that `main` lists. All times are processor time on one thread, and
each is the least of a few turns, since other work on a shared machine only ever adds to them.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

import soundtex
from benchmarks.bench import at_20_khz, busy, heading, recordings, row
from soundtex.threads import one_blas_thread
from tests.reference import textbook

FORMATS = [  # the suffix, the sample rate and soundfile's subtype
    ("wav", 44_100, "PCM_16"),
    ("wav", 48_000, "PCM_24"),
    ("wav", 96_000, "PCM_24"),
    ("flac", 44_100, "PCM_16"),
    ("mp3", 44_100, None),
    ("ogg", 44_100, None),
]
SECONDS = 5.37, 11.93, 31.71, 97.13
TURNS, CLIPS = 5, 300


def write_stereo(path, sound, rate, subtype):
    """In pieces, as libsndfile's Vorbis encoder crashes on a long block."""
    with soundfile.SoundFile(path, "w", rate, 2, subtype) as file:
        for start in range(0, len(sound), rate):
            file.write(sound[start : start + rate])


def stereo_textures(paths, rate):
    """Join textures into one long stereo sound, whose two sides share half of their power."""
    sounds = [at_20_khz(path) for path in paths]
    joined = np.concatenate([sound / sound.std() for sound in sounds])
    mono = signal.resample_poly(joined, rate // 100, 200)
    other = np.roll(mono, 3 * rate)
    return np.clip(0.03 * np.stack([mono + other / 2, mono - other / 2], 1), -1, 1)


def write_files(home):
    """Yield a title, the length and the path of a file of each format and length."""
    textures = recordings("textures")[:15]
    sounds = {rate: stereo_textures(textures, rate) for rate in {rate for _, rate, _ in FORMATS}}
    for suffix, rate, subtype in FORMATS:
        for seconds in SECONDS:
            path = home / f"{rate}-{seconds}.{suffix}"
            if not path.exists():
                write_stereo(path, sounds[rate][: round(seconds * rate) + 1], rate, subtype)
            yield f"{suffix.upper()} at {rate / 1000:g} kHz", seconds, path


def least(*actions):
    """Each action's least time, as they take turns."""
    return np.min([[busy(action)[1] for action in actions] for _ in range(TURNS)], 0)


def baseline():
    prepared = textbook.prepare(at_20_khz(recordings("textures")[20]))
    return lambda: textbook.measure(prepared)


def against_the_floor(home):
    files, textbook_run, ratios = list(write_files(home)), baseline(), {}
    for title in dict.fromkeys(title for title, _, _ in files):
        (b,) = least(textbook_run)
        for _, seconds, path in (file for file in files if file[0] == title):
            decoding, ours = least(
                lambda p=path: soundfile.read(p), lambda p=path: soundtex.measure(p)
            )
            ratios.setdefault(title, []).append(ours / (decoding + b / 60 * seconds / 7))
        row(f"Stereo {title}, at {SECONDS} s", ", ".join(f"{r:.2f}" for r in ratios[title]), "1.3")
    every = np.concatenate(list(ratios.values()))
    row("Their geometric mean", f"{np.exp(np.log(every).mean()):.2f}", "1.1")


def short_clips(home):
    """The cost of each further clip in `analyze`, from libraries of two sizes."""
    sound, costs = stereo_textures(recordings("textures")[:3], 44_100), {}
    for seconds in (1, 7):
        folders = [home / f"{seconds} s, {count}" for count in (CLIPS // 6, CLIPS)]
        for folder, count in zip(folders, (CLIPS // 6, CLIPS), strict=True):
            folder.mkdir(exist_ok=True)
            for index in range(count):
                start, length = 1000 * index, seconds * 44_100 + index * 7
                soundfile.write(folder / f"{index}.wav", sound[start : start + length], 44_100)

        def analyze(folder):
            with tempfile.TemporaryDirectory() as scratch:
                soundtex.analyze(folder, Path(scratch, "s.zarr"), workers=0, progress=False)

        few, many = least(*(lambda folder=folder: analyze(folder) for folder in folders))
        costs[seconds] = (many - few) / (CLIPS - CLIPS // 6)
    times = f"{1e3 * costs[1]:.1f} and {1e3 * costs[7]:.1f} ms"
    row(
        "A stereo clip of about 1 s, over one of 7 s",
        f"{costs[1] / costs[7]:.2f} ({times})",
        "0.25",
    )


def main():
    heading("Real files")
    logging.getLogger("soundtex").setLevel(logging.ERROR)  # each short clip has a warning
    parts = {"floor": against_the_floor, "short": short_clips}
    with tempfile.TemporaryDirectory() as folder, one_blas_thread():
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
