"""Labelling sounds from examples, and sorting them into groups."""

import logging
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from soundtex import limits, model_choice
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.sound_table import with_user_columns
from soundtex.api.search import along_sound, hours_attribute
from soundtex.api.selection import Sounds, Table, open_corpus, select
from soundtex.errors import OptionError
from soundtex.locations import AnyPath
from soundtex_core.arrays import Array

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

log = logging.getLogger("soundtex")
Saved = dict[str, Array]  # columns over all of a store's rows


def label(
    sounds: Sounds,
    *,
    by: str | None = None,
    examples: "Sounds | None" = None,
    folds: str | None = None,
    threshold: float = 1.0,
    groups: int | Literal["auto"] | None = None,
    save: str | None = None,
    where: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
) -> "xr.Dataset":
    """Label sounds from those that have a label, or else sort them into groups.

    A sound that is like none of the classes is left blank. So are a few of the others.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    by : str, optional
        A column of up to 500 labels. The rows that have a value teach, and the others are labelled.
    examples : path, URL or xarray.Dataset, optional
        Another store, whose column `by` teaches. Then every row of `sounds` is labelled.
    folds : str, optional
        A column whose equal values stay together in cross-validation, such as a site. By default,
        any column called `fold`. A file's excerpts and its duplicates always stay together.
    threshold : float
        The least `familiarity` of a sound that gets a label. Lower it if the examples were recorded
        in another way, and too many sounds stay blank.
    groups : int or "auto", optional
        In place of `by`: how many groups to sort the sounds into, from 2 to 200.
    save : str, optional
        A column of the store to keep the labels or groups in. Labels also get `NAME_confidence`.
        Saving again replaces them, but not the cells that you have set with `annotate`.
    where : str, optional
        Only label the rows that meet an SQL condition. Any row with a value still teaches.
    workers, cluster, client : optional
        Dask workers to read the statistics on, as in `analyze`. By default, this process's threads.

    Returns
    -------
    xarray.Dataset
        Along `sound`, with the user's columns. With `by`: `predicted`; its `confidence`, the chance
        that it is right; `nearest_label`, which is never blank; `familiarity`; and `ask`,
        which ranks from 1 the ten rows whose labels would teach most.
        The attributes `accuracy`, `classes`,
        `class_examples` and `class_accuracy` are from cross-validation. With `groups`: `group`, the
        `similarity` to its centre, and `typical`, which is true for one sound in each.

    Examples
    --------
    >>> import soundtex
    >>> known = ["rain/1.wav", "rain/2.wav", "wind/1.wav", "wind/2.wav"]
    >>> kinds = ["wet", "wet", "dry", "dry"]
    >>> _ = soundtex.annotate("library.zarr", {"sound": known, "kind": kinds})
    >>> soundtex.label("library.zarr", by="kind").nearest_label.to_series().to_dict()
    {'rain/3.wav': 'wet', 'wind/3.wav': 'dry'}
    >>> soundtex.label("library.zarr", groups=2).typical.sum().item()
    2
    """
    if (by is None) == (groups is None):
        raise OptionError("label needs either a column to learn from (--by) or --groups")
    if groups is not None and (examples is not None or folds is not None):
        raise OptionError("groups are found without labels, so they take no examples or folds")
    limits.number("threshold", threshold, 0, 10)
    with open_corpus(sounds, where, workers, cluster, client) as (whole, chosen):
        if save is not None:
            from soundtex.batches import saved_labels

            store = saved_labels.require_savable(whole.rows, save)
        if by is None:
            table, attributes, saved = _grouped(whole, chosen, groups)
        else:
            table, attributes, saved = _labelled(whole, chosen, by, examples, folds, threshold)
    if save is not None:
        named = {save + suffix: values for suffix, values in saved.items()}
        if kept := saved_labels.save(store, named, chosen.used):
            log.warning("note: kept the %s cell(s) of %s that you had set", f"{kept:,}", save)
    return along_sound(table, chosen.attributes("label") | attributes)


def _labelled(
    whole: Corpus,
    chosen: Corpus,
    by: str,
    examples: "Sounds | None",
    folds: str | None,
    threshold: float,
) -> tuple[Table, dict[str, Any], Saved]:
    from soundtex.analyses import labelling

    teaching = whole if examples is None else select(examples, None)[0]
    model_choice.require_model(teaching.name, teaching.model, whole.model)
    chosen.require(1, "labelling")
    teaching.require(2, "learning labels")
    labels = labelling.Labels.of(teaching, by)
    labelling.require_labels(labels, teaching, by)
    codes = labels.codes if examples is None else np.full(whole.rows.count, -1)
    unlabelled = chosen.among(chosen.used & (codes < 0))
    found = labelling.label(whole, unlabelled, teaching, labels, folds, threshold)

    values, confidence = labels.values(codes), np.full(whole.rows.count, np.nan)
    values[unlabelled.used] = found.columns["predicted"]
    confidence[unlabelled.used] = found.columns["confidence"]
    codes = codes.copy()
    codes[unlabelled.used] = found.codes
    attributes = found.attributes | {"by": by}
    attributes |= hours_attribute(chosen, by, codes[chosen.used], found.attributes["classes"])
    table = with_user_columns(whole, np.flatnonzero(unlabelled.used), found.columns)
    return table, attributes, {"": values, "_confidence": confidence}


def _grouped(whole: Corpus, chosen: Corpus, groups: Any) -> tuple[Table, dict[str, Any], Saved]:
    from soundtex.analyses import grouping

    if groups != "auto":
        limits.whole_number("groups, unless auto,", groups, 2, grouping.MAX_GROUPS)
    columns = grouping.group(whole, chosen, None if groups == "auto" else groups)
    numbers = columns["group"]
    names = [f"group {number}" for number in range(1, numbers.max() + 1)]
    values = np.full(whole.rows.count, np.nan)
    values[chosen.used] = numbers
    table = with_user_columns(whole, np.flatnonzero(chosen.used), columns)
    attributes = {"groups": len(names)} | hours_attribute(chosen, "group", numbers - 1, names)
    return table, attributes, {"": values}
