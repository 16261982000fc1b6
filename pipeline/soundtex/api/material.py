"""The material that `extend`, `stream` and `fill` learn from, and their account of what they did.

Samples are (audio_channels, samples).
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, errors_about, warn
from soundtex.locations import absolute
from soundtex.outputs.long_wav import WavFormat
from soundtex.sources import gaps as gap_lists
from soundtex.sources.decoding.reader import Reader
from soundtex.sources.gaps import Seconds, Span
from soundtex.sources.recordings import open_audio
from soundtex.sources.sample_checks import LARGEST_SAMPLE
from soundtex.sources.samples import Audio, Samples
from soundtex_core.arrays import Array
from soundtex_core.granular import streaming
from soundtex_core.signals.resampling import resample
from soundtex_core.signals.stereo import widened

MAX_LEARNED_SECONDS = 600
MAX_LEARNED_VALUES = 2**26  # samples times audio channels; 10 minutes of stereo at 48 kHz fit
WIDENED_SECONDS = 30  # at a time, as that takes many times the sound's own memory
NOTABLE_LOSS_DB = 1.0


class Written(NamedTuple):
    """What `extend` or `fill` wrote, and what it found in the recording."""

    paths: list[str]
    learned_seconds: float
    events_per_second: float | None = None


def read_material(
    audio: Audio,
    offset: float | None = None,
    duration: float | None = None,
    exclude: Sequence[Seconds] = (),
    background: bool = False,
) -> tuple[Array, int]:
    """Return the samples to learn from, as one recording, and their rate."""
    offset = limits.number("offset", offset or 0, 0, limits.MAX_OFFSET_SECONDS)
    if duration is not None:
        duration = limits.number("duration", duration, 0, limits.MAX_OFFSET_SECONDS)
    with closing(open_audio(audio)) as file:
        rate, excluded = file.rate, list[Span]()
        if exclude:
            with errors_about(audio):
                length = round(file.seconds() * rate)
                excluded = gap_lists.in_samples(exclude, rate, length, "stretch")
        stretches = _read_stretches(audio, file, offset, duration, excluded)
    with errors_about(audio):
        samples = streaming.without_fades(joined(stretches, rate), rate)
        if streaming.is_silent(samples):
            where = " in that stretch" if offset or duration or exclude else ""
            raise SoundtexError(f"holds only silence{where}")
        return streaming.background_of(samples, rate) if background else samples, rate


def _read_stretches(
    audio: Audio,
    file: Reader | Samples,
    offset: float,
    duration: float | None,
    excluded: list[Span],
) -> list[Array]:
    """Read what is not excluded, up to the most that is learned from."""
    rate, left = file.rate, max_samples_to_learn(file.rate, file.channels)
    start = round(offset * rate)
    stop = start + round((limits.MAX_OFFSET_SECONDS if duration is None else duration) * rate)
    stretches = [np.zeros((file.channels, 0), np.float32)]
    for first, last in gap_lists.outside(excluded, start, stop):
        wanted = min(last - first, left + 1)
        stretch = np.hstack([stretches[0], *read_blocks(audio, file, first, first + wanted)])
        stretches.append(stretch[:, :left])
        end = first + stretch.shape[1]
        if stretch.shape[1] > left:
            span = f"{offset:g} to {(end - 1) / rate:g} s"
            warn(f"{audio}: learned only from {span}; choose the stretch with offset and duration")
            break
        if start and end == start:
            raise SoundtexError(f"{audio}: holds no audio after {offset:g} s")
        if stretch.shape[1] < wanted:
            if duration is not None and end < stop - 0.01 * rate:
                warn(f"{audio}: ends {(end - start) / rate:.2f} s into a stretch of {duration:g} s")
            break
        left -= wanted
    return stretches


def read_blocks(
    audio: Audio, file: Reader | Samples, start: int, stop: int | None
) -> Iterator[Array]:
    """Yield a stretch of a file, and then give any warnings about it."""
    with errors_about(audio):
        yield from file.read(start, stop)
    for warning in file.warnings:
        warn(f"{audio}: {warning.replace('measured', 'read')}")


def wav_format_of(audio: Audio, rate: int, channels: int) -> WavFormat:
    """Return the format and the metadata of a file, or 32-bit floats for samples in memory."""
    if isinstance(audio, Samples):
        return WavFormat(rate, channels)
    with errors_about(audio):
        return WavFormat.of(absolute(audio), rate, channels)


def max_samples_to_learn(rate: int, channels: int) -> int:
    most = min(MAX_LEARNED_SECONDS * rate, MAX_LEARNED_VALUES // channels)
    return max(most, round(2 * streaming.MIN_SECONDS * rate))


def joined(stretches: list[Array], rate: int) -> Array:
    """Make one recording of stretches, if they are sound and there is enough of it."""
    streaming.check_length(sum(stretch.shape[1] for stretch in stretches), rate)
    for stretch in stretches:
        check_samples(stretch)
    samples = streaming.spliced(stretches, rate)
    if 2 * samples.shape[1] < streaming.MIN_SECONDS * rate:
        raise SoundtexError("too little to learn from: the stretches that are left are too short")
    return samples.astype(np.float32, copy=False)


def check_samples(samples: Array) -> None:
    if not -LARGEST_SAMPLE <= samples.min(initial=0) <= samples.max(initial=0) <= LARGEST_SAMPLE:
        raise SoundtexError("holds NaN, infinity or a huge sample, which is not sound")


def in_stereo(audio: Audio, recording: Array, rate: int, rng: np.random.Generator) -> Array:
    """Widen a mono recording, or one whose two sides are the same."""
    if len(recording) > 2:
        raise OptionError(f"{audio}: has {len(recording)} audio channels; stereo is for mono")
    same = np.std(recording[0] - recording[-1]) <= 1e-3 * np.std(recording[0])
    return _widened(recording[0], rate, rng) if same else recording


def converted(
    samples: Array, rate: int, new_rate: int, channels: int, rng: np.random.Generator
) -> Array:
    """Give a second recording the first one's rate and number of audio channels."""
    samples = samples[:, : max_samples_to_learn(new_rate, channels) * rate // new_rate]
    samples = np.hstack(list(resample([samples], rate, new_rate)))
    if len(samples) == channels:
        return samples
    mono = max(samples.mean(0), samples[samples.var(1).argmax()] / 4, key=np.var)  # they may cancel
    return _widened(mono, new_rate, rng) if channels == 2 else np.tile(mono, (channels, 1))


def _widened(mono: Array, rate: int, rng: np.random.Generator) -> Array:
    parts = np.array_split(mono, -(-len(mono) // (WIDENED_SECONDS * rate)))
    wide = [widened(part, rate, rng) if np.ptp(part) else np.tile(part, (2, 1)) for part in parts]
    return streaming.spliced(wide, rate)


def level_warning(audio: Audio, texture: streaming.Texture) -> str | None:
    """Say what full scale has done to the new sound so far, if that can be heard."""
    if texture.limiter.drive:
        return f"{audio}: is clipped or heavily limited. To keep its level, the new sound clips too"
    if (loss_db := texture.limiter.loss_db) > NOTABLE_LOSS_DB:
        return (
            f"{audio}: the new sound is {loss_db:.1f} dB too quiet, as its peaks would have "
            "clipped. Turn the recording down first"
        )
    return None
