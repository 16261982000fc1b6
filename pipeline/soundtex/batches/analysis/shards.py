"""Having workers list the members of archives, and keeping those listings in the store.

A shard that can only be read from start to end is measured in the same pass: see `spool`.
"""

import hashlib
import json
import time
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.batches.analysis import tasks
from soundtex.batches.analysis.excerpts import ExcerptOptions, Excerpts, cut, overlap
from soundtex.batches.analysis.rows import PROBE_SCHEMA
from soundtex.batches.analysis.spool import Spool, encode_spool, key_of, read_spool
from soundtex.batches.staging import Staging, staging_in, unique_name
from soundtex.errors import SoundtexError, errors_about
from soundtex.execution.pacing import LONGEST_SAVE_SECONDS
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location
from soundtex.locations.files import (
    in_parallel,
    list_names,
    remove_all,
    remove_tree,
    write_atomically,
)
from soundtex.sources.catalogue import Catalogue
from soundtex.sources.decoding import reader
from soundtex.sources.digests import digest_of
from soundtex.sources.paths import MEMBER_SEPARATOR, Member, relative_to
from soundtex.sources.places import files_of
from soundtex.sources.recordings import Excerpt, probe
from soundtex.sources.shards import is_complete, reads_in_order, scan_shard, with_listings
from soundtex.sources.texts import TEXT, in_one_piece, joined
from soundtex.store import schema
from soundtex.store.schema import CHUNK_ROWS, Header
from soundtex.threads import cores
from soundtex.version import __version__
from soundtex_core.model import Model

LISTED_BYTES_A_SECOND = 1e9
SPOOLED = pa.schema([*PROBE_SCHEMA, ("spool", TEXT)])  # what measuring adds to a listing


@dataclass
class _Shard:
    """One archive. With `measure`, its members are measured in the pass that lists them."""

    location: Location
    path: str  # as stored
    size: int = 0
    mtime_ns: int = -1
    key: str = ""  # changes with anything that the listing and the spools depend on
    measure: bool = False
    listing: pa.Table | None = None

    @property
    def measuring_seconds(self) -> float:
        return self.size / tasks.PCM_BYTES_A_SECOND * tasks.SECONDS_FOR_A_SECOND

    @property
    def cost(self) -> float:
        return self.measuring_seconds if self.measure else 0.01 + self.size / LISTED_BYTES_A_SECOND


class ShardListings:
    """Lists the shards of one run. After `with_members`, `probes` has those members' formats."""

    def __init__(
        self, store: Location, header: Header, options: ExcerptOptions, *, may_write: bool = True
    ) -> None:
        self._may_write = may_write
        self._store, self._header, self._options = store, header, options
        self._folder, self._spools = store / schema.SHARDS, store / schema.SPOOLS
        self.writable_spools = self._spools if may_write else None
        self._shards: list[_Shard] = []
        self._spooled, self.probes = SPOOLED.empty_table(), PROBE_SCHEMA.empty_table()

    def with_members(
        self, catalogue: Catalogue, stored: pa.Table, pool: Pool, show_progress: bool
    ) -> Catalogue:
        """Add the members of the catalogue's shards to it. `stored` has the store's facts."""
        if not catalogue.shards:
            return catalogue
        self._shards = in_parallel(
            partial(self._with_saved_listing, catalogue.root), catalogue.shards
        )
        if todo := [shard for shard in self._shards if shard.listing is None]:
            if self._may_write:
                _choose_those_to_measure(todo, stored)
            folder = self._store / schema.UNCOMMITTED
            with staging_in(folder) if self._may_write else nullcontext() as staging:
                self._scan(todo, staging, pool, show_progress)
        listings = [
            (shard.path, shard.listing) for shard in self._shards if shard.listing is not None
        ]
        self.add_spooled([_spooled(*pair) for pair in listings if "spool" in pair[1].column_names])
        with errors_about(catalogue.shards[0] if len(listings) == 1 else catalogue.root):
            return with_listings(catalogue, [listing for _, listing in listings])

    def add_spooled(self, tables: list[pa.Table]) -> None:
        """Note recordings that were measured as they were listed. The tables are `SPOOLED`."""
        self._spooled = pa.concat_tables([self._spooled, *tables])
        probed = self._spooled.filter(pc.greater(self._spooled["audio_channels"], 0))
        self.probes = probed.drop_columns("spool")

    def _with_saved_listing(self, root: Location, location: Location) -> _Shard:
        """Look at a shard's file, and load the listing that the store has for it, if any."""
        shard = _Shard(location, relative_to(root, location))
        with suppress(OSError, SoundtexError, pa.ArrowInvalid):  # then a scan will say why
            status = location.stat()
            shard.size, shard.mtime_ns = status.st_size, status.st_mtime_ns
            settings = self._header.model.configuration(), self._options.as_stored(), __version__
            facts = json.dumps([shard.path, shard.size, shard.mtime_ns, settings], sort_keys=True)
            shard.key = hashlib.sha256(facts.encode()).hexdigest()[:32]
            shard.listing = pa.ipc.open_file((self._folder / shard.key).read_bytes()).read_all()
        return shard

    def _scan(
        self, todo: list[_Shard], staging: Staging | None, pool: Pool, show_progress: bool
    ) -> None:
        """Have the workers list these shards, and save each listing in the store."""
        usable = sum(1 if shard.measure else cores() for shard in todo)
        pool.expect(usable, sum(shard.measuring_seconds for shard in todo))
        task = partial(_scan_shard, self._header.model, self._options, staging, self._spools)
        with progress("Reading", len(todo), "shards", show_progress) as advance:
            while todo:
                cost = sum(shard.cost for shard in todo)
                for shard, result in pool.map(
                    task, todo, lambda unread: unread.cost, len(todo), cost
                ):
                    if isinstance(result, Failure) and shard.measure:
                        shard.measure = False  # so that one member cannot fail the others
                        continue
                    shard.listing = _unreadable(result) if isinstance(result, Failure) else result
                    self._save(shard)
                    advance()
                todo = [shard for shard in todo if shard.listing is None]
        if self._may_write:
            stale = set(list_names(self._folder)) - {shard.key for shard in self._shards}
            remove_all(self._folder / name for name in stale)

    def _save(self, shard: _Shard) -> None:
        if not self._may_write:
            return
        if shard.key and shard.listing is not None and is_complete(shard.listing):
            buffer, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="zstd")
            with pa.ipc.new_file(buffer, shard.listing.schema, options=options) as file:
                file.write_table(shard.listing)
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._folder / shard.key, buffer.getvalue().to_pybytes())

    def save_listings(self) -> None:
        """Write the listings again, as a store that has been pruned has none."""
        in_parallel(self._save, self._shards)

    def spools_of(self, paths: pa.ChunkedArray) -> pa.ChunkedArray:
        """Return the spool that has the results of each stored path, or null."""
        return self._spooled["spool"].take(pc.index_in(paths, self._spooled["path"]))

    def remove_spools(self) -> None:
        if self._shards or len(self._spooled):
            remove_tree(self._spools)


def _choose_those_to_measure(shards: list[_Shard], stored: pa.Table) -> None:
    """Set `measure` on the shards that must be read in order and have no rows in the store.

    A shard that has the path or the time of some rows may be theirs, touched or renamed.
    """
    if in_order := [shard for shard in shards if shard.key and reads_in_order(shard.location)]:
        paths = set(pc.unique(files_of(in_one_piece(stored["old_path"]))).to_pylist())
        times = set(pc.unique(stored["file_mtime_ns"]).to_pylist())
        for shard in in_order:
            shard.measure = shard.path not in paths and shard.mtime_ns not in times


def _spooled(shard_path: str, listing: pa.Table) -> pa.Table:
    """Return what measuring added to a shard's listing, by each member's stored path."""
    paths = joined(shard_path + MEMBER_SEPARATOR, listing["name"].cast(TEXT))
    return pa.table([paths, *listing.select(SPOOLED.names[1:]).columns], SPOOLED)


def _unreadable(failure: Failure) -> pa.Table:
    """Make the listing of a shard that could not be read: one row, which fails."""
    facts = {"file_size": [-1], "file_mtime_ns": [-1]}
    return pa.table({"name": [""], **facts, "problem": [tasks.message_of(failure)]})


def _scan_shard(
    model: Model, options: ExcerptOptions, staging: Staging | None, spools: Location, shard: _Shard
) -> pa.Table:
    """On a worker: list a shard, and if it is to be measured, spool the results as well."""
    if not shard.measure or not staging or not staging.is_reachable():
        return scan_shard(shard.location)
    spooler = _Spooler(model, options, staging, spools / shard.key)
    try:
        listing = scan_shard(shard.location, spooler.measure)
    finally:
        reader.release()
        spooler.flush()
    found = [spooler.members.get(name, (np.nan, 0, None)) for name in listing["name"].to_pylist()]
    for index, column in enumerate(list(SPOOLED)[1:]):
        listing = listing.append_column(
            column, pa.array([record[index] for record in found], column.type)
        )
    return listing


@dataclass
class _Spooler:
    """Measures members as they go by, but for those that an earlier attempt left in `folder`."""

    model: Model
    options: ExcerptOptions
    staging: Staging
    folder: Location
    members: dict[str, tuple[float, int, str]] = field(default_factory=dict)  # as in SPOOLED

    def __post_init__(self) -> None:
        names = list_names(self.folder)
        self._earlier = {
            key: name for name in names for key in read_spool(self.model, self.folder / name)
        }
        self._begin()

    def _begin(self) -> None:
        self._name, self._results, self._since = unique_name(), Spool(), time.monotonic()

    def measure(self, member: Member) -> None:
        with suppress(Exception):  # which is reported when its row is measured in the usual way
            seconds, channels = np.nan, 0
            if self.options.needs_probe:
                found = probe(member, length=self.options.segment is not None)
                seconds, channels = found.seconds or np.nan, found.audio_channels
            whole = Excerpts(*(np.array([value]) for value in (0, 0.0, np.nan, 0)))
            rows = cut(whole, np.array([seconds]), np.array([channels]), self.options)
            overlaps = overlap(self.options.as_stored())
            excerpts = [
                Excerpt(member, offset, None if np.isnan(duration) else duration, channel, overlaps)
                for offset, duration, channel in zip(*(c.tolist() for c in rows[1:]), strict=True)
            ]
            name = self._earlier.get(key_of(excerpts[0]), self._name)
            self.members[member.name] = seconds, channels, f"{self.folder.name}/{name}"
            digest = digest_of(member.content) if member.content else ""
            for excerpt in excerpts if name == self._name else ():
                try:
                    measured = tasks.measure_excerpt(self.model, excerpt)
                    self._results[key_of(excerpt)] = replace(measured, digest=digest)
                except SoundtexError as error:
                    self._results[key_of(excerpt)] = str(error)
        overdue = time.monotonic() - self._since > LONGEST_SAVE_SECONDS
        if overdue or len(self._results) >= CHUNK_ROWS:
            self.flush()

    def flush(self) -> None:
        """Publish the results so far as one spool, and begin another."""
        if self._results:
            self.staging.try_to_publish(
                encode_spool(self.model, self._results), self.folder / self._name
            )
        self._begin()
