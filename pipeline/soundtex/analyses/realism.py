"""A prediction of how listeners would rate a sound's synthesis, from its distances from noise."""

import json
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from soundtex_core import presets
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model

NAME = "predicted_realism"
WORST, BEST = 1, 7


@cache
def _shipped_fit() -> dict[str, Any]:
    return dict(json.loads(resources.files(__package__).joinpath("realism.json").read_bytes()))


@cache
def applies_to(model: Model) -> bool:
    """The ratings are of one model's syntheses, and say nothing of another's."""
    return presets.from_configuration(_shipped_fit()["model"]) == model


def predict(distances: Statistics, fit: Mapping[str, Any] | None = None) -> Array:
    """Linear in the logarithms of the distances, each held to the range that the fit saw."""
    fit = fit or _shipped_fit()
    rating = fit["intercept"]
    for group, term in fit["classes"].items():
        rating = rating + term["slope"] * np.log(np.clip(distances[group], *term["range"]))
    return np.asarray(np.clip(rating, WORST, BEST))
