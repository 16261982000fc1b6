"""Where things are: on this machine's disks, or at a URL that fsspec knows."""

import os
import re
from pathlib import Path
from typing import TypeAlias

from soundtex.errors import OptionError
from soundtex.locations.long_paths import allow_long_paths
from soundtex.locations.url import Url as Url

allow_long_paths()  # here, as every process that uses a path comes by, and workers too

AnyPath: TypeAlias = str | os.PathLike[str]
Location: TypeAlias = Path | Url

# The files by which soundtex knows its own folders.
STORE_MARKER = "zarr.json"
OUTPUT_MARKER = "soundtex.json"
REPORT_MARKER = ".soundtex-report"
RUN_MARKER = ".soundtex-run"
WORK_MARKER = ".soundtex-work"
TEST_MARKER = ".soundtex-test"
MARKERS = (STORE_MARKER, OUTPUT_MARKER, REPORT_MARKER, RUN_MARKER, WORK_MARKER, TEST_MARKER)

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")


def is_url(text: object) -> bool:
    return isinstance(text, str) and bool(_URL.match(text))


def location(given: AnyPath | Url) -> Location:
    """Return a path or URL as the user wrote it, with `~` expanded."""
    if isinstance(given, Url):
        return given
    if not isinstance(given, str | os.PathLike):
        raise OptionError(f"expected a path or a URL, and not {type(given).__name__}")
    text = os.fspath(given).removeprefix("file://")
    return Url.of(text) if is_url(text) else Path(text).expanduser()


def absolute(given: AnyPath | Url) -> Location:
    """Resolve a path: workers have other working directories, and a folder needs one name."""
    found = location(given)
    return found if isinstance(found, Url) else Path(os.path.realpath(found))
