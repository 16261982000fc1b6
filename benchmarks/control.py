"""`extend` and `fill` under control: the background alone, density, repeats, joins and the floor.

    python -m benchmarks.control [PART ...] [--half 0|1] [--judge PYTHON] [--keep FOLDER] [--each]

The parts are background, harm, planted, sparsity, repeats, joins, floor, clipping, ambiences and
cost. The constants were tuned on half 0: every other file, and the first half of each ambience. The
manual reports half 1. `--each` prints every case, and `--keep` draws their spectrograms.
"""

import argparse
import tempfile
import warnings
from functools import partial
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

import soundtex
from benchmarks import scenes
from benchmarks.bench import at_20_khz, busy, command, heading, judged, peak_memory, recordings, row
from benchmarks.scenes import ambience, db, named, octave_powers, read
from soundtex_core import measures, presets
from soundtex_core.model import imposed_statistics
from soundtex_core.signals.sound import Sound
from soundtex_core.synthesis.synthesize import synthesize
from tests.reference import textbook

DENSITIES = 0.25, 0.5, 1, 2, 4
AMBIENCES = "birds", "city", "rain", "storm", "waves"
WITH_OWN_EVENTS = "birds", "city", "storm"  # songs, brakes and a horn, thunder
SMALL_NETWORK = {"filters": 8, "iterations": 30}  # at full size a loop takes up to 15 minutes


class Bench:
    """Runs `extend` and `fill` on samples, and keeps what they made for the spectrograms."""

    def __init__(self, options, folder):
        self.half, self.judge, self.each = options.half, options.judge, options.each
        self.folder, self.shown = folder, []

    def run(self, function, samples, rate, *arguments, **options):
        soundfile.write(self.folder / "in.wav", samples.T, rate, "FLOAT")
        paths = self.folder / "in.wav", self.folder / "out.wav"
        function(*paths, *arguments, progress=False, **options)
        return read.__wrapped__(paths[1])[0]

    def extend(self, samples, rate, seconds, **options):
        return self.run(soundtex.extend, samples, rate, seconds=seconds, **options)

    def case(self, name, figures, rate, *sounds):
        if self.each:
            print(f"  {name}: {np.round(np.array(figures, float), 2).tolist()}", flush=True)
        self.shown.append((name, [scenes.picture(sound, rate) for sound in sounds]))

    def steady(self):
        """The recordings with no foreground of their own."""
        for name in AMBIENCES:
            if name not in WITH_OWN_EVENTS:
                yield name, *ambience(name, self.half)
        for path in named("textures", scenes.STEADY, self.half):
            yield path.stem[5:], *read(path)


def within(errors, limit):
    errors = np.abs(errors)
    return (
        f"{np.sum(errors <= limit)} of {len(errors)} within {limit:g}; "
        f"median {np.median(errors):.1f}, most {errors.max():.1f}"
    )


def worst(errors):
    return errors[np.abs(errors).argmax()]


def background(bench):
    rng, found, same = np.random.default_rng(bench.half), {}, []
    backgrounds = [*bench.steady(), *((n, *ambience(n, bench.half)) for n in WITH_OWN_EVENTS)]
    for name, true, rate in backgrounds:
        loudest = octave_powers(true, rate, 0.1).max(1)
        alone = bench.extend(true, rate, 20, background=True) if name in WITH_OWN_EVENTS else None
        for kind in "speech", "barks", "knocks":
            events, spans = scenes.foreground(true, rate, kind, bench.half, rng)
            gap = spans[len(spans) // 2]
            inside = slice(round(gap[0] * rate), round(gap[1] * rate))
            try:
                new = bench.extend(true + events, rate, true.shape[1] / rate, background=True)
                filled = bench.run(soundtex.fill, true + events, rate, [gap], background=True)
            except soundtex.SoundtexError:
                figures, new, filled = [np.inf] * 3, true, true
            else:
                pairs = (new, true), (filled[:, inside], true[:, inside])
                figures = [
                    worst(db(octave_powers(a, rate) / octave_powers(b, rate))) for a, b in pairs
                ]
                peaks = [octave_powers(sound, rate, 0.1).max(1) for sound, _ in pairs]
                figures.append(max(db(np.max(peaks, 0) / loudest).max(), 0))
            if alone is not None:
                same.append(worst(db(octave_powers(new, rate) / octave_powers(alone, rate))))
            found.setdefault(name in WITH_OWN_EVENTS, []).append(figures)
            bench.case(f"{name} + {kind}", figures, rate, true + events, new, filled)
    for own, figures in found.items():
        extended, filled, left = np.transpose(figures)
        where = "ambiences with events of their own" if own else "steady backgrounds"
        row(f"`extend --background`, {where}: worst octave, dB", within(extended, 2), "2")
        row("`fill --background`, against what the gap held", within(filled, 3), "3")
        row("The loudest 0.1 s of any octave, over the background's loudest", within(left, 3))
    row("Those ambiences, against their own background before the mix", within(same, 2))


def harm(bench):
    found = []
    for name, true, rate in bench.steady():
        seconds = true.shape[1] / rate
        plain, new = (bench.extend(true, rate, seconds, background=on) for on in (False, True))
        moved = worst(db(octave_powers(new, rate) / octave_powers(plain, rate)))
        found.append([moved, measures.impacts(plain[0], new[0], rate)])
        bench.case(name, found[-1], rate, true, new)
    octaves, impacts = np.transpose(found)
    row("`--background` with no foreground: worst octave, dB", within(octaves, 1), "1")
    row("The same: `impacts`, dB", within(impacts, 2), "2")


def planted(bench):
    rng, counts, floors = np.random.default_rng(bench.half), [], []
    beds = [("noise", 0.003 * rng.standard_normal((2, 20 * 48_000)), 48_000)]
    beds += [(name, *ambience(name, bench.half, 20)) for name in ("rain", "city")]
    machines = named("textures", ["Blender", "Vacuum", "Idling", "Waterfall", " river"], bench.half)
    beds += [(path.stem[5:], *read(path)) for path in machines]
    for name, true, rate in beds:
        true = 0.003 * true / true.std()
        mixed = true + scenes.drops(true, rate, 3, rng)
        theirs = scenes.count_drops(mixed, true, rate) / true.shape[1]
        low, sounds = np.percentile(octave_powers(true, rate, 0), 20, axis=1), [mixed]
        for density in DENSITIES:
            sounds.append(new := bench.extend(mixed, rate, 20, density=density))
            ours = scenes.count_drops(new, true, rate) / new.shape[1]
            counts.append(100 * (ours / theirs / density - 1))
            floors.append(worst(db(np.percentile(octave_powers(new, rate, 0), 20, axis=1) / low)))
        bench.case(name, [counts[-5:], floors[-5:]], rate, sounds[0], sounds[1], sounds[-1])
    row("`--density` on planted drops: the count's error, %", within(counts, 25), "25")
    row("The same: the background's worst octave, dB", within(floors, 2), "2")


def sparsity(bench):
    def measured(sound, rate):
        statistics = soundtex.measure(sound.T, rate=rate)
        values = {name: np.asarray(statistics[name])[None] for name in ("subband_var", "env_var")}
        return presets.preset("mcdermott2011").describe(values)["sparsity"][0]

    kinds = {"rain": ["_rain", " rain", "Rain"], "fire": ["Fire_", "_fire", "Fire crackling"]}
    for kind, words in (kinds | {"applause": ["pplause"]}).items():
        paths = named("textures", words, bench.half) + named("esc10", words, bench.half)[::4]
        sounds = [(path.stem, *read(path)) for path in paths]
        sounds += [("rain.ogg", *ambience("rain", bench.half))] if kind == "rain" else []
        curves = []
        for name, sound, rate in sounds:
            sound = 0.003 * sound / sound.std()
            try:
                made = [bench.extend(sound, rate, 15, density=density) for density in DENSITIES]
            except soundtex.SoundtexError:
                curves.append([np.nan] * len(DENSITIES))
                continue
            curves.append([measured(new, rate) for new in made])
            bench.case(name, 100 * np.array(curves[-1]), rate, sound, made[0], made[-1])
        falling = sum(all(a > b for a, b in pairwise(curve)) for curve in curves)
        medians = ", ".join(f"{value:.3f}" for value in np.nanmedian(curves, 0))
        found = f"falls at every step for {falling} of {len(curves)}; medians {medians}"
        row(f"`sparsity` of {kind} at {DENSITIES}", found, "falls")


def repeats(bench):
    """The drop peaks 10 dB over anything else in its band, and counts if it is within 6 dB."""
    rng, counts = np.random.default_rng(bench.half), []
    for name in "rain", "city", "waves":
        true, rate = ambience(name, bench.half, 20)
        for seed in range(3):
            drop = scenes.drops(true, rate, rate / true.shape[1], rng)
            top_db = scenes.drop_peaks_db(true, rate).max() + 10
            mixed = true + drop * 10 ** ((top_db - scenes.drop_peaks_db(drop, rate).max()) / 20)
            new = bench.extend(mixed, rate, 2 * true.shape[1] / rate, seed=seed)
            counts.append(int(np.sum(scenes.drop_peaks_db(new, rate) > top_db - 6)))
            bench.case(name, counts[-1], rate, mixed, new)
    row("Times that one drop is heard in twice the recording's length", sorted(counts), "2 or less")


def level_steps(loop, rate, seconds=0.25):
    """Return the change of level, in dB, at every 10 ms round a loop. The first is at its join."""
    size, energy = round(seconds * rate), np.cumsum(np.tile(np.mean(loop**2, 0, float), 3))
    at = loop.shape[1] + np.arange(0, loop.shape[1], rate // 100)
    return np.abs(db((energy[at + size] - energy[at]) / (energy[at] - energy[at - size])))


def loop_by(preset, sound, rate, seed):
    """Return 4 s, (audio_channels, samples), and their rate."""
    fields = presets.preset(preset).configuration()
    if fields["kind"] == "convolutional":
        fields |= SMALL_NETWORK | {"shapes": fields["shapes"][:3]}
    model = presets.from_configuration(fields)
    sound = Sound.of(signal.resample_poly(sound, model.rate, rate, axis=1))
    target, impose = model.synthesis_target(model.measure(sound)), imposed_statistics(model, None)
    noise = np.random.default_rng(seed)
    return synthesize(model, target, 4 * model.rate, impose, noise).audio, model.rate


def joins(bench):
    (rain, rate), waves = ambience("rain", bench.half, 6), ambience("waves", bench.half)[0]
    levels = db(waves[0, : waves.shape[1] // rate * rate].reshape(-1, rate).var(1))
    swell = waves[:1, int((levels[3:] - levels[:-3]).argmax()) * rate :][:, : 4 * rate]
    sounds = {"a rise of 12 dB": rain[:1] * np.geomspace(0.5, 2, rain.shape[1]), "a wave": swell}
    found = {}
    for maker in "extend --loop", *presets.PRESETS:
        on_its_own = maker in ("studio", "natural", "extend --loop")
        for (name, sound), seed in product(sounds.items(), range(5 if on_its_own else 1)):
            if maker in presets.PRESETS:
                loop, its_rate = loop_by(maker, sound, rate, seed)
            else:
                loop, its_rate = bench.extend(sound, rate, 6, loop=True, seed=seed), rate
            steps = level_steps(loop, its_rate)
            figures = [steps[0], steps[25:-25].max()]
            found.setdefault(f"`{maker}`" if on_its_own else "Other presets", []).append(figures)
            bench.case(f"{maker}: {name}", figures, its_rate, np.tile(loop, 2))
    for makers, figures in found.items():
        at_join, elsewhere = np.transpose(figures)
        result = f"{np.sum(at_join <= elsewhere)} of {len(figures)}; "
        result += f"median {np.median(at_join):.1f} dB, and {np.median(elsewhere):.1f} elsewhere"
        row(f"{makers}: the step at the join is not the largest", result, "all")


def floor(bench):
    centres_hz, dips = 125 * 2.0 ** np.arange(8), {"extend": [], "fill": []}
    for name in AMBIENCES:
        true, rate = ambience(name, bench.half, 60)
        gaps = [(start, start + 2) for start in range(2, true.shape[1] // rate - 3, 7)]
        new, filled = bench.extend(true, rate, 40), bench.run(soundtex.fill, true, rate, gaps)
        least = [octave_powers(x, rate, 0.25, centres_hz).min(1) for x in (true, new, filled)]
        for values, lowest in zip(dips.values(), least[1:], strict=True):
            values.append(db(least[0] / lowest).max())
        bench.case(name, db(least[0] / least[1:]), rate, true, new, filled)
    for function, values in dips.items():
        figures = ", ".join(f"{n} {dip:.1f}" for n, dip in zip(AMBIENCES, values, strict=True))
        row(f"`{function}`: the quietest 0.25 s of an octave, dB under the recording's", figures, 2)


def clipping(bench):
    errors = []
    for name in AMBIENCES:
        true, rate = ambience(name, bench.half, 8)
        for rms in 0.5, 2:
            clipped = np.clip(true * rms / true.std(), -1, 1)
            new = bench.extend(clipped, rate, 8)
            errors.append(db(new.var() / clipped.var()))
            bench.case(name, errors[-1], rate, clipped, new)
    row("A clipped recording: the level's error, dB", within(errors, 1))


def ambiences(bench):
    """The judge needs many sounds, so each ambience is cut into pieces of 7 s."""
    real, made, copies = bench.folder / "real", bench.folder / "made", []
    real.mkdir(exist_ok=True), made.mkdir(exist_ok=True)
    for path in recordings("ambiences"):
        sound, rate = read(path)
        for start in range(rate // 2, sound.shape[1] - 8 * rate, 7 * rate):
            piece, name = sound[:, start : start + 7 * rate], f"{path.stem}{start // rate}.wav"
            first = piece[:, : piece.shape[1] // 2]
            new = bench.extend(first, rate, 3.5)
            soundfile.write(real / name, piece.T, rate, "FLOAT")
            soundfile.write(made / name, new.T, rate, "FLOAT")
            copies.append(measures.copy(first.mean(0), new.mean(0), rate))
    row(f"`extend` on {len(copies)} pieces of the ambiences: `copy`", f"{np.median(copies):.2f}")
    row("The judge's medians: Whisper, wav2vec", judged(bench.judge, real, made))


def cost(bench):
    rain, rate = read(named("ambiences", ["rain"])[0])
    rain, rate = signal.resample_poly(rain, 48_000, rate, axis=1), 48_000
    prepared, out = textbook.prepare(at_20_khz(recordings("textures")[1])), bench.folder / "out.wav"
    paths = {seconds: bench.folder / f"rain{seconds}.wav" for seconds in (20, 600)}
    for seconds, path in paths.items():
        soundfile.write(path, np.tile(rain, 5)[:, : seconds * rate].T, rate, "PCM_24")
    runs = {"": {}, "--background": {"background": True}, "--density 4": {"density": 4}}
    for (length, path), (flags, options) in product(paths.items(), runs.items()):
        baseline = np.median([busy(lambda: textbook.measure(prepared))[1] for _ in range(3)])
        spent = busy(partial(soundtex.extend, path, out, seconds=60, progress=False, **options))[1]
        megabytes, _ = peak_memory(command("extend", path, out, "--seconds", 10, *flags.split()))
        figures = f"{spent / 60 / baseline:.2f} B; {megabytes:.0f} MB"
        row(f"A second of a minute of 48 kHz stereo, from {length} s {flags}", figures, "1 B")


def main():
    functions = (
        background,
        harm,
        planted,
        sparsity,
        repeats,
        joins,
        floor,
        clipping,
        ambiences,
        cost,
    )
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--half", type=int, choices=(0, 1), default=1)
    parser.add_argument("--judge")
    parser.add_argument("--each", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for the spectrograms")
    options = parser.parse_args()
    heading("Sound under control")
    warnings.simplefilter("ignore", soundtex.SoundtexWarning)
    for name in options.parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](bench := Bench(options, Path(scratch)))
        if options.keep and bench.shown:
            scenes.draw(bench.shown, options.keep / name)


if __name__ == "__main__":
    main()
