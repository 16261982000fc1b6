"""How long synthesis takes, and how close it comes. Times are of the processor, on one thread.

`textures` and `esc10` give 5 s of every sound, and judge the WAV by the textbook; with
`--no-loop`, it has ends and is judged with the taper. `mp3` gives the textures to `studio` as MP3s
of 128 kbit/s, and `lengths` varies the length of its output.
`partial-textures` and `partial-esc10` impose some classes only, as Experiment 1a does, and measure
what comes out of those that were left free. At eight syntheses a sound, they run only if named.
"""

import argparse
import tempfile
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import av
import numpy as np
import pandas as pd
import soundfile
from scipy import signal

import soundtex
from benchmarks.bench import at_20_khz, busy, heading, recordings, row
from soundtex.sources.recordings import Excerpt, measure_file
from soundtex_core import presets
from soundtex_core.auditory.masks import empty_channels, strong_channels
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.synthesis.ceiling import loop_ceiling_db
from soundtex_core.auditory.synthesis.early_event import MAX_WEIGHT
from soundtex_core.auditory.synthesis.targets import implied_power
from soundtex_core.model import imposed_statistics
from soundtex_core.signals.sound import Sound
from soundtex_core.synthesis.synthesize import measure_fidelity, noise_source, synthesize
from tests.reference import textbook

TARGETS = {"textures": ("1 B", "", "100%"), "esc10": ("", "2 B", "85%")}  # median, mean, at 30 dB
LENGTHS = (1, 1.25, 2.5, 5, 20, 60)  # seconds
CONDITIONS = (
    ["marginals"],
    ["marginals", "mod_power"],
    ["marginals", "env_corr"],
    ["mod_power"],
    ["env_corr"],
    ["subband_var"],
    ["marginals", "env_corr", "mod_power"],
    ["marginals", "env_corr", "mod_power", "mod_c1", "mod_c2"],
)
DISTANT, SLOW_BANDS = 8, 7  # channels apart; the modulation bands under 4 Hz


def baseline():
    """B, in seconds."""
    audio = textbook.prepare(np.random.default_rng(0).standard_normal(7 * textbook.RATE))
    return busy(lambda: textbook.measure(audio))[1]


def mean_snr(snr):
    return np.mean([min(db, 40) for name, db in snr.items() if name != "subband_var"])


def synthesized(path, home, model=None, loop=True):
    """What is known of one synthesis by the batch command, which includes writing its WAV."""
    home = Path(tempfile.mkdtemp(dir=home))
    soundtex.analyze([path], home / "store.zarr", model=model, workers=0, progress=False)
    stored = soundtex.open_store(home / "store.zarr").load().assign_coords(sound=[path.name])
    manifest, seconds = busy(
        lambda: soundtex.synthesize_batch(
            stored, home / "out", loop=loop, workers=0, progress=False
        )
    )
    listed = manifest.iloc[0].to_dict()
    return listed | {"source": path, "wav": home / "out" / listed["path"], "cost": seconds}


def by_the_textbook(home, loop, path):
    listed, original = synthesized(path, home, loop=loop), textbook.prepare(at_20_khz(path))
    target, seconds = busy(lambda: textbook.measure(original))
    got = textbook.measure(textbook.prepare(soundfile.read(listed["wav"])[0]), loop=loop)
    snr = textbook.snr(target, got)
    gaps = [abs(listed[f"snr_{name}"] - db) for name, db in snr.items() if db < 35]
    return listed | {
        "baseline": seconds * 7 * textbook.RATE / len(original),
        "worst": np.min(list(snr.values())),
        "mean": mean_snr(snr),
        "quiet": mean_snr(textbook.snr(target, got, strong_only=False)),
        "ceiling": loop_ceiling_db(Settings(), target, 5 * textbook.RATE),
        "of_mod_power": snr["mod_power"],
        "excess": target["subband_var"].sum() / implied_power(Settings(), target).sum(),
        "gap": max(gaps, default=0),
    }


def time_rows(results, title, median, mean=""):
    unit = results.baseline.median()
    times = results.cost / unit
    heading(f"{title}: {len(results)} sounds; B = {unit:.2f} s")
    row("Median time", f"{times.median():.1f} B ({results.cost.median():.2f} s)", median)
    row("Mean time", f"{times.mean():.1f} B ({results.cost.mean():.2f} s)", mean)
    row("Slowest tenth", f"{times.quantile(0.9):.1f} to {times.max():.1f} B")
    row("Median iterations", f"{results.iterations.median():.0f}")
    reasons = results.stop_reason.value_counts().items()
    row("Why they stopped", ", ".join(f"{reason} {count}" for reason, count in reasons))


def shortfalls(results, loop):
    """Sort the sounds that stay under 30 dB by their cause."""
    short = results[results.worst < 30]
    barred = short.ceiling < 30
    early = ~barred & (short.excess > 1 / MAX_WEIGHT)
    row("Under 30 dB", len(short))
    row("Of those, with a `mod_power` that no loop has", barred.sum())
    row("Of the rest, with a loud event under the taper", early.sum())
    if loop:
        row("Loops that pass their ceiling", (results.of_mod_power > results.ceiling).sum(), "0")


def corpus(name, pool, home, options):
    paths = recordings(name)[options.first :: options.every]
    results = pd.DataFrame(pool.map(partial(by_the_textbook, home, options.loop), paths, 1))
    time_rows(results, f"5 s of `{name}`", *TARGETS[name][:2])
    failed = ~(results["mean"] >= 20)
    row("Every statistic at 30 dB", f"{(results.worst >= 30).mean():.1%}", TARGETS[name][2])
    shortfalls(results, options.loop)
    row("Converged", f"{1 - failed.mean():.1%}")
    row("The others, flagged so", f"{(failed & ~results.converged).sum()} of {failed.sum()}", "all")
    row("Mean SNR of all channels, median", f"{results.quiet.median():.1f} dB", "25 dB")
    row("Manifest's SNR, largest error under 35 dB", f"{results.gap.max():.2f} dB", "2 dB")
    hardest = results.nsmallest(8, "worst").itertuples()
    print("\nHardest:", "; ".join(f"{r.source.name} {r.worst:.1f} dB" for r in hardest))
    if options.plot:
        cochleagrams(results, options.plot)


def structure(statistics, target):
    """The mean correlation of distant channels, and the slow bands' share of modulation power."""
    heard, power = ~empty_channels(target), statistics["mod_power"][strong_channels(target)]
    pairs = np.triu(heard & heard[:, None], DISTANT)
    return statistics["env_corr"][pairs].mean(), power[:, :SLOW_BANDS].sum() / power.sum()


def in_part(classes, path):
    model = presets.preset("mcdermott2011")
    target = model.synthesis_target(measure_file(model, Excerpt(path, 0, 7)).statistics)
    imposed, noise = imposed_statistics(model, classes), noise_source(0, path.name)
    result, cost = busy(lambda: synthesize(model, target, 5 * model.rate, imposed, noise))
    return (
        measure_fidelity(model, target, result.audio, imposed).converged,
        cost,
        *structure(model.measure(Sound.of(result.audio), loop=True), target),
        *structure(target, target),
    )


def conditions(name, pool, home, options):
    paths = recordings(name)[:: options.every]
    heading(f"Some classes only: 5 s of {len(paths)} sounds of `{name}`")
    for classes in CONDITIONS:
        results = np.array(pool.map(partial(in_part, classes), paths, 1))
        converged, cost, distant, slow, *of_originals = results.T
        failed = [path.name for path, ok in zip(paths, converged, strict=True) if not ok]
        row(
            " + ".join(classes),
            f"{converged.mean():.0%} converged in a mean of {cost.mean():.1f} s; distant channels "
            f"correlate {distant.mean():.2f} (at most {distant.max():.2f}); slow share "
            f"{slow.mean():.2f}; failed: {', '.join(failed[:8]) or 'none'}",
            "95%" + "; under 0.3" * (classes == ["marginals"]),
        )
    row("The originals", "correlate {:.2f}; slow share {:.2f}".format(*np.mean(of_originals, 1)))


def as_mp3(home, *paths):
    """An MP3 of 128 kbit/s at 44.1 kHz: mono from one texture, or stereo from two, mixed."""
    audio = np.array([signal.resample_poly(at_20_khz(path), 441, 200) for path in paths])
    audio = audio if len(audio) == 1 else np.array([[1, 0.4], [0.4, 1]]) @ audio
    layout = "mono" if len(audio) == 1 else "stereo"
    encoded = home / f"{paths[0].stem} {layout}.mp3"
    with av.open(encoded, "w") as container:
        stream = container.add_stream("mp3", 44_100, layout=layout, bit_rate=128_000)
        samples = (0.9 * audio / np.abs(audio).max()).astype(np.float32)
        frame = av.AudioFrame.from_ndarray(samples, "fltp", layout)
        frame.sample_rate = 44_100
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return encoded


def from_an_mp3(home, path):
    studio, encoded = presets.preset("studio"), as_mp3(home, path)
    listed = synthesized(encoded, home, "studio")
    measured = measure_file(studio, Excerpt(encoded, 0, None)).statistics
    audio = soundfile.read(listed["wav"], always_2d=True)[0].T
    strict = measure_fidelity(studio, measured, audio, imposed_statistics(studio, None))
    return listed | {"baseline": baseline(), "strict": strict.converged}


def mp3(pool, home, options):
    paths = recordings("textures")[:: options.every]
    results = pd.DataFrame(pool.map(partial(from_an_mp3, home), paths, 1))
    time_rows(results, "5 s of `studio`, from MP3s", "7 B", "10 B")
    row("Converged", f"{results.converged.mean():.1%}", "90%")
    row("The same, if the channels that the codec emptied count", f"{results.strict.mean():.1%}")


def of_length(path, seconds):
    studio = presets.preset("studio")
    target = studio.synthesis_target(measure_file(studio, Excerpt(path, 0, None)).statistics)
    samples, imposed = round(seconds * studio.rate), imposed_statistics(studio, None)
    result, cost = busy(lambda: synthesize(studio, target, samples, imposed, noise_source(0, None)))
    return (
        cost,
        result.iterations,
        measure_fidelity(studio, target, result.audio, imposed).converged,
    )


def lengths(pool, home, options):
    textures = recordings("textures")
    paths = [as_mp3(home, path) for path in textures[15::25][:: -(-options.every // 4)]]
    ogg = next(path for path in recordings("esc10") if path.name == "1-17367-A.ogg")
    cases = {f"{seconds} s": [(path, seconds) for path in paths] for seconds in LENGTHS}
    cases["20 s of stereo"] = [(as_mp3(home, *textures[15:17]), 20)]
    cases[f"5 s of {ogg.name}"] = [(ogg, 5)]
    unit = np.median([baseline() for _ in range(3)])
    heading(f"`studio` by length: medians of {len(paths)} MP3s; B = {unit:.2f} s")
    for name, jobs in cases.items():
        results = np.array(pool.starmap(of_length, jobs, 1))
        cost, iterations, _ = np.median(results, 0)
        row(
            name,
            f"{cost:.2f} s, or {cost / unit / jobs[0][1]:.2f} B a second; {iterations:.0f} "
            f"iterations; {results[:, 2].sum():.0f} of {len(jobs)} converged",
        )


def cochleagrams(results, path):
    import matplotlib.pyplot as plt

    chosen = results.sort_values("iterations").iloc[
        np.linspace(0, len(results) - 1, 12).astype(int)
    ]
    figure, axes = plt.subplots(6, 4, figsize=(20, 13), layout="constrained")
    for pair, result in zip(axes.reshape(-1, 2), chosen.itertuples(), strict=False):
        top = None
        for axis, file in zip(pair, (result.source, result.wav), strict=True):
            audio = textbook.prepare(at_20_khz(file))[: 5 * textbook.RATE]
            bands = np.abs(textbook.analytic_bands(audio, textbook.cochlear_bank(len(audio))))
            envelopes = (bands**0.3).reshape(len(bands), -1, 100).mean(-1)
            top = top or envelopes.max()
            axis.imshow(envelopes, aspect="auto", origin="lower", cmap="magma", vmin=0, vmax=top)
            axis.set_axis_off()
        pair[0].set_title(result.source.name)
        pair[1].set_title(
            f"synthetic: {result.iterations} iterations, mean SNR {result.mean:.0f} dB"
        )
    figure.savefig(path, dpi=90)


def main():
    parts = {name: partial(corpus, name) for name in TARGETS} | {"mp3": mp3, "lengths": lengths}
    usual = list(parts)
    parts |= {f"partial-{name}": partial(conditions, name) for name in TARGETS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default: {', '.join(usual)}")
    parser.add_argument("--every", type=int, default=1, help="take only every Nth sound")
    parser.add_argument("--first", type=int, default=0, help="of `textures` and `esc10`, from 0")
    parser.add_argument("--no-loop", dest="loop", action="store_false", help="for those two")
    parser.add_argument("--processes", type=int, help="one for each core by default")
    parser.add_argument("--plot", help="draw a dozen cochleagrams of a corpus, easiest to hardest")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Pool(options.processes) as pool:
        for name in options.parts or usual:
            parts[name](pool, Path(folder), options)


if __name__ == "__main__":
    main()
