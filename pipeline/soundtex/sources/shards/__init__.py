"""Corpora as they ship: tar, zip and Parquet files with the audio inside, read in place."""

from soundtex.sources.shards.listing import (
    is_complete,
    scan_shard,
    with_listings,
    with_members,
    with_metadata,
)
from soundtex.sources.shards.opening import is_shard, reads_in_order

__all__ = [
    "is_complete",
    "is_shard",
    "reads_in_order",
    "scan_shard",
    "with_listings",
    "with_members",
    "with_metadata",
]
