"""Reading the small files of settings that people write by hand."""

import tomllib
from pathlib import Path
from typing import Any

from soundtex.errors import SoundtexError
from soundtex.sources.manifests import encodings

LARGEST_BYTES = 2**20


def read_text(path: Path) -> str:
    """In whichever encoding an editor saved it."""
    if path.stat().st_size > LARGEST_BYTES or not path.is_file():
        raise SoundtexError("is not a file of settings")
    text, _ = encodings.decode(path.read_bytes(), None, lambda _: 0)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path))


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SoundtexError(f"is not TOML: {error}") from error
