"""Recordings whose true background is known, since the events in them were mixed in here.

Samples are (audio_channels, samples). `half` is 0 for the sounds on which the constants were
tuned, and 1 for those that are reported.
"""

from functools import cache

import numpy as np
import soundfile
from scipy import ndimage, signal

from benchmarks.bench import recordings

OCTAVES_HZ = 125 * 2.0 ** np.arange(7)
# Textures in which nothing is in front of the rest, by a word of their names.
STEADY = (
    *("Frying", "Blender", "Bath", "Vacuum", "Lathe", "Applause_large", "Enthusiastic", "_rain"),
    *(" rain", "Rain", " river", "River", "Bee", "Fire_", "_fire", "Static", "Idling", "Mower"),
    *("Waterfall", "Crowd", "babble", "stream", "Sander", "Wind w", "Surf", "Waves", "Insects"),
)
EVENTS = {
    "speech": (["English"], ["French"]),
    "knocks": (["tapping_rhythm2", "Running Up Stairs"], ["tapping_rhythm.", "corkscrew"]),
}


@cache
def read(path):
    samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return samples.T, rate


def named(folder, words, half=None):
    paths = recordings(folder) if half is None else recordings(folder)[half::2]
    return [
        path for path in paths if any(word in f"{path.parent.name}/{path.name}" for word in words)
    ]


def ambience(name, half, seconds=30):
    """Up to `seconds` from the first or the second half of an ambience, less its faded ends."""
    samples, rate = read(named("ambiences", [name])[0])
    return np.array_split(samples[:, rate // 2 : -rate], 2, axis=1)[half][:, : seconds * rate], rate


def event_sounds(kind, half):
    if kind == "barks":
        return named("esc10", ["Dog"], half)
    return named("textures", EVENTS[kind][half])


def foreground(background, rate, kind, half, rng):
    """Return events that are 15 dB above `background` for half of the time, and their seconds."""
    events, spans, paths = np.zeros_like(background), [], event_sounds(kind, half)
    start = rng.uniform(0.3, 1)
    while (length := rng.uniform(1, 2.5)) + start < background.shape[1] / rate:
        sound, its_rate = read(paths[rng.integers(len(paths))])
        size = round(length * its_rate)
        excerpts = [sound[0, at : at + size] for at in rng.integers(sound.shape[1] - size, size=4)]
        piece = signal.resample_poly(max(excerpts, key=np.std), rate, its_rate)
        if not piece.any():
            continue
        piece *= signal.windows.tukey(len(piece), 0.04 / length)
        piece *= 10 ** (15 / 20) * background.std() / piece.std()
        pan = rng.uniform(0.6, 1.4, (len(background), 1))
        events[:, round(start * rate) :][:, : len(piece)] = piece * pan / np.sqrt(np.mean(pan**2))
        spans.append((start, start + length))
        start += 2 * length
    return events, spans


def in_drops_band(sound, rate):
    return signal.sosfilt(signal.butter(2, (2000, 5000), "band", fs=rate, output="sos"), sound)


def drops(background, rate, per_second, rng):
    """Return drops of about 10 ms, which ring at 2 to 5 kHz and peak 24 to 32 dB over that band."""
    level, time = in_drops_band(background, rate).std(), np.arange(rate // 25) / rate
    events = np.zeros_like(background)
    count = round(per_second * background.shape[1] / rate)
    for start in rng.integers(background.shape[1] - len(time), size=count):
        drop = np.sin(2 * np.pi * rng.uniform(2000, 5000) * time) * np.exp(-time / 0.004)
        events[:, start : start + len(time)] += drop * level * 10 ** (rng.uniform(24, 32) / 20)
    return events


def octave_powers(sound, rate, seconds=None, centres_hz=OCTAVES_HZ):
    """Return each octave's mean power; or with `seconds`, its running mean, (octaves, frames)."""
    size = round(0.064 * rate)
    hz, _, power = signal.spectrogram(sound, rate, "hann", size, size * 3 // 4, detrend=False)
    inside = np.abs(np.log2(np.maximum(hz, 1) / centres_hz[:, None])) < 0.5
    power = inside @ power.mean(0) + 1e-20
    if seconds is None:
        return power.mean(1)
    frames = max(round(seconds * rate / (size - size * 3 // 4)), 1)
    return np.lib.stride_tricks.sliding_window_view(power, frames, 1).mean(2)


def db(power):
    return 10 * np.log10(power)


def drop_peaks_db(sound, rate):
    """Return the heights of the peaks in the power at 2 to 5 kHz."""
    power = ndimage.uniform_filter1d(np.mean(in_drops_band(sound, rate) ** 2, 0), rate // 500)
    levels = db(np.abs(power) + 1e-20)
    return levels[signal.find_peaks(levels, prominence=6, wlen=rate // 10)[0]]


def count_drops(sound, background, rate):
    """Count the peaks that are 15 dB over the background's level in their band."""
    return np.sum(drop_peaks_db(sound, rate) > db(in_drops_band(background, rate).var()) + 15)


def picture(sound, rate):
    """Return a small spectrogram in dB, with octaves evenly spaced from 80 Hz, and its extent."""
    size = 2 ** round(np.log2(0.023 * rate))
    hz, _, power = signal.spectrogram(sound, rate, "hann", size, size // 2)
    rows, step = np.geomspace(80, 0.495 * rate, 120), max(power.shape[2] // 500, 1)
    power = ndimage.uniform_filter1d(power.mean(0)[np.searchsorted(hz, rows)], step)[:, ::step]
    extent = 0, sound.shape[1] / rate, *np.log2(rows[[0, -1]] / 1000)
    return db(np.abs(power) * rows[:, None] + 1e-20), extent


def draw(cases, stem, per_page=15):
    """Draw pages with a row for each case, which is a name and a list of `picture`s."""
    from matplotlib.figure import Figure

    stem.parent.mkdir(parents=True, exist_ok=True)
    for page, first in enumerate(range(0, len(cases), per_page)):
        rows = cases[first : first + per_page]
        figure = Figure((18, 1 + 1.3 * len(rows)), layout="constrained")
        grid = figure.subplots(len(rows), len(rows[0][1]), squeeze=False)
        for (name, pictures), axes in zip(rows, grid, strict=True):
            top = np.percentile(pictures[0][0], 99.9)
            for axis, (image, extent) in zip(axes, pictures, strict=True):
                shown = {"vmin": top - 55, "vmax": top, "extent": extent, "cmap": "magma"}
                axis.imshow(image, origin="lower", aspect="auto", **shown)
            axes[0].set_title(name, fontsize=9, loc="left", pad=2)
        figure.supxlabel("Time (s)"), figure.supylabel("Octaves from 1 kHz")
        figure.savefig(f"{stem}-{page}.png", dpi=80)
