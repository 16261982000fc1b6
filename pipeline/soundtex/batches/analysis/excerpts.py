"""Cutting recordings into the excerpts, audio channels and segments that a user asks for."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, shortened
from soundtex_core.arrays import Array

ChannelChoice: TypeAlias = int | str | None
MIN_HOP_SECONDS = 0.01


@dataclass(frozen=True)
class ExcerptOptions:
    """The options of an analysis, in seconds. They apply within each entry of the source.

    `channel` is an audio channel, from 1, or "each". None mixes them.
    """

    offset: float | None = None
    duration: float | None = None
    segment: float | None = None
    channel: int | Literal["each"] | None = None
    hop: float | None = None  # between the starts of segments, if that is not their length

    @classmethod
    def checked(
        cls,
        offset: float | None,
        duration: float | None,
        segment: float | None = None,
        channel: ChannelChoice = None,
        hop: float | None = None,
    ) -> "ExcerptOptions":
        """Make the options from a user's arguments, and refuse any that is out of range."""

        def seconds(name: str, value: float | None, least: float) -> float | None:
            most = limits.MAX_OFFSET_SECONDS
            return None if value is None else limits.number(name, value, least, most)

        if hop is not None and segment is None:
            raise OptionError("a hop is the step between segments, so it needs --segment")
        return cls(
            seconds("offset", offset, 0) or None,
            seconds("duration", duration, limits.MIN_SECONDS),
            seconds("segment", segment, limits.MIN_SECONDS),
            _checked_channel(channel),
            None if hop == segment else seconds("hop", hop, MIN_HOP_SECONDS),
        )

    def as_stored(self) -> dict[str, float | str | None]:
        """Return the options as a store records them."""
        optional = ("channel", "hop")
        return {k: v for k, v in asdict(self).items() if k not in optional or v is not None}

    @property
    def needs_probe(self) -> bool:
        """Whether the rows depend on each file's length or number of audio channels."""
        return self.segment is not None or self.channel == "each"


def overlap(options: Mapping[str, Any]) -> bool:
    """Tell whether the segments of a store with these options overlap."""
    return bool(options.get("hop") and options["hop"] < options["segment"])


def _checked_channel(channel: ChannelChoice) -> int | Literal["each"] | None:
    if channel in (None, "mix"):
        return None
    if channel == "each":
        return "each"
    if isinstance(channel, str) and not (channel.isdecimal() and len(channel) < 9):
        raise OptionError(
            f"channel must be mix, each or a number from 1, not {shortened(channel)!r}"
        )
    number = int(channel) if isinstance(channel, str) else channel
    return limits.whole_number("channel", number, 1, limits.MAX_AUDIO_CHANNELS)


class Excerpts(NamedTuple):
    """One value for each excerpt. `entry` indexes the entries that they were cut from."""

    entry: Array
    offset: Array
    duration: Array  # NaN is up to the end
    channel: Array


def cut(
    entries: Excerpts, file_seconds: Array, file_channels: Array, options: ExcerptOptions
) -> Excerpts:
    """Apply the options to the entries of a source.

    `file_seconds` and `file_channels` have a value for each entry: NaN and 0 where it is unknown.
    A file's segments are next to each other, so that one pass of its decoder serves them all.
    """
    entry, offset, duration, channel = entries
    skipped = options.offset or 0.0
    offset = offset + skipped
    duration = np.fmin(np.maximum(duration - skipped, 0.0), options.duration or np.nan)

    if options.channel == "each":
        parent_row, index = _repeated(
            np.where(channel > 0, 1, np.maximum(file_channels, 1)), "channels"
        )
        entry, offset, duration = entry[parent_row], offset[parent_row], duration[parent_row]
        channel = np.where(channel[parent_row] > 0, channel[parent_row], index + 1)
    elif options.channel is not None:
        channel = np.where(channel > 0, channel, options.channel)

    if (seconds := options.segment) is not None:
        span = np.minimum(file_seconds[entry] - offset, np.nan_to_num(duration, nan=np.inf))
        hop = options.hop or seconds
        # A last piece too short to measure is left out, unless it is the only one.
        counts = 1 + np.floor((span - limits.MIN_SECONDS) / hop + 1e-9)
        # Overlapping segments stop with the first that reaches the end, or all but does.
        reaching = 1 + np.ceil((span - seconds - min(hop / 2, limits.MIN_SECONDS)) / hop)
        counts = np.fmax(1, np.minimum(counts, reaching) if hop < seconds else counts)
        parent_row, index = _repeated(counts, f"segments of {seconds:g} s")
        starts = np.round(index * hop, 9) if options.hop else index * seconds
        left = span[parent_row] - starts
        duration = np.where((left > 0) & (left < seconds), left, seconds)
        entry, offset, channel = entry[parent_row], offset[parent_row] + starts, channel[parent_row]
    return Excerpts(entry, offset, duration, channel)


def _repeated(counts: Array, what: str) -> tuple[Array, Array]:
    """Return each index as many times as its count, and the number of each repeat, from 0."""
    if counts.sum() > limits.MAX_ROWS:
        raise SoundtexError(f"the {what} pass the limit of {limits.MAX_ROWS:,} rows")
    counts = counts.astype(np.int64)
    indexes = np.repeat(np.arange(len(counts)), counts)
    return indexes, np.arange(len(indexes)) - (np.cumsum(counts) - counts)[indexes]
