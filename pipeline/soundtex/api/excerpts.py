"""Exporting where sounds are, and not their statistics: as audio to hand over, or as labels."""

import logging
import os
import re
from typing import Any

import numpy as np

from soundtex.analyses.locating import locating_columns
from soundtex.api.selection import note_skipped, select
from soundtex.errors import OptionError, SoundtexError, shortened, suggest_name
from soundtex.locations import AnyPath, Location, absolute, location
from soundtex.outputs import collected_audio, label_tables
from soundtex.outputs.listed_sounds import ListedSounds
from soundtex.sources import names
from soundtex.sources.manifests.results import PATH_COLUMN
from soundtex.sources.samples import is_dataset
from soundtex.sources.source import TABLE_PATTERN, read_source
from soundtex.store import columns

log = logging.getLogger("soundtex")
USUAL_TEXT_COLUMNS = ("predicted", "group")  # of `label`'s results


def export_excerpts(
    sounds: Any,
    out: Location,
    where: str | None,
    labels: str | None,
    by: str | None,
    root: AnyPath | None,
) -> int:
    """Write the `labels` of some sounds, or else their audio. Return how many were written."""
    if labels is not None and labels not in label_tables.SUFFIXES:
        raise OptionError(f"labels must be raven or audacity, not {shortened(str(labels))!r}")
    is_table = hasattr(sounds, "columns") or (is_dataset(sounds) and PATH_COLUMN in sounds.coords)
    if isinstance(sounds, str | os.PathLike):
        is_table = bool(re.search(TABLE_PATTERN, os.fspath(sounds)))
    listed = _of_table(sounds, where, root) if is_table else _of_store(sounds, where, root)
    if labels is None:
        count, problems = collected_audio.collect(listed, out)
        for sound, problem in problems.items():
            log.warning("failed: %s: %s", sound, problem)
        if problems:
            raise SoundtexError(
                f"{out}: has {count:,} sound(s), and lacks {len(problems):,} that could not be read"
            )
        return count
    if by is None and is_table:
        by = next((name for name in USUAL_TEXT_COLUMNS if name in listed.columns), None)
    if by is not None and by not in listed.columns:
        raise OptionError(
            f"there is no column {shortened(by)!r}: {suggest_name(by, listed.columns)}"
        )
    return label_tables.write(listed, out, labels, by)


def _of_store(sounds: Any, where: str | None, root: AnyPath | None) -> ListedSounds:
    whole, chosen = select(sounds, where)
    corpus, rows = note_skipped(whole.among(chosen)), whole.rows
    corpus.require(1, "export")
    if not locating_columns(rows, np.flatnonzero(corpus.used)[:1]):
        raise SoundtexError(f"{rows.name}: these statistics name no recordings")
    folder = absolute(root) if root else location(names.unescape(rows.attributes["root"]))
    facts = ("sound", "path", "offset", "requested_duration", "audio_channel", "duration")
    arrays = [rows.fact(name)[corpus.used] for name in facts]
    return ListedSounds(folder, {name: corpus.column(name) for name in rows.user_columns}, *arrays)


def _of_table(table: Any, where: str | None, root: AnyPath | None) -> ListedSounds:
    catalogue = read_source(table, root)
    facts = ("sound", "path", "offset", "duration", "channel", "duration")
    own = {name: columns.as_stored(values) for name, values in catalogue.columns.items()}
    listed = ListedSounds(
        catalogue.root, own, *(catalogue.table[name].to_numpy() for name in facts)
    )
    if where is None:
        return listed
    from soundtex.analyses.sql import rows_of_table_where

    known = {"sound": listed.ids, "path": listed.paths, "offset": listed.offsets}
    met = rows_of_table_where(known | {"duration": listed.seconds} | listed.columns, where)
    if not met.any():
        raise SoundtexError(f"no row of the table meets the condition {shortened(where)}")
    return listed.at(met)
