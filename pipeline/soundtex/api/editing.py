"""Changing what stores hold without measuring: a user's own columns, and merging."""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from soundtex.api import summaries
from soundtex.api.selection import Sounds, rows_of
from soundtex.api.stores import open_store
from soundtex.errors import OptionError, SoundtexError, errors_about, shortened
from soundtex.locations import OUTPUT_MARKER, AnyPath, Location, absolute, location
from soundtex.sources.samples import is_dataset

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from soundtex.batches.annotation import AnnotationResult
    from soundtex.batches.merging.result import MergeResult

log = logging.getLogger("soundtex")


def annotate(
    store: AnyPath,
    table: "AnyPath | pd.DataFrame | Mapping[str, Iterable[Any]]",
    *,
    clear: bool = False,
    encoding: str | None = None,
) -> "xr.Dataset":
    """Set your own columns in a store, such as notes and corrected labels. It needs no audio.

    A cell that you set stays with its recording when the file is renamed, and `analyze` never
    changes it. An id that the store lacks is logged and left out.

    Parameters
    ----------
    store : path or URL
        A store that `analyze` made.
    table : path, URL, pandas.DataFrame or mapping of columns
        The ids, in a column or an index called `sound`, and the columns to set. A file may be in
        any of a manifest's formats. An empty cell changes nothing.
    clear : bool
        Let an empty cell take away a value that you set earlier.
    encoding : str, optional
        The file's code page, such as "cp1251", where it cannot be told.

    Returns
    -------
    xarray.Dataset
        The store, as from `open_store`.

    Examples
    --------
    >>> import soundtex
    >>> notes = {"sound": ["rain/1.wav"], "label": ["drizzle"], "rating": [5]}
    >>> _ = soundtex.annotate("library.zarr", notes)
    >>> soundtex.analyze("recordings", "library.zarr", progress=False).label.values[:2].tolist()
    ['drizzle', 'rain']
    """
    report = run_annotation(store, table, clear, encoding)
    for line in summaries.annotation_problems(report):
        log.warning(line)
    return open_store(store)


def run_annotation(
    store: AnyPath, table: Any, clear: bool, encoding: str | None
) -> "AnnotationResult":
    """Do `annotate`, without opening the store, which would load xarray."""
    from soundtex.batches.annotation import ID_COLUMNS, annotate_store
    from soundtex.sources.manifests import results
    from soundtex.sources.manifests.manifest import read_keyed_table
    from soundtex.sources.manifests.typed import read_frame

    if isinstance(table, str | os.PathLike):
        with errors_about(table):
            parsed = read_keyed_table(location(table), ID_COLUMNS, encoding)
        return annotate_store(absolute(store), parsed, absolute(table), clear=clear)
    table = results.as_frame(table)
    if isinstance(table, Mapping):
        import pandas as pd

        try:
            table = pd.DataFrame(table)
        except ValueError as error:
            raise OptionError(f"the table must be columns of one length: {error}") from error
    if not hasattr(table, "columns"):
        kind = type(table).__name__
        raise OptionError(f"the table is a path, a DataFrame or a mapping, and not {kind}")
    with errors_about("the table"):
        parsed = read_frame(table)
    return annotate_store(absolute(store), parsed, None, clear=clear)


def merge(
    inputs: "Sounds | Iterable[Sounds]",
    out: AnyPath,
    *,
    where: str | None = None,
    strict: bool = False,
    progress: bool = True,
) -> "xr.Dataset | pd.DataFrame":
    """Join stores into one store, or output folders into one folder. The inputs stay as they are.

    Stores may have different roots and columns, but not different models or options. Rows with the
    same id and content become one. Where the content differs both are kept, and the later one's id
    gains `~2`. A part of a job array that is missing or unfinished is logged.

    Parameters
    ----------
    inputs : path, URL, xarray.Dataset, or a list of these
        Stores or statistics along `sound`, or else output folders. A path may be a pattern.
    out : path or URL
        The store or folder to write. A store that exists is updated, with the cells that you set
        in it, if the inputs are the parts of a job or if it is among them.
    where : str, optional
        Only the rows that meet an SQL condition: on the table `sounds` of `query`, or on the
        columns of an output folder's manifest. With one store, this makes a subset.
    strict : bool
        Raise an error, and write nothing, if a part is missing or unfinished.
    progress : bool
        Whether to show progress, on standard error.

    Returns
    -------
    xarray.Dataset or pandas.DataFrame
        The store, as from `open_store`, or the folder's manifest.

    Examples
    --------
    >>> import soundtex
    >>> for i in (1, 2):
    ...     _ = soundtex.analyze("recordings", f"parts/{i}.zarr", part=f"{i}/2", progress=False)
    >>> soundtex.merge("parts/*.zarr", "whole.zarr", progress=False).sizes["sound"]
    6
    """
    report = run_merge(inputs, out, where, strict, progress)
    for line in summaries.merge_problems(report):
        log.warning(line)
    if report.of_stores:
        return open_store(out)
    import pandas as pd

    from soundtex.outputs.folder import read_output
    from soundtex.outputs.marker import read_marker

    folder = read_output(absolute(out), read_marker(absolute(out)).options)
    return pd.DataFrame(list(folder.rows.values()), columns=folder.columns)


def run_merge(
    inputs: Any, out: AnyPath, where: str | None, strict: bool, progress: bool
) -> "MergeResult":
    """Do `merge`, without opening what it wrote."""
    target, given = absolute(out), _expanded(inputs)
    is_folder = [isinstance(one, Location) and (one / OUTPUT_MARKER).exists() for one in given]
    if any(is_folder) and not all(is_folder):
        folder, other = given[is_folder.index(True)], given[is_folder.index(False)]
        name = other if isinstance(other, Location) else "a Dataset"
        raise OptionError(f"{folder} is an output folder, and {name} is not. Merge one kind only")
    others = [one for one in given if not (isinstance(one, Location) and one == target)]
    if not others:
        raise OptionError(f"{out} is the only input, and cannot be the result too. Give a new name")
    if any(is_folder):
        return _merge_folders(others, target, where, strict, progress)
    return _merge_stores(others, target, len(others) < len(given), where, strict, progress)


def _expanded(inputs: Any) -> list[Any]:
    """List the inputs as Datasets and locations. Windows and URLs have no shell to expand a `*`."""
    from fnmatch import fnmatchcase

    from soundtex.locations.files import list_names

    is_one = isinstance(inputs, str | os.PathLike) or is_dataset(inputs)
    if not is_one and not isinstance(inputs, Iterable):
        raise OptionError(f"the inputs are a list of stores, and not {type(inputs).__name__}")
    expanded: list[Any] = []
    for one in [inputs] if is_one else inputs:
        if not isinstance(one, str | os.PathLike):
            expanded.append(one)
        elif (path := absolute(one)).exists() or not set(path.name) & set("*?["):
            expanded.append(path)
        else:
            found = [name for name in list_names(path.parent) if fnmatchcase(name, path.name)]
            found = [name for name in found if not name.startswith(".")]
            if not found:
                raise SoundtexError(f"{shortened(os.fspath(one))}: this pattern matches nothing")
            expanded += [absolute(path.parent / name) for name in found]
    if not expanded:
        raise OptionError("there is nothing to merge")
    return expanded


def _merge_stores(
    given: list[Any],
    out: Location,
    adds_to_out: bool,
    where: str | None,
    strict: bool,
    progress: bool,
) -> "MergeResult":
    from soundtex.analyses.corpus import Corpus
    from soundtex.analyses.sql import rows_where
    from soundtex.batches.merging.inputs import Input
    from soundtex.batches.merging.stores import merge_stores

    opened = []
    for one in given:
        opened.append(rows := rows_of(one))
        if rows.store:
            rows.store.close_arrays()
    every_column = {name for rows in opened for name in rows.user_columns}
    inputs = [
        Input(rows, rows_where(Corpus.of(rows), where, every_column))
        if where is not None and rows.count
        else Input(rows, np.ones(rows.count, bool))
        for rows in opened
    ]
    if where is not None and not any(one.chosen.any() for one in inputs):
        raise SoundtexError(f"no row meets the condition {shortened(where)}")
    may_update = where is None and (adds_to_out or all(one.part for one in inputs))
    return merge_stores(inputs, out, may_update=may_update, strict=strict, show_progress=progress)


def _merge_folders(
    folders: list[Location], out: Location, where: str | None, strict: bool, progress: bool
) -> "MergeResult":
    from soundtex.batches.merging.folders import merge_folders
    from soundtex.outputs.folder import Row

    def choose(rows: list[Row]) -> list[Row]:
        if where is None:
            return rows
        import pandas as pd

        from soundtex.analyses.sql import rows_of_table_where

        table = {str(name): values.to_numpy() for name, values in pd.DataFrame(rows).items()}
        if not rows or not (met := rows_of_table_where(table, where)).any():
            raise SoundtexError(f"no WAV meets the condition {shortened(where)}")
        return [rows[index] for index in np.flatnonzero(met)]

    return merge_folders(folders, out, choose, strict=strict, show_progress=progress)
