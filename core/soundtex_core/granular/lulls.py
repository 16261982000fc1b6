"""Finding lulls and fades: the quiet stretches of a recording that need special treatment.

A lull is a stretch that is far quieter than the recording's mean. Ordinary lulls between events are
part of the texture. An unusually long one, such as the silence that pads a clip, is not. A gap in
such a lull is filled with more of the lull. If it ends the recording, the recording has no example
of what should come after it.
"""

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.granular.grains import (
    COMPRESSION,
    FRAME_SECONDS,
    MIN_SECONDS,
    band_levels,
    hop_samples,
)

LULL_DB = -25  # relative to the mean power
MIN_FRAMES = round(0.25 / FRAME_SECONDS)
# A lull is unusual if it is this many times as long as any other. An uneven beat's rests are not.
LONGER = 1.5

# A fade lies within the first or last `FADE_SHARE` of a recording. Its frames are quieter, by
# `FADE_DB`, than the quietest frame between those two ends.
FADE_SHARE, FADE_DB = 0.05, -2
FADE_FRAME_SECONDS, MIN_FADED_SECONDS = 0.1, 6


def final_lull(levels: Array) -> int:
    """Count the frames of `band_levels` in the lull that ends a recording, if it is unusual.

    Return 0 if the recording does not end in an unusually long lull.
    """
    *others, last = _lengths(levels)
    return last if _stands_out(last, others) else 0


def without_fades(recording: Array, rate: int) -> Array:
    """Cut off a recording's fade in and fade out, which would cause dips in the new sound."""
    if recording.shape[1] < MIN_FADED_SECONDS * rate:
        return recording
    size = round(FADE_FRAME_SECONDS * rate)
    starts = range(0, recording.shape[1] - size + 1, size)
    powers = np.array([recording[:, start : start + size].var(1).sum() for start in starts])
    reach = round(FADE_SHARE * len(powers))
    heard = np.flatnonzero(powers >= powers[reach:-reach].min() * 10 ** (FADE_DB / 10))
    stop = None if heard[-1] == len(powers) - 1 else (heard[-1] + 1) * size
    return recording[:, heard[0] * size : stop]


def lull_around(before: Array, samples: int, after: Array, rate: int) -> tuple[Array, Array] | None:
    """Return the quiet audio before and after a gap, if the gap lies in an unusually long lull.

    The gap is `samples` long. Only the half of the lull that is nearest to the gap is returned,
    because an event may still ring in the rest. Return None if there is no such lull, or if it is
    shorter than the gap or too short to learn from.
    """
    sides, hop = (before[:, ::-1], after), hop_samples(rate)  # each going away from the gap
    both = np.hstack(sides)
    if both.shape[1] < MIN_SECONDS * rate or not (power := float(both.var(1).mean())):
        return None
    offset = both.mean(1, keepdims=True)
    quiet = []  # the samples of quiet next to the gap, on each side
    others = []  # the lengths of the other lulls, in frames
    for side in sides:
        if side.shape[1] < MIN_FRAMES * hop:  # at the file's end, or close to the next gap
            is_quiet = np.sum((side - offset) ** 2) <= 10 ** (LULL_DB / 10) * power * side.size
            nearest, further = side.shape[1] // hop, []
        else:
            nearest, *further = _lengths(band_levels(side - offset, rate, power))
            is_quiet = nearest >= MIN_FRAMES
        if not is_quiet:
            return None
        quiet.append(nearest * hop)
        others += further[:-1]  # only those between two sounds
    if sum(quiet) < max(samples, MIN_SECONDS * rate) or not _stands_out(max(quiet) // hop, others):
        return None
    share = max(0.5, MIN_SECONDS * rate / sum(quiet))
    earlier, later = (max(round(share * count), MIN_FRAMES * hop) for count in quiet)
    return before[:, -earlier:], after[:, :later]


def _lengths(levels: Array) -> list[int]:
    """Count the quiet frames before each loud one, and after the last. Many counts are 0."""
    power = np.sum(levels.astype(np.float64) ** (1 / COMPRESSION), 1)
    loud = np.flatnonzero(power > 10 ** (LULL_DB / 10))
    return list((np.diff(loud, prepend=-1, append=len(power)) - 1).tolist())


def _stands_out(frames: int, others: list[int]) -> bool:
    return frames >= max(MIN_FRAMES, LONGER * max(others, default=0))
