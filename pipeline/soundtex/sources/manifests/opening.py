"""Opening the file of a table, which may be at a URL or compressed."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from soundtex import limits
from soundtex.errors import SoundtexError, shortened, writing_to
from soundtex.locations import Location, Url
from soundtex.locations.temporary import temporary_folder

COMPRESSED_SUFFIX = r"\.(gz|bz2|xz)"
PIECE_BYTES = 2**22
_DECOMPRESSORS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


def plain_name(path: Location) -> str:
    """Return a file's name without the suffix of its compression."""
    return re.sub(f"(?i){COMPRESSED_SUFFIX}$", "", path.name)


@contextmanager
def open_table(path: Location) -> Iterator[IO[bytes]]:
    """Give a table's bytes. It is read several times, so it is inflated once, to a file."""
    if not path.is_file():
        raise SoundtexError("is not an ordinary file")
    if (size := path.stat().st_size) > limits.MAX_MANIFEST_BYTES:
        raise SoundtexError(f"is over the limit of {limits.MAX_MANIFEST_BYTES >> 30} GiB")
    with ExitStack() as opened:
        file: IO[bytes] = (
            io.BytesIO(path.read_bytes()) if isinstance(path, Url) else path.open("rb")
        )
        start = opened.enter_context(file).read(10)
        file.seek(0)
        for signature, decompressor in _DECOMPRESSORS.items():
            if re.match(signature, start):
                folder = opened.enter_context(temporary_folder())
                with writing_to(folder), (folder / "table").open("wb") as inflated:
                    inflated.writelines(_inflated(opened.enter_context(decompressor(file)), size))
                file = opened.enter_context((folder / "table").open("rb"))
        yield file


def _inflated(file: IO[bytes], stored_bytes: int) -> Iterator[bytes]:
    most = limits.FREELY_INFLATED_BYTES + limits.MAX_INFLATION * stored_bytes
    most, total = min(most, limits.MAX_MANIFEST_BYTES), 0
    while True:
        try:
            piece = file.read(PIECE_BYTES)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise SoundtexError(f"is cut short or damaged: {shortened(str(error))}") from error
        if not piece:
            return
        if (total := total + len(piece)) > most:
            raise SoundtexError(f"inflates past {most >> 20:,} MiB, the limit for its size")
        yield piece
