"""Each sound's distance from pink noise, class by class."""

import math

import numpy as np
import xarray as xr

from soundtex.analyses import realism
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.sound_table import gone_column, overall_distance
from soundtex.errors import OptionError, shortened
from soundtex_core.model import classes

FARTHEST_PERCENT = 30  # as in Experiment 2a of McDermott & Simoncelli (2011)


def noise_distance(whole: Corpus, chosen: Corpus, farthest: str | None) -> xr.Dataset:
    """Tabulate the `chosen` rows. The `whole` scales `overall`, so a choice does not change it."""
    known = [*classes(whole.model), "overall"]
    if farthest is not None and farthest not in known:
        raise OptionError(
            f"no class is called {shortened(farthest)!r}: choose from {', '.join(known)}"
        )
    chosen.require(1, "distance from noise")
    distances, kept = whole.noise_distances(), chosen.used[whole.used]
    columns = distances | {"overall": overall_distance(whole)}
    if realism.applies_to(whole.model):
        columns[realism.NAME] = whole.descriptor(realism.NAME)
    columns = {name: values[kept] for name, values in columns.items()}
    columns |= gone_column(chosen, np.flatnonzero(chosen.used))
    result = xr.Dataset(
        {name: ("sound", values) for name, values in columns.items()},
        {"sound": chosen.column("sound")},
        chosen.attributes("noise_distance"),
    )
    if farthest is None:
        return result
    count = math.ceil(len(chosen) * FARTHEST_PERCENT / 100)
    return result.isel(sound=np.argsort(-result[farthest].to_numpy(), kind="stable")[:count])
