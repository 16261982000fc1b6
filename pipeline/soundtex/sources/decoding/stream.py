"""What every decoder takes (`Content`) and what it offers (`Stream`)."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from soundtex import limits
from soundtex.errors import SoundtexError
from soundtex_core.arrays import Array

CUT_SHORT = "the file is cut short; measured what is there"
DAMAGED = "parts of the file are damaged or missing, and were skipped"
WRONG_LENGTH = "the header gives a wrong length; measured to the end of the file"
LFS_POINTER = b"version https://git-lfs"
ONLY_A_POINTER = "is only a Git LFS pointer; fetch the file with `git lfs pull`"


@dataclass(frozen=True)
class Content:
    """The bytes of one audio file: `size` of them from `start`, in a local file or in memory."""

    name: str
    source: Path | bytes
    start: int
    size: int

    @classmethod
    def in_memory(cls, name: str, data: bytes) -> "Content":
        return cls(name, data, 0, len(data))

    @property
    def suffix(self) -> str:
        suffix = self.name.rpartition(".")[2].lower() if "." in self.name else ""
        return f".{suffix}" if suffix.isascii() and suffix.isalnum() else ""

    def part(self, start: int, stop: int | None = None) -> "Content":
        stop = self.size if stop is None else min(stop, self.size)
        return replace(self, start=self.start + start, size=max(stop - start, 0))

    def open(self) -> "ContentFile":
        return ContentFile(self)

    def read_bytes(self) -> bytes:
        with self.open() as file:
            return file.read_at(0, self.size)


class ContentFile(io.RawIOBase):
    """A `Content` as a file object, under a name that holds only its suffix.

    Decoders get this and never a path, which they might take for a URL or fail to encode.
    """

    def __init__(self, content: Content) -> None:
        source = content.source
        self._file = io.BytesIO(source) if isinstance(source, bytes) else io.FileIO(source)
        self._start, self.size, self._position = content.start, content.size, 0
        self.name = "audio" + content.suffix.replace(".raw", "")  # soundfile would believe that

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._position >= self.size:
            return 0
        self._file.seek(self._start + self._position)
        count = self._file.readinto(memoryview(buffer)[: self.size - self._position]) or 0
        self._position += count
        return count

    def read_at(self, position: int, count: int) -> bytes:
        """Return up to `count` bytes from `position`, which may lie outside the file."""
        if not 0 <= position < self.size or count <= 0:
            return b""
        self._file.seek(self._start + position)
        return self._file.read(min(count, self.size - position))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self.size)[whence]
        if not 0 <= position < 2**62:  # a damaged header's offset; C callers expect -1
            return -1
        self._position = position
        return position

    def tell(self) -> int:
        return self._position

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()


def check_format(rate: int, channels: int) -> None:
    """Refuse a sample rate or a number of audio channels that is outside the limits."""
    if not limits.MIN_RATE <= rate <= limits.MAX_RATE:
        span = f"{limits.MIN_RATE:,} to {limits.MAX_RATE:,} Hz"
        raise SoundtexError(f"its sample rate, {rate:,} Hz, is outside the limits of {span}")
    if channels > limits.MAX_AUDIO_CHANNELS:
        raise SoundtexError(
            f"has {channels:,} audio channels; the limit is {limits.MAX_AUDIO_CHANNELS}"
        )


class Stream(Protocol):
    """An open recording. Blocks are (audio_channels, samples), with full scale at 1."""

    rate: int
    channels: int
    warnings: list[str]

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        """Yield the samples from `start` to `stop` or the end."""

    def samples_before(self, start: int) -> int | None:
        """Count the samples that it must decode to reach `start`; None if it cannot go back."""

    def length(self) -> int:
        """Return the true number of samples. It may use the stream up."""

    def close(self) -> None: ...
