"""The preset `natural`, `extend` and `fill`.

    python -m benchmarks.natural [PART ...] [--judge PYTHON] [--minutes N] [--keep FOLDER]

The parts are quality, extended, studio, speed, memory, seams, padded, fill and pictures. The
constants were tuned on the textures at even places in sorted order, so these figures are of those
at odd places.
PYTHON is an interpreter with torch and transformers, for `judge.py`.
"""

import argparse
import tempfile
import time
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile
from scipy import signal

import soundtex
from benchmarks.bench import at_20_khz, command, heading, judged, peak_memory, recordings, row
from soundtex_core import measures
from soundtex_core.granular import collage
from soundtex_core.granular.grains import Grains
from soundtex_core.granular.model import looped_collage
from tests.reference import textbook

RATE, SECONDS = textbook.RATE, 3.5
RHYTHMIC, TONAL = 0.5, 0.7  # the least `rhythm` and `tone` between a recording's two halves
OCTAVES_HZ = 44 * 2.0 ** np.arange(9)
STEADY_DB = 2  # no octave of any second of a steady texture is further from its mean
PICTURED = {
    "textures": ("Bongo", "Church bells", "Frying", "Wolves", "Manual Typewriter"),
    "esc10": ("Dog", "Baby", "Clock", "Rooster", "Fire"),
}


def held_out():
    return recordings("textures")[1::2]


def halves(path):
    audio = at_20_khz(path)
    return audio[: len(audio) // 2], audio[len(audio) // 2 :]


def cpu_seconds(action):
    start = time.process_time()
    return action(), time.process_time() - start


@cache
def synthesis(path, model):
    """From a recording's first half: the result, its samples at 20 kHz, and the time it took."""
    target = soundtex.measure(halves(path)[0], rate=RATE, model=model)
    new, seconds = cpu_seconds(lambda: soundtex.synthesize(target, seconds=SECONDS, progress=False))
    return new, signal.resample(new.audio, round(SECONDS * RATE)), seconds


def unvaried_copy(first):
    """`copy` of a collage whose grains are exactly as recorded."""
    with mock.patch.multiple(collage, MAX_DETUNING=0, COLOUR_DB=0, MAX_PHASE_STEP=0):
        grains, rng = Grains.of(first[None] - first.mean(), RATE), np.random.default_rng(0)
        return measures.copy(first, looped_collage(grains, len(first), rng)[0], RATE)


def quality(options):
    folder, found = options.keep / "natural", []
    folder.mkdir(exist_ok=True)
    for path in held_out():
        (first, second), (new, audio, seconds) = halves(path), synthesis(path, "natural")
        soundfile.write(folder / path.name, new.audio, new.rate, "FLOAT")
        copies = (measures.copy(first, x, RATE) for x in (audio, second))
        impacts = measures.impacts(first, audio, RATE)
        found.append([abs(impacts) <= 2, new.converged, *copies, unvaried_copy(first), seconds])
    sharp, converged, *medians = np.array(found).T
    copy, real, unvaried, seconds = map(np.median, medians)
    row(f"`impacts` within 2 dB, of {len(found)}", f"{sharp.mean():.0%}", "90 %")
    row("`copy`, median", f"{copy:.2f} (the real second half {real:.2f})", "0.28 or less")
    row("The same, of the collage alone with no grain varied", f"{unvaried:.2f}")
    row("Converged; median time", f"{converged.mean():.0%}; {seconds:.1f} s")
    measured = judged(options.judge, path.parent, folder)
    row("The judge's medians: Whisper, wav2vec", measured, "0.92, 0.85 or less; 75 %")


def extended(options):
    """As `quality`, but by `extend`."""
    folder, found = options.keep / "extended", []
    folder.mkdir(exist_ok=True)
    for path in held_out():
        first, half = halves(path)[0], options.keep / "half.wav"
        soundfile.write(half, first, RATE, "FLOAT")
        soundtex.extend(half, folder / path.name, seconds=SECONDS, progress=False)
        new = at_20_khz(folder / path.name)
        found.append([abs(measures.impacts(first, new, RATE)), measures.copy(first, new, RATE)])
    impacts, copies = np.transpose(found)
    row("`extend`: `impacts` within 2 dB", f"{np.mean(impacts <= 2):.0%}")
    row("`extend`: `copy`, median", f"{np.median(copies):.2f}", "0.28 or less")
    row("`extend`: the judge", judged(options.judge, path.parent, folder), "75 %")


def studio(options):
    for measure, least in (measures.rhythm, RHYTHMIC), (measures.tone, TONAL):
        chosen = [path for path in held_out() if measure(*halves(path)) >= least]
        ours, theirs = np.array(
            [
                [measure(halves(path)[0], synthesis(path, model)[1]) for path in chosen]
                for model in ("natural", "studio")
            ]
        )
        short = theirs - ours
        row(
            f"`{measure.__name__}`, mean of {len(chosen)}: natural, studio",
            f"{ours.mean():.2f}, {theirs.mean():.2f}; {np.sum(short <= 0.1)} within 0.1; "
            f"the worst is {short.max():.2f} under ({chosen[short.argmax()].stem})",
            "within 0.1",
        )


def stereo_rain(folder):
    """5 s at 48 kHz in 24 bits, with another recording on each side."""
    sides = [soundfile.read(path)[0] for path in recordings("esc10") if "Rain" in str(path)][:2]
    audio = np.array([signal.resample(side[:220_500], 240_000) / side.std() for side in sides]).T
    soundfile.write(folder / "rain.wav", 0.03 * audio, 48_000, "PCM_24")
    return folder / "rain.wav"


def speed(options):
    rain, prepared = stereo_rain(options.keep), textbook.prepare(at_20_khz(held_out()[0]))
    out = options.keep / "more.wav"
    baseline = np.median([cpu_seconds(lambda: textbook.measure(prepared))[1] for _ in range(5)])
    cost = cpu_seconds(lambda: soundtex.extend(rain, out, seconds=30, progress=False))[1] / 30
    row("`extend`, a second of 48 kHz stereo", f"{cost:.2f} s, {cost / baseline:.2f} B", "1 B")


def memory(options):
    rain, out = stereo_rain(options.keep), options.keep / "more.wav"
    for minutes in 1, options.minutes:
        megabytes, seconds = peak_memory(command("extend", rain, out, "--seconds", 60 * minutes))
        row(f"`extend`, {minutes:g} min of that", f"{megabytes:.0f} MB, {seconds:.0f} s", "flat")


def octave_db(audio):
    hz, power = signal.periodogram(audio, RATE, "hann")
    bands = np.add.reduceat(power, np.searchsorted(hz, OCTAVES_HZ[:-1]), -1)
    return 10 * np.log10(bands + 1e-20)


def changes(audio, positions, size=RATE // 20):
    """From the 50 ms before each place to those after: in level, and RMS over octaves, in dB."""
    before, after = (audio[positions[:, None] + np.arange(size) - shift] for shift in (size, 0))
    level = np.abs(10 * np.log10((after.var(1) + 1e-20) / (before.var(1) + 1e-20)))
    return np.array([level, np.sqrt(np.mean((octave_db(after) - octave_db(before)) ** 2, 1))])


def seams(options):
    ranks, ratios, copies, own = [], [], [], []
    for path in held_out():
        stream, blocks = soundtex.stream(path), []
        while sum(map(len, blocks)) < 40 * RATE:
            blocks.append(next(stream))
        audio, joins = np.concatenate(blocks), np.cumsum([len(block) for block in blocks[:-1]])
        elsewhere = changes(audio, np.arange(RATE, len(audio) - RATE, 997))
        at_joins = changes(audio, joins)
        ranks += list((at_joins[..., None] > elsewhere[:, None]).mean(2).T)
        ratios.append(at_joins.mean(1) / elsewhere.mean(1))
        copies.append(measures.copy(audio[: -5 * RATE], audio[-5 * RATE :], RATE))
        own.append(measures.copy(*halves(path), RATE))
    level, spectrum = np.mean(ratios, 0)
    what = f"Change at {len(ranks)} joins over that elsewhere: level, spectrum"
    row(what, f"{level:.2f}, {spectrum:.2f}", "1")
    level, spectrum = np.mean(ranks, 0)
    row("The share of other places that change less", f"{level:.0%}, {spectrum:.0%}", "50 %")
    found = f"median {np.median(copies):.2f}; {np.sum(np.less(copies, 0.4))} under 0.4; "
    row(
        f"`copy` of the last 5 s against the 35 s before, of {len(copies)}",
        f"{found}the most {max(copies):.2f}",
        "under 0.4",
    )
    over, own = np.greater_equal(copies, 0.4), np.array(own)
    found = f"median {np.median(own[over]):.2f}; {np.sum(own[over] >= 0.4)} are not under 0.4"
    row(f"`copy` between the real halves of the {over.sum()} that miss it", found)


def padded(options):
    """The clips of ESC-10 that end in a second or more of silence."""
    out, errors, pauses, quiet = options.keep / "more.wav", [], [], []
    clips = [p for p in recordings("esc10") if at_20_khz(p)[-RATE:].std() < 1e-4]
    for path in clips[::3]:
        soundtex.extend(path, out, seconds=40, progress=False)
        old, new = at_20_khz(path), at_20_khz(out)
        errors.append(abs(20 * np.log10(new.std() / old.std())))
        heard = np.flatnonzero(new.reshape(400, -1).std(1) > 0.03 * old.std())
        pauses.append(np.diff(heard, prepend=0, append=400).max() / 10)
        soundtex.fill(path, out, (4.25, 4.75), progress=False)
        quiet.append(at_20_khz(out)[-RATE:].std() < 0.03 * old.std())
    row("A gap of 0.5 s in the silence stays quiet", f"{sum(quiet)} of {len(quiet)}", "all")
    what = f"40 s from {len(errors)} clips padded with silence"
    for name, values, unit in ("level's error", errors, "dB"), ("longest pause", pauses, "s"):
        row(f"{what}: the {name}", f"median {np.median(values):.1f}, most {max(values):.1f} {unit}")


def fill(options):
    out, errors, real, clicks, same = options.keep / "filled.wav", [], [], [], []
    for path in held_out():
        old = at_20_khz(path)
        seconds = np.array([welch_octave_db(second) for second in old[: 5 * RATE].reshape(5, -1)])
        if np.abs(seconds - seconds.mean(0)).max() > STEADY_DB:
            continue
        soundtex.fill(path, out, [(3, 4)], progress=False)
        new, near = at_20_khz(out), slice(59 * RATE // 20, 81 * RATE // 20)
        errors.append(np.abs(welch_octave_db(new[3 * RATE : 4 * RATE]) - seconds[3]).max())
        real.append(np.abs(seconds[[2, 4]] - seconds[3]).max(1))
        same.append(np.array_equal(np.delete(new, near), np.delete(old, near)))
        edges = np.add.outer([3 * RATE, 4 * RATE], np.arange(-RATE // 20, RATE // 20))
        sharp = [np.abs(np.diff(x, 2)) for x in (new, old)]
        clicks.append(20 * np.log10(sharp[0][edges].max() / sharp[1].max()))
    found = f"median {np.median(errors):.1f} dB, the most {max(errors):.1f}"
    row(f"`fill`, 1 s in {len(errors)} steady textures: the worst octave", found, "3 dB")
    found = f"median {np.median(real):.1f} dB, the most {np.max(real):.1f}"
    row("The same, of the real seconds before and after", found)
    what = "The sharpest sample within 50 ms of an edge, over the recording's sharpest"
    row(what, f"median {np.median(clicks):+.1f} dB, the most {max(clicks):+.1f}", "no click")
    row("The rest is identical", f"{sum(same)} of {len(same)}", "all")

    rain, hour = soundfile.read(stereo_rain(options.keep))[0], options.keep / "hour.wav"
    with soundfile.SoundFile(hour, "w", 48_000, 2, "PCM_16") as file:
        for _ in range(720):
            file.write(rain)
    gaps = "--gap", "0:1", "--gap", "1800:1801", "--gap", "3599:3600"
    megabytes, seconds = peak_memory(command("fill", hour, out, *gaps))
    row("`fill`, both ends and the middle of an hour", f"{seconds:.0f} s, {megabytes:.0f} MB")
    hour.unlink(), out.unlink()


def welch_octave_db(audio):
    """With every sample of the second counting, as one window would not have it."""
    hz, power = signal.welch(audio, RATE, nperseg=2048)
    return 10 * np.log10(np.add.reduceat(power, np.searchsorted(hz, OCTAVES_HZ[:-1])))


def pictures(options):
    from matplotlib.figure import Figure

    paths = [
        next(path for path in recordings(name) if word in str(path))
        for name, words in PICTURED.items()
        for word in words
    ]
    figure = Figure((18, 20), layout="constrained")
    for path, axes in zip(paths, figure.subplots(len(paths), 3), strict=True):
        old, out = at_20_khz(path)[: 5 * RATE], options.keep / "more.wav"
        target = soundtex.measure(old, rate=RATE, model="natural")
        new = soundtex.synthesize(target, progress=False).audio
        soundtex.extend(path, out, seconds=10, progress=False)
        sounds = old, signal.resample(new, 5 * RATE), at_20_khz(out)[-5 * RATE :]
        powers = [signal.spectrogram(x, RATE, "hann", 512, 384)[2] + 1e-20 for x in sounds]
        top = 10 * np.log10(np.percentile(powers[0], 99.9))
        name = path.parent.name if path.suffix == ".ogg" else path.stem
        for axis, power, title in zip(axes, powers, (name, "natural", "extend"), strict=True):
            shown = {"vmin": top - 75, "vmax": top, "extent": (0, 5, 0, 10), "cmap": "magma"}
            axis.imshow(10 * np.log10(power), origin="lower", aspect="auto", **shown)
            axis.set_title(title)
    figure.supxlabel("Time (s)"), figure.supylabel("Frequency (kHz)")
    figure.savefig(options.keep / "spectrograms.png")
    row("Spectrograms", options.keep / "spectrograms.png")


def main():
    functions = quality, extended, studio, speed, memory, seams, padded, fill, pictures
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--judge")
    parser.add_argument("--minutes", type=float, default=60, help="of the long extension")
    parser.add_argument("--keep", type=Path, help="a folder for the sounds and the spectrograms")
    options = parser.parse_args()
    heading("Sound that passes for the recording")
    with tempfile.TemporaryDirectory() as scratch:
        options.keep = options.keep or Path(scratch)
        options.keep.mkdir(parents=True, exist_ok=True)
        for name in options.parts:
            parts[name](options)


if __name__ == "__main__":
    main()
