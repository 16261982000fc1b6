"""Measuring and synthesizing in memory, with no store or output folder."""

import base64
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from soundtex import model_choice
from soundtex.api.arguments import AnyPath, Impose, seed_range, synthesis_options
from soundtex.api.inputs import OneSound, SoundOrStatistics, as_statistics, model_for
from soundtex.api.shared_noise import warn_of_shared_noise
from soundtex.batches.analysis.excerpts import ChannelChoice, ExcerptOptions
from soundtex.batches.synthesis.plan import rough_seconds
from soundtex.batches.synthesis.start import start_in_memory
from soundtex.batches.synthesis.targets import TargetStatistics
from soundtex.errors import OptionError, warn
from soundtex.execution.progress import progress as progress_bar
from soundtex.locations import location
from soundtex.locations.files import replacing, suffix_among
from soundtex.model_choice import ModelChoice
from soundtex.outputs import wav
from soundtex.sources.recordings import excerpt_of, measure_once
from soundtex.sources.samples import Samples, as_sound
from soundtex.store import datasets
from soundtex.threads import one_blas_thread, spare_threads
from soundtex_core.arrays import Array
from soundtex_core.model import StopReason
from soundtex_core.synthesis import synthesize as core

PLAYER_SECONDS = 20  # the most that a notebook plays, since the sound is saved inside it
LONG_SECONDS = 4  # of work, past which a synthesis shows its progress


@dataclass(frozen=True, eq=False)
class Synthesis:
    """A new sound. A notebook shows it as a player.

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
    unmatched : tuple of str
        The imposed statistics that are under 20 dB. There can be some even if it `converged`.
    loop : bool
        Whether it is a loop, which repeats without a click and is measured with no taper.
    """

    audio: Array = field(repr=False)
    rate: int
    snr: dict[str, float]
    converged: bool
    iterations: int
    stop_reason: StopReason = "matched"
    unmatched: tuple[str, ...] = ()
    loop: bool = True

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
        length = f"{seconds:g} s"
        if seconds > PLAYER_SECONDS:
            length = f"The first {PLAYER_SECONDS} of {length}"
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
    model : str, path, mapping or model, optional
        A preset's name (see `models`), a TOML file of fields, a mapping of them, or a model object.
        The default is `mcdermott2011`.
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
    audio = as_sound(sound, rate)
    if rate is not None and not isinstance(audio, Samples):
        raise OptionError("rate is for samples; a file has its own")
    excerpt = excerpt_of(audio, options.offset, options.duration, options.channel or 0)
    measurement = measure_once(chosen, excerpt, str(audio))
    for warning in measurement.warnings:
        warn(f"{audio}: {warning}")
    return datasets.of_one_sound(chosen, measurement)


def synthesize(
    statistics: SoundOrStatistics,
    *,
    seconds: float = 5.0,
    seed: int = 0,
    impose: Impose = None,
    method: str | None = None,
    start: "OneSound | None" = None,
    hold: Iterable[tuple[float, float]] | None = None,
    loop: bool = True,
    model: ModelChoice = None,
    progress: bool = True,
) -> Synthesis:
    """Make a new sound by giving noise the statistics of one.

    Parameters
    ----------
    statistics : xarray.Dataset, path, (array, rate) or Synthesis
        A result of `measure`, or one row of a store, which may have been edited or averaged. Audio
        is measured first.
    seconds : float
        The length of the new sound.
    seed : int
        Chooses the starting noise, together with the row's id if it has one. Two textures with no
        id and one seed share their noise, so their waveforms correlate, and a warning says so.
    impose : str or iterable of str, optional
        Classes of statistics, or single ones. The default is all. Band power is always imposed.
    method : {"waveform", "envelope"}, optional
        Whether to adjust the whole waveform at once, which is the default, or each band's envelope
        in turn, as the 2011 paper does.
    start : path, (array, rate) or Synthesis, optional
        A sound to adjust in place of noise. If it is shorter than `seconds`, noise follows it.
    hold : list of (float, float), optional
        Stretches of `start` that stay as they are, from and to, in seconds. The rest of the new
        sound gets the statistics and their level, and `snr` is of that, before the 20 ms at each
        join are changed so that there is no click.
    loop : bool
        Whether to make a loop, in which every moment counts equally. If False, the new sound is
        matched and judged as a recording is measured, with a taper over its first and last second.
        That can reach statistics that no loop has, such as those of one early, loud event.
    model : str, path or mapping, optional
        As in `measure`. A Dataset needs it only if it has lost its attributes.
    progress : bool
        Whether to show progress, on standard error, if the synthesis will take more than a few
        seconds.

    Returns
    -------
    Synthesis
        A warning names every imposed statistic that is under 20 dB.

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

    A step from rain to wind, after 2 s:

    >>> wind = soundtex.measure("recordings/wind/1.wav")
    >>> step = soundtex.synthesize(wind, seconds=4, start=new, hold=[(0, 2)])
    >>> bool((step.audio[:40_000] == new.audio).all())
    True
    """
    chosen = model_for([statistics], model)
    options = synthesis_options(chosen, seconds, impose, method, loop)
    seed = seed_range(seed).start
    advice = "Leave model out, or measure the sound with that model"
    name = "the Dataset" if isinstance(statistics, xr.Dataset) else "the sound"
    measured, level, sound = as_statistics(statistics, chosen, name, advice)
    begun = start_in_memory(start, hold, options)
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
            start=begun,
            loop=options.loop,
        )
        fidelity = core.measure_fidelity(chosen, target.statistics, audio, options.impose, loop)
        advance()
    audio = begun.around(audio * target.rms) if begun else audio * target.rms
    audio = audio[0] if len(audio) == 1 else audio.T
    outcome = fidelity.snr, fidelity.converged, iterations, stop_reason, fidelity.unmatched
    new = Synthesis(audio, chosen.rate, *outcome, options.loop)
    if new.unmatched:
        each = ", ".join(f"{name} ({new.snr[name]:.1f} dB)" for name in new.unmatched)
        warn(f"imposed, but under 20 dB from the target: {each}")
    if sound is None and begun is None:
        warn_of_shared_noise(new, seed, measured)
    return new
