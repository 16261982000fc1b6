"""Whole columns of stored paths: where they lead, whichever root they start from."""

import os
import unicodedata
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from soundtex.locations import Location
from soundtex.sources import names, texts
from soundtex.sources.paths import MEMBER_SEPARATOR, SHARD_SUFFIX

_DRIVE = "|[A-Za-z]:/" if os.name == "nt" else ""
_ABSOLUTE = rf"^(/|[A-Za-z][A-Za-z0-9+.-]+://{_DRIVE})"


def _prefix(root: Location) -> str:
    return names.escape(root.as_posix()).rstrip("/") + "/"


def absolute_paths(root: Location, paths: pa.Array) -> pa.Array:
    """Put the root before each path that is relative. An empty path stays empty."""
    is_whole = pc.or_(pc.match_substring_regex(paths, _ABSOLUTE), pc.equal(paths, ""))
    return pc.if_else(is_whole, paths, texts.joined(_prefix(root), paths))


def rebased(paths: pa.Array, old_root: Location, root: Location) -> pa.Array:
    """Spell paths for another root: relative to it where they lie under it, or else absolute."""
    if root == old_root:
        return paths
    whole = absolute_paths(old_root, paths)
    within = pc.utf8_slice_codeunits(whole, len(_prefix(root)))
    return pc.if_else(pc.starts_with(whole, _prefix(root)), within, whole)


def composed(column: pa.Array) -> pa.Array:
    """Give text one Unicode form. macOS and Windows spell an accented letter differently."""
    not_ascii = ~texts.as_numpy(pc.string_is_ascii(column))
    return texts.mapped(partial(unicodedata.normalize, "NFC"), column, not_ascii)


def files_of(paths: pa.Array) -> pa.Array:
    """Return the file that holds each recording: its own, or its shard."""
    if not pc.any(pc.match_substring(paths, MEMBER_SEPARATOR)).as_py():
        return paths
    return pc.replace_substring_regex(paths, f"(?is)({SHARD_SUFFIX}){MEMBER_SEPARATOR}.*", r"\1")


def folder_labels(root: Location, paths: pa.Array) -> pa.Array:
    """Return the label that a recording gets from its folder, or from the top of its shard."""
    in_shard = f"(?i){SHARD_SUFFIX}{MEMBER_SEPARATOR}"
    plain = pc.replace_substring_regex(absolute_paths(root, paths), in_shard, "/")
    return texts.file_names(pc.utf8_rtrim(texts.split_paths(plain)[0], "/"))
