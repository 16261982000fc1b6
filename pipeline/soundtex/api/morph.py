"""Sounds between two others."""

from typing import TYPE_CHECKING

from soundtex import limits, model_choice
from soundtex.api.arguments import AnyPath, Impose, seed_range, synthesis_options
from soundtex.api.inputs import SoundOrStatistics, as_statistics, model_for
from soundtex.api.library import manifest_of
from soundtex.batches.synthesis.run import synthesize_targets
from soundtex.batches.synthesis.targets import Target, TargetStatistics
from soundtex.errors import errors_about
from soundtex.execution.pool import Pool
from soundtex.locations import absolute
from soundtex.model_choice import ModelChoice
from soundtex_core.model import StatisticsModel, checked_statistics

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

NOISE_ID = "morph"  # in place of an id, so that every step starts from the same noise


def morph(
    a: SoundOrStatistics,
    b: SoundOrStatistics,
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
    a, b : path, (array, rate), Synthesis or xarray.Dataset
        The two ends: each a sound, or the statistics of one.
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
    chosen = model_choice.with_statistics(model_for([a, b], model), "morph", "Use extend --into")
    options = synthesis_options(chosen, seconds, impose, method)
    first, last = _end(a, chosen, "a"), _end(b, chosen, "b")

    def step(index: int) -> Target:
        share = index / (steps - 1)
        statistics = chosen.interpolate(first.statistics, last.statistics, share)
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


def _end(sound: SoundOrStatistics, model: StatisticsModel, name: str) -> TargetStatistics:
    """Return one end's statistics, and refuse any that no sound could have."""
    measured = as_statistics(sound, model, name)
    with errors_about(name):
        return TargetStatistics(checked_statistics(model, measured.statistics), measured.rms)
