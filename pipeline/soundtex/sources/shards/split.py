"""Archives that come in several parts, which must be joined before they are read."""

import io
import re
from typing import IO

from soundtex.errors import shortened
from soundtex.sources.paths import PART_PATTERN

_END_BYTES = 22 + 2**16  # the record that ends a zip, and the longest comment
_ZIP64_LOCATOR_BYTES = 20


def is_part_name(name: str) -> bool:
    return bool(re.search(PART_PATTERN, name))


def ends_a_split_zip(file: IO[bytes]) -> bool:
    """Tell whether a file is the last of a zip's parts, which alone has the suffix `.zip`."""
    file.seek(max(file.seek(0, io.SEEK_END) - _END_BYTES, 0))
    tail = file.read()
    file.seek(0)
    if (end := tail.rfind(b"PK\5\6")) < 0:
        return False
    locator = tail[max(end - _ZIP64_LOCATOR_BYTES, 0) : end]
    if locator.startswith(b"PK\6\7"):
        return int.from_bytes(locator[-4:], "little") > 1  # the number of parts
    return int.from_bytes(tail[end + 4 : end + 6], "little") > 0  # this part's number


def how_to_join(name: str) -> str:
    """Say what to do with one part of an archive."""
    name = shortened(name.rpartition("/")[2], 80)
    if spanned := re.fullmatch(r"(?is)(.*)\.z(ip|\d+)", name):
        command = f"zip -s 0 {spanned[1]}.zip --out whole.zip"
    else:
        whole = re.sub(r"(?i)[._-](part[._-]?)?[a-z0-9]+$", "", name)
        command = f"cat {name[: len(whole) + 1]}* > {whole}"
    return f"is part of an archive in parts; join them with `{command}`, or unpack them with 7-Zip"
