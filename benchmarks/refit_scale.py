"""Fit the fixed scale of `distance` to some stores, and print what belongs in its JSON file.

    python -m benchmarks.refit_scale STORE...

A released scale never changes, as published figures depend on it. This is for a new model's.
"""

import json
import sys
from typing import Any

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.fixed_scale import AXES, MIN_DEVIATION, Scale, log_entries
from soundtex.errors import SoundtexError
from soundtex.locations import absolute
from soundtex.store.reading import Store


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
    entries = np.ma.masked_invalid(log_entries(model, sounds))
    mean = np.asarray(np.ma.average(entries, 0, weights))
    deviation = np.sqrt(np.asarray(np.ma.average((entries - mean) ** 2, 0, weights)))
    deviation[deviation < MIN_DEVIATION] = 0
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
