"""`distance`: what it sees, how often its intervals cover the truth, and its cost.

Arguments choose among the parts that `main` lists.
"""

import os
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile
from scipy import signal

import soundtex
from benchmarks.bench import at_20_khz, busy, command, heading, peak_memory, recordings, row
from benchmarks.search import store_of
from soundtex.analyses import distance, fixed_scale
from soundtex.threads import one_blas_thread
from tests.reference import distances, textbook
from tests.sounds import arrays, with_hiss

RATE, SCALE, TRIALS = 20_000, fixed_scale.shipped(), 100


def measured(sounds, rate=None, model=None):
    return soundtex.measure_many(sounds, rate, model=model, workers=0, progress=False)


def described(result):
    ends = [
        [float(result[name + end]) for end in ("", "_low", "_high")]
        for name in ("distance", "frechet")
    ]
    shares = ", ".join(f"{share:.2f}" for share in result["share"].to_numpy())
    return (
        "{:.3f} ({:.3f} to {:.3f}); Fréchet {:.3f} ({:.3f} to {:.3f}); shares ".format(
            *ends[0], *ends[1]
        )
        + shares
    )


def ladder():
    """Each set is made from the recordings that it is compared with, one for one."""
    halves = [np.array_split(at_20_khz(path), 2) for path in recordings("textures")[::3]]
    firsts, seconds = zip(*halves, strict=True)
    real = measured(firsts, RATE)

    def syntheses(impose):
        for index in range(len(firsts)):
            sound = real.isel(sound=index)
            yield soundtex.synthesize(sound, seconds=3.5, impose=impose, progress=False).audio

    before = np.zeros(len(firsts))
    for what, sounds in [
        ("Their second halves", seconds),
        ("Syntheses without correlations", syntheses("marginals,mod_power")),
        ("Noise with their band powers", syntheses("subband_var")),
    ]:
        made = measured(list(sounds), RATE)
        row(f"{what}, from {len(firsts)} first halves", described(soundtex.distance(real, made)))
        pairs = zip(*(SCALE.vectors(arrays(side)) for side in (real, made)), strict=True)
        each = np.array([both(a[None], b[None])[0].value for a, b in pairs])
        row("  one sound at a time", f"median {np.median(each):.2f}; {sum(each > before)} rose")
        before = each


def faults():
    """Each set is made from other recordings than those that it is compared with."""
    sounds = [at_20_khz(path) for path in recordings("textures")]
    real, others, rng = measured(sounds[::2], RATE), sounds[1::2], np.random.default_rng(0)

    def buzz(x):
        return x * (1 + 0.3 * np.sin(2 * np.pi * 86 / RATE * np.arange(len(x))))

    def random_phases(x):
        spectrogram = np.abs(signal.stft(x, nperseg=1024)[2])
        return signal.istft(spectrogram * np.exp(2j * np.pi * rng.random(spectrogram.shape)))[1]

    def clicks(x):
        return x + 20 * x.std() * (np.arange(len(x)) % (RATE // 2) == 0)

    for what, change in [
        ("Unchanged", lambda x: x),
        (
            "Nothing above 4 kHz",
            lambda x: signal.resample(signal.resample(x, len(x) * 2 // 5), len(x)),
        ),
        ("A buzz: 30 % modulation at 86 Hz", buzz),
        ("Random phases in frames of 51 ms", random_phases),
        ("Two clicks a second", clicks),
        ("One second, looped", lambda x: np.resize(x[:RATE], len(x))),
    ]:
        row(what, described(soundtex.distance(real, measured(list(map(change, others)), RATE))))
    collapsed = measured(others[::13], RATE).isel(sound=np.arange(len(others)) % 5)
    row(
        "Five sounds, over and over",
        described(soundtex.distance(real, collapsed.drop_vars("sound"))),
    )


def full_band():
    """Clips of the recordings' first halves, against clips of their second halves with a fault."""
    rate, low_pass = 44_100, signal.butter(8, 11_000, fs=44_100, output="sos")

    def clips(path, count, seconds):
        length, halves = round(seconds * rate), np.array_split(soundfile.read(path)[0], 2)
        starts = np.linspace(0, len(halves[1]) - length, count).astype(int)
        return [[half[start : start + length] for half in halves] for start in starts]

    def cut_off(x):
        spectrum = np.fft.rfft(x, axis=0)
        spectrum[np.fft.rfftfreq(len(x), 1 / rate) > 11_000] = 0
        return np.fft.irfft(spectrum, len(x), axis=0)

    ambiences = [pair for path in recordings("ambiences") for pair in clips(path, 4, 3)]
    esc10 = [pair for path in recordings("esc10")[::8] for pair in clips(path, 1, 2)]
    esc10 = [pair for pair in esc10 if min(map(np.std, pair)) > 1e-4]  # many end in silence
    changes = {
        "unchanged": lambda x: x,
        "hiss above 12 kHz, 9.5 dB louder": with_hiss,
        "that hiss 20 dB fainter than the sound": lambda x: with_hiss(x, -20),
        "nothing above 11 kHz": cut_off,
        "a Butterworth low-pass of order 8 at 11 kHz": lambda x: signal.sosfilt(low_pass, x, 0),
        "collapsed to mono": lambda x: x.mean(1),
    }
    for name, pairs in [("Ambiences", ambiences), ("ESC-10", esc10)]:
        firsts, seconds = zip(*pairs, strict=True)
        for model in fixed_scale.FILES:
            real = measured(firsts, rate, model)
            for what, change in changes.items():
                if "mono" in what and seconds[0].ndim == 1:
                    continue
                other = measured(list(map(change, seconds)), rate, model)
                result = soundtex.distance(real, other, model=model)
                figures, shares = described(result).partition("; shares")[0], result["share"]
                if result["distance_low"] > 0:
                    figures += f"; {shares.idxmax().item()} {shares.max().item():.0%}"
                row(f"{name}, {len(pairs)} clips, {model}: {what}", figures)


def both(a, b):
    sets = [
        distance.VectorSet.read(
            lambda x=x: (x[at : at + 256] for at in range(0, len(x), 256)), len(x), SCALE, seed
        )
        for seed, x in enumerate((a, b))
    ]
    return distance.kernel_distance(SCALE, *sets)[0], distance.frechet_distance(SCALE, *sets)


@cache
def vectors(name):
    return SCALE.vectors(arrays(measured(recordings(name))))


def coverage():
    """Sets are drawn with replacement from real sounds, so the true distances are known."""
    textures, esc10, rng = vectors("textures"), vectors("esc10"), np.random.default_rng(0)
    rain = esc10[["Rain" in path.parent.name for path in recordings("esc10")]]
    sizes, covered = [(5, 5, 5), (20, 20, 20), (20, 100, 100), (100, 100, 100), (200, 200, 50)], {}
    for what, a, b in [
        ("ESC-10 and itself", esc10, esc10),
        ("Its rain and itself", rain, rain),
        ("ESC-10, and it with the textures", esc10, np.vstack([esc10, textures, textures])),
        ("ESC-10 and the textures", esc10, textures),
        ("Rain and the textures", rain, textures),
    ]:
        truths = distances.kernel(SCALE, a, b, True).mean(), distances.frechet(SCALE, a, b, True)
        truths = np.round(truths, 6)
        for n, m, held in sizes:
            with mock.patch.object(distance, "SAMPLE_ROWS", held):
                trials = [both(rng.choice(a, n), rng.choice(b, m)) for _ in range(TRIALS)]
            values, lows, highs = np.transpose(trials, (2, 0, 1))
            shares = np.mean((lows <= truths) & (truths <= highs), 0)
            errors = values.std(0) / np.sqrt(TRIALS)
            parts = zip(shares, values.mean(0), errors, truths, strict=True)
            text = ["{:.0%} (mean {:.4f} ± {:.4f}, true {:.4f})".format(*part) for part in parts]
            size = f"{n} and {m} sounds" + f", {held} held" * (held < m)
            row(f"{what}: {size}", "; Fréchet ".join(text))
            covered.setdefault(size, []).append(shares)
    for size, shares in covered.items():
        row(f"Covered in all: {size}", "{:.1%}; Fréchet {:.1%}".format(*np.mean(shares, 0)), "95 %")


def stores():
    """The command, on stores of blends of real sounds."""
    audio = textbook.prepare(at_20_khz(recordings("textures")[0]))
    baseline = min(busy(lambda: textbook.measure(audio))[1] for _ in range(3))
    with tempfile.TemporaryDirectory() as folder:
        for count in (4000, 32_000):
            paths = [store_of(size, Path(folder)) for size in (count, 4000)]
            before = sum(os.times()[2:4])
            megabytes, _ = peak_memory(command("distance", *paths))
            taken = sum(os.times()[2:4]) - before
            time = f"{taken:.1f} s of processor time ({taken / baseline:.0f} B)"
            row(f"Stores of {count:,} and 4,000 sounds", f"{time}; {megabytes:.0f} MB")


def main():
    parts = {part.__name__: part for part in (ladder, faults, full_band, coverage, stores)}
    heading(f"distance. Shares are of {', '.join(SCALE.classes)}")
    with one_blas_thread():
        for name in sys.argv[1:] or parts:
            parts[name]()


if __name__ == "__main__":
    main()
