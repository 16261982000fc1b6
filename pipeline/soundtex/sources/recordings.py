"""From a file or an array to the sound that a model measures: mixed, resampled and checked."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, errors_about
from soundtex.sources.decoding import ambisonics, reader
from soundtex.sources.decoding.stream import check_format
from soundtex.sources.decoding.watch import thread_state
from soundtex.sources.paths import AudioPath
from soundtex.sources.sample_checks import SampleChecker, average
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model
from soundtex_core.signals.resampling import resample
from soundtex_core.signals.sound import Sound

HELD_SECONDS = 80  # a longer sound is decoded twice rather than kept in memory
RELIABLE_SECONDS = 2
LEAST_HEARD = 0.01  # of a recording's power; with less, the model has missed what was recorded


@dataclass(frozen=True)
class Excerpt:
    """`duration` seconds of a file from `offset`; None is up to its end.

    `channel` is the one audio channel to take, from 1; 0 mixes them as the model does.
    """

    path: AudioPath
    offset: float = 0.0
    duration: float | None = None
    channel: int = 0


class InputFormat(Protocol):
    """What reading a recording needs to know of a model."""

    @property
    def rate(self) -> int: ...

    @property
    def audio_channels(self) -> int: ...

    @property
    def mixes_channels(self) -> bool: ...

    @property
    def max_seconds(self) -> float | None: ...


@dataclass(frozen=True)
class _Mono:
    rate: int
    audio_channels: int = 1
    mixes_channels: bool = True
    max_seconds: float | None = None


@dataclass(frozen=True)
class Measurement:
    """A recording's statistics, and its length in seconds, format and level."""

    statistics: Statistics
    duration: float
    sample_rate: int
    audio_channels: int
    rms: float
    warnings: tuple[str, ...]
    digest: str = ""  # of its file, where that was taken


@dataclass(frozen=True)
class DecodedSound:
    """A sound ready for a model, and the facts of its recording."""

    sound: Sound
    duration: float
    sample_rate: int
    audio_channels: int
    warnings: tuple[str, ...]

    def measure(self, model: Model) -> Measurement:
        facts = self.duration, self.sample_rate, self.audio_channels
        return Measurement(model.measure(self.sound), *facts, self.sound.rms, self.warnings)


@contextmanager
def open_recording(model: InputFormat, excerpt: Excerpt) -> Iterator[DecodedSound]:
    """Decode an excerpt for a model. A long one is read again, so use it within the block."""
    file = reader.reader_for(excerpt.path)
    channel = excerpt.channel or (0 if file.w_channel is None else file.w_channel + 1)
    notes = []
    if not channel and model.mixes_channels and ambisonics.fits_an_order(file.channels):
        notes.append(
            f"averaged {file.channels} audio channels; if they are ambisonic, use --channel 1"
        )
    try:
        stretch = excerpt.offset, excerpt.duration
        decoded = _prepare(model, file.read, file.rate, file.channels, *stretch, channel)
        yield replace(decoded, warnings=(*file.warnings, *notes, *decoded.warnings))
    except BaseException:
        thread_state().close_reader()  # a decoder that has raised cannot go on
        raise


@dataclass(frozen=True)
class AudioFormat:
    """The length, sample rate and number of audio channels of a file."""

    seconds: float | None
    sample_rate: int
    audio_channels: int


def probe(path: AudioPath, *, length: bool = True) -> AudioFormat:
    """Look at a file without measuring it. The true `length` of a lossy file costs a decoding."""
    with closing(reader.Reader(path)) as file:
        return AudioFormat(file.seconds() if length else None, file.rate, file.channels)


def mono_samples(excerpt: Excerpt, rate: int) -> Array:
    """Return an excerpt's samples at `rate`, mixed to one audio channel."""
    with open_recording(_Mono(rate), excerpt) as decoded:
        return np.asarray(np.concatenate(list(decoded.sound.blocks()), 1)[0], np.float64)


def measure_file(model: Model, excerpt: Excerpt) -> Measurement:
    """Measure an excerpt, and leave its file open for the next."""
    with open_recording(model, excerpt) as decoded:
        return decoded.measure(model)


def measure_once(model: Model, excerpt: Excerpt, name: str) -> Measurement:
    """Measure an excerpt and close its file. Errors start with `name`."""
    try:
        with errors_about(name):
            return measure_file(model, excerpt)
    finally:
        reader.release()


def as_array(sound: Any) -> Array:
    """Do `np.asarray`, also for a PyTorch tensor that has a gradient or is on another device."""
    if hasattr(sound, "detach"):
        sound = sound.detach().cpu()
        if sound.is_floating_point() and sound.element_size() < 4:  # NumPy has no bfloat16
            sound = sound.float()
    return np.asarray(sound)


def is_array_and_rate(sound: Any) -> bool:
    """Tell whether this is an `(array, rate)` pair. One the wrong way round is an error."""
    if not isinstance(sound, tuple) or len(sound) != 2:
        return False
    first_is_number, second_is_number = (isinstance(part, Real) for part in sound)
    if first_is_number and not second_is_number:  # as `scipy.io.wavfile.read` gives it
        raise OptionError("expected (array, rate), and not (rate, array): swap them")
    return second_is_number and not first_is_number


def samples_and_rate(sound: Any, rate: int | None) -> tuple[Array, int]:
    """Check an array, an `(array, rate)` pair or a `Synthesis`. `rate` is for a bare array.

    Return the samples as (samples, audio_channels), and their rate in Hz.
    """
    if hasattr(sound, "audio") and hasattr(sound, "rate"):
        sound, rate = sound.audio, sound.rate
    elif is_array_and_rate(sound):
        sound, rate = sound
    return as_columns(sound), limits.sample_rate(rate)


def as_columns(sound: ArrayLike) -> Array:
    """Check the shape and type of an array of samples. Return it as (samples, audio_channels)."""
    expected = "samples must be real numbers, (samples,) or (samples, audio_channels)"
    try:
        samples = as_array(sound)
    except ValueError:
        raise OptionError(f"{expected}, not lists of unequal lengths") from None
    if samples.ndim not in (1, 2) or samples.dtype.kind not in "fiu":
        raise OptionError(f"{expected}, not {samples.dtype} of shape {samples.shape}")
    if samples.ndim == 2 and samples.shape[1] > samples.shape[0] > 0:
        raise OptionError(
            f"samples must be (samples, audio_channels), not {samples.shape}: transpose"
        )
    return samples if samples.ndim == 2 else samples[:, None]


def measure_samples(
    model: Model,
    samples: ArrayLike,
    rate: int,
    offset: float,
    duration: float | None,
    channel: int = 0,
) -> Measurement:
    """Measure an array, which is (samples,) or (samples, audio_channels)."""
    columns = as_columns(samples)
    check_format(rate, columns.shape[1])

    def read(start: int, stop: int | None) -> Iterator[Array]:
        wanted, step = columns[start:stop], 2**19
        return (_as_float(wanted[at : at + step].T) for at in range(0, len(wanted), step))

    return _prepare(model, read, rate, columns.shape[1], offset, duration, channel).measure(model)


def _as_float(block: Array) -> Array:
    """Convert to floats. Integers of up to 32 bits are PCM, as `scipy.io.wavfile` gives it."""
    if block.dtype.kind == "f" or block.itemsize > 4:
        return block.astype(np.float64 if block.itemsize > 4 else np.float32, copy=False)
    full_scale = 2.0 ** (8 * block.itemsize - 1)
    return block / full_scale - (block.dtype.kind == "u")


def _prepare(
    model: InputFormat,
    read: Callable[[int, int | None], Iterable[Array]],
    rate: int,
    channels: int,
    offset: float,
    duration: float | None,
    channel: int = 0,
) -> DecodedSound:
    """Cut, mix and resample what `read(start, stop)` yields, and refuse what is not sound."""
    if not 0 <= channel <= channels:
        raise SoundtexError(f"has no audio channel {channel}: it has {channels}")
    start = round(offset * rate)
    lengths = [round(s * rate) for s in (duration, model.max_seconds) if s is not None]
    if duration is not None and duration >= limits.MIN_SECONDS:  # rounding must not make it less
        lengths[0] = max(lengths[0], int(np.ceil(limits.MIN_SECONDS * rate)))
    stop = start + min(lengths) if lengths else None

    def heard(chosen: list[int]) -> tuple[Sound, SampleChecker]:
        """Mix and resample these audio channels, which are counted from 0."""
        checker = SampleChecker(rate, len(chosen), start)
        rows = slice(None) if len(chosen) == channels else chosen

        def blocks() -> Iterator[Array]:
            decoded = checker.watch(block[rows] for block in read(start, stop))
            return resample((_mixed(block, model) for block in decoded), rate, model.rate)

        sound = Sound.survey(blocks, HELD_SECONDS * model.rate)
        return replace(sound, top_hz=rate / 2), checker

    chosen = [channel - 1] if channel else list(range(channels))
    sound, checker = heard(chosen)
    checker.check()
    notes = []
    if coded := checker.timecode_channels():
        numbers = " and ".join(str(chosen[index] + 1) for index in coded)
        is_silent = np.delete(checker.lowest == checker.highest, coded).all()
        if model.mixes_channels and not is_silent:
            chosen = np.delete(chosen, coded).tolist()
            sound, checker = heard(chosen)
            notes.append(f"left out audio channel {numbers}, which holds timecode")
        else:
            notes.append(f"audio channel {numbers} holds timecode, and not sound")
    if model.mixes_channels and len(chosen) > model.audio_channels == 1 and checker.cancels():
        energy = checker.channel_energy
        loudest = chosen[int(np.argmax(energy > 0.99 * energy.max()))]
        sound, checker = heard([loudest])
        notes.append(f"the audio channels cancel when averaged; measured channel {loudest + 1}")
    if rate > model.rate and (share := _share_heard(sound, checker, model)) < LEAST_HEARD:
        notes.append(
            f"the model hears only {100 * share:.1g} % of the power; the rest is above "
            f"{model.rate / 2000:g} kHz"
        )

    seconds = checker.length / rate
    if duration is not None and stop is not None and checker.length < stop - start - 0.01 * rate:
        notes.append(f"the file ends {seconds:.2f} s into an excerpt of {duration:g} s")
    if seconds < RELIABLE_SECONDS:
        notes.append(f"only {seconds:.2f} s long: the slow modulations are not reliable")
    return DecodedSound(sound, seconds, rate, channels, tuple(notes))


def _share_heard(sound: Sound, checker: SampleChecker, model: InputFormat) -> float:
    """Return the share of the mix's power that outlasted resampling. An offset is no sound."""
    energies = checker.channel_energy
    if model.mixes_channels and len(energies) > model.audio_channels:
        energy = checker.average_energy  # of which a mix in stereo has no less
    else:
        energy = energies[: model.audio_channels].mean()
    lost = energy / checker.length - sound.rms**2
    offset = sound.drift.mean() if sound.drift.size else 0
    kept = max(sound.rms**2 - offset**2, 0)
    return float(kept / (kept + lost)) if lost > 1e-3 * sound.rms**2 else 1.0


def without_early_end_warning(warnings: Iterable[str]) -> list[str]:
    """Drop the warning that a file ends early, for an excerpt whose duration is only a limit."""
    return [warning for warning in warnings if "into an excerpt" not in warning]


def _mixed(block: Array, model: InputFormat) -> Array:
    """Return the block with no more audio channels than the model takes."""
    wanted = model.audio_channels
    if len(block) > wanted and model.mixes_channels:
        parts = [block[first::wanted] for first in range(wanted)]
        return np.stack([average(part) for part in parts])
    return block[:wanted]
