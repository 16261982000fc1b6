"""What examples are worth: searching by them, labelling from them, and a month in the field.

    python -m benchmarks.learning [FOLDER [PART ...]]

The parts are search, labels, unseen, segments, groups, month and overlap. With a FOLDER, the stores
are kept there and used again. Examples always come from other folds of ESC-10 than what they find.
"""

import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from sklearn.metrics import adjusted_mutual_info_score, average_precision_score

import soundtex
from benchmarks.bench import heading, recordings, row, run
from tests.sounds import SOUNDS

CHECKOUT = Path(__file__).resolve().parents[1]
FOLDS = range(1, 6)


def esc10(home, **options):
    """ESC-10 in memory, with each row's fold as `split`, a name that `label` does not look for."""
    store = home / f"esc10{''.join(map(str, options.values()))}.zarr"
    sounds = soundtex.analyze(SOUNDS / "esc10", store, progress=False, workers=0, **options)
    sounds = sounds.isel(sound=sounds.status.values == "ok").load()
    return sounds.assign(split=("sound", [int(Path(path).name[0]) for path in sounds.path.values]))


def search(home):
    sounds, rng = esc10(home), np.random.default_rng(0)
    ids, labels, folds = sounds.sound.values, sounds.label.values, sounds.split.values
    scores = {"one": [], "five": [], "near misses": [], "random others": []}
    for fold, label in ((f, name) for f in FOLDS for name in np.unique(labels)):

        def ranked(like, unlike=()):
            return soundtex.similar(sounds, list(like), unlike=list(unlike), top=len(ids))

        def score(found, fold=fold, label=label):
            tested = found.isel(sound=found.split.values == fold)
            return average_precision_score(tested.label.values == label, tested.similarity.values)

        like = rng.choice(ids[(folds != fold) & (labels == label)], 5, replace=False)
        first = ranked(like)
        wrong = first.sound.values[(first.split.values != fold) & (first.label.values != label)]
        scores["one"].append(score(ranked(like[:1])))
        scores["five"].append(score(first))
        scores["near misses"].append(score(ranked(like, wrong[:5])))
        scores["random others"].append(score(ranked(like, rng.choice(wrong, 5, replace=False))))
    means = {name: f"{np.mean(values):.3f}" for name, values in scores.items()}
    row("Average precision from one example", means["one"])
    row("From five", means["five"], "0.85")
    row("And the first five wrong hits as counter-examples", means["near misses"], "0.9")
    row("Or five counter-examples drawn at random", means["random others"])


def held_out(sounds, classes=None, *, apart=False, **options):
    """Label each fold from the others: in one Dataset, or `apart` from one of examples."""
    tables, printed = [], []
    for fold in FOLDS:
        taught = sounds.split.values != fold
        taught &= True if classes is None else np.isin(sounds.label.values, classes)
        given = sounds.assign(kind=sounds.label.where(taught, ""))
        if apart:
            options["examples"], given = given.isel(sound=taught), given.isel(sound=~taught)
        found = soundtex.label(given, by="kind", **options)
        tables.append(found.to_dataframe().query(f"split == {fold}"))
        printed.append(found.attrs["accuracy"])
    return pd.concat(tables), np.mean(printed)


def labels(home):
    sounds = esc10(home)
    for name, options in [
        ("", {}),
        (", given the folds", {"folds": "split"}),
        (", from another store", {"apart": True}),
    ]:
        table, printed = held_out(sounds, **options)
        given, right = table[table.predicted != ""], table.predicted == table.label
        row(
            f"Labels{name}",
            f"{right.mean():.1%} right, {1 - len(given) / len(table):.1%} blank; `nearest_label` "
            f"{(table.nearest_label == table.label).mean():.1%}, and printed {printed:.1%}",
            "90 %; within 5 points",
        )
    bins = given.groupby(pd.cut(given.confidence, [0, 0.7, 0.95, 1]), observed=True)
    pairs = [f"{b.confidence.mean():.2f}: {(b.predicted == b.label).mean():.2f}" for _, b in bins]
    row("Mean confidence, and the share that is right", "; ".join(pairs))


def unseen(home):
    sounds = esc10(home)
    names = np.unique(sounds.label.values)
    halves = names[:5], names[5:], names[::2], names[1::2]
    for name, apart in [("Half the classes unseen", False), ("The same, from another store", True)]:
        shares = []
        for half in halves:
            table = held_out(sounds, half, apart=apart)[0]
            shares.append((table.predicted == "").groupby(table.label.isin(half)).mean())
        new, known = (", ".join(f"{share[seen]:.1%}" for share in shares) for seen in (False, True))
        row(f"{name}, in four ways: blank", f"{new} of those; {known} of the others", "90 %; 10 %")


def segments(home):
    sounds = esc10(home, segment=1)
    for name, options in [("", {}), (", given the folds", {"folds": "split"})]:
        table, printed = held_out(sounds, **options)
        true = (table.nearest_label == table.label).mean()
        blank = (table.predicted == "").mean()
        measured = f"{true:.1%}, and printed {printed:.1%}; {blank:.1%} blank"
        row(f"Segments of 1 s{name}", measured, "within 5 points")


def groups(home):
    sounds = esc10(home)
    for count in (10, "auto"):
        found = soundtex.label(sounds, groups=count)
        score = adjusted_mutual_info_score(found.label.values, found.group.values)
        row(f"`--groups {count}`: AMI", f"{score:.2f}, in {found.attrs['groups']} groups", "0.7")


def month(home):
    """Run the tutorial's own commands, and score its stretches against the mixed showers."""
    shutil.rmtree(here := home / "month", ignore_errors=True)
    here.mkdir()
    shutil.copy(CHECKOUT / "examples/mix_card.py", here)
    (here / "ESC-10").symlink_to(SOUNDS / "esc10")
    page = (CHECKOUT / "docs/tutorial-field.md").read_text()
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.M | re.S))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (here / "output.txt").open("w") as output:
        options = {"cwd": here, "env": os.environ | {"PATH": path}, "stdout": output}
        subprocess.run(["bash", "-e", "-c", script], check=True, stderr=output, **options)

    def seconds(table, start, end):
        spans = zip(table["path"], table[start], table[end], strict=True)
        return {(path, at) for path, first, last in spans for at in range(int(first), int(last))}

    showers = pd.read_csv(here / "showers.csv")
    wet = seconds(showers, "onset", "offset")
    for name, file in [("Eight examples", "first.csv"), ("With counter-examples", "rain.csv")]:
        stretches = pd.read_csv(here / file)
        found = seconds(stretches, "start", "end")
        both = found & wet
        real = [
            bool(seconds(stretches[at : at + 1], "start", "end") & wet) for at in stretches.index
        ]
        row(
            f"{name}: precision and recall",
            f"{len(both) / len(found):.2f} and {len(both) / len(wet):.2f} of the seconds; "
            f"{np.mean(real):.2f} of {len(real)} stretches and "
            f"{len({path for path, _ in both}) / len(showers):.2f} of {len(showers)} showers",
        )


def overlap(home):
    """Time whole commands on 20 minutes of ambience, in turns."""
    parts = [soundfile.read(file)[0] for file in recordings("ambiences")]
    audio = np.resize(np.concatenate(parts), (1200 * 48_000, 2))
    files = {
        "48 kHz stereo WAV": ("a.wav", audio, 48_000),
        "48 kHz stereo FLAC": ("a.flac", audio, 48_000),
        "16 kHz mono WAV": ("b.wav", audio[::3, 0], 16_000),
    }

    def cost(file, *options):
        shutil.rmtree(home / "overlap.zarr", ignore_errors=True)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        run("analyze", file, home / "overlap.zarr", "--segment", 5, "--workers", 0, *options)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    for name, (file, samples, rate) in files.items():
        soundfile.write(home / file, samples, rate)
        apart, lapped = np.min(
            [[cost(home / file), cost(home / file, "--hop", 1)] for _ in range(2)], 0
        )
        row(f"`--segment 5 --hop 1`, {name}", f"{lapped / apart:.2f} times {apart:.1f} s", "2.5")


def main(folder=None, *names):
    parts = {f.__name__: f for f in (search, labels, unseen, segments, groups, month, overlap)}
    recordings("esc10")
    heading("Learning from examples")
    with tempfile.TemporaryDirectory() as scratch:
        for name in names or parts:
            parts[name](Path(folder or scratch).absolute())


if __name__ == "__main__":
    main(*sys.argv[1:])
