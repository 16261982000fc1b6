"""Refit the prediction of realism, and print what belongs in realism.json.

    python -m benchmarks.refit_realism STORE

STORE needs a column `realism`: listeners' ratings, from 1 to 7, of each sound's synthesis.
"""

import json
import sys
from typing import Any

import numpy as np
from scipy import stats

from soundtex.analyses import realism
from soundtex.analyses.corpus import Corpus
from soundtex.errors import SoundtexError
from soundtex.locations import absolute
from soundtex.store.reading import Store
from soundtex_core.arrays import Array, Statistics

MIN_RATED = 20


def fit(distances: Statistics, ratings: Array) -> dict[str, Any]:
    """Regress the ratings on the logarithm of each class's distance from noise."""
    design = np.column_stack([np.ones(len(ratings)), *map(np.log, distances.values())])
    intercept, *slopes = np.linalg.lstsq(design, ratings)[0].round(5).tolist()
    terms = {
        group: {"slope": slope, "range": np.round([values.min(), values.max()], 5).tolist()}
        for (group, values), slope in zip(distances.items(), slopes, strict=True)
    }
    return {"intercept": intercept, "classes": terms}


def refit(corpus: Corpus) -> dict[str, Any]:
    """Fit the rated sounds, and add the accuracy of predicting each from all the others."""
    if "realism" not in corpus.rows.columns or corpus.rows.read("realism").dtype.kind not in "if":
        raise SoundtexError(f"{corpus.name}: has no column of numbers called realism")
    rated = corpus.among(np.isfinite(corpus.rows.read("realism")))
    rated.require(MIN_RATED, "the fit")
    distances, ratings = rated.noise_distances(), rated.column("realism")

    def rows(chosen: Array) -> Statistics:
        return {group: values[chosen] for group, values in distances.items()}

    predicted = np.concatenate(
        [
            realism.predict(rows(out), fit(rows(~out), ratings[~out]))
            for out in np.eye(len(ratings), dtype=bool)
        ]
    )
    left_out = {
        "sounds": len(ratings),
        "spearman": round(float(stats.spearmanr(predicted, ratings).statistic), 3),
        "rms_error": round(float(np.sqrt(np.mean((predicted - ratings) ** 2))), 3),
    }
    return {
        "model": corpus.model.configuration(),
        **fit(distances, ratings),
        "leave_one_out": left_out,
    }


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    try:
        print(json.dumps(refit(Corpus.of(Store(absolute(sys.argv[1])))), indent=2))
    except SoundtexError as error:
        sys.exit(f"error: {error}")
