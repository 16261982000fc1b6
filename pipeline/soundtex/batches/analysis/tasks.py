"""What analysis asks of a worker: measure a partition of the rows, and write their chunk.

A partition lies within one chunk of the store. If it has all of that chunk's work, its task writes
the chunk. If not, it writes a *part*, and a later task gathers the parts into the chunk. Either way
the files wait in the staging folder, and only a few numbers for each row travel back.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from soundtex.analyses.descriptors import describe_rows
from soundtex.batches.analysis.excerpts import overlap
from soundtex.batches.analysis.spool import Spools
from soundtex.batches.staging import Staging, unique_name
from soundtex.errors import SoundtexError, shortened
from soundtex.execution.tasks import Failure
from soundtex.locations import Location
from soundtex.locations.files import in_parallel
from soundtex.sources.decoding.watch import HungError
from soundtex.sources.digests import file_digest
from soundtex.sources.paths import locate
from soundtex.sources.recordings import Excerpt, Measurement, measure_file, probe
from soundtex.store import chunks, schema
from soundtex.store.arrays import decode_chunk, encode_chunk
from soundtex.store.schema import CHUNK_ROWS, OWN_PREFIX, Header
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, StatisticsModel

# Rough costs on one core, which only size the first tasks and decide whether to start workers.
SECONDS_FOR_A_ROW, SECONDS_FOR_A_SECOND = 0.002, 0.004
COMPRESSED_BYTES_A_SECOND, PCM_BYTES_A_SECOND = 16_000, 60_000
MAX_MESSAGE_LENGTH = 2000

# A partition is an array of these.
ROW_REQUEST = np.dtype(
    [
        ("row_index", np.int64),
        ("path", object),
        ("offset", np.float64),
        ("requested_duration", np.float64),
        ("audio_channel", np.int64),
        ("problem", object),  # why the row has to fail, or None
        ("spool", object),  # where its result waits already, or None
        ("has_old_values", bool),  # which the chunk must lose even if the row fails
        ("takes_digest", bool),  # of its file, for all of that file's rows
        ("file_mtime_ns", np.int64),  # when the file was listed
    ]
)


@dataclass(frozen=True)
class Unmeasurable(Failure):
    """A file that could be read but not measured. Its row follows it by its `digest` too."""

    digest: str = ""


def probe_file(root: Location, with_length: bool, file: tuple[int, str]) -> tuple[float, int]:
    """Return the seconds, or NaN, and the audio channels of an (index, path) pair."""
    found = probe(locate(root, file[1]), length=with_length)
    return np.nan if found.seconds is None else found.seconds, found.audio_channels


def measure_excerpt(model: Model, excerpt: Excerpt) -> Measurement:
    """Measure in the store's precision."""
    return as_stored(measure_file(model, excerpt))


def as_stored(measurement: Measurement) -> Measurement:
    """Round the statistics to float32, and refuse any that are not finite."""
    statistics = {name: v.astype(np.float32) for name, v in measurement.statistics.items()}
    for name, value in statistics.items():
        if not np.isfinite(value).all():
            raise SoundtexError(f"{name} came out as NaN or infinity")
    return replace(measurement, statistics=statistics)


def measure_row(header: Header, spools: Spools, request: np.void) -> Measurement | Failure:
    """Measure one `ROW_REQUEST`, unless its result is spooled or it is known to fail."""
    _, path, offset, duration, channel, problem, spool, _, takes_digest, mtime_ns = cast(
        tuple[Any, ...], request.item()
    )
    if problem:
        raise SoundtexError(problem)
    duration = None if np.isnan(duration) else duration
    excerpt = Excerpt(locate(header.root, path), offset, duration, channel, overlap(header.options))
    if spool and (spooled := spools.find(spool, excerpt)):
        return spooled
    digest = file_digest(excerpt.file, mtime_ns, to_decode=True) if takes_digest else ""
    try:
        return replace(measure_excerpt(header.model, excerpt), digest=digest)
    except HungError:
        raise
    except SoundtexError as error:
        return Unmeasurable(str(error), digest=digest)


def message_of(result: Measurement | Failure) -> str:
    """Return a row's `message`: the cause of its failure, or its warnings."""
    text = result.cause if isinstance(result, Failure) else "; ".join(result.warnings)
    return shortened(text, MAX_MESSAGE_LENGTH).encode("utf-8", "backslashreplace").decode()


@dataclass
class Staged:
    """What a task left in the staging folder, and the facts of the rows that it measured."""

    chunk_files: dict[str, str] = field(default_factory=dict)  # key in the store: staged name
    part: str | None = None
    unwritten: dict[str, bytes] = field(default_factory=dict)  # for the coordinator to write
    row_index: Array = field(default_factory=lambda: np.empty(0, np.int64))
    facts: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class ChunkWriter:
    """Stages one chunk of each statistic, in which this run has `request_count` rows to measure."""

    store: Location
    header: Header
    staging: Staging
    chunk: int
    request_count: int
    keeps_rows: bool  # whether the chunk has rows that are ok already

    def stage(self, requests: Array, results: Sequence[Measurement | Failure]) -> Staged:
        """Write the results of a partition, as the whole chunk or as a part of it."""
        ok = np.array([not isinstance(result, Failure) for result in results])
        good = [result for result in results if not isinstance(result, Failure)]
        part = np.empty(len(requests), chunks.row_type(self.header.model))
        part["row_index"], statistics = requests["row_index"], {}
        for name in self.header.statistics:
            part[name][~ok] = np.nan
            if good:
                part[name][ok] = statistics[name] = np.array(
                    [measurement.statistics[name] for measurement in good]
                )
        staged = Staged(row_index=requests["row_index"], facts=self._facts(ok, good, statistics))
        staged.facts["message"] = np.array([message_of(result) for result in results], object)
        digests = [getattr(result, "digest", "") for result in results]
        staged.facts[schema.DIGEST] = np.array(digests, object)
        if not good and not requests["has_old_values"].any():
            return staged

        files = {}
        if len(requests) == self.request_count and (
            not self.keeps_rows or self.staging.is_reachable()
        ):
            with suppress(OSError, SoundtexError):  # then the gathering will say what is wrong
                files = self._chunk_files([part], staged)
        return self._deliver(files or self._part_file([part], staged), staged)

    def gather(self, is_last: bool, names: Sequence[str]) -> Staged:
        """Write the chunk from all its parts so far, and unless they are the last, join them.

        No gathering depends on an earlier one's chunk, which a shared disk might not show yet.
        """
        if not self.staging.is_reachable():
            raise SoundtexError(f"cannot reach {self.store}")

        def load(name: str) -> Array:
            try:
                data = (self.staging / name).read_bytes()
                return decode_chunk(data, chunks.row_type(self.header.model))
            except ValueError as error:
                raise SoundtexError(f"{self.staging / name}: is damaged; run again") from error

        parts, staged = in_parallel(load, names), Staged()
        files = self._chunk_files(parts, staged)
        return self._deliver(files if is_last else files | self._part_file(parts, staged), staged)

    def _facts(self, ok: Array, good: list[Measurement], statistics: Statistics) -> Statistics:
        """Return the columns to write for these rows, with `status` as a mask of those ok."""
        measured: dict[str, Any] = {
            name: [getattr(measurement, name) for measurement in good] for name in schema.MEASURED
        }
        facts = {
            name: self.header.facts[name].blanks(len(ok)).copy()
            for name in self.header.measured_facts
        }
        if good:
            for name, values in (measured | _derived(self.header.model, statistics)).items():
                if name in facts:
                    facts[name][ok] = values
        return facts | {"status": ok}

    def _chunk_files(self, parts: Iterable[Array], staged: Staged) -> dict[str, bytes]:
        """Encode the chunk of each statistic, and note the files' names in `staged`."""
        files, names = {}, {}
        for statistic in self.header.model.statistics:
            key = chunks.chunk_key(statistic, self.chunk)
            if self.keeps_rows:
                values = chunks.read_chunk(self.store, statistic, self.chunk)
            else:
                values = chunks.blank_chunk(statistic)
            for part in parts:
                values[part["row_index"] % CHUNK_ROWS] = part[statistic.name]
            names[key] = unique_name()
            files[names[key]] = encode_chunk(values)
        staged.chunk_files = names
        return files

    def _part_file(self, parts: Sequence[Array], staged: Staged) -> dict[str, bytes]:
        """Encode these rows as one part, and note the file's name in `staged`."""
        staged.part = unique_name()
        return {staged.part: encode_chunk(np.concatenate(parts))}

    def _deliver(self, files: Mapping[str, bytes], staged: Staged) -> Staged:
        """Write the files to the staging folder, or else carry them back in `staged`."""
        if not self.staging.try_to_write(files):
            staged.unwritten = dict(files)
        return staged


def _derived(model: StatisticsModel, statistics: Statistics, describes: bool = True) -> Statistics:
    """Compute the facts that follow from some rows' statistics: checksums, and descriptors."""
    descriptors = describe_rows(model, statistics) if describes else {}
    facts = {OWN_PREFIX + name: values for name, values in descriptors.items()}
    return facts | {schema.CHECKSUM: chunks.checksums(model, statistics)}


def facts_of_chunk(
    store: Location, model: StatisticsModel, describes: bool, chunk: tuple[int, Array]
) -> Statistics:
    """Do `_derived` for an (index, rows) pair of a chunk, from the stored statistics."""
    index, rows = chunk
    whole = chunks.read_statistics(store, model, index)
    return _derived(model, {name: v[rows % CHUNK_ROWS] for name, v in whole.items()}, describes)
