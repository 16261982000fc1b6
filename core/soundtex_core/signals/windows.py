"""Overlapping windows over a stream, so that filtering it takes memory that does not grow."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from soundtex_core.arrays import Array


def faded(window: Array, ramp: int, size: int) -> Array:
    """The window with raised-cosine ends, so that its cut makes no click, padded to `size`."""
    length, rise = window.shape[-1], _rise(ramp)
    padded = np.empty((*window.shape[:-1], size), window.dtype)
    padded[..., :length] = window
    padded[..., length:] = 0
    padded[..., :ramp] *= rise
    padded[..., length - ramp : length] *= rise[::-1]
    return padded


@lru_cache(maxsize=16)
def _rise(samples: int) -> Array:
    return np.asarray(np.sin(np.pi / 2 * (np.arange(samples) + 0.5) / samples) ** 2)


def windows(blocks: Iterable[Array], hop: int, margin: int) -> Iterator[Array]:
    """Windows along the last axis: a core of `hop` samples with `margin` more on each side.

    The cores tile the stream but for its first and last `margin` samples. The last may be short.
    """
    size = hop + 2 * margin
    waiting: list[Array] = []
    count = 0
    for block in blocks:
        waiting.append(block)
        count += block.shape[-1]
        if count >= size:
            joined = waiting[0] if len(waiting) == 1 else np.concatenate(waiting, -1)
            while joined.shape[-1] >= size:
                yield joined[..., :size]
                joined = joined[..., hop:]
            waiting, count = [joined], joined.shape[-1]
    if count > 2 * margin:
        yield np.concatenate(waiting, -1)


def circular_windows(blocks: Iterable[Array], hop: int, margin: int) -> Iterator[Array]:
    """Windows whose cores go once round a stream whose end joins its start.

    The first core starts `margin` samples in and the last one ends there, so nothing needs the
    stream's end before it has been read. The stream must hold at least `2 * margin` samples.
    """

    def with_head_repeated() -> Iterator[Array]:
        head, wanted = [], 2 * margin
        for block in blocks:
            if wanted > 0:
                head.append(block[..., :wanted].copy())
                wanted -= block.shape[-1]
            yield block
        yield from head

    return windows(with_head_repeated(), hop, margin)
