"""Whether `duplicates` and `outliers` find what is planted among the real sounds.

python -m benchmarks.curation [SEED]
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from scipy import signal

import soundtex
from benchmarks.bench import at_20_khz, heading, recordings, row
from tests.sounds import encode, write

# Suffix, encoder, bit rate, and the sample rates to choose from.
CODECS = [
    ("wav", "pcm_s16le", None, (8000, 16_000, 22_050, 48_000)),
    ("flac", "flac", None, (16_000, 32_000, 44_100)),
    ("mp3", "libmp3lame", 64_000, (22_050, 32_000, 44_100)),
    ("mp3", "libmp3lame", 128_000, (44_100, 48_000)),
    ("m4a", "aac", 64_000, (22_050, 44_100, 48_000)),
    ("opus", "libopus", 32_000, (48_000,)),
]
LONGEST_TRIM_SECONDS = 0.25  # from each end
EVENTS_PER_CLIP = 6
REPEAT_CORRELATION = 0.95
FAULTS = {
    "tone": lambda x, t, rng: np.sin(2 * np.pi * 1000 * t),
    "hum": lambda x, t, rng: np.sign(np.sin(2 * np.pi * 50 * t)) + 0.01 * x,
    "white noise": lambda x, t, rng: rng.standard_normal(len(x)),
    "one click": lambda x, t, rng: 1.0 * (np.arange(len(x)) == len(x) // 2),
    "stutter": lambda x, t, rng: np.resize(x[np.argmax(x[:-1024]) :][:1024], len(x)),
    "swapped bytes": lambda x, t, rng: (x * 32767).astype("i2").byteswap() / 32768,
    "dropouts": lambda x, t, rng: x * (rng.random(len(x) // 400 + 1) < 0.7).repeat(400)[: len(x)],
    "clipping": lambda x, t, rng: np.clip(100 * x, -1, 1),
}


def analyzed(paths, home, name):
    table = pd.DataFrame({"id": map(str, paths), "path": paths})
    table.assign(label=[path.parent.name for path in paths]).to_csv(home / "list.csv", index=False)
    return soundtex.analyze(home / "list.csv", home / name, progress=False, workers=0)


def plant_copy(original, stem, rng, longest_trim=LONGEST_TRIM_SECONDS):
    """Change the gain, the codec, the sample rate and both ends, all at once."""
    audio, rate = soundfile.read(original)
    start, end = (rng.uniform(0, longest_trim, 2) * rate).astype(int)
    suffix, codec, bit_rate, rates = CODECS[rng.integers(len(CODECS))]
    new_rate = int(rng.choice(rates))
    audio = signal.resample_poly(audio[start : len(audio) - end], new_rate, rate)
    audio *= 10 ** (rng.uniform(-20, -1) / 20) / np.abs(audio).max()
    return encode(stem.with_suffix(f".{suffix}"), audio, new_rate, codec, bit_rate=bit_rate)


def alignment(one, other):
    """Slide two spectrograms past each other, which is a check that owes nothing to statistics.

    Their change from frame to frame is correlated, so that a shared rhythm counts for little.
    """
    spectrograms = (signal.spectrogram(at_20_khz(f), nperseg=256)[2][1:] for f in (one, other))
    first, second = (np.diff(np.log(power + 1e-12)) for power in spectrograms)
    products = signal.fftconvolve(first, second[:, ::-1], axes=1).sum(0)
    return products.max() / np.linalg.norm(first) / np.linalg.norm(second)


def duplicates(originals, home, rng):
    chosen = rng.choice(len(originals), 100, replace=False)
    source = {plant_copy(originals[i], home / f"copy{i}", rng): originals[i] for i in chosen}
    result = soundtex.duplicates(analyzed([*originals, *source], home, "copies.zarr"))
    group = {Path(sound): number for sound, number in result.group.to_series().items()}
    missed = [copy for copy in source if group.get(copy, 0) != group.get(source[copy])]
    row(f"Copies found among {len(originals)} sounds", f"{100 - len(missed)} of 100", "95")
    found = result.similarity.sel(sound=[str(copy) for copy in source if copy not in missed]).values
    row(
        "Their similarity: least, 10th percentile, median",
        np.quantile(found, [0, 0.1, 0.5]).round(2),
    )
    for copy in missed:
        row("Missed", f"{source[copy].name} as {copy.suffix}")
    sources = {}
    for path, number in group.items():
        sources.setdefault(number, set()).add(source.get(path, path))
    unplanted = [sorted(paths) for paths in sources.values() if len(paths) > 1]
    row("Groups that were not planted", len(unplanted))
    for one, other in (pair for paths in unplanted for pair in itertools.pairwise(paths)):
        row(f"{one.name}, {other.name}", f"spectrograms align by {alignment(one, other):.3f}")
    pairs = [(a, b) for a, b in itertools.pairwise(originals) if a not in group or b not in group]
    unrelated = [alignment(*pairs[i]) for i in rng.choice(len(pairs), 50, replace=False)]
    row(
        "50 pairs of neighbouring files",
        f"median {np.median(unrelated):.3f}, most {max(unrelated):.3f}",
    )


def cut_events(clips, home):
    """Write each bark, tick and sneeze as a file of 2 s: up to 0.4 s of sound, and then silence."""
    events = []
    for clip in clips:
        if not any(kind in clip.parent.name.lower() for kind in ("dog", "clock", "sneez")):
            continue
        audio, rate = soundfile.read(clip)
        step = rate // 100
        level = np.abs(audio[: len(audio) // step * step]).reshape(-1, step).max(1)
        peaks, _ = signal.find_peaks(level, prominence=0.4 * level.max(), distance=45)
        for peak in peaks[:EVENTS_PER_CLIP]:
            event = audio[max(peak - 10, 0) * step : (peak + 30) * step]
            padded = np.r_[0.5 * event / np.abs(event).max(), np.zeros(2 * rate - len(event))]
            events.append(write(home / "events" / f"{clip.stem}@{peak}.wav", padded, rate))
    return events


def waveform_correlation(one, other):
    """Return the highest plain correlation of the loudest 50 ms of one file with the other."""
    first, second = at_20_khz(one), at_20_khz(other)
    start = max(np.abs(first).argmax() - 200, 0)
    piece = first[start : start + 1000]
    energy = signal.fftconvolve(second**2, np.ones(len(piece)))
    products = signal.correlate(second, piece) / np.sqrt(energy + 1e-6 * energy.max())
    return np.abs(products).max() / np.linalg.norm(piece)


def separate_events(clips, home, rng):
    """Short events have little sampling error, so their statistics alone can mislead."""
    events = cut_events(clips, home)
    chosen = rng.choice(len(events), 50, replace=False)
    source = {plant_copy(events[i], home / f"event{i}", rng, 0.02): events[i] for i in chosen}
    sounds = analyzed([*events, *source], home, "events.zarr")
    result, lenient = soundtex.duplicates(sounds), soundtex.duplicates(sounds, threshold=0.3)
    group = {Path(sound): number for sound, number in result.group.to_series().items()}
    found = sum(group.get(copy, 0) == group.get(source[copy]) for copy in source)
    row(f"Copies found among {len(events)} barks, ticks and sneezes", f"{found} of {len(source)}")
    for name, one in (("By default", result), ("With --threshold 0.3", lenient)):
        row(
            f"{name}: listed, and left out for their waveforms",
            f"{one.sizes['sound']}, {one.told_apart}",
        )
    # ESC-10 fills some of its clips by repeating them, so a few events are true copies.
    firsts, false = {}, 0
    for path, number in group.items():
        event = source.get(path, path)
        if (first := firsts.setdefault(number, event)) != event:
            correlation = waveform_correlation(first, event)
            row(f"{first.stem}, {event.stem}", f"waveforms correlate by {correlation:.3f}")
            false += correlation < REPEAT_CORRELATION
    row("False among those listed", f"{false} of {len(group)}", "2 %")


def swapped_labels(clips, rng):
    true, found = clips.label.values, []
    for _ in range(10):
        labels, swapped = true.copy(), rng.choice(len(true), 20, replace=False)
        labels[swapped] = [rng.choice(sorted(set(true) - {label})) for label in true[swapped]]
        top = soundtex.outliers(clips.assign(label=("sound", labels)), by="label", top=30)
        found.append(np.isin(clips.sound.values[swapped], top.sound).sum())
    summary = f"{np.median(found):g} of 20 (median of 10 draws; {min(found)} to {max(found)})"
    row("Swapped labels of ESC-10 in the top 30", summary, "15")


def broken_files(clips, home, rng):
    broken, paths = [], [Path(sound) for sound in clips.sound.values]
    for name, spoil in FAULTS.items():
        audio = at_20_khz(rng.choice(paths))
        audio = spoil(audio / np.abs(audio).max(), np.arange(len(audio)) / 20_000, rng)
        broken.append(write(home / f"{name}.wav", 0.5 * audio / np.abs(audio).max()))
    ranked = soundtex.outliers(analyzed([*paths, *broken], home, "clips.zarr")).to_dataframe()
    for path in broken:
        rank = ranked.index.get_loc(str(path)) + 1
        row(f"Broken: {path.stem}", f"{rank} of {len(ranked)}, as {ranked.reason[str(path)]}")


def main(seed=0):
    clips, textures = recordings("esc10"), recordings("textures")
    heading("Duplicates and outliers")
    rng = np.random.default_rng(int(seed))
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        duplicates(clips + textures, home, rng)
        separate_events(clips, home, np.random.default_rng(int(seed)))
        store = analyzed(clips, home, "clips.zarr").load()
        swapped_labels(store, rng)
        broken_files(store, home, rng)


if __name__ == "__main__":
    main(*sys.argv[1:])
