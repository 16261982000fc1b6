"""A copy of a recording with its gaps filled."""

from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import repeat
from typing import Any

import numpy as np

from soundtex.api import material
from soundtex.api.arguments import AnyPath, seed_range
from soundtex.api.inputs import OneSound
from soundtex.api.material import Written
from soundtex.errors import OptionError, SoundtexError, errors_about, warn
from soundtex.execution.progress import progress as progress_bar
from soundtex.locations import absolute
from soundtex.outputs import long_wav
from soundtex.outputs.long_wav import WavFile
from soundtex.outputs.wav_targets import wav_targets
from soundtex.sources import gaps as gap_lists
from soundtex.sources.gaps import Gap, Seconds, Span
from soundtex.sources.label_files import read_regions
from soundtex.sources.recordings import open_audio
from soundtex.sources.samples import Audio, Samples, as_sound
from soundtex.threads import one_blas_thread
from soundtex_core.arrays import Array
from soundtex_core.granular import streaming

SURROUNDING_SECONDS = 8, 60  # that a gap is learned from: twice its own length, within these
# The background is looked for in this many times as much, until it comes to half of those seconds.
SEARCH_FACTORS = 2, 6, 24


def fill(
    audio: OneSound,
    out: AnyPath,
    gaps: Gap | Iterable[Gap] = (),
    *,
    labels: AnyPath | None = None,
    background: bool = False,
    from_: "OneSound | Gap | None" = None,
    seed: int = 0,
    progress: bool = True,
) -> Written:
    """Write a copy of a recording in which each gap is replaced by the texture around it.

    Nothing is learned from any gap. Every sample more than 50 ms from a gap stays exactly as it
    was, as do the format and the metadata. Samples from memory are written as 32-bit floats.

    Parameters
    ----------
    audio : path, URL, (array, rate) or Synthesis
        The recording, of any length. Without `from_`, at least 1 s of it must lie outside the gaps.
    out : path or URL
        The WAV file to write. It gets this name only once it is whole.
    gaps : list of (start, end) or of "START:END"
        In seconds. An end that is None, or left out of the text, is the file's end.
    labels : path or URL, optional
        An Audacity label file, or a table with a start and an end in each row. Each of its
        regions is a gap too.
    background : bool
        Learn only the steady texture, and leave out what stands out from it, such as speech.
    from_ : a sound as `audio` is, (start, end) or "START:END", optional
        Another recording, or a stretch of `audio`, to learn from instead. It keeps its own level.
    seed : int
        Another seed gives other sound in the gaps.
    progress : bool
        Whether to show progress, on standard error.

    Returns
    -------
    named tuple
        As from `extend`. `learned_seconds` is the least that any gap was learned from.

    Examples
    --------
    >>> import soundfile, soundtex
    >>> written = soundtex.fill("recordings/rain/1.wav", "mended.wav", [(1.2, 1.7)], progress=False)
    >>> old, new = (soundfile.read(name)[0] for name in ("recordings/rain/1.wav", "mended.wav"))
    >>> bool((old[:23_000] == new[:23_000]).all()), bool((old == new).all())
    (True, False)
    """
    times, seeds = gap_lists.parse(gaps), seed_range(seed)
    source = as_sound(audio)
    stretch, other = _stretch_or_sound(source, from_)
    (target,) = wav_targets(out, (source, other, labels), seeds)
    times += [] if labels is None else read_regions(absolute(labels))
    if not times:
        raise OptionError("there is nothing to fill: give a gap as START:END, or a label file")
    with closing(open_audio(source)) as file, one_blas_thread():
        with errors_about(source):
            length, rate = round(file.seconds() * file.rate), file.rate
            spans = gap_lists.in_samples(times, rate, length)
            if from_ is None:
                streaming.check_length(length - sum(stop - start for start, stop in spans), rate)
        wav_format = material.wav_format_of(source, rate, file.channels)
        given = None
        if other is not None:
            recording = material.read_material(other, background=background)
            rng = np.random.default_rng(seeds.start)
            given = streaming.Texture(
                material.converted(*recording, rate, file.channels, rng), rate
            )
        elif stretch:
            with errors_about(source):
                ((start, stop),) = gap_lists.in_samples([stretch], rate, length, "stretch")
            excerpt = start / rate, (stop - start) / rate
            given = streaming.Texture(*material.read_material(source, *excerpt, times, background))
        with (
            long_wav.writing(target, wav_format, length) as wav,
            progress_bar("Filling", len(spans), "gaps", progress) as advance,
        ):
            for block in material.read_blocks(source, file, 0, None):
                wav.write(block)
            with errors_about(source):  # a damaged file may hold less than it seemed to
                spans = gap_lists.in_samples(times, rate, wav.samples)
            learned, warning = [], None
            for index, (start, _) in enumerate(spans):
                rng = np.random.default_rng([seeds.start, start])
                with errors_about(f"{source}, around the gap at {start / rate:g} s"):
                    samples, texture = _fill_gap(wav, spans, index, given, background, rng)
                learned.append(samples / rate)
                if texture and not warning:
                    warning = material.level_warning(other or source, texture)
                advance()
    if warning:
        warn(warning)
    return Written([str(target)], min(learned))


def _stretch_or_sound(audio: Audio, given: Any) -> tuple[Seconds | None, Audio | None]:
    """Return what to learn from, as a stretch of `audio` or as another sound."""
    if given is None:
        return None, None
    has_samples = isinstance(given, tuple) and any(np.ndim(part) for part in given)
    if not has_samples and gap_lists.is_stretch(given):
        return gap_lists.parse([given], "stretch")[0], None
    other = as_sound(given, name="from_")
    if isinstance(audio, Samples) or isinstance(other, Samples):
        return None, other
    return ((0, None), None) if absolute(other) == absolute(audio) else (None, other)


def _fill_gap(
    wav: WavFile,
    gaps: list[Span],
    index: int,
    given: streaming.Texture | None,
    background: bool,
    rng: np.random.Generator,
) -> tuple[int, streaming.Texture | None]:
    """Replace one gap in the copy. Those before it are filled already, and those after are not.

    Return how many samples it was learned from, and their texture, which silence does not have.
    """
    (start, stop), rate = gaps[index], wav.format.rate
    most = material.max_samples_to_learn(rate, wav.format.channels)
    reach = min(SURROUNDING_SECONDS[0] * rate, most) // 2
    following = gaps[index + 1][0] if index + 1 < len(gaps) else wav.samples
    before = wav.read(max(start - reach, 0), start)
    after = wav.read(stop, min(stop + reach, following))
    material.check_samples(np.hstack([before, after]))

    if given:
        samples, sides = given.grains.samples, np.hstack([before, after])
        if sides.size:  # another file may have another constant offset
            given.offset = sides.mean(1, keepdims=True).astype(np.float32)
    elif lull := streaming.lull_around(before, stop - start, after, rate):
        before, after = lull
        samples = streaming.spliced(lull, rate)
    else:
        samples = _surroundings(wav, gaps, index, background)
    if streaming.is_silent(samples):
        _write(wav, streaming.span(repeat(samples), 0, stop - start), start)
        return samples.shape[1], None
    texture, same = given or streaming.Texture(samples, rate), not (given or background)
    early, blocks = streaming.filling(texture, before, stop - start, after, rng, same_texture=same)
    _write(wav, blocks, start - early)
    return samples.shape[1], texture


def _surroundings(wav: WavFile, gaps: list[Span], index: int, background: bool) -> Array:
    """Return the nearest sound that lies in no gap, or the nearest background."""
    (start, stop), rate = gaps[index], wav.format.rate
    most = material.max_samples_to_learn(rate, wav.format.channels)
    shortest, longest = SURROUNDING_SECONDS
    wanted = min(max(2 * (stop - start), shortest * rate), longest * rate)

    def nearest(samples: int) -> Array:
        spans = gap_lists.surroundings(gaps, index, wav.samples, min(samples, most))
        return material.joined([wav.read(*span) for span in spans], rate)

    if not background or streaming.is_silent(nearest(wanted)):
        return nearest(wanted)
    for factor in SEARCH_FACTORS[:-1]:
        with suppress(SoundtexError):  # the widest search says what is wrong
            found = streaming.background_of(nearest(factor * wanted), rate)
            if 2 * found.shape[1] >= wanted:
                return found
    return streaming.background_of(nearest(SEARCH_FACTORS[-1] * wanted), rate)


def _write(wav: WavFile, blocks: Iterator[Array], position: int) -> None:
    for block in blocks:
        wav.write(block, position)
        position += block.shape[1]
