"""How far apart two sounds, or two sets of sounds, are."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from soundtex import model_choice
from soundtex.analyses import bandwidth, fixed_scale, unlike_sets
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.distance import VectorSet, frechet_distance, kernel_distance
from soundtex.api import summaries
from soundtex.api.arguments import AnyPath
from soundtex.api.many_sounds import measure_many
from soundtex.api.runs import run_analysis
from soundtex.api.selection import note_skipped, select
from soundtex.api.sounds import measure
from soundtex.errors import NeedsOptionError, OptionError, SoundtexError, shortened, warn
from soundtex.locations import STORE_MARKER, absolute
from soundtex.locations.temporary import temporary_folder
from soundtex.model_choice import ModelChoice
from soundtex.sources.folders import is_audio
from soundtex.sources.in_memory import as_sounds, has_arrays, list_sounds
from soundtex.sources.mat_files import is_named_mat
from soundtex.sources.recordings import Excerpt
from soundtex.sources.shards.patterns import is_pattern
from soundtex_core import presets
from soundtex_core.arrays import Array, ratio
from soundtex_core.model import Model, StatisticsModel

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("soundtex")
MAX_FILES_IN_MEMORY = 2000
TITLES = "first", "second"  # of the two sets


def distance(
    a: Any,
    b: Any,
    *,
    rate: int | None = None,
    model: ModelChoice = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Measure how far apart two sounds are, or two sets, such as real and generated sounds.

    The scale is fixed, so figures can be compared between corpora and between papers.

    Parameters
    ----------
    a, b : path, URL, array, list, Synthesis or xarray.Dataset
        Each is one sound as in `measure`, several as in `measure_many`, a store, or a Dataset of
        statistics. Statistics must be those of `model`.
    rate : int, optional
        The sample rate of any arrays that come without one, in Hz.
    model : {"mcdermott2011", "studio"}, optional
        The model, each of which has a scale of its own. The default, `mcdermott2011`, hears up to
        10 kHz in mono, and warns if much of the power lies above that. `studio` hears the full
        band, tones, beat and stereo.
    workers, cluster, client : optional
        The Dask workers that measure audio files, as in `analyze`.
    progress : bool
        Whether to show progress while measuring.

    Returns
    -------
    xarray.Dataset
        `distance` is the kernel distance, with its 95 % confidence interval from `distance_low` to
        `distance_high`. It has no bias, so for sets that are alike it can be under 0. Along `class`
        are `class_distance`, of which it is the mean, and each class's `share` of it. `frechet`,
        `frechet_low` and `frechet_high` are the Fréchet distance and its interval. They, and the
        kernel distance's interval, are NaN unless both sets have 4 sounds or more.

    Examples
    --------
    >>> import soundtex
    >>> near = soundtex.distance("recordings/rain/1.wav", "recordings/rain/2.wav")
    >>> far = soundtex.distance("recordings/rain/1.wav", "recordings/wind/1.wav")
    >>> bool(near["distance"] < far["distance"]), round(float(far["share"].sum()), 6)
    (True, 1.0)
    """
    scale, sides = fixed_scale.of_model(model_choice.resolve(model)), [as_sounds(a), as_sounds(b)]
    if rate is not None and not any(map(has_arrays, sides)):
        raise OptionError("rate is for arrays; a file has its own")
    where = {"workers": workers, "cluster": cluster, "client": client}
    with ExitStack() as stack:
        # Stores and single files come first, so that a wrong one is refused before a long job.
        ready = [_without_a_job(side, scale.model) for side in sides]
        corpora = [
            _measured(side, rate, scale.model, where, progress, stack) if corpus is None else corpus
            for side, corpus in zip(sides, ready, strict=True)
        ]
        unheard: dict[str, float] = {}
        preparations = []
        for title, side, corpus, opened in zip(TITLES, sides, corpora, ready, strict=True):
            recordings = _recordings(side, corpus, rate, was_stored=opened is not None)
            unheard |= _unheard_shares(title, side, recordings)
            preparations.append(unlike_sets.Preparation.of(recordings))
        for note in unlike_sets.notes(preparations[0], preparations[1], scale.model.rate):
            log.warning(note)
        if max(unheard.values(), default=0) > bandwidth.MUCH:
            worst = max(unheard, key=unheard.__getitem__)
            warn(bandwidth.unheard_notice(worst, unheard[worst], scale.model))
        sets = [
            VectorSet.read(partial(_vectors, scale, corpus), len(corpus), scale, seed)
            for seed, corpus in enumerate(corpora)
        ]
        kernel, by_class = kernel_distance(scale, *sets)
        frechet = frechet_distance(scale, *sets)
    variables: dict[str, Any] = {
        name + suffix: value
        for name, estimate in [("distance", kernel), ("frechet", frechet)]
        for suffix, value in zip(("", "_low", "_high"), estimate, strict=True)
    }
    positive = np.maximum(by_class, 0)
    variables["class_distance"] = "class", by_class
    variables["share"] = "class", ratio(positive, positive.sum())
    counts = {"analysis": "distance", "sounds_a": sets[0].count, "sounds_b": sets[1].count}
    attributes = model_choice.as_attributes(scale.model) | counts
    return xr.Dataset(variables, {"class": list(scale.classes)}, attributes)


def _vectors(scale: fixed_scale.Scale, corpus: Corpus) -> Iterator[Array]:
    return corpus.each(lambda sounds, _: scale.vectors(sounds), raw=True)


def _recordings(
    sounds: Any, corpus: Corpus, rate: int | None, was_stored: bool
) -> bandwidth.Recordings:
    if _is_one_file(sounds):
        return bandwidth.Recordings(corpus, {0: Excerpt(absolute(sounds))}, local_only=False)
    arrays = list_sounds(sounds, rate, None)[1] if has_arrays(sounds) else {}
    known = {row: Excerpt(samples) for row, samples in arrays.items()}
    return bandwidth.Recordings(corpus, known, local_only=was_stored)


def _unheard_shares(title: str, sounds: Any, recordings: bandwidth.Recordings) -> dict[str, float]:
    """The share of some sounds' power that the model does not hear, by how a warning names them."""
    found = bandwidth.unheard_shares(recordings)
    if _is_one_file(sounds):
        return {shortened(os.fspath(sounds)): share for share in found.values()}
    return {f"sound {shortened(name)!r} of the {title} set": found[name] for name in found}


def _is_one_file(sounds: Any) -> bool:
    if not isinstance(sounds, str | os.PathLike):
        return False
    path = absolute(sounds)
    return is_audio(path) and path.exists() and not path.is_dir()


def _without_a_job(sounds: Any, model: Model) -> Corpus | None:
    """Open a Dataset or a store, or measure one file. For anything else, return None."""
    if isinstance(sounds, str | os.PathLike):
        if not (path := absolute(sounds)).exists():
            if is_pattern(os.fspath(sounds)):
                return None
            raise SoundtexError(f"{shortened(os.fspath(sounds))}: no such file or directory")
        if _is_one_file(sounds):
            sounds = measure(sounds, model=model)
        elif not is_named_mat(sounds) and not (path.is_dir() and (path / STORE_MARKER).exists()):
            return None
    elif not isinstance(sounds, xr.Dataset):
        return None
    corpus = select(sounds, None)[0]
    if corpus.model != model:
        name = presets.name_of(corpus.model)
        advice = f", or choose the model {name}" if name in fixed_scale.FILES else ""
        raise SoundtexError(
            f"{corpus.name}: expected statistics of {presets.name_of(model)}, on which the scale "
            f"is fixed, and not of {name}. Give the recordings instead{advice}"
        )
    corpus.require(1, "a distance")
    return note_skipped(corpus)


def _measured(
    sounds: Any,
    rate: int | None,
    model: StatisticsModel,
    where: dict[str, Any],
    progress: bool,
    stack: ExitStack,
) -> Corpus:
    """Measure a set. One that may be large goes into a store that lasts as long as the `stack`."""
    in_memory = has_arrays(sounds)
    files = set(sounds) if isinstance(sounds, list) and not in_memory else ()
    suits_a_store = len(files) > MAX_FILES_IN_MEMORY and len(files) == len(sounds)
    if isinstance(sounds, list | Mapping | np.ndarray) and not suits_a_store:
        rate = rate if in_memory else None
        return Corpus.of(measure_many(sounds, rate, model=model, progress=progress, **where))
    store = stack.enter_context(temporary_folder()) / "statistics.zarr"
    try:
        report = run_analysis(sounds, store, model=model, progress=progress, **where)
    except NeedsOptionError as error:
        advice = "That is an option of analyze: make a store with it, and give the store"
        raise SoundtexError(f"{str(error).rstrip('.')}. {advice}") from None
    for line in summaries.analysis_problems(report, store_is_kept=False):
        log.warning(line)
    corpus = select(store, None)[0]
    if not len(corpus):
        name = os.fspath(sounds) if isinstance(sounds, str | os.PathLike) else "the list"
        raise SoundtexError(f"{name}: none of its sounds could be measured")
    return note_skipped(corpus)
