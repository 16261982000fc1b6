"""Changes of sample rate that keep everything up to the new Nyquist frequency.

An ordinary resampler rolls off early, and so alters the top cochlear channels. This one cuts or
pads the spectrum, a window at a time.
"""

from collections.abc import Iterable, Iterator
from math import gcd

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.signals.transforms import fast_size, irfft, rfft
from soundtex_core.signals.windows import faded, windows

HOP_SECONDS = 14
MARGIN_SECONDS = 0.5


def resample(blocks: Iterable[Array], rate: int, new_rate: int) -> Iterator[Array]:
    """Resample a stream of (audio_channels, samples) blocks. Silence lies beyond its ends."""
    if rate == new_rate:
        yield from blocks
        return
    down, up = rate // gcd(rate, new_rate), new_rate // gcd(rate, new_rate)
    margin = down * int(np.ceil(MARGIN_SECONDS * rate / down))
    for window in windows(_between_silences(blocks, margin), HOP_SECONDS * rate, margin):
        start = margin // down * up
        stop = start + (window.shape[1] - 2 * margin) * up // down
        yield resample_window(window, margin // 2, down, up)[:, start:stop]


def resample_window(window: Array, fade: int, down: int, up: int) -> Array:
    """Fade both ends over `fade` samples, and give `up` samples for each `down`, then padding."""
    size = fast_size(window.shape[1], 2 * down)  # both transforms are quicker at an even size
    spectrum = rfft(faded(window, fade, size), norm="forward")
    return irfft(spectrum, size // down * up, norm="forward")


def _between_silences(blocks: Iterable[Array], margin: int) -> Iterator[Array]:
    """The stream, with `margin` zeros before and after it."""
    silence = None
    for block in blocks:
        if silence is None:
            silence = np.zeros((len(block), margin), block.dtype)
            yield silence
        yield block
    if silence is not None:
        yield silence
