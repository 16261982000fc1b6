"""Stretches of one recording, joined into a recording again. Samples are (audio_channels, n)."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from soundtex_core.arrays import Array, ratio
from soundtex_core.granular.collage import fade_in

FADE_SECONDS = 0.03
MAX_SHIFT_SECONDS = 0.02  # a period of the mains' hum


def spliced(stretches: Sequence[Array], rate: int) -> Array:
    """Join stretches end to end, so that neither the level nor a hum wavers at a join.

    Each starts up to `MAX_SHIFT_SECONDS` late, where it is most like the end of the one before.
    One that is too short to fade in and out is left out.
    """
    fade, shift = round(FADE_SECONDS * rate), round(MAX_SHIFT_SECONDS * rate)
    usable = [stretch for stretch in stretches if stretch.shape[1] > 2 * fade + shift]
    if len(usable) < 2:
        return usable[0] if usable else stretches[0][:, :0]
    ramp, parts = fade_in(fade), [usable[0]]
    for stretch in usable[1:]:
        last = parts.pop()
        offset = stretch.mean(1, keepdims=True)
        end, opening = last[:, -fade:] - offset, stretch[:, : fade + shift] - offset
        start = int(signal.correlate(opening, end, "valid").argmax())
        opening = opening[:, start : start + fade]
        likeness = ratio(np.sum(end * opening), np.linalg.norm(end) * np.linalg.norm(opening))
        # The ramps add to 1 in power, so whatever the two sounds share would swell.
        swell = np.sqrt(1 + 2 * max(float(likeness), 0) * ramp * ramp[::-1])
        join = (end * ramp[::-1] + opening * ramp) / swell + offset
        parts += [last[:, :-fade], join, stretch[:, start + fade :]]
    return np.hstack(parts)
