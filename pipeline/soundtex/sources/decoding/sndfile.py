"""libsndfile, for uncompressed files and sound FLAC: there it is exact, and seeks at no cost."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import soundfile

from soundtex.errors import SoundtexError
from soundtex.sources.decoding.headers import Samples
from soundtex.sources.decoding.stream import BLOCK_VALUES, CUT_SHORT, Tail
from soundtex_core.arrays import Array

PLAIN_SUBTYPES = frozenset(
    {"PCM_S8", "PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"}
)
_SHORTER_THAN_DECLARED = re.compile(r"(?:data|riff|Data Size) *: (\d+) \(should be (\d+)\)")


class UnsuitedError(Exception):
    """libsndfile cannot read this file, or might misread it."""


class SndfileStream:
    def __init__(self, path: Path, samples: Samples | None) -> None:
        with ExitStack() as opened:
            try:
                self._sound = self._open(opened, path, samples)
            except soundfile.SoundFileError as error:
                raise UnsuitedError from error
            self._opened = opened.pop_all()
        self.rate, self.channels = int(self._sound.samplerate), int(self._sound.channels)
        self._dtype = "float64" if self._sound.subtype in ("PCM_32", "DOUBLE") else "float32"
        sizes = [] if samples else _SHORTER_THAN_DECLARED.findall(self._sound.extra_info)
        self.warnings = [CUT_SHORT] if any(int(said) > int(has) for said, has in sizes) else []

    @staticmethod
    def _open(opened: ExitStack, path: Path, samples: Samples | None) -> soundfile.SoundFile:
        name = str(path) if os.name == "nt" else os.fsencode(path)
        with path.open("rb") as file:  # soundfile takes a name that ends in .raw at its word
            source = os.dup(file.fileno()) if path.suffix.lower() == ".raw" else name
        sound = opened.enter_context(soundfile.SoundFile(source))
        if sound.subtype not in PLAIN_SUBTYPES:
            raise UnsuitedError
        if samples and samples.state == "unclosed":
            return opened.enter_context(
                soundfile.SoundFile(
                    opened.enter_context(Tail(path, samples.start)),
                    samplerate=sound.samplerate,
                    channels=sound.channels,
                    subtype=sound.subtype,
                    endian=samples.byte_order,
                    format="RAW",
                )
            )
        if not sound.frames:
            raise UnsuitedError
        sound.seek(sound.frames - 1)  # fails in a FLAC that is cut short or of unknown length
        if not len(sound.read(1)):
            raise UnsuitedError
        return sound

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        stop = self.length() if stop is None else min(stop, self.length())
        step = BLOCK_VALUES // self.channels
        for position in range(start, stop, step):
            try:
                self._sound.seek(position)
                block = self._sound.read(min(step, stop - position), self._dtype, always_2d=True)
            except soundfile.LibsndfileError as error:
                where = f"after {position / self.rate:.0f} s"
                raise SoundtexError(f"damaged {where}: {error.error_string}") from error
            yield block.T

    def behind(self, start: int) -> int | None:
        return 0

    def length(self) -> int:
        return int(self._sound.frames)

    def close(self) -> None:
        self._opened.close()
