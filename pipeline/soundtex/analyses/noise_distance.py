"""Each sound's distance from pink noise, class by class."""

import math

import numpy as np
import xarray as xr

from soundtex.analyses import realism
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.descriptors import describe_rows, distance_name
from soundtex.errors import OptionError
from soundtex_core.arrays import Statistics, ratio
from soundtex_core.model import classes

FARTHEST_PERCENT = 30


def distances_of(corpus: Corpus) -> Statistics:
    model = corpus.model
    parts = corpus.map(lambda s, _: describe_rows(model, s), [s.name for s in model.statistics])
    return {g: np.concatenate([part[distance_name(g)] for part in parts]) for g in classes(model)}


def with_overall(corpus: Corpus, distances: Statistics) -> Statistics:
    overall = np.mean([ratio(values, np.median(values)) for values in distances.values()], 0)
    predicted = (
        {realism.NAME: realism.predict(distances)} if realism.applies_to(corpus.model) else {}
    )
    return distances | {"overall": overall} | predicted


def noise_distance(whole: Corpus, chosen: Corpus, farthest: str | None) -> xr.Dataset:
    """Of the `chosen` rows. `overall` is scaled by the `whole`, so a choice does not change it."""
    known = [*classes(whole.model), "overall"]
    if farthest is not None and farthest not in known:
        raise OptionError(f"no class is called {farthest!r}: choose from {', '.join(known)}")
    chosen.require(1, "distance from noise")
    columns, kept = with_overall(whole, distances_of(whole)), chosen.used[whole.used]
    result = xr.Dataset(
        {name: ("sound", values[kept]) for name, values in columns.items()},
        {"sound": chosen.column("sound")},
        chosen.attributes("noise_distance"),
    )
    if farthest is None:
        return result
    count = math.ceil(len(chosen) * FARTHEST_PERCENT / 100)
    return result.isel(sound=np.argsort(-result[farthest].to_numpy(), kind="stable")[:count])
