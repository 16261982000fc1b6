"""What every decoder offers."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from soundtex_core.arrays import Array

BLOCK_VALUES = 2**19  # samples times audio channels
CUT_SHORT = "the file is cut short; measured what is there"


class Stream(Protocol):
    """An open recording. Blocks are (audio_channels, samples), with full scale at 1."""

    rate: int
    channels: int
    warnings: list[str]

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        """The samples from `start` to `stop` or the end."""

    def behind(self, start: int) -> int | None:
        """How many samples it must decode to reach `start`; None if it cannot go back there."""

    def length(self) -> int:
        """The true number of samples. It may use the stream up."""

    def close(self) -> None: ...


class Tail(io.RawIOBase):
    """A file from byte `start` on, under a name that holds only its suffix.

    Decoders get this and never a path, which they might take for a URL or fail to encode.
    """

    def __init__(self, path: Path, start: int = 0) -> None:
        self._file, self._start = io.FileIO(path), start
        self._file.seek(start)
        self.name = "audio" + (path.suffix.lower() if path.suffix[1:].isalnum() else "")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        return self._file.readinto(buffer)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        try:
            offset += self._start if whence == io.SEEK_SET else 0
            return self._file.seek(offset, whence) - self._start
        except (OSError, OverflowError):  # a damaged header's offset; C callers expect -1
            return -1

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()
