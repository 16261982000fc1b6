"""More of a recording: a longer file, or a stream without end."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from soundtex import limits
from soundtex.api import material
from soundtex.api.arguments import AnyPath, seed_range
from soundtex.api.inputs import OneSound
from soundtex.api.material import Written
from soundtex.errors import OptionError, errors_about, warn
from soundtex.execution.progress import progress as progress_bar
from soundtex.outputs import long_wav
from soundtex.outputs.wav_targets import wav_targets
from soundtex.sources import gaps as gap_lists
from soundtex.sources.gaps import Gap
from soundtex.sources.samples import as_sound
from soundtex.threads import one_blas_thread
from soundtex_core.arrays import Array
from soundtex_core.granular import streaming

Control: TypeAlias = float | Sequence[float] | str  # a value, or those to go through, as in "1:4"

MAX_SECONDS = 1_000_000  # of an extension: 11 days
DENSITIES = 0.01, 16  # the least and the most
MAX_CONTROL_VALUES = 1000


def extend(
    audio: OneSound,
    out: AnyPath,
    *,
    seconds: float,
    stereo: bool = False,
    loop: bool = False,
    background: bool = False,
    density: Control = 1,
    into: "OneSound | None" = None,
    blend: Control | None = None,
    seed: int = 0,
    seeds: int = 1,
    offset: float | None = None,
    duration: float | None = None,
    exclude: Gap | Iterable[Gap] = (),
    progress: bool = True,
) -> Written:
    """Write any length of new sound that passes for a recording.

    The sound is made block by block, as by `stream`, so memory does not grow with its length. The
    file has the recording's sample rate, bit depth, audio channels, level and metadata. Samples
    from memory give 32-bit floats.

    Parameters
    ----------
    audio : path, URL, (array, rate) or Synthesis
        The recording. At least 1 s is needed, and at most 10 minutes are used.
    out : path or URL
        The WAV file to write. It gets this name only once it is whole.
    seconds : float
        The length of the new sound.
    stereo : bool
        Give a mono recording a stereo field. A stereo recording keeps its own.
    loop : bool
        Lead the end into the start, and write loop points.
    background : bool
        Learn only the steady texture, and leave out what stands out from it, such as speech.
    density : float, list of float or "X:Y"
        Give this many times as many events a second, from 0.01 to 16. Several values are gone
        through evenly over the length; with `loop`, over half of it, and then back.
    into : path, URL, (array, rate) or Synthesis, optional
        Another recording, into whose texture and level the sound changes gradually. With `loop`
        it gets there halfway, and changes back. `background` and `density` apply to it too.
    blend : float, list of float or "X:Y", optional
        The share of `into`, from 0 to 1. One value is held, and several are as in `density`.
    seed : int
        Another seed gives another sound.
    seeds : int
        How many takes to make, from `seed` on. Several are named as in ``more.seed0.wav``.
    offset, duration : float, optional
        The start and the greatest length of the stretch of `audio` to learn from, in seconds.
    exclude : list of (start, end) or of "START:END"
        Stretches not to learn from, in seconds from the start of the file.
    progress : bool
        Whether to show progress, on standard error.

    Returns
    -------
    named tuple
        The `paths` of the files; the `learned_seconds` of `audio`; and with a `density`, the
        `events_per_second` that were found in it.

    References
    ----------
    Caracalla (2019), Sound texture synthesis from summary statistics, section 8.2.4.

    Examples
    --------
    >>> import soundfile, soundtex
    >>> written = soundtex.extend(
    ...     "recordings/rain/1.wav", "light.wav", seconds=5, density=0.5, progress=False
    ... )
    >>> written.learned_seconds, soundfile.info("light.wav").duration
    (3.0, 5.0)
    """
    seconds = limits.number("seconds", seconds, limits.MIN_SECONDS, MAX_SECONDS)
    densities, excluded = _values("density", density, *DENSITIES), _excluded(exclude)
    shares = _values("blend", (0, 1) if blend is None else blend, 0, 1)
    if blend is not None and into is None:
        raise OptionError("blend is the share of a second recording, so it needs into")
    takes = seed_range(seed, seeds)
    source = as_sound(audio)
    second_source = None if into is None else as_sound(into, name="into")
    targets = wav_targets(out, (source, second_source), takes)
    with one_blas_thread():
        recording, rate = material.read_material(source, offset, duration, excluded, background)
        other = None
        if second_source is not None:
            other = material.read_material(second_source, background=background)
        samples = round(seconds * rate)
        wav_format = material.wav_format_of(source, rate, len(recording))
        wav_format = wav_format.for_new_sound(2 if stereo else len(recording))
        if loop and samples >= 2**32:
            raise OptionError(f"a WAV's loop points reach only to {2**32 // rate:,} s at this rate")
        wav_format = wav_format.with_loop(samples) if loop else wav_format
        density_curve = _density_curve(densities, samples, loop)

        def learn(rng: np.random.Generator) -> streaming.Texture:
            first = material.in_stereo(source, recording, rate, rng) if stereo else recording
            if other is None:
                with errors_about(source):
                    return streaming.Texture(first, rate, density_curve)
            second = material.converted(*other, rate, len(first), rng)
            share = streaming.Curve(shares, samples, and_back=loop)
            with errors_about(f"{source} or {second_source}"):
                return streaming.Blend(first, second, rate, share, density_curve)

        total = len(targets) * math.ceil(samples / rate)
        with progress_bar("Extending", total, "s", progress) as advance:
            for target, take in zip(targets, takes, strict=True):
                rng = np.random.default_rng(take)
                texture = learn(rng)
                with long_wav.writing(target, wav_format, samples) as wav:
                    for block in _blocks(texture, samples, loop, rng):
                        seconds_before = math.ceil(wav.samples / rate)
                        wav.write(block)
                        advance(math.ceil(wav.samples / rate) - seconds_before)
                warning, events = material.level_warning(source, texture), texture.events
                del texture  # or two would be held while the next is learned
    if warning:
        warn(warning)
    paths = [str(target) for target in targets]
    return Written(paths, recording.shape[1] / rate, events.per_second if events else None)


def stream(
    audio: OneSound,
    *,
    seed: int = 0,
    stereo: bool = False,
    background: bool = False,
    density: float = 1,
    offset: float | None = None,
    duration: float | None = None,
    exclude: Gap | Iterable[Gap] = (),
) -> Iterator[Array]:
    """Make new sound that passes for a recording, block after block without end.

    Parameters
    ----------
    audio, seed, stereo, background, density, offset, duration, exclude
        As in `extend`, which writes the same sound. The density is one number.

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
    source = as_sound(audio)
    rng, excluded = np.random.default_rng(seed_range(seed).start), _excluded(exclude)
    density_curve = _density_curve((limits.number("density", density, *DENSITIES),), 1, False)
    with one_blas_thread():
        recording, rate = material.read_material(source, offset, duration, excluded, background)
        recording = material.in_stereo(source, recording, rate, rng) if stereo else recording
        with errors_about(source):
            texture = streaming.Texture(recording, rate, density_curve)
        blocks = streaming.endless(texture, rng)
    if warning := material.level_warning(source, texture):
        warn(warning)

    def next_blocks() -> Iterator[Array]:  # apart, so that bad input is refused by the call itself
        while True:
            with one_blas_thread():
                block = next(blocks)
            yield np.ascontiguousarray(block[0] if len(block) == 1 else block.T, np.float32)

    return next_blocks()


def _blocks(
    texture: streaming.Texture, samples: int, loop: bool, rng: np.random.Generator
) -> Iterator[Array]:
    if loop:
        return streaming.looping(texture, samples, rng)
    return streaming.span(streaming.endless(texture, rng), 0, samples)


def _excluded(exclude: Gap | Iterable[Gap]) -> list[gap_lists.Seconds]:
    return gap_lists.parse(exclude, "stretch")


def _values(name: str, control: Control, least: float, most: float) -> tuple[float, ...]:
    """Check a number, a list of numbers, or text such as "0.5:2"."""
    given: list[object] = list(control) if isinstance(control, Iterable) else [control]
    if isinstance(control, str):
        try:
            given = [float(text) for text in control.split(":")]
        except ValueError:
            given = []
    if not 0 < len(given) <= MAX_CONTROL_VALUES:
        raise OptionError(f"{name} is a number, or up to {MAX_CONTROL_VALUES:,} as in 0.25:1")
    return tuple(limits.number(name, value, least, most) for value in given)


def _density_curve(values: tuple[float, ...], samples: int, loop: bool) -> streaming.Curve | None:
    """Return None for the recording's own density, at which it need not be taken apart."""
    if set(values) == {1}:
        return None
    return streaming.Curve(values, samples, and_back=loop, geometric=True)
