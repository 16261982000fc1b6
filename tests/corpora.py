"""A small corpus with two kinds of sound and some awkward rows, and a large one made from it."""

import csv

import numpy as np

from tests.reference import textbook
from tests.sounds import STATISTICS, texture, write

HOSTILE = "<img src=x onerror=alert(1)>.wav"


def write_corpus(home):
    """Four steady sounds, four that pulse at 4 Hz, and a file that is empty."""
    rows = [("path", "kind", "note", "score")]
    for index in range(8):
        kind, audio = ("steady", "pulsing")[index % 2], texture(3, seed=index)
        if kind == "pulsing":
            audio *= 1.05 + np.sin(2 * np.pi * 4 * np.arange(len(audio)) / 20_000)
        name = HOSTILE if index == 7 else f"{kind}{index}.wav"
        write(home / name, audio)
        rows.append((name, kind, "=1+1" if index == 0 else "", index - 2.5))
    (home / "empty.wav").touch()
    with (home / "corpus.csv").open("w", newline="") as file:
        csv.writer(file).writerows([*rows, ("empty.wav", "steady", "", "")])
    return home / "corpus.csv"


def imposed(dataset, names=STATISTICS[1:]):
    """(sounds, entries), by the textbook's own account of what is imposed."""
    apart = np.arange(32) - np.arange(32)[:, None]
    masks = {
        "env_corr": np.isin(apart, textbook.CORR_OFFSETS),
        "mod_c1": np.isin(apart, textbook.C1_OFFSETS),
    }
    parts = [dataset[name].values[:, masks.get(name, ...)] for name in names]
    return np.concatenate([part.reshape(len(part), -1) for part in parts], 1, dtype=float)


def multiplied(dataset, count):
    """`count` rows, each one of these with every value changed a little."""
    rng = np.random.default_rng(0)
    many = dataset.isel(sound=np.arange(count) % dataset.sizes["sound"])
    many = many.assign_coords(sound=[f"s{index}" for index in range(count)])
    for name in STATISTICS:
        change = 1 - 0.2 * rng.random(many[name].shape, np.float32)
        many[name] = many[name].copy(data=many[name].values * change)
    return many
