"""Reading the small files of settings that people write by hand."""

import re
import tomllib
from pathlib import Path
from typing import Any

from soundtex.errors import SoundtexError, shortened
from soundtex.sources.manifests import encodings

LARGEST_BYTES = 2**20
_ASCII_BUT_FOR_A_COMMENT = re.compile(r"[\0-\x7f]*|\s*#.*|[\0-\x7f]*\s#[^\"']*")


def read_text(path: Path) -> str:
    """Read in any encoding that the file marks. A guessed code page may only be in comments."""
    if path.stat().st_size > LARGEST_BYTES or not path.is_file():
        raise SoundtexError("is not a file of settings")
    text, guessed = encodings.decode(path.read_bytes())
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise SoundtexError("is empty")
    for number, line in enumerate(text.split("\n") if guessed else (), 1):
        if not _ASCII_BUT_FOR_A_COMMENT.fullmatch(line):
            raise SoundtexError(f"line {number} is not UTF-8. Save the file as UTF-8")
    return text


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path))


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, or raise an error that quotes the line at fault."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = ": " + repr(text.split("\n")[int(found[1]) - 1][:80]) if found else ""
        raise SoundtexError(f"is not TOML: {shortened(str(error))}{line}") from error
