"""A texture of any length, made block by block (Caracalla 2019, 8.2.4).

Each block is a stretch of collage, which is given the recording's statistics while the end of the
block before it is held fixed. A gap, or the join of a loop, holds what follows fixed as well.

Samples are (audio_channels, samples), at the recording's own rate and level.
"""

from collections.abc import Iterator

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.auditory.settings import CLASSES_OF_2011
from soundtex_core.granular import correction
from soundtex_core.granular.background import background_of
from soundtex_core.granular.controls import Curve
from soundtex_core.granular.grains import MIN_SECONDS, check_length, is_silent
from soundtex_core.granular.lulls import lull_around, without_fades
from soundtex_core.granular.splicing import spliced
from soundtex_core.granular.textures import CLASSES, Blend, Source, Texture
from soundtex_core.model import imposed_statistics
from soundtex_core.signals.transforms import irfft, rfft
from soundtex_core.synthesis.lbfgs import descend

__all__ = [
    "MIN_SECONDS",
    "Blend",
    "Curve",
    "Texture",
    "background_of",
    "check_length",
    "endless",
    "filling",
    "is_silent",
    "looping",
    "lull_around",
    "span",
    "spliced",
    "without_fades",
]

ITERATIONS = 10
HELD_SECONDS = 1.0
TAIL_SECONDS = 0.2  # of a block, which the next one corrects again
MIN_START_SNR_DB = 8.0  # an envelope SNR; a block that starts no higher is left uncorrected


def endless(texture: Texture, rng: np.random.Generator) -> Iterator[Array]:
    """Yield blocks without end."""
    return _blocks(texture, texture.source(rng), rng)


def looping(texture: Texture, samples: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield `samples` in all, whose end leads into their start."""
    source = texture.source(rng)
    head = source.take(max(min(round(HELD_SECONDS * texture.rate), samples // 4), source.overlap))
    head = _limited(head, texture, 0)
    yield _finished(head[:, source.fade :], texture, source.fade)
    yield from _blocks(texture, source, rng, samples, head, head, head.shape[1])


def filling(
    texture: Texture,
    before: Array,
    samples: int,
    after: Array,
    rng: np.random.Generator,
    *,
    same_texture: bool = True,
) -> tuple[int, Iterator[Array]]:
    """Return how many samples before a gap are replaced too, and the blocks from there on.

    They run as far into `after`. Either side may be short, or empty. Unless the sides have the
    `same_texture`, they do not count toward the gap's statistics.
    """
    source = texture.source(rng)
    early, late = (min(side.shape[1], source.fade) for side in (before, after))
    before, after = (np.asarray(side - texture.offset, np.float32) for side in (before, after))
    if early:
        before = np.pad(before, ((0, 0), (max(source.overlap - before.shape[1], 0), 0)), "reflect")
        source.follow(before)
    if late:
        after = np.pad(after, ((0, 0), (0, max(source.overlap - after.shape[1], 0))), "reflect")
    lead = source.fade if early else 0
    held = before[:, : before.shape[1] - lead]
    if not same_texture:
        held, after = held[:, :0], after[:, : source.overlap]
    blocks = _blocks(texture, source, rng, lead + samples, held, after if late else None)
    return early, span(blocks, lead - early, early + samples + late)


def span(blocks: Iterator[Array], start: int, samples: int) -> Iterator[Array]:
    """Yield `samples` of a stream, from `start`."""
    for block in blocks:
        part, start = block[:, start : start + samples], max(start - block.shape[1], 0)
        samples -= part.shape[1]
        yield part
        if not samples:
            return


def _blocks(
    texture: Texture,
    source: Source,
    rng: np.random.Generator,
    samples: int = 0,
    before: Array | None = None,
    after: Array | None = None,
    position: int = 0,
) -> Iterator[Array]:
    """Go on from `position` to `samples` and fade into `after`; or without that, for ever."""
    tail, kept = (round(seconds * texture.rate) for seconds in (TAIL_SECONDS, HELD_SECONDS))
    pending = np.zeros((len(texture.offset), 0), np.float32)
    held = pending if before is None else before
    while after is None or samples - position > texture.window:
        held = held[:, -kept:]
        new = source.take(texture.window - held.shape[1] - pending.shape[1])
        free = _correct(texture, held, np.hstack([pending, new]), held[:, :0], position, rng)
        block, pending = free[:, :-tail], free[:, -tail:]
        yield _finished(block, texture, position)
        held, position = np.hstack([held, block]), position + block.shape[1]
    free = np.hstack([pending, source.take(samples - position - pending.shape[1], after)])
    kept = max(kept, (texture.window - free.shape[1]) // 2)
    free = _correct(texture, held[:, -kept:], free, after[:, source.fade : kept], position, rng)
    yield _finished(free, texture, position)


def _finished(block: Array, texture: Texture, position: int) -> Array:
    """Apply the texture's gain and constant offset to a block that starts at `position`."""
    gain = texture.gain(position + np.arange(block.shape[1]))
    return np.asarray(texture.limiter.clipped(block * gain) + texture.offset)


def _limited(sound: Array, texture: Texture, position: int) -> Array:
    return texture.limiter.turned_down(sound, texture.gain(position + np.arange(sound.shape[1])))


def _correct(
    texture: Texture,
    before: Array,
    free: Array,
    after: Array,
    position: int,
    rng: np.random.Generator,
) -> Array:
    """Return `free`, changed so that it and the samples held on each side have the statistics."""
    if texture.density:
        return _limited(free, texture, position)
    settings, rate = texture.model.settings, texture.rate
    window = np.hstack([before, free, after])
    start, join = before.shape[1], round(correction.JOIN_SECONDS * rate)
    size = correction.loop_samples(
        settings, (window.shape[1] - join) * settings.sample_rate // rate
    )
    length = round(size * rate / settings.sample_rate)
    loop = correction.as_loop(window[:, : length + join], rate)
    first, stop = max(start, join), min(start + free.shape[1], length)
    if np.mean(loop**2) > 1e-8 * texture.grains.power and first < stop:
        # A short gap cannot mend the autocorrelation of all around it, and is spoilt by trying.
        mostly_free = 2 * (stop - first) > length
        objective = correction.CollageObjective(
            settings,
            texture.target(window, position - start),
            size,
            imposed_statistics(texture.model, CLASSES if mostly_free else CLASSES_OF_2011),
            map,
            make_collage=lambda rng: _resampled_loop(texture.mixing @ loop, size),
            iterations=ITERATIONS,
            free=slice(first * size // length, stop * size // length),
        )
        variables = objective.start(rng)
        objective.evaluate(variables)
        # A lull in a sparse sound has none of its events. Imposing them would make bursts of noise.
        if min(objective.snr()[name] for name in ("env_mean", "env_var")) > MIN_START_SNR_DB:
            for improved in descend(objective, variables):
                variables = improved
            window[:, first:stop] += objective.change(variables, loop, rate)[:, first:stop]
    return _limited(window[:, start : start + free.shape[1]], texture, position)


def _resampled_loop(loop: Array, size: int) -> Array:
    if loop.shape[1] == size:
        return loop
    return irfft(rfft(loop, norm="forward"), size, norm="forward")
