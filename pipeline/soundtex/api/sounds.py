"""One sound at a time."""

import os
import warnings
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from soundtex import limits, model_choice
from soundtex.api.arguments import AnyPath, Impose, seed_range, synthesis_options
from soundtex.batches.analysis.rows import ExcerptOptions
from soundtex.batches.synthesis.tasks import DEFAULT_RMS, TargetStatistics
from soundtex.errors import OptionError, SoundtexError, SoundtexWarning, errors_about
from soundtex.execution.progress import progress as bar
from soundtex.execution.threads import one_blas_thread, spare_threads
from soundtex.locations import absolute
from soundtex.model_choice import ModelChoice
from soundtex.outputs.checkpoints import Watched
from soundtex.sources.recordings import Excerpt, measure_once, measure_samples
from soundtex.store import datasets, labelled, schema
from soundtex_core.arrays import Array
from soundtex_core.model import checked_target
from soundtex_core.synthesis import synthesize as core


@dataclass(frozen=True, eq=False)
class Synthesis:
    """A new sound, which loops without a click.

    `audio` is (samples,), or (samples, audio_channels), at the level of its source; a loud one can
    pass full scale. `snr` has each statistic's agreement with its target in dB, and `converged`
    says whether the imposed ones average 20 dB or more.
    """

    audio: Array = field(repr=False)
    rate: int
    snr: dict[str, float]
    converged: bool
    iterations: int


def measure(
    sound: AnyPath | ArrayLike,
    *,
    rate: int | None = None,
    model: ModelChoice = None,
    offset: float | None = None,
    duration: float | None = None,
) -> xr.Dataset:
    """The texture statistics of one sound (McDermott & Simoncelli, 2011), in float64.

    `sound` is an audio file, or samples with their `rate` in Hz: (samples,) or (samples,
    audio_channels). `offset` and `duration` take an excerpt, in seconds. `model` is a preset's
    name, a TOML file or a mapping of fields; the default is `mcdermott2011`. The result has the
    variables of a store's row: the statistics, `duration`, `sample_rate`, `audio_channels` and
    `rms`. A convolutional model's statistics are too many, so `recording` stands in for them.
    """
    chosen, cuts = model_choice.resolve(model), ExcerptOptions.checked(offset, duration)
    with one_blas_thread():
        if isinstance(sound, str | os.PathLike):
            if rate is not None:
                raise OptionError("rate is for samples; a file has its own")
            subject = os.fspath(sound)
            measurement = measure_once(
                chosen, Excerpt(absolute(sound), cuts.offset or 0, cuts.duration), subject
            )
        else:
            subject, hz = "the sound", _whole_hz(rate)
            with errors_about(subject):
                measurement = measure_samples(
                    chosen, np.asarray(sound), hz, cuts.offset or 0, cuts.duration
                )
    for warning in measurement.warnings:
        warnings.warn(f"{subject}: {warning}", SoundtexWarning, stacklevel=2)
    return datasets.of_one_sound(chosen, measurement)


def _whole_hz(rate: int | None) -> int:
    if rate is None:
        raise OptionError("samples need their rate in Hz: give rate=")
    hz = limits.number("rate", rate, limits.MIN_RATE, limits.MAX_RATE)
    if not hz.is_integer():
        raise OptionError(f"rate must be a whole number of Hz, not {rate!r}")
    return int(hz)


def synthesize(
    statistics: xr.Dataset,
    *,
    seconds: float = 5.0,
    seed: int = 0,
    impose: Impose = None,
    method: str | None = None,
    model: ModelChoice = None,
    progress: bool = True,
) -> Synthesis:
    """Give noise the statistics of one sound: a result of `measure`, or a row of a store.

    `impose` names classes or single statistics; the default is all, and band power always is.
    `method` is "waveform" or, for most auditory models, "envelope". The noise depends on `seed` and
    on the row's id, if it has one. The statistics may have been edited or averaged. `model` is
    needed only for a Dataset that has lost its attributes. `progress` is shown only for the
    convolutional models, which take minutes.
    """
    if not isinstance(statistics, xr.Dataset):
        raise OptionError("synthesize takes a Dataset of statistics: call measure first")
    own = labelled.model_of(statistics)
    chosen = own if model is None else model_choice.resolve(model)
    if chosen is None:
        raise labelled.no_model()
    if own is not None and own != chosen:
        raise OptionError(f"these statistics are not {model}'s: measure the sound with that model")
    options, seed = synthesis_options(chosen, seconds, impose, method), seed_range(seed).start
    if "sound" in statistics.dims:
        if statistics.sizes["sound"] != 1:
            raise OptionError(
                "synthesize takes one sound: use .sel(sound=...), or synthesize_batch"
            )
        statistics = statistics.isel(sound=0)
    sound = str(statistics["sound"].item()) if "sound" in statistics.coords else None
    if "status" in statistics and (status := statistics["status"].to_numpy()) != schema.OK:
        raise SoundtexError(f"{sound}: has no statistics, as its status is {status}")

    level = float(statistics["rms"]) if "rms" in statistics else DEFAULT_RMS
    known = TargetStatistics(
        checked_target(chosen, labelled.statistics_of(statistics, chosen)), level
    )
    watched, shown = Watched(), progress and bool(chosen.checkpoint_iterations)
    with one_blas_thread(), bar("Synthesizing", 1, "sounds", shown, lambda: watched.share) as done:
        noise = core.noise_source(seed, sound)
        audio, iterations, _ = core.synthesize(
            chosen,
            known.statistics,
            options.samples,
            options.impose,
            noise,
            watched,
            spare_threads(),
            options.method,
        )
        fidelity = core.measure_fidelity(chosen, known.statistics, audio, options.impose)
        done()
    audio = (audio[0] if len(audio) == 1 else audio.T) * known.rms
    return Synthesis(audio, chosen.rate, fidelity.snr, fidelity.converged, iterations)
