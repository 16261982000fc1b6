"""Finding linear timecode (SMPTE 12M), which film recorders and cameras put on an audio channel.

It is a square wave that turns over at the start of every bit, and in the middle of a 1. Each frame
of 80 bits ends with the same word, 0011 1111 1111 1101.
"""

import re

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.signals.pcm import levels

PROBE_SECONDS = 0.2  # over four frames
PROBE_EVERY_SECONDS = 5
BITS_PER_SECOND = 1800, 5000  # from 24 frames a second to 60
MAX_PEAK_POWER = 6  # times the mean: 1 for a square wave, and more after a filter or a codec
CROSSTALK = 0.01  # of the power of the timecode's own channel
_SYNC_WORD = re.compile(rb"LLS{24}LSS")  # long and short times between turns


class TimecodeFinder:
    """Probes each audio channel of a recording now and then, as its blocks go by."""

    def __init__(self, rate: int, channels: int) -> None:
        self._rate, self._pieces = rate, list[Array]()
        self._to_skip, self._to_gather = 0, round(PROBE_SECONDS * rate)
        self._sounding, self._coded = [0] * channels, [0] * channels  # counts of probes

    def note(self, block: Array) -> None:
        """Take the next (audio_channels, samples)."""
        while block.shape[1] > self._to_skip:
            block, self._to_skip = block[:, self._to_skip :], 0
            piece, block = block[:, : self._to_gather], block[:, self._to_gather :]
            self._pieces.append(piece)
            self._to_gather -= piece.shape[1]
            if not self._to_gather:
                self._probe(piece if len(self._pieces) == 1 else np.concatenate(self._pieces, 1))
        self._to_skip -= block.shape[1]

    def _probe(self, samples: Array) -> None:
        any_is_silent = False
        for channel, own in enumerate(samples):
            some = own[::7]  # enough to see that most sounds are too peaky, at little cost
            found = levels(some)
            any_is_silent |= not found.sounding
            self._sounding[channel] += bool(found.sounding)
            if found.peak**2 < MAX_PEAK_POWER * found.energy / len(some):
                self._coded[channel] += is_timecode(own, self._rate)
        self._pieces, self._to_gather = [], samples.shape[1]
        # Timecode may start a moment after the recording does.
        soon = max(self._sounding) < 3 or any_is_silent
        self._to_skip = round((PROBE_SECONDS if soon else PROBE_EVERY_SECONDS) * self._rate)

    def channels(self, energies: Array) -> list[int]:
        """List the channels, from 0, that hold timecode, and not only its crosstalk."""
        counts = enumerate(zip(self._coded, self._sounding, strict=True))
        coded = [channel for channel, (hits, probes) in counts if hits and 2 * hits >= probes]
        loudest = max((energies[channel] for channel in coded), default=0)
        return [channel for channel in coded if energies[channel] >= CROSSTALK * loudest]


def is_timecode(samples: Array, rate: int) -> bool:
    """Tell whether the samples hold three frames of timecode, one after another."""
    positive = samples > samples.mean()
    turns = np.flatnonzero(positive[1:] != positive[:-1])
    slowest, fastest = BITS_PER_SECOND
    if not slowest <= len(turns) * rate / len(samples) <= 2 * fastest:
        return False
    times = np.diff(turns)
    bit = np.partition(times, len(times) * 9 // 10)[len(times) * 9 // 10]  # the length of a 0
    is_long = times > 0.72 * bit
    text = np.where(is_long, ord("L"), ord("S")).astype(np.uint8).tobytes()
    words = [found.start() for found in _SYNC_WORD.finditer(text)]
    if len(words) < 3:
        return False
    half_bits = np.cumsum(1 + is_long)[words]
    return bool(np.count_nonzero(np.diff(half_bits) == 160) >= 2)
