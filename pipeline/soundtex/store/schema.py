"""What a store holds: its attributes, and an array for each statistic, fact and user's column."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from soundtex import limits, model_choice
from soundtex.errors import OptionError, SoundtexError
from soundtex.locations import Location, location
from soundtex.locations.files import folded
from soundtex.sources import names
from soundtex.version import __version__
from soundtex_core.arrays import Array
from soundtex_core.model import Dimension, Model, StatisticsModel

FORMAT_VERSION = 3
CHUNK_ROWS = 512  # of a statistic
COLUMN_ROWS = 32 * CHUNK_ROWS  # of a fact or a user's column, so that a store has few files
OK, FAILED, PENDING = "ok", "failed", "pending"
OWN_PREFIX = "soundtex_"  # so that `brightness` or `checksum`, say, stays free for a user's column
DIGEST, CHECKSUM = "soundtex_digest", "soundtex_checksum"
GONE, ANNOTATED, POSITION = "soundtex_gone", "soundtex_annotated", "soundtex_position"
MODEL_MARK = ":model"  # after a variable's name in `ANNOTATED`, where `label` has set its cell
OLD_STAGED = "_staged"  # where formats 1 and 2 staged a column
# These lie inside an array, where Zarr does not look for members.
LOCK = "status/.lock"
UNCOMMITTED = "status/.uncommitted"  # what workers have written during a run
STAGED = "status/.staged"  # the new values of the variables that are being replaced
SHARDS = "status/.shards"  # the listing of each shard
TAGS = "status/.tags"  # the tags of each file
SPOOLS = "status/.spools"  # results of shards that were measured while they were listed


@dataclass(frozen=True)
class Fact:
    """A variable with one value for each row. A row has `blank` until its value is known."""

    dtype: type
    blank: Any
    description: str
    units: str | None = None

    def blanks(self, count: int) -> Array:
        """Return `count` blanks, read-only, which take no memory."""
        return np.broadcast_to(np.array(self.blank, self.dtype), count)


FACTS = {
    "sound": Fact(object, "", "The sound's id"),
    "status": Fact(object, PENDING, "ok, failed or pending; only an ok row has statistics"),
    "message": Fact(object, "", "The cause of a failure, or a warning"),
    "path": Fact(object, "", "The recording, relative to the attribute root"),
    "offset": Fact(np.float64, 0.0, "Where measuring starts in the recording", "s"),
    "duration": Fact(np.float64, np.nan, "How much of the recording was measured", "s"),
    "sample_rate": Fact(np.int64, 0, "The recording's own sample rate", "Hz"),
    "audio_channels": Fact(np.int64, 0, "The recording's own number of channels"),
    "rms": Fact(np.float64, np.nan, "Level of what the model heard, before levelling"),
    "requested_duration": Fact(np.float64, np.nan, "The duration asked for; NaN is all", "s"),
    "file_size": Fact(np.int64, -1, "The recording's size in bytes"),
    "file_mtime_ns": Fact(np.int64, -1, "When the recording last changed, in ns since 1970"),
    "file_duration": Fact(np.float64, np.nan, "The whole recording's length", "s"),
}
# Since format 3.
TRACKING_FACTS = {
    DIGEST: Fact(object, "", "XXH3-128 of the recording's file; empty if it is not known"),
    CHECKSUM: Fact(np.int64, -1, "CRC-32 of the row's statistics"),
    GONE: Fact(np.bool_, False, "Whether the last analysis found that the recording is gone"),
    ANNOTATED: Fact(object, "", "The columns whose cells annotate has set, with / between them"),
}
# Only in some stores.
OPTIONAL_FACTS = {
    "audio_channel": Fact(np.int64, 0, "The audio channel that was measured, from 1; 0 is the mix"),
    POSITION: Fact(np.int64, -1, "The recording's place in the source, of which this is a part"),
}
ALL_FACTS = FACTS | TRACKING_FACTS | OPTIONAL_FACTS
DEFAULT_RMS = 0.01  # for statistics that come with no level
MEASURED = ("duration", "sample_rate", "audio_channels", "rms")


@dataclass(frozen=True)
class Header:
    """The group's attributes. Writing them is what commits a change of rows or columns.

    The `generation` changes whenever rows move, and every array carries it. A variable's number in
    `revisions` rises whenever rows that stay in place get other values. Appending changes neither.
    """

    model: StatisticsModel
    options: Mapping[str, float | str | None]
    root: Location
    rows: int = 0
    user_columns: Mapping[str, str] = field(default_factory=dict)  # variable: name in the source
    replacing: tuple[str, ...] = ()  # the variables whose values are at their `staged_path`
    descriptors: tuple[str, ...] = ()  # none in format 1
    has_audio_channel: bool = False
    format: int = FORMAT_VERSION
    generation: str = ""  # empty until the first rows are committed, and before format 3
    revisions: Mapping[str, int] = field(default_factory=dict)
    part: str | None = None  # such as "3/8", if the store holds one part of its source
    tables: tuple[str, ...] = ()  # the user's files that gave it columns, as absolute paths
    time_pattern: str | None = None  # by which the files' names give their clock times

    def version_of(self, variable: str) -> tuple[str, int]:
        """Return what stays the same for as long as a variable's rows do."""
        return self.generation, self.revisions.get(variable, 0)

    def with_tables(self, files: Iterable[Location]) -> tuple[str, ...]:
        """Return `tables` with these files added."""
        added = (names.escape(str(file)) for file in files)
        return tuple(dict.fromkeys([*self.tables, *added]))[-limits.MAX_TABLES_KEPT :]

    def require_free(self, facts: Iterable[str], store: Location) -> None:
        """Refuse to add facts whose names a user's column has taken."""
        if taken := {name.casefold() for name in self.user_columns} & set(facts):
            raise SoundtexError(f"{store}: a column of yours is named {min(taken)}; rename it")

    def staged_path(self, variable: str) -> str:
        """Return where a variable's new values wait, within the store."""
        return f"{STAGED}/{variable}" if self.format >= 3 else OLD_STAGED

    @cached_property
    def facts(self) -> dict[str, Fact]:
        """The variables of soundtex's own that have one value for each row."""
        segmented = self.options.get("segment") is not None
        facts = {name: fact for name, fact in FACTS.items() if segmented or name != "file_duration"}
        if self.has_audio_channel:
            facts["audio_channel"] = ALL_FACTS["audio_channel"]
        if self.part:
            facts[POSITION] = ALL_FACTS[POSITION]
        if self.format >= 3:
            facts |= TRACKING_FACTS
        for name in self.descriptors:
            facts[OWN_PREFIX + name] = Fact(np.float64, np.nan, f"The descriptor {name}")
        return facts

    @cached_property
    def statistics(self) -> list[str]:
        return [statistic.name for statistic in self.model.statistics]

    @property
    def measured_facts(self) -> list[str]:
        """The facts that measuring a row gives, but for its status."""
        names = ["message", *MEASURED, DIGEST, CHECKSUM]
        names += [OWN_PREFIX + name for name in self.descriptors]
        return [name for name in names if name in self.facts]

    @property
    def variables(self) -> list[str]:
        """Everything that has a value for each sound."""
        return [*self.statistics, *self.facts, *self.user_columns]

    def attributes(self) -> dict[str, Any]:
        """Return the header as the group's attributes."""
        optional = {
            "has_audio_channel": int(self.has_audio_channel),
            "staged": "/".join(self.replacing),
            "generation": self.generation,
            "revisions": self.revisions and json.dumps(self.revisions),
            "part": self.part,
            "time_pattern": self.time_pattern,
            "tables": self.tables and json.dumps(self.tables),
        }
        return {
            "soundtex_format": self.format,
            "soundtex_version": __version__,
            **model_choice.as_attributes(self.model),
            "options": json.dumps(self.options),
            "root": names.escape(str(self.root)),
            "rows": self.rows,
            "user_columns": json.dumps(self.user_columns),
            "descriptors": json.dumps(self.descriptors),
            **{name: value for name, value in optional.items() if value},
        }

    @classmethod
    def read(cls, attributes: Mapping[str, Any]) -> "Header":
        """Parse a group's attributes, and refuse a format that is not ours or is too new."""
        version = attributes.get("soundtex_format")
        if version is None:
            raise SoundtexError("is a Zarr store, but not one of soundtex's")
        if version not in range(1, FORMAT_VERSION + 1):
            raise SoundtexError(
                f"has store format {version}, newer than this soundtex's {FORMAT_VERSION}. "
                "Upgrade soundtex to open it"
            )
        return cls(
            model_choice.statistics_model(attributes),
            dict(json.loads(attributes["options"])),
            location(names.unescape(attributes["root"])),
            int(attributes["rows"]),
            dict(json.loads(attributes["user_columns"])),
            tuple(filter(None, attributes.get("staged", "").split("/"))),
            tuple(json.loads(attributes.get("descriptors", "[]"))),
            bool(attributes.get("has_audio_channel")),
            version,
            attributes.get("generation", ""),
            dict(json.loads(attributes.get("revisions", "{}"))),
            attributes.get("part"),
            tuple(json.loads(attributes.get("tables", "[]"))),
            attributes.get("time_pattern"),
        )


class DamageError(SoundtexError):
    """A store is damaged. `what` says how, without the store's name or the advice."""

    what = ""


def damaged(store: Location, what: str) -> DamageError:
    """Make the error for a damaged store."""
    error = DamageError(
        f"{store}: the store is damaged: {what}. Restore it, or have `info --check` name the "
        "damaged rows and `analyze --check` measure them again"
    )
    error.what = what
    return error


def require_free_names(model: Model) -> None:
    """Refuse a plug-in that gives a statistic or a dimension the name of a row's fact."""
    for name in [s.name for s in model.statistics] + [d.name for d in dimensions(model)]:
        if name in ALL_FACTS or name.startswith(OWN_PREFIX):
            raise OptionError(f"a model cannot use the name {name}, which is a store's own")


def dimensions(model: Model) -> list[Dimension]:
    """List the dimensions of a model's statistics, each once."""
    return list({d.name: d for s in model.statistics for d in s.dimensions}.values())


def labels(dimension: Dimension) -> Array:
    return np.array(dimension.labels, object if isinstance(dimension.labels[0], str) else float)


def described(description: str, units: str | None = None) -> dict[str, str]:
    """Make a variable's attributes, under the names that xarray shows."""
    return {"long_name": description, **({"units": units} if units else {})}


def variable_for(column: str, taken: Collection[str]) -> str:
    """Name a user's column as it is named, as far as Zarr and every file system allow."""
    name = re.sub(r'[\x00-\x1f/\\:*?"<>|]|\.$', "_", column.encode()[:200].decode(errors="ignore"))
    clashes = {
        folded(other)
        for other in (*taken, *FACTS, *TRACKING_FACTS, POSITION, OLD_STAGED, "zarr.json")
    }
    while folded(name) in clashes or name.startswith((".", "__")):
        name = "meta_" + name
    return name
