"""Measuring files as people have them, against the *floor*: decoding, plus B/60 for each 7 s.

Arguments choose among the parts that `main` lists. All times are processor time on one thread.
The filters for a length are kept, but a library's files seldom share one. So each turn has its own.
"""

import logging
import sys
import tempfile
from functools import partial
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
TURNS, CLIPS = 7, 300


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


def in_turns(*actions):
    """Each action's median time, as they take turns. Each is told the number of the turn."""
    times = [[busy(partial(action, turn))[1] for action in actions] for turn in range(TURNS)]
    return np.median(times, 0)


def baseline():
    prepared = textbook.prepare(at_20_khz(recordings("textures")[20]))
    return lambda _: textbook.measure(prepared)


def over_the_floor(path, seconds, textbook_run):
    """Time the starts of a file that are a little under `seconds` long, and B just before."""
    (b,) = in_turns(textbook_run)
    rate = soundfile.info(path).samplerate
    lengths = seconds - 0.005 * np.arange(TURNS)
    decoding, ours = in_turns(
        lambda turn: soundfile.read(path, round(lengths[turn] * rate)),
        lambda turn: soundtex.measure(path, duration=lengths[turn]),
    )
    return ours / (decoding + b / 60 * seconds / 7)


def against_the_floor(home):
    files, textbook_run, ratios = list(write_files(home)), baseline(), {}
    for index, title in enumerate(dict.fromkeys(title for title, _, _ in files)):
        ratios[title] = [
            over_the_floor(path, seconds - 0.005 * TURNS * index, textbook_run)
            for own_title, seconds, path in files
            if own_title == title
        ]
        row(f"Stereo {title}, at {SECONDS} s", ", ".join(f"{r:.2f}" for r in ratios[title]), "1.3")
    every = np.concatenate(list(ratios.values()))
    row("Their geometric mean", f"{np.exp(np.log(every).mean()):.2f}", "1.1")


def short_clips(home, spread):
    """The cost of each further clip in `analyze`, from libraries of two sizes.

    The lengths differ from 1 s, and from 7 s, by up to `spread` seconds.
    """
    sound, costs = stereo_textures(recordings("textures")[:3], 44_100), {}
    offsets = np.random.default_rng(0).uniform(-spread, spread, CLIPS)
    for seconds in (1, 7):
        folders = [home / f"{seconds} s, {count}" for count in (CLIPS // 6, CLIPS)]
        for folder, count in zip(folders, (CLIPS // 6, CLIPS), strict=True):
            folder.mkdir(exist_ok=True)
            for index in range(count):
                start, length = 1000 * index, round((seconds + offsets[index]) * 44_100)
                soundfile.write(folder / f"{index}.wav", sound[start : start + length], 44_100)

        def analyze(folder, _):
            with tempfile.TemporaryDirectory() as scratch:
                soundtex.analyze(folder, Path(scratch, "s.zarr"), workers=0, progress=False)

        few, many = in_turns(*(partial(analyze, folder) for folder in folders))
        costs[seconds] = (many - few) / (CLIPS - CLIPS // 6)
    times = f"{1e3 * costs[1]:.1f} and {1e3 * costs[7]:.1f} ms"
    row(
        f"A stereo clip of 1 s, over one of 7 s, each give or take {spread} s",
        f"{costs[1] / costs[7]:.2f} ({times})",
        "0.25",
    )


def main():
    heading("Real files")
    logging.getLogger("soundtex").setLevel(logging.ERROR)  # each short clip has a warning
    parts = {
        "floor": against_the_floor,
        "short": partial(short_clips, spread=0),
        "varied": partial(short_clips, spread=0.25),
    }
    with tempfile.TemporaryDirectory() as folder, one_blas_thread():
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
