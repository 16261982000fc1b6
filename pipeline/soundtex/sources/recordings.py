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
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model
from soundtex_core.signals.resampling import resample
from soundtex_core.signals.sound import CANCELLED, Sound

HELD_SECONDS = 80  # a longer sound is decoded twice rather than kept in memory
RELIABLE_SECONDS = 2
LARGEST_SAMPLE = 1e15
SPIKE = 1000  # times full scale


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
    chosen = slice(channel - 1, channel) if channel else slice(None)
    start = round(offset * rate)
    lengths = [round(s * rate) for s in (duration, model.max_seconds) if s is not None]
    if duration is not None and duration >= limits.MIN_SECONDS:  # rounding must not make it less
        lengths[0] = max(lengths[0], int(np.ceil(limits.MIN_SECONDS * rate)))
    stop = start + min(lengths) if lengths else None
    checker = _SampleChecker(rate, 1 if channel else channels, start)

    def resampled(mix: Callable[[Array], Array]) -> Sound:
        def blocks() -> Iterator[Array]:
            decoded = (block[chosen] for block in read(start, stop))
            return resample(map(mix, checker.watch(decoded)), rate, model.rate)

        return replace(Sound.survey(blocks, HELD_SECONDS * model.rate), top_hz=rate / 2)

    sound = resampled(lambda block: _mixed(block, model))
    checker.check()
    notes = []
    if model.mixes_channels and channels > model.audio_channels == 1 and checker.cancels():
        loudest = int(np.argmax(checker.channel_energy > 0.99 * checker.channel_energy.max()))
        sound = resampled(lambda block: block[loudest : loudest + 1])
        notes.append(f"the audio channels cancel when averaged; measured channel {loudest + 1}")

    seconds = checker.length / rate
    if duration is not None and stop is not None and checker.length < stop - start - 0.01 * rate:
        notes.append(f"the file ends {seconds:.2f} s into an excerpt of {duration:g} s")
    if seconds < RELIABLE_SECONDS:
        notes.append(f"only {seconds:.2f} s long: the slow modulations are not reliable")
    return DecodedSound(sound, seconds, rate, channels, tuple(notes))


def without_early_end_warning(warnings: Iterable[str]) -> list[str]:
    """Drop the warning that a file ends early, for an excerpt whose duration is only a limit."""
    return [warning for warning in warnings if "into an excerpt" not in warning]


def _mixed(block: Array, model: InputFormat) -> Array:
    """Return the block with no more audio channels than the model takes."""
    wanted = model.audio_channels
    if len(block) > wanted and model.mixes_channels:
        parts = [block[first::wanted] for first in range(wanted)]
        return np.stack([_average(part) for part in parts])
    return block[:wanted]


def _average(block: Array) -> Array:
    # A product, because `mean` is slow across interleaved channels.
    return np.asarray(np.full(len(block), 1 / len(block), block.dtype) @ block)


class _SampleChecker:
    """Counts and checks a recording's samples the first time that they go by."""

    def __init__(self, rate: int, channels: int, start: int) -> None:
        self.rate, self.start = rate, start
        self.length = self.sounding = self.over_full_scale = 0
        self.lowest, self.highest = np.full(channels, np.inf), np.full(channels, -np.inf)
        self.done = False
        self.channel_energy, self.average_energy = np.zeros(channels), 0.0

    @property
    def peak(self) -> float:
        return float(np.maximum(self.highest, -self.lowest).max())

    def watch(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Pass the blocks on, and raise at a sample that is not sound."""
        for block in blocks:
            if not self.done and block.size:
                self._note(block)
            yield block
        self.done = True

    def _note(self, block: Array) -> None:
        with np.errstate(invalid="ignore"):  # garbage may hold a signalling NaN
            self.highest = np.maximum(self.highest, block.max(1))
            self.lowest = np.minimum(self.lowest, block.min(1))
        peak = self.peak
        if not peak <= LARGEST_SAMPLE:
            index = np.flatnonzero(~(np.abs(block) <= LARGEST_SAMPLE).all(0))[0]
            value = np.abs(block[:, index]).max()
            what = f"a sample of {value:.3g}" if np.isfinite(value) else "NaN or infinity"
            at = (self.start + self.length + index) / self.rate
            raise SoundtexError(f"holds {what} at {at:.3f} s, which is not sound")
        self.length += block.shape[1]
        self.sounding += int(np.count_nonzero(block != 0))
        self.over_full_scale += int(np.count_nonzero(np.abs(block) > 1)) if peak > 1 else 0
        if len(block) > 1:
            self.channel_energy += [channel @ channel for channel in block]
            average = _average(block)
            self.average_energy += float(average @ average)

    def check(self) -> None:
        """Refuse a recording that is empty, too short, silent or damaged."""
        if not self.length:
            late = f"holds no audio after {self.start / self.rate:g} s"
            raise SoundtexError(late if self.start else "holds no audio")
        if self.length < limits.MIN_SECONDS * self.rate:
            raise SoundtexError(
                f"too short: {self.length / self.rate:.3f} s, and the least is "
                f"{limits.MIN_SECONDS} s"
            )
        if (self.lowest == self.highest).all():
            raise SoundtexError("holds only silence")
        # A float file may be on an integer's scale throughout. A few wild samples are damage.
        if self.peak > SPIKE and self.over_full_scale < 0.01 * self.sounding:
            raise SoundtexError(
                f"holds a sample of {self.peak:.3g}, far outside the range of the rest"
            )

    def cancels(self) -> bool:
        """Tell whether the audio channels' average is far weaker than that of unrelated ones."""
        unrelated = self.channel_energy.sum() / len(self.channel_energy) ** 2
        return bool(self.average_energy < CANCELLED * unrelated)
