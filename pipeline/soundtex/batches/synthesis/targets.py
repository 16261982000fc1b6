"""Sounds to synthesize, and where each one's statistics come from."""

import hashlib
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from soundtex.batches.synthesis.start import StartSound
from soundtex.errors import SoundtexError, cause, errors_about
from soundtex.locations import Location
from soundtex.sources.paths import file_of
from soundtex.sources.recordings import Excerpt, measure_file
from soundtex.sources.samples import Samples
from soundtex.store import chunks
from soundtex.store.labelled import excerpts_of, statistics_of, with_ids
from soundtex.store.schema import CHUNK_ROWS, DEFAULT_RMS, OK
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model

if TYPE_CHECKING:
    import xarray as xr

GONE = "no such file, and this synthesis needs the recording itself. If it has moved, give --root"


@dataclass(frozen=True)
class TargetStatistics:
    """Statistics that have been measured, and their sound's level."""

    statistics: Statistics
    rms: float

    def __post_init__(self) -> None:
        if not 0 < self.rms < np.inf:
            raise SoundtexError(f"rms must be over 0, not {self.rms}")


@dataclass(frozen=True)
class StoredRow:
    """A row of a store, which a worker reads for itself.

    `rms` is the row's level as the coordinator saw it. If a worker finds another, the store has
    been pruned or analyzed again meanwhile. `run` keeps one run from using another's cached chunk.
    """

    store: Location
    row_index: int
    rms: float
    run: str

    def read(self, model: Model) -> TargetStatistics:
        """Read the row's statistics from the store."""
        chunk, row = divmod(self.row_index, CHUNK_ROWS)
        statistics, levels = _read_chunk(self.store, model, chunk, self.run)
        if levels[row] != self.rms:
            raise SoundtexError(f"{self.store}: has changed during this run; run it again")
        return TargetStatistics(
            {n: values[row].copy() for n, values in statistics.items()}, self.rms
        )


@lru_cache(maxsize=1)
def _read_chunk(store: Location, model: Model, chunk: int, run: str) -> tuple[Statistics, Array]:
    """Read a chunk's statistics, and then its levels, which a changing row loses first."""
    try:
        return chunks.read_statistics(store, model, chunk), chunks.read_levels(store, chunk)
    except OSError as error:
        raise SoundtexError(f"{store}: cannot read: {cause(error)}") from error


@dataclass(frozen=True)
class Target:
    """A sound to synthesize: from its statistics, or from a recording to be measured afresh.

    `noise` stands in for its id in choosing the starting noise. `columns` go into the manifest.
    `start` is a sound to adjust in place of that noise.
    """

    sound: str
    source: TargetStatistics | StoredRow | Excerpt
    noise: str | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)
    start: StartSound | None = None

    def statistics(self, model: Model) -> TargetStatistics:
        """Read or measure the statistics, unless they are here already."""
        if isinstance(self.source, Excerpt):
            path = self.source.path
            with errors_about(path):
                if not isinstance(path, Samples) and not file_of(path).exists():
                    raise SoundtexError(GONE)
                measurement = measure_file(model, self.source)
            return TargetStatistics(measurement.statistics, measurement.rms)
        return self.source.read(model) if isinstance(self.source, StoredRow) else self.source

    def digest(self, model: Model) -> str:
        """Hash the statistics, or the recording's facts, into text that is never a number."""
        digest, source = hashlib.sha256(), self.source
        if not isinstance(source, Excerpt):
            known = self.statistics(model)
            for values in (*known.statistics.values(), known.rms):
                digest.update(np.asarray(values, "<f4").tobytes())
        elif isinstance(source.path, Samples):
            digest.update(source.path.values.tobytes())
            digest.update(repr((source.path.rate, source.offset, source.duration)).encode())
        elif source.path.exists():
            status, channel = source.path.stat(), [source.channel] if source.channel else []
            facts = status.st_size, status.st_mtime_ns, source.offset, source.duration, *channel
            digest.update(repr(facts).encode())
        if self.start:
            digest.update(repr(self.start.facts()).encode())
        return "t" + digest.hexdigest()[:16]


def usable_rows(dataset: "xr.Dataset") -> tuple["xr.Dataset", int]:
    """Return the rows that are `ok`, along `sound`, and how many are not."""
    dataset = with_ids(dataset)
    if "status" not in dataset:
        return dataset, 0
    ok = dataset["status"].to_numpy() == OK
    return (dataset if ok.all() else dataset.isel(sound=ok)), int(np.sum(~ok))


def targets_in_store(dataset: "xr.Dataset", store: Location, row_index: Array) -> Iterator[Target]:
    """Yield targets that workers read for themselves. `dataset` is those rows, unedited."""
    columns = dataset["sound"].to_numpy(), row_index.tolist(), dataset["rms"].to_numpy().tolist()
    run = uuid.uuid4().hex
    for sound, row, rms in zip(*columns, strict=True):
        yield Target(sound, StoredRow(store, row, rms, run))


def targets_in_dataset(dataset: "xr.Dataset", model: Model) -> Iterator[Target]:
    """Yield targets that carry the Dataset's statistics, which a user may have edited."""
    for start in range(0, dataset.sizes["sound"], CHUNK_ROWS):
        chunk = dataset.isel(sound=slice(start, start + CHUNK_ROWS))
        statistics, ids = statistics_of(chunk, model, "sound"), chunk["sound"].to_numpy()
        levels = chunk["rms"].to_numpy() if "rms" in chunk else np.full(len(ids), DEFAULT_RMS)
        for row, sound in enumerate(ids):
            row_statistics = {name: values[row].copy() for name, values in statistics.items()}
            yield Target(sound, TargetStatistics(row_statistics, float(levels[row])))


def targets_from_recordings(
    dataset: "xr.Dataset", root: Location | None, offset: float = 0.0, duration: float | None = None
) -> Iterator[Target]:
    """Yield targets to measure afresh, from a stretch of each excerpt that the rows name."""
    excerpts = (stretch_of(row, offset, duration) for row in excerpts_of(dataset, root))
    return map(Target, dataset["sound"].to_numpy(), excerpts)


def stretch_of(excerpt: Excerpt, offset: float, duration: float | None) -> Excerpt:
    """Take up to `duration` seconds of an excerpt, from `offset` seconds into it."""
    left = None if excerpt.duration is None else max(excerpt.duration - offset, 0)
    shortest = min((s for s in (left, duration) if s is not None), default=None)
    return replace(excerpt, offset=excerpt.offset + offset, duration=shortest)
