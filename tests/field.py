"""Three hours of a recorder, 30 s each, in which a pulsing sound comes and goes."""

import numpy as np

from tests.sounds import texture
from tests.tags import FORMULA, MARKUP, bext, info, tagged_wav

RATE = 20_000
PULSING = {
    "20240501_230000.WAV": (9, 21),
    "20240502_000000.WAV": (0, 0),
    "20240502_010000.WAV": (0, 6),
}


def pulsing(seconds, seed):
    time = np.arange(round(seconds * RATE)) / RATE
    return texture(seconds, seed=seed) * (1.05 + np.sin(2 * np.pi * 4 * time))


def write_card(folder):
    """The files' tags have a formula, markup, a tab and a byte that is not UTF-8."""
    for seed, (name, (start, end)) in enumerate(PULSING.items()):
        audio = texture(30, seed=seed)
        audio[start * RATE : end * RATE] = pulsing(30, seed + 10)[start * RATE : end * RATE]
        tags = (
            bext(FORMULA.encode()),
            info(INAM=MARKUP.encode(), IKEY=b'"caf\xe9\tnoir', IGNR=b"28.10"),
        )
        tagged_wav(folder / name, *tags, audio=audio)
    return folder
