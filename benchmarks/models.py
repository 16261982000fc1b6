"""The auditory family: convergence and cost of each preset, and what each one is for."""

import argparse
import tempfile
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from scipy import signal
from scipy.io import loadmat

import soundtex
from benchmarks.bench import SOUNDS, at_20_khz, busy, command, heading, peak_memory, recordings, row
from soundtex_core import measures
from tests.reference import textbook
from tests.sounds import SHARED, bursts

BUDGETS = {"kim2016": "B/3, 30 B", "studio": "B/2, 80 B", "mcwalter2017": "1 B, 120 B"}
RATE = textbook.RATE


def named(part):
    return next(path for path in recordings("textures") if part in path.name)


def across_the_ratings(count):
    rated = pd.read_csv(SOUNDS / "textures.csv").dropna().sort_values("realism", kind="stable")
    return [
        SOUNDS / path for path in rated.path.iloc[np.linspace(0, len(rated) - 1, count).astype(int)]
    ]


def trial(model, method, path):
    audio = at_20_khz(path)
    measure = partial(soundtex.measure, audio, rate=RATE, model=model)
    statistics, scale = measure(), 7 * RATE / len(audio)
    made, making = busy(lambda: soundtex.synthesize(statistics, method=method))
    baseline = busy(lambda: textbook.measure(textbook.prepare(audio)))[1] * scale
    return made.converged, made.iterations, busy(measure)[1] * scale / baseline, making / baseline


def convergence(pool, model, sounds, method=None):
    results = np.array(pool.map(partial(trial, model, method), across_the_ratings(sounds), 1))
    iterations, measuring, making = np.median(results[:, 1:], 0)
    row(
        f"`{model}`" + (f", `--method {method}`" if method else ""),
        f"{results[:, 0].mean():.0%} converged; {iterations:.0f} iterations; "
        f"B/{1 / measuring:.0f} to measure, {making:.0f} B to synthesize",
        "; ".join(["90%", *([BUDGETS[model]] if model in BUDGETS else [])]),
    )


def made_from(audio, model, seed=0, rate=RATE, **options):
    return soundtex.synthesize(
        soundtex.measure(audio, rate=rate, model=model), seed=seed, **options
    )


def judged(measure, model, audio, seed=0):
    return measure(audio, signal.resample(made_from(audio, model, seed).audio, 5 * RATE))


def second_order(impose, seed):
    return made_from(bursts(), "mcwalter2017", seed, impose=impose).snr["mod2_power"]


def mcwalter(pool):
    home = SHARED / "reference" / "mcwalter2018"
    theirs = loadmat(home / "applause.mat")
    ours = soundtex.measure(home / "applause.wav", model="mcwalter2017")
    moments, mean = theirs["Mx"][:34].T, ours.env_mean.values
    got = [mean * (mean @ moments[0]) / (mean @ mean), ours.env_var, ours.env_skew, ours.env_kurt]
    pairs = zip([*moments, theirs["Cx"][:34, :34]], [*got, ours.env_corr], strict=True)
    snr = [10 * np.log10(np.sum(a**2) / np.sum((a - np.asarray(b)) ** 2)) for a, b in pairs]
    listed = ", ".join(f"{db:.1f}" for db in snr)
    row(
        "`mcwalter2017` against its author's mean, variance, skew, kurtosis, C",
        f"{listed} dB",
        "24 dB",
    )
    others = "marginals,env_corr,mod_power,mod_c1,mod_c2"
    *imposed, free = pool.starmap(
        second_order, [*((None, seed) for seed in range(3)), (others, 0)], 1
    )
    listed = ", ".join(f"{db:.1f}" for db in imposed)
    row("Second-order power of the burst pattern, three seeds", f"{listed} dB", "20 dB")
    row("The same, not imposed", f"{free:.1f} dB", "10 dB at most")


def rhythm_and_tone(pool):
    beats = {
        part: at_20_khz(named(part))
        for part in ("tapping_rhythm.", "tapping_rhythm2", "Bongo", "Marching")
    }
    for name, audio in {"the burst pattern": bursts(), **beats}.items():
        found = np.median(pool.map(partial(judged, measures.rhythm, "studio", audio), range(5), 1))
        both = f"{found:.2f}; the original {measures.rhythm(audio, audio):.2f}"
        row(
            f"`rhythm` with `studio`: {name.strip('.')}",
            both,
            "within 0.15" if name in beats else "0.85",
        )
    for model, target in [("mcdermott2011", ""), ("kim2016", "0.55"), ("studio", "0.85")]:
        tonal = [at_20_khz(named(part)) for part in ("Wind Chimes", "Church bells")]
        found = pool.map(partial(judged, measures.tone, model), tonal, 1)
        row(
            f"`tone` with `{model}`: wind chimes, church bells",
            f"{found[0]:.2f}, {found[1]:.2f}",
            target,
        )


def in_bands(values, hz, centres, octaves):
    return np.array([values[np.abs(np.log2(hz / c + 1e-9)) < octaves / 2].mean() for c in centres])


def spectrum_error(path):
    """The largest in a third of an octave."""
    audio, rate = soundfile.read(path)
    made, centres = made_from(audio, "studio", rate=rate), 1000 * 2 ** (np.arange(-16, 13) / 3)
    wanted, got = (
        10 * np.log10(centres * in_bands(*signal.periodogram(x, r)[::-1], centres, 1 / 3))
        for x, r in ((audio, rate), (made.audio, made.rate))
    )
    errors = np.abs(wanted - got) * (wanted > wanted.max() - 50)
    return errors.max()


def stereo_errors(parts, mixing):
    def image(x, rate):
        welch = partial(signal.csd, fs=rate, nperseg=rate // 10)
        hz, centres = welch(x[:, 0], x[:, 0])[0], 125 * 2.0 ** np.arange(7)
        pairs = ((0, 0), (1, 1), (0, 1))
        left, right, cross = (
            in_bands(welch(x[:, i], x[:, j])[1], hz, centres, 1) for i, j in pairs
        )
        return np.array(
            [np.abs(cross) / np.sqrt(left * right).real, 10 * np.log10(left / right).real]
        )

    sources = np.stack([textbook.prepare(at_20_khz(named(part))[: 5 * RATE]) for part in parts], 1)
    mix = sources @ np.array(mixing)
    made = made_from(mix, "studio")
    return np.abs(image(mix, RATE) - image(made.audio, made.rate)).max(1)


def spectrum_and_stereo(pool):
    errors = np.array(pool.map(spectrum_error, recordings("esc10")[5::40], 1))
    found = f"{np.sum(errors <= 2)} of {len(errors)} within 2 dB; worst {errors.max():.1f} dB"
    row("`studio` on ESC-10: third octaves from 25 Hz to 16 kHz", found, "2 dB")
    mixes = [
        (("Frying", "Bees"), [[1, 0.03], [0.5, 0.05]]),
        (("Applause_large", "Small river"), [[1, 0.7], [0.6, 1]]),
        (("Rain In Woods", "babble"), [[1, 0.3], [-0.2, 1]]),
        (("norm_fire", "Waterfall"), [[1, 0], [0, 1]]),
    ]
    coherence, level = np.max(pool.starmap(stereo_errors, mixes, 1), 0)
    found = f"coherence {coherence:.2f}, level difference {level:.2f} dB"
    row("`studio` on four stereo mixes: largest error in an octave", found, "0.15, 1.5 dB")


def long_output(model):
    with tempfile.TemporaryDirectory() as folder:
        path, options = named("Fast running river"), ("--model", model, "--workers", 0)
        short = np.median(
            [busy(lambda s=s: made_from(at_20_khz(path), model, s))[1] for s in range(3)]
        )
        megabytes, seconds = peak_memory(
            command("synthesize", path, Path(folder), "--seconds", 120, *options)
        )
    return f"{seconds / 120 / (short / 5):.2f} times; {megabytes:.0f} MB"


def lengths(pool):
    models = ["studio", "mcwalter2017"]  # the largest two
    for model, found in zip(models, pool.map(long_output, models, 1), strict=True):
        row(f"120 s with `{model}`: time per second over 5 s's; memory", found, "1.5; 2 GB")


def main():
    parts = {f.__name__: f for f in (mcwalter, rhythm_and_tone, spectrum_and_stereo, lengths)}
    presets = [
        name for name, model in soundtex.models().items() if model["config"]["kind"] == "auditory"
    ]
    names = [*parts, *presets, "envelope"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"all by default: {', '.join(names)}")
    parser.add_argument("--sounds", type=int, default=20, help="textures for each preset")
    parser.add_argument("--processes", type=int, help="one for each core by default")
    options = parser.parse_args()
    trials = partial(convergence, sounds=options.sounds)
    parts |= {name: partial(trials, model=name) for name in presets}
    parts["envelope"] = partial(trials, model="mcdermott2011", method="envelope")
    recordings("textures")
    heading("The auditory models")
    with Pool(options.processes) as pool:
        for name in options.parts or names:
            parts[name](pool)


if __name__ == "__main__":
    main()
