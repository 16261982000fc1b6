"""The two long jobs, from their arguments to an account of what they did."""

import os
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from soundtex import model_choice
from soundtex.api.arguments import AnyPath, Impose, seed_range, synthesis_options
from soundtex.batches.synthesis import targets
from soundtex.batches.synthesis.run import Batch, synthesize_targets
from soundtex.batches.synthesis.tasks import Target, TargetStatistics
from soundtex.errors import OptionError, SoundtexError
from soundtex.execution.pool import Pool
from soundtex.execution.threads import one_blas_thread
from soundtex.locations import absolute, location
from soundtex.model_choice import ModelChoice
from soundtex.sources import names
from soundtex.sources.paths import file_of
from soundtex.sources.recordings import Excerpt, measure_once
from soundtex.store import labelled

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from soundtex.batches.analysis.run import Analysis


def run_analysis(
    source: AnyPath,
    store: AnyPath,
    *,
    model: ModelChoice = None,
    offset: float | None = None,
    duration: float | None = None,
    segment: float | None = None,
    root: AnyPath | None = None,
    path_column: str | None = None,
    encoding: str | None = None,
    prune: bool = False,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> "Analysis":
    from soundtex.batches.analysis.rows import ExcerptOptions
    from soundtex.batches.analysis.run import analyze_catalogue
    from soundtex.sources.source import read_source

    chosen, cuts = model_choice.resolve(model), ExcerptOptions.checked(offset, duration, segment)
    if not chosen.storable:
        raise OptionError(
            f"the statistics of {model} are too large to store. Analyze with the default model; "
            f"then give --model {model} to synthesize, which takes them from each row's recording"
        )
    with Pool(workers, client, cluster) as pool:
        catalogue = read_source(source, root, path_column, encoding)
        return analyze_catalogue(
            catalogue, absolute(store), chosen, cuts, pool, prune=prune, show_progress=progress
        )


def run_synthesis(
    source: "xr.Dataset | AnyPath",
    out: AnyPath,
    *,
    seeds: int = 1,
    seed: int = 0,
    seconds: float = 5.0,
    model: ModelChoice = None,
    impose: Impose = None,
    method: str | None = None,
    where: str | None = None,
    root: AnyPath | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> Batch:
    wanted, pool = seed_range(seed, seeds), Pool(workers, client, cluster)
    options = synthesis_options(
        model_choice.resolve(model), seconds, None, None
    )  # to refuse before any reading
    run = partial(
        synthesize_targets, seeds=wanted, path=absolute(out), pool=pool, show_progress=progress
    )
    with pool:
        if isinstance(source, str | os.PathLike) and absolute(source).is_file():
            if where is not None:
                raise OptionError(f"where chooses rows of a store, and {source} is one file")
            options = synthesis_options(options.model, seconds, impose, method)
            sound, excerpt = names.escape(location(source).name), Excerpt(absolute(source))
            with one_blas_thread():
                measurement = measure_once(options.model, excerpt, os.fspath(source))
            known = TargetStatistics(measurement.statistics, measurement.rms)
            report = run(
                lambda: [Target(sound, known if options.model.storable else excerpt)],
                options=options,
            )
            if measurement.warnings:
                report.warnings[sound] = "; ".join(measurement.warnings)
            return report

        from soundtex.store.datasets import of_store

        dataset = of_store(absolute(source)) if isinstance(source, str | os.PathLike) else source
        own = labelled.model_of(dataset)
        chosen = own if model is None else options.model
        if chosen is None:
            raise labelled.no_model()
        options = synthesis_options(chosen, seconds, impose, method)
        if where is not None:
            from soundtex.api.questions import select

            whole, met = select(
                dataset.assign_attrs(model_choice.as_attributes(own or chosen)), where
            )
            dataset = whole.dataset.isel(sound=met)
        rows, skipped = targets.usable_rows(dataset)
        if not rows.sizes["sound"]:
            raise SoundtexError(f"{dataset.encoding.get('source', 'the Dataset')}: no row is ok")
        if own in (None, chosen):
            report = run(partial(targets.stored_targets, rows, chosen), options=options)
        else:
            moved = None if root is None else absolute(root)
            pool.needs += islice(
                (file_of(e.path) for e in labelled.excerpts_of(rows, moved) if e.path.exists()), 1
            )
            report = run(partial(targets.recorded_targets, rows, moved), options=options)
        report.skipped = skipped
        return report
