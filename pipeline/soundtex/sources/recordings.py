"""From a file or an array to the sound that a model measures: mixed, resampled and checked."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from soundtex import limits
from soundtex.errors import SoundtexError, errors_about
from soundtex.locations import absolute
from soundtex.sources.decoding import ambisonics, reader
from soundtex.sources.decoding.watch import thread_state
from soundtex.sources.overlapping import Pieces
from soundtex.sources.paths import AudioPath
from soundtex.sources.sample_checks import SampleChecker, average
from soundtex.sources.samples import Audio, Samples
from soundtex.threads import one_blas_thread
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model
from soundtex_core.signals.resampling import resample
from soundtex_core.signals.sound import Sound

# A sound with more samples, in all its channels, is decoded twice rather than kept in memory. That
# is 7 minutes for the default model, and 87 s for `studio`.
HELD_VALUES = 2**23
RELIABLE_SECONDS = 2
LEAST_HEARD = 0.01  # of a recording's power; with less, the model has missed what was recorded


@dataclass(frozen=True)
class Excerpt:
    """`duration` seconds of a file, or of samples in memory, from `offset`; None is up to its end.

    `channel` is the one audio channel to take, from 1; 0 mixes them as the model does. One that
    `overlaps` the file's next excerpt shares its decoding and resampling with that one.
    """

    path: AudioPath | Samples
    offset: float = 0.0
    duration: float | None = None
    channel: int = 0
    overlaps: bool = False

    @property
    def file(self) -> AudioPath:
        """The `path` of an excerpt that is known not to be in memory."""
        assert not isinstance(self.path, Samples)
        return self.path


def excerpt_of(
    audio: Audio, offset: float | None = None, duration: float | None = None, channel: int = 0
) -> Excerpt:
    """Make an excerpt of what `as_sound` returned."""
    path = audio if isinstance(audio, Samples) else absolute(audio)
    return Excerpt(path, offset or 0.0, duration, channel)


def open_audio(audio: Audio) -> reader.Reader | Samples:
    """Open what `as_sound` returned, for the caller to read and close."""
    with errors_about(audio):
        return audio if isinstance(audio, Samples) else reader.Reader(absolute(audio))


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
    path = excerpt.path
    file = path if isinstance(path, Samples) else reader.reader_for(path)
    channel = excerpt.channel or (0 if file.w_channel is None else file.w_channel + 1)
    notes = []
    mixes_a_file = not channel and model.mixes_channels and not isinstance(file, Samples)
    if mixes_a_file and ambisonics.fits_an_order(file.channels):
        notes.append(
            f"averaged {file.channels} audio channels; if they are ambisonic, use --channel 1"
        )
    try:
        stretch = excerpt.offset, excerpt.duration
        pieces = file.pieces if excerpt.overlaps and isinstance(file, reader.Reader) else None
        pieces = pieces if pieces and pieces.can_hold(excerpt.duration or np.inf) else None
        source = pieces or file
        decoded = _prepare(model, source.read, file.rate, file.channels, *stretch, channel, pieces)
        yield replace(decoded, warnings=(*source.warnings, *notes, *decoded.warnings))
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
        with errors_about(name), one_blas_thread():
            return measure_file(model, excerpt)
    finally:
        reader.release()


def _prepare(
    model: InputFormat,
    read: Callable[[int, int | None], Iterable[Array]],
    rate: int,
    channels: int,
    offset: float,
    duration: float | None,
    channel: int = 0,
    pieces: Pieces | None = None,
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

        shared = None
        if pieces and rate > model.rate:  # upsampling rings through a whole segment, from its ends
            for _ in checker.watch(block[rows] for block in read(start, stop)):
                pass
            key = model.rate, model.audio_channels, model.mixes_channels, tuple(chosen)
            shared = pieces.resampled(
                start, checker.length, model.rate, lambda block: _mixed(block[rows], model), key
            )
        held = HELD_VALUES // model.audio_channels
        sound = Sound.survey(blocks, held) if shared is None else Sound.of(shared)
        return replace(sound, top_hz=rate / 2), checker

    chosen = [channel - 1] if channel else list(range(channels))
    sound, checker = heard(chosen)
    checker.check()
    notes = []
    if coded := checker.timecode_channels():
        numbers = " and ".join(str(chosen[index] + 1) for index in coded)
        is_silent = np.delete(np.equal(checker.lowest, checker.highest), coded).all()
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
    if len(block) > wanted == 1 and model.mixes_channels:
        return average(block)[None]
    if len(block) > wanted and model.mixes_channels:
        parts = [block[first::wanted] for first in range(wanted)]
        return np.stack([average(part) for part in parts])
    return block[:wanted]
