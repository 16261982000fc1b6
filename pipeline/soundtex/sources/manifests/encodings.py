"""From a manifest's bytes to its text."""

import codecs
from collections.abc import Callable

from soundtex.errors import OptionError, SoundtexError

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
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")


def decode(data: bytes, encoding: str | None, score: Callable[[str], int]) -> tuple[str, list[str]]:
    """The text, and a note if its code page had to be guessed.

    No file names its code page, so `score` counts the listed files that exist under each reading.
    """
    if data.startswith(_NOT_TEXT):
        raise SoundtexError("is a workbook or an archive; save the table as CSV")
    encoding = encoding or _marked(data)
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff"), []
    except LookupError:
        raise OptionError(f"no text encoding is called {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise SoundtexError(f"is not {encoding} text: {error}") from error

    best: tuple[int, str, str] | None = None
    for page in _CODE_PAGES:
        try:
            text = data.decode(page)
        except UnicodeError:
            continue
        found = score(text)
        if best is None or found > best[0]:
            best = found, page, text
    assert best is not None  # cp850 decodes any byte
    _, page, text = best
    sample = next(word for word in text.replace(",", " ").split(" ") if not word.isascii())
    note = f"not UTF-8, so read as {page}, giving {sample[:40]!r}; if that is wrong, use --encoding"
    return text, [note]


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8:  # UTF-16 with no mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
