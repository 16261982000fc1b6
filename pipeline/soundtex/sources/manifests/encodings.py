"""Telling the encoding of a text file."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

from soundtex.errors import OptionError, SoundtexError, shortened

BLOCK_CHARACTERS = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "cp866", "mac_roman"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "is an archive, or a workbook that is not .xlsx; save the table as CSV or .xlsx",
    b"\xd0\xcf\x11\xe0": "is an old or encrypted workbook; save the table as CSV or .xlsx",
    b"\x1f\x8b": "is compressed; unpack it first",
}
_FOREIGN_WORD = re.compile(r"[A-Za-z]{0,20}+[^\0-\x7f][^\s,;]{0,20}")


@contextmanager
def opened(file: IO[bytes], encoding: str) -> Iterator[IO[str]]:
    """Read a binary file as text, from after any byte-order mark, and leave it open."""
    file.seek(0)
    try:
        text = io.TextIOWrapper(file, encoding, newline="")
    except (LookupError, ValueError):
        raise OptionError(f"no text encoding is called {shortened(encoding, 60)!r}") from None
    try:
        if text.read(1) != "\ufeff":
            text.seek(0)
        yield text
    finally:
        text.detach()


def blocks(text: IO[str]) -> Iterator[str]:
    """Yield the rest of an open text file, a block at a time."""
    return iter(lambda: text.read(BLOCK_CHARACTERS), "")


def detect(
    file: IO[bytes], encoding: str | None, score: Callable[[str], int] = lambda _: 0
) -> tuple[str, list[str]]:
    """Return an encoding that reads all of a file, and a note if it had to be guessed.

    No file names its code page, so `score` rates the start of the text under each.
    """
    file.seek(0)
    start = file.read(BLOCK_CHARACTERS)
    for signature, message in _NOT_TEXT.items():
        if start.startswith(signature):
            raise SoundtexError(message)
    encoding = encoding or _marked(start)
    try:
        _first_foreign_word(file, encoding or "utf-8")
        return encoding or "utf-8", []
    except UnicodeError as error:
        if encoding:
            raise SoundtexError(
                f"is not {encoding} text: {getattr(error, 'reason', error)}"
            ) from error
    if len(start) == BLOCK_CHARACTERS:
        start = start.rpartition(b"\n")[0]
    scores = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            scores[page] = score(start.decode(page))
    for page in sorted(scores, key=lambda page: -scores[page]):
        with suppress(UnicodeError):
            word = _first_foreign_word(file, page)
            note = (
                f"not UTF-8, so read as {page}, giving {word!r}; if that is wrong, use --encoding"
            )
            return page, [note]
    raise AssertionError("cp850 decodes any byte")


def decode(data: bytes) -> tuple[str, list[str]]:
    """Return the text of a small file, and a note if its code page had to be guessed."""
    file = io.BytesIO(data)
    encoding, notes = detect(file, None)
    with opened(file, encoding) as text:
        return text.read(), notes


def _first_foreign_word(file: IO[bytes], encoding: str) -> str:
    """Decode a whole file, which may raise, and return its first word that is not ASCII."""
    word = ""
    with opened(file, encoding) as text:
        for block in blocks(text):
            if not block.isascii():
                block.encode()  # some codecs give half a surrogate pair
                found = None if word else _FOREIGN_WORD.search(block)
                word = found[0] if found else word
    return word


def _marked(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8:  # UTF-16 with no mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
