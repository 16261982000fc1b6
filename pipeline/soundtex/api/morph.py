"""Sounds between two others."""

import logging
import os
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from soundtex import limits, model_choice
from soundtex.api.arguments import AnyPath, Impose, seed_range, synthesis_options
from soundtex.api.library import manifest_of
from soundtex.batches.synthesis.run import synthesize_targets
from soundtex.batches.synthesis.targets import DEFAULT_RMS, Target, TargetStatistics
from soundtex.errors import errors_about
from soundtex.execution.pool import Pool
from soundtex.execution.threads import one_blas_thread
from soundtex.locations import absolute
from soundtex.model_choice import ModelChoice
from soundtex.sources.recordings import Excerpt, measure_once
from soundtex.store import labelled
from soundtex_core.model import Model, checked_statistics, storable

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

log = logging.getLogger("soundtex")
NOISE_ID = "morph"  # in place of an id, so that every step starts from the same noise


def morph(
    a: xr.Dataset | AnyPath,
    b: xr.Dataset | AnyPath,
    out: AnyPath,
    *,
    steps: int = 5,
    seed: int = 0,
    seconds: float = 5.0,
    model: ModelChoice = None,
    impose: Impose = None,
    method: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> "pd.DataFrame":
    """Write WAVs whose statistics go evenly from those of one sound to those of another.

    Parameters
    ----------
    a, b : path or xarray.Dataset
        The two ends: each an audio file, or the statistics of one sound.
    out : path or URL
        The folder for the WAVs and `manifest.csv`.
    steps : int
        How many WAVs. The first and the last are the two ends.
    seed : int
        Chooses the noise that every step starts from.
    seconds : float
        The length of each.
    model : str, path or mapping, optional
        As in `measure`. The default is that of the statistics, or else `mcdermott2011`.
    impose, method
        As in `synthesize`.
    workers, cluster, client, progress
        As in `analyze`.

    Returns
    -------
    pandas.DataFrame
        The manifest, as from `synthesize_batch`. Its column `share` is how much of `b` a step has.

    Examples
    --------
    >>> import soundtex
    >>> ends = "recordings/rain/1.wav", "recordings/wind/1.wav"
    >>> soundtex.morph(*ends, "morph", steps=3, seconds=1, progress=False)["share"].tolist()
    [0.0, 0.5, 1.0]
    """
    steps = limits.whole_number("steps", steps, 2, limits.MAX_STEPS)
    pool = Pool(workers, client, cluster)
    named = (labelled.model_of(end) for end in (a, b) if isinstance(end, xr.Dataset))
    chosen = next(filter(None, named), None) if model is None else None
    options = synthesis_options(chosen or model_choice.resolve(model), seconds, impose, method)
    first = _statistics_of_end(storable(options.model), a, "a")
    last = _statistics_of_end(storable(options.model), b, "b")

    def step(index: int) -> Target:
        share = index / (steps - 1)
        statistics = storable(options.model).interpolate(first.statistics, last.statistics, share)
        target = TargetStatistics(statistics, first.rms ** (1 - share) * last.rms**share)
        return Target(
            f"step{index:0{len(str(steps - 1))}}", target, NOISE_ID, {"share": round(share, 6)}
        )

    with pool:
        report = synthesize_targets(
            lambda: map(step, range(steps)),
            seed_range(seed),
            absolute(out),
            options,
            pool,
            show_progress=progress,
        )
    return manifest_of(report, out)


def _statistics_of_end(model: Model, end: xr.Dataset | AnyPath, name: str) -> TargetStatistics:
    """Measure a file, or check the statistics that were given."""
    if not isinstance(end, xr.Dataset):
        with one_blas_thread():
            measured = measure_once(model, Excerpt(absolute(end)), os.fspath(end))
        for warning in measured.warnings:
            log.warning("warning: %s: %s", end, warning)
        return TargetStatistics(measured.statistics, measured.rms)
    model_choice.require_model(name, labelled.model_of(end), model)
    end = end.squeeze("sound") if end.sizes.get("sound") == 1 else end
    with errors_about(name):
        statistics = checked_statistics(model, labelled.statistics_of(end, model))
        return TargetStatistics(statistics, float(np.asarray(end.get("rms", DEFAULT_RMS))))
