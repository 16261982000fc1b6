"""Measuring and synthesizing in memory, with no store or output folder."""

import base64
import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from soundtex import model_choice
from soundtex.api import summaries
from soundtex.api.arguments import AnyPath, Impose, seed_range, synthesis_options
from soundtex.batches.analysis.excerpts import ChannelChoice, ExcerptOptions
from soundtex.batches.synthesis.plan import rough_seconds
from soundtex.batches.synthesis.targets import DEFAULT_RMS, TargetStatistics
from soundtex.errors import OptionError, SoundtexError, errors_about, shortened, warn
from soundtex.execution.pool import Pool
from soundtex.execution.progress import progress as progress_bar
from soundtex.execution.threads import one_blas_thread, spare_threads
from soundtex.locations import absolute, location
from soundtex.locations.files import replacing, suffix_among
from soundtex.model_choice import ModelChoice
from soundtex.outputs import wav
from soundtex.sources.recordings import Excerpt, measure_once, measure_samples, samples_and_rate
from soundtex.store import datasets, labelled, schema
from soundtex_core.arrays import Array
from soundtex_core.model import StopReason
from soundtex_core.synthesis import synthesize as core

if TYPE_CHECKING:
    from distributed import Client

    from soundtex.sources.source import Source

log = logging.getLogger("soundtex")
PLAYER_SECONDS = 20  # the most that a notebook plays, since the sound is saved inside it
NAMED_ROWS = 5  # in one warning or error
LONG_SECONDS = 4  # of work, past which a synthesis shows its progress


@dataclass(frozen=True, eq=False)
class Synthesis:
    """A new sound, which loops without a click. A notebook shows it as a player.

    Attributes
    ----------
    audio : numpy.ndarray
        (samples,), or (samples, audio_channels), at the level of its source. A loud one can pass
        full scale.
    rate : int
        The sample rate, in Hz.
    snr : dict
        Each statistic's agreement with its target, in dB, from measuring `audio` afresh.
    converged : bool
        Whether the imposed statistics average 20 dB or more.
    iterations : int
        How many steps the optimiser took.
    stop_reason : {"matched", "plateau", "limit"}
        Why it ended: every statistic was matched, progress had stopped, or its steps ran out.
    """

    audio: Array = field(repr=False)
    rate: int
    snr: dict[str, float]
    converged: bool
    iterations: int
    stop_reason: StopReason = "matched"

    def save(self, file: AnyPath) -> None:
        """Write the sound as a 24-bit WAV. One that would clip is made quieter, with a warning.

        Parameters
        ----------
        file : path or URL
            A name that ends in `.wav`. A file of that name is replaced.

        Examples
        --------
        >>> import soundtex
        >>> new = soundtex.synthesize(soundtex.measure("recordings/rain/1.wav"), seconds=1)
        >>> new.save("new.wav")
        """
        suffix_among(path := location(file), (".wav",))
        content, gain = self._as_wav(len(self.audio))
        with replacing(path) as partial:
            partial.write_bytes(content)
        if gain < 1:
            warn(f"{file}: written {-20 * np.log10(gain):.1f} dB quieter, so that it does not clip")

    def _as_wav(self, samples: int) -> tuple[bytes, float]:
        """Encode the first so many samples. Also return the gain that kept them from clipping."""
        values, gain = wav.quantised(np.atleast_2d(self.audio[:samples].T))
        return wav.encode(values, self.rate), gain

    def _repr_html_(self) -> str:
        """Make the player that a notebook shows."""
        content = base64.b64encode(self._as_wav(PLAYER_SECONDS * self.rate)[0]).decode()
        seconds = len(self.audio) / self.rate
        length = f"The first {PLAYER_SECONDS} of " * (seconds > PLAYER_SECONDS) + f"{seconds:g} s"
        outcome = "converged" if self.converged else "not converged"
        return (
            f'<audio controls src="data:audio/wav;base64,{content}"></audio>'
            f"<div>{length} at {self.rate:,} Hz; {outcome} after {self.iterations} steps</div>"
        )


def measure(
    sound: AnyPath | ArrayLike | tuple[ArrayLike, int] | Synthesis,
    *,
    rate: int | None = None,
    model: ModelChoice = None,
    offset: float | None = None,
    duration: float | None = None,
    channel: ChannelChoice = None,
) -> xr.Dataset:
    """Measure the texture statistics of one sound.

    Parameters
    ----------
    sound : path, URL, array, (array, rate) or Synthesis
        An audio file, or samples as (samples,) or (samples, audio_channels). A PyTorch tensor
        counts as an array.
    rate : int, optional
        The sample rate of an array, in Hz. A file has its own.
    model : str, path or mapping, optional
        A preset's name (see `models`), a TOML file of fields, or a mapping of them. The default is
        `mcdermott2011`.
    offset, duration : float, optional
        The start and the greatest length of an excerpt, in seconds.
    channel : int, optional
        The one audio channel to measure, from 1. By default they are mixed.

    Returns
    -------
    xarray.Dataset
        The variables of a store's row, in float64: each statistic, labelled by the centres of its
        filters in Hz, and `duration`, `sample_rate`, `audio_channels` and `rms`. A convolutional
        model's statistics are too many, so `recording` stands in for them.

    References
    ----------
    McDermott & Simoncelli (2011), Neuron 71: "Auditory Model" and "Statistics", in the
    Experimental Procedures.

    Examples
    --------
    >>> import soundtex
    >>> rain = soundtex.measure("recordings/rain/1.wav")
    >>> rain["env_mean"].shape, float(rain["duration"])
    ((32,), 3.0)
    """
    chosen = model_choice.resolve(model)
    options = ExcerptOptions.checked(offset, duration, None, channel)
    if options.channel == "each":
        raise OptionError("measure takes one audio channel at a time; analyze takes each")
    excerpt = options.offset or 0.0, options.duration, options.channel or 0
    with one_blas_thread():
        if isinstance(sound, str | os.PathLike):
            if rate is not None:
                raise OptionError("rate is for samples; a file has its own")
            subject = os.fspath(sound)
            measurement = measure_once(chosen, Excerpt(absolute(sound), *excerpt), subject)
        else:
            subject, (samples, hz) = "the sound", samples_and_rate(sound, rate)
            with errors_about(subject):
                measurement = measure_samples(chosen, samples, hz, *excerpt)
    for warning in measurement.warnings:
        warn(f"{subject}: {warning}")
    return datasets.of_one_sound(chosen, measurement)


def measure_many(
    sounds: "Source | Iterable[Any] | Mapping[Any, Any] | ArrayLike",
    rate: int | None = None,
    *,
    model: ModelChoice = None,
    offset: float | None = None,
    duration: float | None = None,
    segment: float | None = None,
    channel: ChannelChoice = "mix",
    root: AnyPath | None = None,
    strict: bool = False,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Measure many sounds into one Dataset in memory, which every analysis takes.

    A sound that cannot be measured fails its own row, and a warning names it. Nothing is saved, so
    for a job that should survive an interruption, use `analyze`.

    Parameters
    ----------
    sounds : list, dict, array, path, URL or pandas.DataFrame
        A list of whatever `measure` takes, which gives a row for each, in its order. A file's id is
        its path, and an array's is its position, as text; a dict of these has its keys as ids. Or
        one array, as (sounds, samples) or (sounds, samples, audio_channels). Or a folder, manifest
        or shards, as in `analyze`.
    rate : int, optional
        The sample rate of the arrays that come without one, in Hz.
    model, offset, duration, segment, channel, root
        As in `analyze`.
    strict : bool
        Raise an error if any sound fails.
    workers : int, optional
        How many Dask workers measure files, or how many threads measure arrays; 0 is this thread.
        By default the size of the job decides.
    cluster, client : optional
        As in `analyze`. They measure files, while arrays stay in this process.
    progress : bool
        Whether to show progress.

    Returns
    -------
    xarray.Dataset
        Along `sound`, the variables of a store: each statistic in float32, which is NaN where
        `status` is "failed"; a `message` with any cause or warning; the facts that `measure`
        gives; and a manifest's columns, or the name of each file's folder as `label`.

    Examples
    --------
    >>> import numpy as np, soundtex
    >>> sounds = soundtex.measure_many("recordings", progress=False)
    >>> soundtex.similar(sounds, "rain/1.wav", top=2).label.values.tolist()
    ['rain', 'rain']
    >>> batch = np.random.default_rng(0).standard_normal((4, 32_000))
    >>> soundtex.measure_many(batch, rate=16_000, progress=False)["env_mean"].sizes
    Frozen({'sound': 4, 'channel': 32})
    """
    from soundtex.batches.analysis.in_memory import measure_catalogue
    from soundtex.sources.in_memory import list_sounds

    chosen = model_choice.resolve(model)
    options = ExcerptOptions.checked(offset, duration, segment, channel)
    if not chosen.storable:
        raise OptionError(f"{model} has too many statistics to keep for many sounds: use measure")
    with Pool(workers, client, cluster) as pool:
        catalogue, arrays = list_sounds(sounds, rate, root)
        for note in catalogue.notes:
            log.warning("note: %s", note)
        threads = workers if cluster is None else None
        result = measure_catalogue(catalogue, arrays, chosen, options, pool, threads, progress)
    ok, messages = result["status"].to_numpy() == schema.OK, result["message"].to_numpy()
    if not ok.all():
        failed = _about_rows(result, ~ok, "could not be measured")
        if strict or not ok.any():
            raise SoundtexError(failed)
        warn(f"{failed}\nTheir rows have the status 'failed', and the cause in `message`.")
    if (warned := ok & (messages != "")).any():
        warn(_about_rows(result, warned, "had a warning, which is kept in `message`"))
    return result


def _about_rows(result: xr.Dataset, rows: Array, what: str) -> str:
    """Count the rows of a mask, and give the messages of the first few."""
    ids, messages = (result[name].to_numpy()[rows] for name in ("sound", "message"))
    lines = [f"{len(ids):,} of {summaries.counted(len(rows), 'sound')} {what}:"]
    for sound, message in islice(zip(ids, messages, strict=True), NAMED_ROWS):
        lines.append(f"  {'sound ' * sound.isdecimal()}{shortened(sound)}: {message}")
    return "\n".join(lines + [f"  and {len(ids) - NAMED_ROWS:,} more"] * (len(ids) > NAMED_ROWS))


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
    """Make a new sound by giving noise the statistics of one.

    Parameters
    ----------
    statistics : xarray.Dataset
        A result of `measure`, or one row of a store. They may have been edited or averaged.
    seconds : float
        The length of the new sound.
    seed : int
        Chooses the starting noise, together with the row's id if it has one.
    impose : str or iterable of str, optional
        Classes of statistics, or single ones. The default is all. Band power is always imposed.
    method : {"waveform", "envelope"}, optional
        Whether to adjust the whole waveform at once, which is the default, or each band's envelope
        in turn, as the 2011 paper does.
    model : str, path or mapping, optional
        As in `measure`. It is needed only for a Dataset that has lost its attributes.
    progress : bool
        Whether to show progress, on standard error, if the synthesis will take more than a few
        seconds.

    Returns
    -------
    Synthesis

    References
    ----------
    McDermott & Simoncelli (2011), Neuron 71: "Imposition Algorithm", in the Experimental
    Procedures.

    Examples
    --------
    >>> import soundtex
    >>> new = soundtex.synthesize(soundtex.measure("recordings/rain/1.wav"), seconds=2, seed=1)
    >>> new.audio.shape, new.rate, new.converged
    ((40000,), 20000, True)
    """
    if not isinstance(statistics, xr.Dataset):
        raise OptionError("synthesize takes a Dataset of statistics: call measure first")
    measured_model = labelled.model_of(statistics)
    chosen = measured_model if model is None else model_choice.resolve(model)
    if chosen is None:
        raise labelled.no_model()
    advice = "Leave model out, or measure the sound with that model"
    model_choice.require_model("the Dataset", measured_model, chosen, advice)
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
    measured = labelled.statistics_of(statistics, chosen)
    with one_blas_thread():
        target = TargetStatistics(chosen.synthesis_target(measured), level)
    fractions, shown = [0.0], progress and rough_seconds(options) > LONG_SECONDS
    with (
        one_blas_thread(),
        progress_bar("Synthesizing", 1, "sounds", shown, lambda: fractions[-1]) as advance,
    ):
        audio, iterations, stop_reason = core.synthesize(
            chosen,
            target.statistics,
            options.samples,
            options.impose,
            core.noise_source(seed, sound),
            threads=spare_threads(),
            method=options.method,
            progress=fractions.append,
        )
        fidelity = core.measure_fidelity(chosen, target.statistics, audio, options.impose)
        advance()
    audio = (audio[0] if len(audio) == 1 else audio.T) * target.rms
    return Synthesis(audio, chosen.rate, fidelity.snr, fidelity.converged, iterations, stop_reason)
