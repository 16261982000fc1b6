"""The columns that tags become, the names that each format has for them, and their text."""

import codecs
import re
from collections.abc import Iterable
from typing import Protocol, TypeAlias

Tag: TypeAlias = tuple[str, str]  # its name as its format spells it, and its text
Fields: TypeAlias = dict[str, str | float]

CLOCK_COLUMN, TAG_PREFIX = "clock_time", "tag_"
MAX_TAG_BYTES, MAX_CHARACTERS = 2**20, 2000  # of one chunk or frame, and of one cell

# For each column, the tags that fill it, the best first: in lower-case letters and digits.
_NAMES = {
    "title": "title fxname tracktitle inam tit2 tt2 smfsongname",
    "description": "description bextdescription bwfdescription isbj tit3 tt3",
    "comment": "comment comments note notes icmt comm com mediacomment",
    "keywords": "keywords keyword tags ikey",
    "category": "category mediacategorypost catid genre ignr tcon tco",
    "subcategory": "subcategory musicalcategory",
    "species": "speciesmanualid species speciesautoid",
    "place": "location locationname sitename recordingloc place mediarecordinglocation iarl",
    "author": "artist recordist designer author iart tpe1 tp1 ieng originator bwforiginator",
    "recorder": "recorder",
}
_POSITION_NAMES = ("locposition", "locationgps", "gps", "location")
_POSITION = re.compile(r"([+-]?\d{1,2}\.\d+)(?:[ ,;]+|(?=[+-]))([+-]?\d{1,3}\.\d+)(?:[ ,;+/-].*)?")
_CONTROL = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ufeff\ufffe\uffff]+")
TEXT_COLUMNS = tuple(TAG_PREFIX + name for name in _NAMES)
NUMBER_COLUMNS = (TAG_PREFIX + "latitude", TAG_PREFIX + "longitude")
COLUMNS = (CLOCK_COLUMN, *TEXT_COLUMNS, *NUMBER_COLUMNS)


class TaggedFile(Protocol):
    """The bytes of a file, local or not."""

    size: int

    def read_at(self, position: int, count: int) -> bytes: ...


def decoded(data: bytes) -> str:
    """Read text that ends at a zero byte: as UTF-8 if it is that, and otherwise as Windows-1252.

    No byte is lost. One that neither has is spelt out, as in a file's name.
    """
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data[: len(data) // 2 * 2].decode("utf-16", "replace").partition("\0")[0]
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        # A field of fixed width may end within a character.
        if error.reason == "unexpected end of data" and not data[: error.start].isascii():
            return data[: error.start].decode()
        return data.decode("cp1252", "backslashreplace")


def by_name(tags: Iterable[Tag]) -> dict[str, str]:
    """Put each tag's text on one line. The values of a name that repeats are joined."""
    values: dict[str, dict[str, None]] = {}
    for name, text in tags:
        if line := _CONTROL.sub(" ", text[: 2 * MAX_CHARACTERS]).strip():
            values.setdefault(re.sub("[^a-z0-9]", "", name.lower()), {})[line] = None
    return {name: "; ".join(lines)[:MAX_CHARACTERS] for name, lines in values.items()}


def fields_of(tags: dict[str, str]) -> Fields:
    """Choose each column's value from a file's tags, as `by_name` gives them."""
    tags = tags.copy()
    fields: Fields = {}
    for name in _POSITION_NAMES:
        found = _POSITION.fullmatch(tags.get(name, ""))
        if found and abs(float(found[1])) <= 90 and abs(float(found[2])) <= 180:
            fields = dict(zip(NUMBER_COLUMNS, map(float, found.groups()), strict=True)) | fields
            del tags[name]
    if made := " ".join(tags[name] for name in ("make", "model", "serial") if name in tags):
        tags["recorder"] = made
    elif found := re.search(r"AudioMoth [0-9A-F]{16}", tags.get("icmt", "")):
        tags["recorder"] = found[0]
    for column, names in zip(TEXT_COLUMNS, _NAMES.values(), strict=True):
        if value := next((tags[name] for name in names.split() if name in tags), None):
            fields[column] = value
    return fields
