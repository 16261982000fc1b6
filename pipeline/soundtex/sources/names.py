"""File names as text that can be stored, whatever their bytes."""

import os
import re

ESCAPE_PATTERN = r"\\x([89a-f][0-9a-f]|5c)"
_NEEDS_ESCAPE = re.compile(r"[\udc80-\udcff]|\\(?=x(?:[89a-f][0-9a-f]|5c))")
_ESCAPE = re.compile(ESCAPE_PATTERN)


def escape(name: str | bytes) -> str:
    r"""Write a byte that is not UTF-8 as `\xe9`, and a backslash that would read so as `\x5c`."""
    if isinstance(name, bytes):
        name = name.decode("utf-8", "surrogateescape")
    elif name.isascii() and "\\" not in name:
        return name
    else:
        try:
            name = os.fsencode(name).decode("utf-8", "surrogateescape")
        except UnicodeError:  # text that the locale cannot spell, as under LC_ALL=C
            name = re.sub(r"[\ud800-\udc7f\udd00-\udfff]", "\ufffd", name)
    return _NEEDS_ESCAPE.sub(lambda match: f"\\x{ord(match[0]) & 0xFF:02x}", name)


def unescape(text: str) -> str:
    """Return the name that `escape` was given."""

    def byte(match: re.Match[str]) -> str:
        return "\\" if match[1] == "5c" else chr(0xDC00 + int(match[1], 16))

    return os.fsdecode(_ESCAPE.sub(byte, text).encode("utf-8", "surrogateescape"))


def at_offset(sound: str, offset: float) -> str:
    """Return the id of an excerpt that starts `offset` seconds into a sound."""
    return f"{sound}@{offset:.3f}"
