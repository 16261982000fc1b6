"""What a store holds: its attributes, and an array for each statistic, fact and user's column."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from soundtex import model_choice
from soundtex.errors import SoundtexError
from soundtex.locations import Location, location
from soundtex.sources import names
from soundtex.version import __version__
from soundtex_core.arrays import Array
from soundtex_core.model import Dimension, Model

FORMAT_VERSION = 2
CHUNK_ROWS = 512  # of a statistic
COLUMN_ROWS = 32 * CHUNK_ROWS  # of a fact or a user's column, so that a store has few files
OK, FAILED, PENDING = "ok", "failed", "pending"
COLUMN_COPY = "_staged"  # the array that holds a user's column while that is being replaced
DESCRIPTOR_PREFIX = "soundtex_"  # so that `brightness`, say, stays free for a user's column
# These lie inside an array, where Zarr does not look for members.
LOCK = "status/.lock"
UNCOMMITTED = "status/.uncommitted"  # what workers have written during a run
SHARDS = "status/.shards"  # the listing of each shard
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
AUDIO_CHANNEL = Fact(np.int64, 0, "The audio channel that was measured, from 1; 0 is the mix")
MEASURED = ("duration", "sample_rate", "audio_channels", "rms")


@dataclass(frozen=True)
class Header:
    """The group's attributes. Writing them is what commits a change of rows or columns."""

    model: Model
    options: Mapping[str, float | str | None]
    root: Location
    rows: int = 0
    user_columns: Mapping[str, str] = field(default_factory=dict)  # variable: name in the source
    replacing: str | None = None  # the user's column whose new values are in COLUMN_COPY
    descriptors: tuple[str, ...] = ()  # none in format 1
    has_audio_channel: bool = False

    @cached_property
    def facts(self) -> dict[str, Fact]:
        """The variables of soundtex's own that have one value for each row."""
        segmented = self.options.get("segment") is not None
        facts = {name: fact for name, fact in FACTS.items() if segmented or name != "file_duration"}
        if self.has_audio_channel:
            facts["audio_channel"] = AUDIO_CHANNEL
        for name in self.descriptors:
            facts[DESCRIPTOR_PREFIX + name] = Fact(np.float64, np.nan, f"The descriptor {name}")
        return facts

    @property
    def statistics(self) -> list[str]:
        return [statistic.name for statistic in self.model.statistics]

    @property
    def variables(self) -> list[str]:
        """Everything that has a value for each sound."""
        return [*self.statistics, *self.facts, *self.user_columns]

    def attributes(self) -> dict[str, Any]:
        """Return the header as the group's attributes."""
        return {
            "soundtex_format": FORMAT_VERSION,
            "soundtex_version": __version__,
            **model_choice.as_attributes(self.model),
            "options": json.dumps(self.options),
            "root": names.escape(str(self.root)),
            "rows": self.rows,
            "user_columns": json.dumps(self.user_columns),
            "descriptors": json.dumps(self.descriptors),
            **({"has_audio_channel": 1} if self.has_audio_channel else {}),
            **({"staged": self.replacing} if self.replacing else {}),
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
            model_choice.from_attributes(attributes),
            dict(json.loads(attributes["options"])),
            location(names.unescape(attributes["root"])),
            int(attributes["rows"]),
            dict(json.loads(attributes["user_columns"])),
            attributes.get("staged"),
            tuple(json.loads(attributes.get("descriptors", "[]"))),
            bool(attributes.get("has_audio_channel")),
        )


def damaged(store: Location, what: str) -> SoundtexError:
    """Make the error for a damaged store."""
    return SoundtexError(
        f"{store}: the store is damaged: {what}. Restore it, or analyze into a new store"
    )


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
    clashes = {other.casefold() for other in (*taken, COLUMN_COPY, "zarr.json")}
    while name.casefold() in clashes or name.startswith((".", "__")):
        name = "meta_" + name
    return name
