"""Choosing the rows that an analysis uses, and the workers that read them."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.api import summaries
from soundtex.errors import OptionError, SoundtexError, shortened
from soundtex.locations import AnyPath, Url, absolute, location
from soundtex.sources.mat_files import is_named_mat
from soundtex.store.rows import DatasetRows, Rows, open_rows
from soundtex_core.arrays import Array
from soundtex_core.model import Model

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

log = logging.getLogger("soundtex")
Sounds: TypeAlias = "xr.Dataset | AnyPath"
Table: TypeAlias = dict[str, Array]


def rows_of(sounds: "Sounds | Url") -> Rows:
    """Open a store, a saved Dataset or a .mat file, or take a Dataset as it is."""
    if is_named_mat(sounds) and absolute(sounds).is_file():
        from soundtex.store import matlab

        sounds = matlab.read(location(sounds), None)
    if isinstance(sounds, str | os.PathLike | Url):
        return open_rows(absolute(sounds))
    if not hasattr(sounds, "data_vars"):
        raise OptionError(
            f"sounds must be a store or a Dataset of statistics, and not {type(sounds).__name__}: "
            "measure_many makes one"
        )
    rows = DatasetRows(sounds)
    if "sound" not in sounds.dims:
        _require_one_sound(sounds, rows.model)
    return rows


def select(sounds: "Sounds | Rows", where: str | None) -> tuple[Corpus, Array]:
    """Return all the usable rows, and a mask of the rows that the condition chooses."""
    whole = Corpus.of(sounds if isinstance(sounds, Rows) else rows_of(sounds))
    if where is None:
        return whole, np.ones(len(whole.used), bool)
    from soundtex.analyses.sql import rows_where

    rows = rows_where(whole, where)
    if not rows.any():
        raise SoundtexError(f"{whole.name}: no row meets the condition {shortened(where)}")
    return whole, rows


def _require_one_sound(dataset: "xr.Dataset", model: Model) -> None:
    """Refuse statistics along another dimension than `sound`, such as the means of groups."""
    for statistic in (s for s in model.statistics if s.name in dataset):
        for dimension in dataset[statistic.name].dims:
            if dimension not in statistic.dims:
                raise OptionError(
                    f"expected statistics along sound, and not along {dimension}: "
                    f"give .rename({{{dimension!r}: 'sound'}})"
                )


@contextmanager
def open_corpus(
    sounds: Sounds,
    where: str | None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
) -> Iterator[tuple[Corpus, Corpus]]:
    """Give all the usable rows, and those of them that meet the SQL condition `where`.

    Within the block, Dask computes on the workers that were asked for.
    """
    is_explicit = bool(workers) or cluster is not None or client is not None
    if not is_explicit and "distributed" not in sys.modules:  # so there is no current Client
        yield _whole_and_chosen(sounds, where)
        return
    from soundtex.execution.pool import Pool

    with Pool(workers, client, "local" if workers and cluster is None else cluster) as pool:
        if store := select(sounds, None)[0].rows.store:  # a bad path is refused before any job
            pool.needs.append(store.path)
        if is_explicit:
            pool.enter_context(pool.as_default())
        yield _whole_and_chosen(sounds, where)


def _whole_and_chosen(sounds: Sounds, where: str | None) -> tuple[Corpus, Corpus]:
    whole, rows = select(sounds, where)
    return whole, note_skipped(whole.among(rows))


def note_skipped(chosen: Corpus) -> Corpus:
    """Log how many of the chosen rows are not `ok` or are gone, and return the corpus."""
    if chosen.skipped:
        log.warning(summaries.skipped(chosen.skipped))
    if gone := int(chosen.gone().sum()):
        log.warning(summaries.gone(gone))
    return chosen
