"""Checking a recording's samples as they are decoded: that they are sound, and can be mixed."""

from collections.abc import Iterable, Iterator
from math import isnan

import numpy as np

from soundtex import limits
from soundtex.errors import SoundtexError
from soundtex.sources.timecode import TimecodeFinder
from soundtex_core.arrays import Array
from soundtex_core.signals.pcm import levels
from soundtex_core.signals.sound import CANCELLED

LARGEST_SAMPLE = 1e15
SPIKE = 1000  # times full scale


def average(block: Array) -> Array:
    """Average the audio channels of a block."""
    if len(block) == 2 and block.strides[1] == block.itemsize:
        total: Array = block[0] + block[1]
        total *= 0.5
        return total
    # A product, because `mean` is slow across interleaved channels.
    return np.asarray(np.full(len(block), 1 / len(block), block.dtype) @ block)


class SampleChecker:
    """Counts and checks a recording's samples the first time that they go by."""

    def __init__(self, rate: int, channels: int, start: int) -> None:
        self.rate, self.start = rate, start
        self.length = self.sounding = self.over_full_scale = 0
        self.lowest, self.highest = [np.inf] * channels, [-np.inf] * channels
        self.done = False
        self.channel_energy, self.average_energy = np.zeros(channels), 0.0
        self._timecode = TimecodeFinder(rate, channels)

    @property
    def peak(self) -> float:
        return max(*self.highest, -min(self.lowest))

    def watch(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Pass the blocks on, and raise at a sample that is not sound."""
        for block in blocks:
            if not self.done and block.size:
                self._note(block)
            yield block
        self.done = True

    def _note(self, block: Array) -> None:
        found = [levels(channel) for channel in block]
        lowest, highest, energies, sounding = zip(*found, strict=True)
        self.lowest = list(map(min, self.lowest, lowest))
        self.highest = list(map(max, self.highest, highest))
        peak = self.peak
        if peak > LARGEST_SAMPLE or isnan(sum(energies)):
            index = np.flatnonzero(~(np.abs(block) <= LARGEST_SAMPLE).all(0))[0]
            value = np.abs(block[:, index]).max()
            what = f"a sample of {value:.3g}" if np.isfinite(value) else "NaN or infinity"
            at = (self.start + self.length + index) / self.rate
            raise SoundtexError(f"holds {what} at {at:.3f} s, which is not sound")
        self.length += block.shape[1]
        self.sounding += sum(sounding)
        self.over_full_scale += int(np.count_nonzero(np.abs(block) > 1)) if peak > 1 else 0
        self._timecode.note(block)
        self.channel_energy += energies
        if len(block) == 2:
            self.average_energy += (sum(energies) + 2 * float(block[0] @ block[1])) / 4
        elif len(block) > 2:
            mix = average(block)
            self.average_energy += float(mix @ mix)

    def check(self) -> None:
        """Refuse a recording that is empty, too short, silent or damaged."""
        if not self.length:
            late = f"holds no audio after {self.start / self.rate:g} s"
            raise SoundtexError(late if self.start else "holds no audio")
        if self.length < limits.MIN_SECONDS * self.rate:
            raise SoundtexError(
                f"too short: {self.length / self.rate:.3f} s, and the least is "
                f"{limits.MIN_SECONDS} s"
            )
        if self.lowest == self.highest:
            raise SoundtexError("holds only silence")
        # A float file may be on an integer's scale throughout. A few wild samples are damage.
        if self.peak > SPIKE and self.over_full_scale < 0.01 * self.sounding:
            raise SoundtexError(
                f"holds a sample of {self.peak:.3g}, far outside the range of the rest"
            )

    def timecode_channels(self) -> list[int]:
        """List the audio channels, from 0, that hold timecode."""
        return self._timecode.channels(self.channel_energy)

    def cancels(self) -> bool:
        """Tell whether the audio channels' average is far weaker than that of unrelated ones."""
        unrelated = self.channel_energy.sum() / len(self.channel_energy) ** 2
        return bool(self.average_energy < CANCELLED * unrelated)
