"""Measuring an iterable of `(id, array, rate)` for a store, in the one pass that it allows.

The results wait in spools, as those of a compressed shard do. Each sound is then listed as a file
in a folder that does not exist, with a hash of its samples for a modification time. So the usual
plan finds what is new, changed, renamed or gone, and the usual commit writes it.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from urllib.parse import quote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from soundtex.batches.analysis import tasks
from soundtex.batches.analysis.request import AnalysisRequest
from soundtex.batches.analysis.rows import wanted_rows
from soundtex.batches.analysis.shards import SPOOLED
from soundtex.batches.analysis.spool import Spool, encode_spool, key_of
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location
from soundtex.locations.files import list_names, write_atomically
from soundtex.sources.catalogue import Catalogue, entry_table
from soundtex.sources.recordings import Excerpt
from soundtex.sources.samples import Samples
from soundtex.sources.streams import NO_FOLDER, SoundStream
from soundtex.sources.texts import TEXT
from soundtex.store import schema


def catalogue_for(stream: SoundStream) -> Catalogue:
    """Make a catalogue that is empty until `read_stream` has gone through the sounds."""
    return Catalogue(NO_FOLDER, entry_table(0), {}, stream=stream)


def read_stream(
    catalogue: Catalogue,
    stored: pa.Table,
    spools: Location | None,
    request: AnalysisRequest,
    pool: Pool,
) -> tuple[Catalogue, pa.Table]:
    """List the sounds, and measure those that the store lacks into the folder `spools`, if given.

    Return the whole catalogue, and a table that has the schema `SPOOLED`.
    """
    assert catalogue.stream
    done, earlier = _measured_versions(stored), set(list_names(spools)) if spools else set()
    tables, places, count = [], [], 0
    with progress(
        "Measuring", catalogue.stream.expected or None, "sounds", request.show_progress
    ) as advance:
        for batch in catalogue.stream.batches():
            paths = [_path_of(sound) for sound in batch]
            kept = [not request.part or request.part.has(path) for path in paths]
            places.append(count + np.flatnonzero(kept))
            count += len(batch)
            sounds = {sound: batch[sound] for sound, keep in zip(batch, kept, strict=True) if keep}
            entries = _entries(sounds)
            versions = zip(
                *(entries[n].to_pylist() for n in ("path", "file_mtime_ns")), strict=True
            )
            todo = entries.filter(pa.array([v not in done for v in versions], pa.bool_()))
            name = _spool_name(todo)
            if spools and len(todo) and name not in earlier:  # which a killed run has left
                results = _measure(todo, sounds, request, pool)
                spools.mkdir(parents=True, exist_ok=True)
                write_atomically(spools / name, encode_spool(request.model, results))
            tables.append(
                entries.append_column("spool", pa.repeat(pa.scalar(name, TEXT), len(entries)))
            )
            advance(len(batch))
    table = pa.concat_tables(tables)
    listed = replace(
        catalogue,
        table=table.select(catalogue.table.column_names),
        places=np.concatenate(places) if request.part else None,
        stream=None,
    )
    return listed, table.select(SPOOLED.names)


def _path_of(sound: str) -> str:
    """Make a plain file name of an id, which may look like a URL or a shard."""
    return quote(sound, safe="", errors="surrogatepass") + ".array"


def _measured_versions(stored: pa.Table) -> set[tuple[str, int]]:
    """Return the path and the hash of each sound whose rows in the store are all ok."""
    unfinished = stored["path"].filter(pc.invert(stored[schema.OK]))
    whole = stored.filter(pc.invert(pc.is_in(stored["path"], unfinished)))
    return set(zip(whole["path"].to_pylist(), whole["file_mtime_ns"].to_pylist(), strict=True))


def _entries(sounds: Mapping[str, Samples]) -> pa.Table:
    """List sounds as a catalogue does, with the length and audio channels of each."""
    table = entry_table(
        len(sounds),
        sound=pa.array(sounds.keys(), TEXT),
        path=pa.array(map(_path_of, sounds), TEXT),
        named=pa.repeat(True, len(sounds)),
        file_size=pa.array([samples.values.nbytes for samples in sounds.values()]),
        file_mtime_ns=pa.array(list(map(_hash, sounds.values()))),
    )
    seconds = pa.array([samples.seconds() for samples in sounds.values()], pa.float64())
    channels = pa.array([samples.channels for samples in sounds.values()], pa.int64())
    return table.append_column("file_duration", seconds).append_column("audio_channels", channels)


def _hash(samples: Samples) -> int:
    """Hash the samples and their format into a positive int64."""
    digest = xxhash.xxh3_64(
        f"{samples.rate} {samples.values.dtype} {samples.values.shape}".encode()
    )
    digest.update(np.ascontiguousarray(samples.values).data)
    return digest.intdigest() >> 1


def _spool_name(entries: pa.Table) -> str:
    """Name the spool of these sounds after them, so that a later run finds it."""
    versions = entries.select(["path", "file_mtime_ns"]).to_pylist()
    return xxhash.xxh3_128_hexdigest(repr(versions).encode())


def _measure(
    entries: pa.Table, sounds: Mapping[str, Samples], request: AnalysisRequest, pool: Pool
) -> Spool:
    """Measure every row of these entries, on threads."""
    rows = wanted_rows(entries.combine_chunks(), request.excerpts)
    ids, keys, excerpts = entries["sound"].to_pylist(), [], []
    for row in rows.to_pylist():
        duration = None if np.isnan(row["requested_duration"]) else row["requested_duration"]
        excerpt = Excerpt(sounds[ids[row["entry"]]], row["offset"], duration, row["audio_channel"])
        excerpts.append(excerpt)
        keys.append(key_of(replace(excerpt, path=NO_FOLDER / row["path"])))
    results = pool.map_on_threads(partial(tasks.measure_excerpt, request.model), excerpts)
    return {
        key: result.cause if isinstance(result, Failure) else result
        for key, result in zip(keys, results, strict=True)
    }
