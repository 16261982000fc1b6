"""The two long jobs, from their arguments to an account of what they did."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, cast

from soundtex import model_choice
from soundtex.api.arguments import AnyPath, Impose, seed_range, synthesis_options
from soundtex.api.inputs import SoundOrStatistics
from soundtex.batches.analysis.excerpts import ChannelChoice, ExcerptOptions
from soundtex.batches.synthesis import targets
from soundtex.batches.synthesis.plan import Estimate, Targets, estimate
from soundtex.batches.synthesis.run import SynthesisBatch, synthesize_targets
from soundtex.batches.synthesis.start import StartSound, with_start
from soundtex.batches.synthesis.targets import Target, TargetStatistics
from soundtex.errors import OptionError, SoundtexError
from soundtex.execution.pool import Pool
from soundtex.locations import Location, absolute, location
from soundtex.model_choice import ModelChoice
from soundtex.outputs.folder import read_output
from soundtex.parts import Part
from soundtex.sources import names
from soundtex.sources.manifests.results import PATH_COLUMN
from soundtex.sources.mat_files import is_named_mat
from soundtex.sources.paths import file_of, locate
from soundtex.sources.recordings import Excerpt, excerpt_of, measure_once
from soundtex.sources.samples import Audio, Samples, as_sound, is_dataset, is_one_sound
from soundtex.sources.streams import SoundStream, as_stream
from soundtex.store import labelled, schema
from soundtex_core.model import Model, StatisticsModel

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from soundtex.batches.analysis.request import AnalysisResult
    from soundtex.sources.source import Source


def run_analysis(
    source: "Source",
    store: AnyPath,
    *,
    model: ModelChoice = None,
    offset: float | None = None,
    duration: float | None = None,
    segment: float | None = None,
    hop: float | None = None,
    channel: ChannelChoice = None,
    root: AnyPath | None = None,
    path_column: str | None = None,
    start_column: str | None = None,
    end_column: str | None = None,
    encoding: str | None = None,
    time_pattern: str | None = None,
    prune: bool = False,
    check: bool = False,
    part: str | None = None,
    dry_run: bool = False,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> "AnalysisResult":
    """Do `analyze`, without opening the store, which would load xarray."""
    from soundtex.batches.analysis import streamed
    from soundtex.batches.analysis.request import AnalysisRequest
    from soundtex.batches.analysis.run import analyze_catalogue, preview_analysis
    from soundtex.sources.source import read_source
    from soundtex.sources.tags import clock

    if time_pattern:
        clock.compiled(time_pattern)  # to refuse before any reading
    advice = f"Analyze with the default model; then give --model {model} to synthesize"
    request = AnalysisRequest(
        model_choice.with_statistics(model_choice.resolve(model), "analyze", advice),
        ExcerptOptions.checked(offset, duration, segment, channel, hop),
        prune=prune,
        check=check,
        part=None if part is None else Part.parse(part),
        time_pattern=time_pattern,
        show_progress=progress,
    )
    with Pool(workers, client, cluster) as pool:
        if isinstance(source := as_stream(source), SoundStream):
            if any(
                given is not None
                for given in (root, path_column, start_column, end_column, encoding)
            ):
                raise OptionError("root, the columns' names and encoding are not for arrays")
            catalogue = streamed.catalogue_for(source)
        else:
            catalogue = read_source(
                source,
                root,
                path_column,
                encoding,
                start_column=start_column,
                end_column=end_column,
                defer_shards=True,
            )
        job = preview_analysis if dry_run else analyze_catalogue
        return job(catalogue, absolute(store), request, pool)


def run_synthesis(
    source: SoundOrStatistics,
    out: AnyPath,
    *,
    seeds: int = 1,
    seed: int = 0,
    seconds: float = 5.0,
    model: ModelChoice = None,
    impose: Impose = None,
    method: str | None = None,
    start: Any = None,
    loop: bool = True,
    offset: float | None = None,
    duration: float | None = None,
    where: str | None = None,
    root: AnyPath | None = None,
    part: str | None = None,
    dry_run: bool = False,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> SynthesisBatch | Estimate:
    """Do `synthesize_batch`, without building a DataFrame."""
    all_seeds, pool = seed_range(seed, seeds), Pool(workers, client, cluster)
    chosen = model_choice.resolve(model)
    synthesis_options(chosen, seconds, None, None)  # to refuse before any reading
    stretch = ExcerptOptions.checked(offset, duration)
    warnings, skipped, gone = dict[str, str](), 0, 0
    its_part = None if part is None else Part.parse(part)
    if is_named_mat(source) and not absolute(source).is_dir():
        from soundtex.store import matlab

        source = matlab.read(location(source), None if model is None else chosen)
    with pool:
        if _is_a_table(source):
            if where is not None:
                raise OptionError("where chooses rows of a store, and this is a table")
            options = synthesis_options(chosen, seconds, impose, method, loop)
            sounds = _targets_of_table(source, root, stretch, pool)
        elif _is_a_recording(source):
            if where is not None:
                raise OptionError("where chooses rows of a store, and this is one sound")
            options = synthesis_options(chosen, seconds, impose, method, loop)
            sounds, warnings = _targets_of_sound(as_sound(source), chosen, stretch)
        else:
            from soundtex.store.datasets import of_store

            store = absolute(source) if isinstance(source, str | os.PathLike) else None
            if store is None and not is_dataset(source):
                raise OptionError(
                    "source must be statistics, a store, (array, rate) or an audio file, and not "
                    f"{type(source).__name__}: measure_many makes statistics of arrays"
                )
            dataset = of_store(store) if store else cast("xr.Dataset", source)
            named = labelled.model_of(dataset) if model is None else chosen
            if named is None:
                raise labelled.no_model()
            options = synthesis_options(named, seconds, impose, method, loop)
            rows, skipped = _usable_rows(dataset, named, where)
            gone = int(rows[schema.GONE].sum()) if schema.GONE in rows else 0
            sounds = _targets_of_rows(dataset, rows, store, named, stretch, root, pool)
        options = replace(options, part=its_part)
        if start is not None:
            options, given = with_start(options, start)
            sounds = partial(_starting_from, given, sounds)
        if dry_run:
            return estimate(sounds, all_seeds, read_output(absolute(out), options), options, pool)
        report = synthesize_targets(
            sounds, all_seeds, absolute(out), options, pool, show_progress=progress
        )
    report.warnings, report.skipped = warnings, skipped
    report.gone = gone
    return report


def _starting_from(start: StartSound, sounds: Targets) -> Iterator[Target]:
    return (replace(target, start=start) for target in sounds())


def _is_a_table(source: Any) -> bool:
    """Tell a manifest or a result, whose recordings are measured afresh, from statistics."""
    if isinstance(source, str | os.PathLike):
        from soundtex.sources.source import TABLE_PATTERN

        return bool(re.search(TABLE_PATTERN, os.fspath(source))) and not absolute(source).is_dir()
    return hasattr(source, "columns") or (is_dataset(source) and PATH_COLUMN in source.coords)


def _targets_of_table(
    table: Any, root: AnyPath | None, stretch: ExcerptOptions, pool: Pool
) -> Targets:
    from soundtex.sources.source import read_source

    catalogue = read_source(table, root)
    for entry in catalogue.entries:
        if entry.problem:
            raise SoundtexError(f"{entry.sound}: {entry.problem}")
    listed = {
        entry.sound: Excerpt(
            locate(catalogue.root, entry.path), entry.offset, entry.duration, entry.channel
        )
        for entry in catalogue.entries
    }
    files = (file_of(excerpt.file) for excerpt in listed.values())
    pool.needs += islice((file for file in files if file.exists()), 1)
    return lambda: (
        Target(sound, targets.stretch_of(excerpt, stretch.offset or 0.0, stretch.duration))
        for sound, excerpt in listed.items()
    )


def _is_a_recording(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return absolute(source).is_file() and absolute(source).suffix.lower() != ".nc"
    return not is_dataset(source) and is_one_sound(source)


def _targets_of_sound(
    audio: Audio, model: Model, stretch: ExcerptOptions
) -> tuple[Targets, dict[str, str]]:
    """Make a target of one sound. Also return any warning about it, by its id."""
    sound = "sound" if isinstance(audio, Samples) else names.escape(location(audio).name)
    excerpt = excerpt_of(audio, stretch.offset, stretch.duration)
    measurement = measure_once(model, excerpt, str(audio))
    target = TargetStatistics(measurement.statistics, measurement.rms)
    warnings = {sound: "; ".join(measurement.warnings)} if measurement.warnings else {}
    return lambda: [
        Target(sound, target if isinstance(model, StatisticsModel) else excerpt)
    ], warnings


def _usable_rows(
    dataset: "xr.Dataset", model: Model, where: str | None
) -> tuple["xr.Dataset", int]:
    """Return the rows that meet `where` and are ok. Also count those that are not ok."""
    stored_model, chosen = labelled.model_of(dataset), dataset
    if where is not None:
        from soundtex.api.selection import select

        whole, met = select(
            dataset.assign_attrs(model_choice.as_attributes(stored_model or model)), where
        )
        chosen = whole.dataset.isel(sound=met)
    rows, skipped = targets.usable_rows(chosen)
    if not rows.sizes["sound"]:
        raise SoundtexError(f"{dataset.encoding.get('source', 'the Dataset')}: no row is ok")
    return rows, skipped


def _targets_of_rows(
    dataset: "xr.Dataset",
    rows: "xr.Dataset",
    store: Location | None,
    model: Model,
    stretch: ExcerptOptions,
    root: AnyPath | None,
    pool: Pool,
) -> Targets:
    """Make targets of some `rows` of a Dataset.

    `store` is given if the Dataset was opened from there, so that workers may read it.
    """
    from soundtex.store.reading import Store

    if labelled.model_of(dataset) not in (None, model) or stretch != ExcerptOptions():
        moved = None if root is None else absolute(root)
        files = (file_of(excerpt.file) for excerpt in labelled.excerpts_of(rows, moved))
        pool.needs += islice((file for file in files if file.exists()), 1)
        return partial(
            targets.targets_from_recordings, rows, moved, stretch.offset or 0.0, stretch.duration
        )
    is_a_store = store is not None and "dask_names" in dataset.encoding  # and not saved by xarray
    if store is None or not is_a_store or (opened := Store(store)).rechunked():
        return partial(targets.targets_in_dataset, rows, model)
    row_index = dataset.get_index("sound").get_indexer(rows.get_index("sound"))
    return partial(targets.targets_in_store, rows, opened.path, row_index)
