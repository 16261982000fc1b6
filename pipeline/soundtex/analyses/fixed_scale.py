"""The fixed scale of `distance`, on which figures from different corpora can be compared.

This prints what belongs in fixed_scale.json, from stores of the default model:

    python -m soundtex.analyses.fixed_scale STORE...

Figures that people have published depend on that file, so it must never change.
"""

import json
import sys
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from typing import Any

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.vectors import MIN_SHARE, Layout, masked
from soundtex.errors import SoundtexError
from soundtex.locations import absolute
from soundtex.store.reading import Store
from soundtex_core import presets
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, classes

LEVELS = "env_mean"  # says that a channel is empty; its other statistics then say nothing
LINEAR_SCORES = 3  # z-scores grow as a logarithm past about this, so no one entry swamps a class
AXES = 4  # of each class


@dataclass(frozen=True, eq=False)
class Scale:
    """The mean and deviation of each imposed entry in a reference corpus.

    `axes` has each class's first principal axes there, as (`AXES`, the class's entries).
    """

    model: Model
    mean: Array
    deviation: Array
    axes: list[Array]

    @cached_property
    def classes(self) -> dict[str, slice]:
        """Which entries each class has."""
        layout = Layout.of_classes(self.model)
        groups = layout.for_each_entry([s.group for s in layout.statistics])
        found = {name: np.flatnonzero(groups == name) for name in classes(self.model)}
        return {name: slice(entries[0], entries[-1] + 1) for name, entries in found.items()}

    def vectors(self, sounds: Statistics) -> Array:
        """Make (sounds, entries), in which a class's length is the RMS of its z-scores."""
        scores = np.nan_to_num((_entries(self.model, sounds) - self.mean) / self.deviation)
        vectors: Array = LINEAR_SCORES * np.arcsinh(scores / LINEAR_SCORES)
        for entries in self.classes.values():
            vectors[:, entries] /= np.sqrt(entries.stop - entries.start)
        return vectors


def _entries(model: Model, sounds: Statistics) -> Array:
    """Make (sounds, entries), with positive statistics as logarithms, and NaN in empty channels."""
    layout, known = Layout.of_classes(model), masked(model, sounds) | {LEVELS: sounds[LEVELS]}
    entries = layout.flat(known)
    positive = layout.for_each_entry([s.minimum == 0 for s in layout.statistics])
    entries[:, positive] = np.log(np.maximum(entries[:, positive], MIN_SHARE))
    return entries


@cache
def shipped() -> Scale:
    saved = json.loads(resources.files(__package__).joinpath("fixed_scale.json").read_bytes())
    axes = [np.linalg.qr(np.transpose(rounded))[0].T for rounded in saved["axes"]]
    model = presets.from_configuration(saved["model"])
    return Scale(model, np.array(saved["mean"]), np.array(saved["deviation"]), axes)


def fit(corpora: list[Corpus]) -> dict[str, Any]:
    """Fit a scale to some corpora, each of which counts the same whatever its size."""
    model = corpora[0].model
    for corpus in corpora:
        corpus.require(2 * AXES, "a scale")
        if corpus.model != model:
            raise SoundtexError(f"{corpus.name}: is not of the model of {corpora[0].name}")
    chunks = [chunk for corpus in corpora for chunk in corpus.each(lambda s, _: s, raw=True)]
    sounds = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    weights = np.concatenate([np.full(len(corpus), 1 / len(corpus)) for corpus in corpora])
    entries = np.ma.masked_invalid(_entries(model, sounds))
    mean = np.asarray(np.ma.average(entries, 0, weights))
    deviation = np.sqrt(np.asarray(np.ma.average((entries - mean) ** 2, 0, weights)))
    scale = Scale(model, mean, deviation, [])
    vectors, axes = scale.vectors(sounds), []
    vectors = (vectors - np.average(vectors, 0, weights)) * np.sqrt(weights)[:, None]
    for columns in scale.classes.values():
        first = np.linalg.svd(vectors[:, columns], full_matrices=False)[2][:AXES]
        axes.append((first * np.sign(first.sum(1, keepdims=True))).round(3).tolist())
    return {
        "model": model.configuration(),
        "sounds": [len(corpus) for corpus in corpora],
        "mean": mean.round(3).tolist(),
        "deviation": deviation.round(3).tolist(),
        "axes": axes,
    }


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    try:
        fitted = fit([Corpus.of(Store(absolute(path))) for path in sys.argv[1:]])
    except SoundtexError as error:
        sys.exit(f"error: {error}")
    texts = {key: json.dumps(value, separators=(",", ":")) for key, value in fitted.items()}
    lines = (f'"{key}": {text}' for key, text in texts.items())
    print("{\n" + ",\n".join(lines) + "\n}")
