"""File names as text that can be stored, and the ids made from them."""

import os
import re

_NOT_UTF8 = re.compile(r"[\udc80-\udcff]|\\(?=x(?:[89a-f][0-9a-f]|5c))")
_ESCAPE = re.compile(r"\\x([89a-f][0-9a-f]|5c)")
_OFFSET = re.compile(r"@\d+\.\d{3}$")


def escape(name: str) -> str:
    r"""Write a byte that is not UTF-8 as `\xe9`, and a backslash that would read so as `\x5c`."""
    if name.isascii() and "\\" not in name:
        return name
    text = os.fsencode(name).decode("utf-8", "surrogateescape")
    return _NOT_UTF8.sub(lambda match: f"\\x{ord(match[0]) & 0xFF:02x}", text)


def unescape(text: str) -> str:
    def byte(match: re.Match[str]) -> str:
        return "\\" if match[1] == "5c" else chr(0xDC00 + int(match[1], 16))

    return os.fsdecode(_ESCAPE.sub(byte, text).encode("utf-8", "surrogateescape"))


def at_offset(sound: str, offset: float) -> str:
    return f"{sound}@{offset:.3f}"


def without_offset(sound: str) -> str:
    return _OFFSET.sub("", sound)
