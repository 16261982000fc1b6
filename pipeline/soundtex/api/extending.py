"""More of a recording: a longer file, a stream without end, or a gap filled."""

import math
import shutil
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from soundtex import limits
from soundtex.api.arguments import AnyPath, seed_range
from soundtex.errors import OptionError, SoundtexError, errors_about, warn
from soundtex.execution.progress import progress as progress_bar
from soundtex.execution.threads import one_blas_thread
from soundtex.locations import Location, absolute
from soundtex.locations.files import replacing, suffix_among
from soundtex.outputs import long_wav
from soundtex.outputs.long_wav import WavFile, WavFormat
from soundtex.sources import gaps as gap_lists
from soundtex.sources.decoding.reader import Reader
from soundtex.sources.gaps import Gap, Span
from soundtex.sources.sample_checks import LARGEST_SAMPLE
from soundtex_core import streaming
from soundtex_core.arrays import Array
from soundtex_core.signals.resampling import resample
from soundtex_core.signals.stereo import widened

MAX_SECONDS = 1_000_000  # of an extension: 11 days
MAX_LEARNED_VALUES = 2**25  # samples times audio channels; a minute of 8 channels at 48 kHz fits
SURROUNDING_SECONDS = 8  # that a gap is learned from; a long gap takes twice its own length


def extend(
    audio: AnyPath,
    out: AnyPath,
    *,
    seconds: float,
    stereo: bool = False,
    loop: bool = False,
    into: AnyPath | None = None,
    seed: int = 0,
    offset: float | None = None,
    duration: float | None = None,
    progress: bool = True,
) -> None:
    """Write any length of new sound that passes for a recording.

    The sound is made block by block, as by `stream`, so memory does not grow with its length. The
    file has the recording's sample rate, bit depth, audio channels, level and metadata.

    Parameters
    ----------
    audio : path or URL
        The recording. At least 1 s is needed, and at most 60 s is used.
    out : path or URL
        The WAV file to write. It gets this name only once it is whole.
    seconds : float
        The length of the new sound.
    stereo : bool
        Give a mono recording a stereo field. A stereo recording keeps its own.
    loop : bool
        Lead the end into the start, and write loop points.
    into : path or URL, optional
        Another recording, into whose texture and level the sound changes gradually. With `loop`
        it gets there halfway, and changes back.
    seed : int
        Another seed gives another sound.
    offset, duration : float, optional
        The start and the greatest length of the stretch of `audio` to learn from, in seconds.
    progress : bool
        Whether to show progress, on standard error.

    References
    ----------
    Caracalla (2019), Sound texture synthesis from summary statistics, section 8.2.4.

    Examples
    --------
    >>> import soundfile, soundtex
    >>> soundtex.extend("recordings/rain/1.wav", "more.wav", seconds=5, loop=True, progress=False)
    >>> soundfile.info("more.wav").duration
    5.0
    """
    seconds = limits.number("seconds", seconds, limits.MIN_SECONDS, MAX_SECONDS)
    rng, target = _generator(seed), _output(out, audio, into)
    with one_blas_thread():
        recording, rate = _learned_stretch(audio, offset, duration)
        with errors_about(audio):
            wav_format = WavFormat.of(absolute(audio), rate, len(recording))
        recording, samples = _in_stereo(audio, recording, rate, stereo, rng), round(seconds * rate)
        wav_format = wav_format.for_new_sound(len(recording))
        if into is None:
            texture = streaming.Texture(recording, rate)
        else:
            other = _converted(*_learned_stretch(into, None, None), rate, len(recording), rng)
            texture = streaming.Transition(recording, other, rate, samples, and_back=loop)
        if not loop:
            blocks = streaming.span(streaming.endless(texture, rng), 0, samples)
        elif samples < 2**32:
            blocks = streaming.looping(texture, samples, rng)
            wav_format = wav_format.with_loop(samples)
        else:
            raise OptionError(f"a WAV's loop points reach only to {2**32 // rate:,} s at this rate")
        with (
            _writing(target, wav_format, samples) as wav,
            progress_bar("Extending", math.ceil(samples / rate), "s", progress) as advance,
        ):
            for block in blocks:
                seconds_before = math.ceil(wav.samples / rate)
                wav.write(block)
                advance(math.ceil(wav.samples / rate) - seconds_before)


def stream(
    audio: AnyPath,
    *,
    seed: int = 0,
    stereo: bool = False,
    offset: float | None = None,
    duration: float | None = None,
) -> Iterator[Array]:
    """Make new sound that passes for a recording, block after block without end.

    Parameters
    ----------
    audio, seed, stereo, offset, duration
        As in `extend`, which writes the same sound.

    Yields
    ------
    numpy.ndarray
        The next few seconds in float32, at the recording's sample rate and level: (samples,), or
        (samples, audio_channels).

    Examples
    --------
    >>> import soundtex
    >>> blocks = soundtex.stream("recordings/rain/1.wav", seed=0, stereo=True)
    >>> next(blocks).shape, next(blocks).shape
    ((56000, 2), (36000, 2))
    """
    rng = _generator(seed)
    with one_blas_thread():
        recording, rate = _learned_stretch(audio, offset, duration)
        recording = _in_stereo(audio, recording, rate, stereo, rng)
        blocks = streaming.endless(streaming.Texture(recording, rate), rng)

    def next_blocks() -> Iterator[Array]:  # apart, so that bad input is refused by the call itself
        while True:
            with one_blas_thread():
                block = next(blocks)
            yield np.ascontiguousarray(block[0] if len(block) == 1 else block.T, np.float32)

    return next_blocks()


def fill(
    audio: AnyPath,
    out: AnyPath,
    gaps: Gap | Iterable[Gap] = (),
    *,
    labels: AnyPath | None = None,
    seed: int = 0,
    progress: bool = True,
) -> None:
    """Write a copy of a recording in which each gap is replaced by the texture around it.

    Nothing is learned from any gap. Every sample more than 50 ms from a gap stays exactly as it
    was, as do the format and the metadata.

    Parameters
    ----------
    audio : path or URL
        The recording, of any length. At least 1 s of it must lie outside the gaps.
    out : path or URL
        The WAV file to write. It gets this name only once it is whole.
    gaps : list of (start, end) or of "START:END"
        In seconds. An end that is None, or left out of the text, is the file's end.
    labels : path or URL, optional
        An Audacity label file, each of whose regions is a gap too.
    seed : int
        Another seed gives other sound in the gaps.
    progress : bool
        Whether to show progress, on standard error.

    Examples
    --------
    >>> import soundfile, soundtex
    >>> soundtex.fill("recordings/rain/1.wav", "mended.wav", [(1.2, 1.7)], progress=False)
    >>> old, new = (soundfile.read(name)[0] for name in ("recordings/rain/1.wav", "mended.wav"))
    >>> bool((old[:23_000] == new[:23_000]).all()), bool((old == new).all())
    (True, False)
    """
    times, target = gap_lists.parse(gaps), _output(out, audio)
    times += [] if labels is None else gap_lists.read_labels(absolute(labels))
    if not times:
        raise OptionError("there is nothing to fill: give a gap as START:END, or a label file")
    seed = seed_range(seed).start
    with errors_about(audio):
        file = Reader(absolute(audio))
    with closing(file), one_blas_thread():
        with errors_about(audio):
            length, rate = round(file.seconds() * file.rate), file.rate
            spans = gap_lists.in_samples(times, rate, length)
            streaming.check_length(length - sum(stop - start for start, stop in spans), rate)
            wav_format = WavFormat.of(absolute(audio), rate, file.channels)
        with (
            _writing(target, wav_format, length) as wav,
            progress_bar("Filling", len(spans), "gaps", progress) as advance,
        ):
            for block in _read(audio, file, 0, None):
                wav.write(block)
            with errors_about(audio):  # a damaged file may hold less than it seemed to
                spans = gap_lists.in_samples(times, rate, wav.samples)
            for index, (start, _) in enumerate(spans):
                _fill_gap(audio, wav, spans, index, np.random.default_rng([seed, start]))
                advance()


def _fill_gap(
    audio: AnyPath, wav: WavFile, gaps: list[Span], index: int, rng: np.random.Generator
) -> None:
    """Replace one gap in the copy. Those before it are filled already, and those after are not."""
    (start, stop), rate = gaps[index], wav.format.rate
    most = _max_samples_to_learn(rate, wav.format.channels)
    wanted = min(max(SURROUNDING_SECONDS * rate, 2 * (stop - start)), most)
    pieces = [wav.read(*span) for span in gap_lists.surroundings(gaps, index, wav.samples, wanted)]
    reach = min(SURROUNDING_SECONDS * rate, most) // 2
    following = gaps[index + 1][0] if index + 1 < len(gaps) else wav.samples
    before, after = (
        wav.read(max(start - reach, 0), start),
        wav.read(stop, min(stop + reach, following)),
    )
    with errors_about(f"{audio}, around the gap at {start / rate:g} s"):
        _check_samples(np.hstack([*pieces, before]))
        early, blocks = streaming.filling(pieces, rate, before, stop - start, after, rng)
    position = start - early
    for block in blocks:
        wav.write(block, position)
        position += block.shape[1]


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(seed_range(seed).start)


def _output(out: AnyPath, *recordings: AnyPath | None) -> Location:
    """Refuse a name that is not a WAV's, or is one of the recordings'."""
    target = absolute(out)
    for source in (absolute(recording) for recording in recordings if recording is not None):
        if source == target or _is_same_file(source, target):
            raise OptionError(f"{out}: is the recording itself, and would be lost. Give a new name")
    suffix_among(target, (".wav",))
    if isinstance(target, Path) and target.is_dir():
        raise OptionError(f"{out}: is a folder. Give the name of a file")
    return target


def _is_same_file(one: Location, other: Location) -> bool:
    if not (isinstance(one, Path) and isinstance(other, Path)):
        return False
    return one.exists() and other.exists() and one.samefile(other)


@contextmanager
def _writing(target: Location, wav_format: WavFormat, samples: int) -> Iterator[WavFile]:
    """Open a WAV that gets its name only once it is whole, if the disk has room for it."""
    with replacing(target) as partial:
        needed, free = samples * wav_format.frame_bytes, shutil.disk_usage(partial.parent).free
        if needed > free > 0:  # some file systems report 0 for unknown
            raise SoundtexError(
                f"{target}: needs {needed / 1e6:,.0f} MB, and {free / 1e6:,.0f} are free"
            )
        with long_wav.writing(partial, wav_format) as wav:
            yield wav


def _read(audio: AnyPath, file: Reader, start: int, stop: int | None) -> Iterator[Array]:
    with errors_about(audio):
        yield from file.read(start, stop)
    for warning in file.warnings:
        warn(f"{audio}: {warning.replace('measured', 'read')}")


def _max_samples_to_learn(rate: int, channels: int) -> int:
    most = min(round(streaming.MAX_SECONDS * rate), MAX_LEARNED_VALUES // channels)
    return max(most, round(2 * streaming.MIN_SECONDS * rate))


def _learned_stretch(
    audio: AnyPath, offset: float | None, duration: float | None
) -> tuple[Array, int]:
    """Return the samples to learn from, (audio_channels, samples), and their rate."""
    offset = limits.number("offset", offset or 0, 0, limits.MAX_OFFSET_SECONDS)
    if duration is not None:
        duration = limits.number("duration", duration, 0, limits.MAX_OFFSET_SECONDS)
    with errors_about(audio):
        file = Reader(absolute(audio))
    with closing(file):
        rate, most = file.rate, _max_samples_to_learn(file.rate, file.channels)
        start = round(offset * rate)
        wanted = most + 1 if duration is None else min(round(duration * rate), most + 1)
        blocks = [
            np.zeros((file.channels, 0), np.float32),
            *_read(audio, file, start, start + wanted),
        ]
    samples = np.hstack(blocks)
    with errors_about(audio):
        if start and wanted and not samples.size:
            raise SoundtexError(f"holds no audio after {offset:g} s")
        streaming.check_length(samples.shape[1], rate)
        _check_samples(samples)
        if streaming.is_silent(samples[:, :most]):
            raise SoundtexError(
                "holds only silence" + " in that stretch" * bool(offset or duration)
            )
    if samples.shape[1] > most:
        stretch = f"{offset:g} to {offset + most / rate:g} s"
        warn(f"{audio}: learned only from {stretch}; choose the stretch with offset and duration")
    elif duration is not None and samples.shape[1] < wanted - 0.01 * rate:
        warn(f"{audio}: ends {samples.shape[1] / rate:.2f} s into a stretch of {duration:g} s")
    return samples[:, :most].astype(np.float32), rate


def _check_samples(samples: Array) -> None:
    if not np.abs(samples).max(initial=0) <= LARGEST_SAMPLE:
        raise SoundtexError("holds NaN, infinity or a huge sample, which is not sound")


def _in_stereo(
    audio: AnyPath, recording: Array, rate: int, stereo: bool, rng: np.random.Generator
) -> Array:
    """If asked, widen a mono recording, or one whose two sides are the same."""
    if stereo and len(recording) > 2:
        raise OptionError(f"{audio}: has {len(recording)} audio channels; stereo is for mono")
    same = np.std(recording[0] - recording[-1]) <= 1e-3 * np.std(recording[0])
    return widened(recording[0], rate, rng) if stereo and same else recording


def _converted(
    samples: Array, rate: int, new_rate: int, channels: int, rng: np.random.Generator
) -> Array:
    """Give a second recording the first one's rate and number of audio channels."""
    samples = np.hstack(list(resample([samples], rate, new_rate)))
    if len(samples) == channels:
        return samples
    mono = max(samples.mean(0), samples[samples.var(1).argmax()] / 4, key=np.var)  # they may cancel
    return widened(mono, new_rate, rng) if channels == 2 else np.tile(mono, (channels, 1))
