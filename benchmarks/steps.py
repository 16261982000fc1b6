"""Texture steps between real recordings: each side's statistics, the join, and the held part."""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import linalg, signal

import soundtex
from benchmarks.bench import heading, recordings, row
from soundtex.store.labelled import statistics_of
from soundtex_core import presets
from soundtex_core.signals.sound import Sound
from soundtex_core.synthesis.synthesize import CEILING_DB

MODEL = presets.preset(presets.DEFAULT)
RATE, SECONDS = MODEL.rate, 2.5
JOIN, NEAR, ORDER = round(SECONDS * RATE), 20, 48


def mean_snr(wanted, samples, loop):
    target = MODEL.synthesis_target(statistics_of(wanted, MODEL))
    snr = MODEL.snr(target, MODEL.measure(Sound.of(samples), loop=loop))
    return np.mean([min(snr[s.name], CEILING_DB) for s in MODEL.statistics if s.group])


def click(samples):
    """The whitened peak within 1 ms of the join, in dB over the highest elsewhere within 0.5 s."""
    around = samples[JOIN - RATE // 2 : JOIN + RATE // 2]
    lags = signal.correlate(*[around * np.hanning(RATE)] * 2)[RATE - 1 : RATE + ORDER]
    predictor = np.r_[1, -linalg.solve_toeplitz(lags[:-1], lags[1:])]
    whitened = np.abs(signal.lfilter(predictor, 1, around))
    at_join = np.abs(np.arange(RATE) - RATE // 2) <= NEAR
    return 20 * np.log10(whitened[at_join].max() / whitened[~at_join][ORDER:].max())


def step(one, other):
    first, second = soundtex.measure(one), soundtex.measure(other)
    second["rms"] = first["rms"]
    start = soundtex.synthesize(first, seconds=SECONDS, progress=False)
    options = {"seconds": 2 * SECONDS, "seed": 1, "progress": False}
    audio = soundtex.synthesize(second, start=start, hold=[(0, SECONDS)], **options).audio
    sides = (first, audio[:JOIN]), (second, audio[JOIN:])
    spliced = np.r_[audio[:JOIN], np.roll(audio[JOIN:], JOIN // 2)]
    return {
        "unchanged": (audio[:JOIN] == start.audio).all(),
        "first": mean_snr(*sides[0], loop=True),
        "second": mean_snr(*sides[1], loop=True),
        "tapered": np.mean([mean_snr(*side, loop=False) for side in sides]),
        "click": click(audio),
        "spliced": click(spliced),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=24)
    count, files = parser.parse_args().pairs, recordings("textures")
    warnings.simplefilter("ignore")
    order = np.random.default_rng(0).permutation(len(files))[: 2 * count].reshape(-1, 2)
    table = pd.DataFrame(step(files[one], files[other]) for one, other in order)
    heading(f"Steps after {SECONDS} s, between {len(table)} pairs of recordings")
    row("Held sides that are unchanged", f"{table['unchanged'].sum()}")
    for name, what in [
        ("first", "Mean SNR of the held side, as a loop"),
        ("second", "Mean SNR of the new side, as a loop"),
        ("tapered", "Mean SNR of the sides, under the taper of `measure`"),
        ("click", "Whitened peak at the join, over the highest nearby"),
        ("spliced", "The same for a plain splice"),
    ]:
        low, median, high = table[name].quantile([0, 0.5, 1])
        row(what, f"median {median:.1f} dB, from {low:.1f} to {high:.1f}")


if __name__ == "__main__":
    main()
