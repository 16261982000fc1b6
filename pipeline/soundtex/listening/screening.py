"""What comes before a test with people: their consent, and a check that they wear headphones.

The check is that of Woods, Siegel, Traer & McDermott (2017). It asks which of three tones is the
quietest. One is 6 dB softer. Another is in antiphase across the ears, so that loudspeakers partly
cancel it in the air, and make it the quietest instead.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from soundtex.errors import SoundtexError, errors_about, shortened
from soundtex.outputs import wav
from soundtex.sources.manifests import encodings

MAX_CONSENT_BYTES = 2**18
CHECK = {"trials": 6, "pass": 5, "gap": 0.5}  # the gap is in seconds
TONE_HZ, RAMP_SECONDS, RATE = 200, 0.1, 48_000  # each tone lasts 1 s
TONE_RMS = 0.02  # twice the stimuli's, as so low a tone is less loud
GAINS = {"plain": (1, 1), "soft": (10 ** (-6 / 20),) * 2, "antiphase": (1, -1)}  # left and right


def read_consent(file: Path) -> str:
    """Read the text that participants agree to. No character of it may be a guess."""
    with errors_about(shortened(str(file))):
        if not file.is_file():
            raise SoundtexError("is not a file. Give the path of a text file with the consent")
        if file.stat().st_size > MAX_CONSENT_BYTES:
            raise SoundtexError(f"is over {MAX_CONSENT_BYTES // 1024} kB, too long for a consent")
        try:
            text, guessed = encodings.decode(file.read_bytes())
            if guessed or re.search(r"^%PDF|^{\\rtf|[\0-\x08]", text):
                raise ValueError
        except (SoundtexError, ValueError) as error:
            raise SoundtexError("is not plain text in UTF-8. Save the consent as that") from error
        if not text.strip():
            raise SoundtexError("is empty")
    return "\n".join(text.strip().splitlines())


def tones() -> Iterator[tuple[str, bytes]]:
    """Yield the name and the stereo WAV of each of the check's tones."""
    time = np.arange(RATE) / RATE
    ramps = np.sin(np.pi / 2 * np.minimum(np.minimum(time, 1 - time) / RAMP_SECONDS, 1)) ** 2
    tone = np.sqrt(2) * TONE_RMS * ramps * np.sin(2 * np.pi * TONE_HZ * time)
    for name, gains in GAINS.items():
        yield name, wav.encode(wav.quantised(np.outer(gains, tone))[0], RATE)


def count_right(steps: Any) -> int:
    """Count the right answers in a participant's record of the headphone check."""
    try:
        if len(steps) > CHECK["trials"] or any(
            sorted(step["heard"]) != sorted(GAINS) or step["response"] not in GAINS
            for step in steps
        ):
            raise ValueError
    except (KeyError, TypeError, ValueError) as error:
        raise SoundtexError("its headphone check is not one that this test could give") from error
    return sum(step["response"] == "soft" for step in steps)
