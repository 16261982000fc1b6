"""A 5 s synthesis of every sound in a corpus, timed, and judged on its WAV by the textbook."""

import argparse
import tempfile
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

import soundtex
from benchmarks.bench import SOUNDS, at_20_khz, heading, recordings, row, timed
from tests.reference import textbook


def mean_snr(snr):
    return np.mean([min(db, 40) for name, db in snr.items() if name != "subband_var"])


def trial(corpus, home, index):
    stored = soundtex.open_store(home / "store.zarr").isel(sound=[index]).load()
    out = home / str(index)
    manifest, seconds = timed(
        lambda: soundtex.synthesize_batch(stored, out, workers=0, progress=False)
    )
    listed = manifest.iloc[0]
    original = textbook.prepare(at_20_khz(corpus / listed.source))
    target, baseline = timed(lambda: textbook.measure(original))
    audio, _ = soundfile.read(out / listed.path)
    got = textbook.measure(textbook.prepare(audio), loop=True)
    snr = textbook.snr(target, got)
    gaps = [abs(listed[f"snr_{name}"] - db) for name, db in snr.items() if db < 35]
    return {
        "source": listed.source,
        "wav": out / listed.path,
        "seconds": seconds,
        "baseline": baseline * 7 * textbook.RATE / len(original),
        "iterations": listed.iterations,
        "worst": min(snr.values()),
        "mean": mean_snr(snr),
        "quiet": mean_snr(textbook.snr(target, got, strong_only=False)),
        "gap": max(gaps, default=0),
        "flagged": not listed.converged,
        "finite": np.isfinite(audio).all(),
    }


def cochleagrams(corpus, results, path):
    import matplotlib.pyplot as plt

    chosen = results.sort_values("iterations").iloc[
        np.linspace(0, len(results) - 1, 12).astype(int)
    ]
    figure, axes = plt.subplots(6, 4, figsize=(20, 13), layout="constrained")
    for pair, result in zip(axes.reshape(-1, 2), chosen.itertuples(), strict=False):
        top = None
        for axis, file in zip(pair, (corpus / result.source, result.wav), strict=True):
            audio = textbook.prepare(at_20_khz(file))[: 5 * textbook.RATE]
            bands = np.abs(textbook.analytic_bands(audio, textbook.cochlear_bank(len(audio))))
            envelopes = (bands**0.3).reshape(len(bands), -1, 100).mean(-1)
            top = top or envelopes.max()
            axis.imshow(envelopes, aspect="auto", origin="lower", cmap="magma", vmin=0, vmax=top)
            axis.set_axis_off()
        pair[0].set_title(result.source)
        pair[1].set_title(
            f"synthetic: {result.iterations} iterations, mean SNR {result.mean:.0f} dB"
        )
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", nargs="?", default="textures", choices=["textures", "esc10"])
    parser.add_argument("--every", type=int, default=1, help="take only every Nth sound")
    parser.add_argument("--plot", help="draw a dozen cochleagrams, from easiest to hardest")
    options = parser.parse_args()
    corpus, count = SOUNDS / options.corpus, len(recordings(options.corpus))
    with tempfile.TemporaryDirectory() as folder, Pool() as pool:
        soundtex.analyze(corpus, Path(folder) / "store.zarr", workers=0, progress=False)
        indices = range(0, count, options.every)
        results = pd.DataFrame(pool.map(partial(trial, corpus, Path(folder)), indices, 1))
        if options.plot:
            cochleagrams(corpus, results, options.plot)

    baseline, textures = results.baseline.median(), options.corpus == "textures"
    times, converged = results.seconds / baseline, results["mean"] >= 20
    heading(f"Synthesis of {len(results)} sounds of {options.corpus}; B = {baseline:.2f} s")
    for what, measured, target in [
        (
            "Median time, one thread",
            f"{times.median():.1f} B ({results.seconds.median():.1f} s)",
            "8 B",
        ),
        ("Slowest tenth", f"{times.quantile(0.9):.1f} to {times.max():.1f} B", "under 40 B"),
        ("Median iterations", f"{results.iterations.median():.0f}", ""),
        ("Every statistic at 30 dB", f"{(results.worst >= 30).mean():.1%}", "90%"),
        ("Mean SNR of all channels, median", f"{results.quiet.median():.1f} dB", "25 dB"),
        ("Manifest's SNR, largest error under 35 dB", f"{results.gap.max():.2f} dB", "2 dB"),
    ]:
        row(what, measured, target if textures else "")
    row("Converged", f"{converged.mean():.1%}", "97%" if textures else "90%")
    row(
        "Not converged, and flagged so",
        f"{(results.flagged & ~converged).sum()} of {(~converged).sum()}",
        "all",
    )
    row("WAVs with NaN", (~results.finite).sum(), "0")
    hardest = results.nsmallest(5, "mean")
    print("\nHardest:", "; ".join(f"{r.source} {r.mean:.0f} dB" for r in hardest.itertuples()))


if __name__ == "__main__":
    main()
