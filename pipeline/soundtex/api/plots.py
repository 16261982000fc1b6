"""The figure of an analysis, or of a few sounds' statistics."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from soundtex import model_choice
from soundtex.analyses import times
from soundtex.api.arguments import AnyPath
from soundtex.api.inputs import as_statistics, model_for
from soundtex.errors import OptionError, SoundtexError, shortened
from soundtex.locations import location
from soundtex.locations.files import FIGURE_SUFFIXES
from soundtex.sources.decoding import reader
from soundtex.sources.recordings import excerpt_of, mono_samples
from soundtex.sources.samples import as_sound, is_dataset, is_one_sound, is_synthesis
from soundtex_core.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SOUNDS = 4
COCHLEAGRAM_SECONDS = 10


def plot(result: Any, file: AnyPath | None = None, *, by: str | None = None) -> "Figure":
    """Draw the statistics of a few sounds side by side, or the result of an analysis.

    Sounds are drawn as in Figures 2 and 3 of McDermott & Simoncelli (2011): the envelopes' moments,
    modulation power over that of pink noise, and the correlations C, C1 and C2. If every sound is
    given as audio, the cochleagram of its first 10 s is drawn too.

    Parameters
    ----------
    result : xarray.Dataset, sound, list or dict
        What `variation`, `pca`, `noise_distance`, `similar`, `outliers` or `compare` returned. Or a
        sound: its statistics, an audio file, a `Synthesis` or an `(array, rate)` pair. Or up to
        four sounds, as rows of a Dataset, as a list, or as a dict whose keys are their names. Audio
        is measured with the model of any statistics beside it, or else with the default one.
    file : path, optional
        A file to write the figure to: .png, .svg or .pdf.
    by : str, optional
        Draw this column of a store by date and time of day. The results of `label`, and of
        `similar` with `join`, are drawn in that way too if their rows have clock times.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it is a cell's last value. It is not one of pyplot's figures, so it
        needs no closing.

    Examples
    --------
    >>> import soundtex
    >>> figure = soundtex.plot(["recordings/rain/1.wav", "recordings/wind/1.wav"], "two.png")
    >>> figure = soundtex.plot(soundtex.pca("library.zarr"), "pca.png")
    """
    from soundtex.figures import style

    if file is not None and not (
        isinstance(file, str | os.PathLike) and Path(file).suffix.lower() in FIGURE_SUFFIXES
    ):
        given = file if isinstance(file, str | os.PathLike) else "plot's second argument is a file"
        advice = "" if _is_analysis(result) else ". For two sounds, give a list: plot([a, b])"
        raise OptionError(f"{given}: the name must end in {' or '.join(FIGURE_SUFFIXES)}{advice}")
    if by is not None:
        draw = _calendar_figure(result, by)
    else:
        draw = _analysis_figure(result) if _is_analysis(result) else _sounds_figure(result)
    return style.save(draw) if file is None else style.save(draw, Path(file).expanduser())


def _is_analysis(result: Any) -> bool:
    return isinstance(result, xr.Dataset) and "analysis" in result.attrs


def _calendar_figure(sounds: Any, column: str) -> Callable[[], "Figure"]:
    from soundtex.api.selection import select
    from soundtex.figures.calendar import draw_calendar

    return partial(draw_calendar, times.hours_of_column(select(sounds, None)[0], column))


def _analysis_figure(result: xr.Dataset) -> Callable[[], "Figure"]:
    from soundtex.figures import calendar, pca, rankings, variation

    if "hours" in result.attrs:
        return partial(calendar.draw_calendar, times.Hours.from_json(result.attrs["hours"]))
    figures = {
        "variation": variation.draw_variation,
        "pca": pca.draw_pca,
        "noise_distance": rankings.draw_noise_distance,
        "similar": rankings.draw_similar,
        "outliers": rankings.draw_outliers,
        "label": rankings.draw_labels,
    }
    kind = result.attrs["analysis"]
    if kind == "compare":
        from soundtex.figures.sounds import draw_comparison

        figures[kind] = draw_comparison
    if kind not in figures:
        raise OptionError(
            f"{kind} has no figure: plot takes sounds, or a result of variation, pca, "
            "noise_distance, similar, outliers, label or compare"
        )
    return partial(figures[kind], result)


def _sounds_figure(given: Any) -> Callable[[], "Figure"]:
    from soundtex.figures.statistics import draw_statistics

    sounds: dict[str, Any] = {}
    for number, (name, sound) in enumerate(_named_sounds(given), 1):
        if number > MAX_SOUNDS:
            raise OptionError(
                f"plot draws {MAX_SOUNDS} sounds at most: choose some, or for a whole corpus, "
                "plot the result of variation"
            )
        name = name or f"sound {number}"
        sounds[f"{name} ({number})" if name in sounds else name] = sound
    if not sounds:
        raise OptionError("there are no sounds to plot")
    model = model_choice.with_statistics(model_for(sounds.values(), None), "plot")
    statistics = {
        name: as_statistics(sound, model, shortened(name)).statistics
        for name, sound in sounds.items()
    }
    samples = {}
    if not any(map(is_dataset, sounds.values())):
        with suppress(SoundtexError):  # a sound may be silent for as long as is drawn
            samples = {name: _mono(sound) for name, sound in sounds.items()}
    return partial(draw_statistics, model, statistics, samples)


def _named_sounds(given: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each sound with its name, if any."""
    if isinstance(given, xr.Dataset) and "sound" in given.dims:
        for row in range(given.sizes["sound"]):
            yield from _named_sounds(
                given.isel(sound=row), name if given.sizes["sound"] == 1 else ""
            )
    elif isinstance(given, xr.Dataset):
        yield name or (str(given["sound"].item()) if "sound" in given.coords else ""), given
    elif isinstance(given, str | os.PathLike):
        yield name or "/".join(location(given).as_posix().split("/")[-2:]), given
    elif is_one_sound(given):
        yield name or ("synthesis" if is_synthesis(given) else ""), given
    elif isinstance(given, Mapping):
        for key, sound in given.items():
            yield from _named_sounds(sound, str(key))
    elif isinstance(given, list | tuple):
        for sound in given:
            yield from _named_sounds(sound)
    else:
        raise OptionError(
            "a sound to plot is its statistics, an audio file, a Synthesis or (array, rate), "
            f"and not {type(given).__name__}"
        )


def _mono(sound: Any) -> Array:
    """Return the start of a sound, as a cochleagram takes it."""
    from soundtex_core.cochleagram import RATE

    try:
        return mono_samples(excerpt_of(as_sound(sound), 0, COCHLEAGRAM_SECONDS), RATE)
    finally:
        reader.release()
