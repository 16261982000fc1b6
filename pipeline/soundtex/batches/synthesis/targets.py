"""The rows of a Dataset as sounds to synthesize."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from soundtex.batches.synthesis.tasks import DEFAULT_RMS, Target, TargetStatistics
from soundtex.locations import Location
from soundtex.store.labelled import excerpts_of, statistics_of, with_ids
from soundtex.store.schema import CHUNK_ROWS, OK
from soundtex_core.model import Model

if TYPE_CHECKING:
    import xarray as xr


def usable_rows(dataset: "xr.Dataset") -> tuple["xr.Dataset", int]:
    """The rows that are `ok`, along `sound`, and how many are not."""
    dataset = with_ids(dataset)
    if "status" not in dataset:
        return dataset, 0
    ok = dataset["status"].to_numpy() == OK
    return (dataset if ok.all() else dataset.isel(sound=ok)), int(np.sum(~ok))


def stored_targets(dataset: "xr.Dataset", model: Model) -> Iterator[Target]:
    for start in range(0, dataset.sizes["sound"], CHUNK_ROWS):
        chunk = dataset.isel(sound=slice(start, start + CHUNK_ROWS))
        statistics, ids = statistics_of(chunk, model, "sound"), chunk["sound"].to_numpy()
        levels = chunk["rms"].to_numpy() if "rms" in chunk else np.full(len(ids), DEFAULT_RMS)
        for row, sound in enumerate(ids):
            own = {name: values[row].copy() for name, values in statistics.items()}
            yield Target(sound, TargetStatistics(own, float(levels[row])))


def recorded_targets(dataset: "xr.Dataset", root: Location | None) -> Iterator[Target]:
    return map(Target, dataset["sound"].to_numpy(), excerpts_of(dataset, root))
