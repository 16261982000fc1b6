"""The tags in the chunks of a WAV or an AIFF file: bext, iXML, INFO, GUANO and ID3."""

import html
import re
from collections.abc import Iterator
from typing import cast

from soundtex.sources.decoding import headers
from soundtex.sources.decoding.stream import Content, ContentFile
from soundtex.sources.tags import id3
from soundtex.sources.tags.fields import MAX_TAG_BYTES, Tag, TaggedFile, decoded

# Where fields lie in `bext` (EBU Tech 3285).
DESCRIPTION, ORIGINATOR = slice(0, 256), slice(256, 288)
ORIGINATION_DATE, ORIGINATION_TIME = slice(320, 330), slice(330, 338)
_AIFF_NAMES = {b"NAME": "title", b"AUTH": "author", b"ANNO": "comment"}
# iXML is searched and not parsed, as recorders write it with bare ampersands and in any encoding.
_ELEMENT = re.compile(r"<(\w{1,64})(?:\s[^<>]{0,200})?>([^<]*)</\1>")
_STEINBERG = re.compile(r"<NAME>(\w{1,64})</NAME>\s*<TYPE>string</TYPE>\s*<VALUE>([^<]*)</VALUE>")


def read_chunks(file: TaggedFile) -> Iterator[Tag]:
    """Yield the tags of every chunk that has any, before the samples or after them."""
    readers = {b"bext": _bext, b"iXML": _ixml, b"LIST": _info, b"guan": _guano, b"id3 ": _id3}
    readers[b"ID3 "] = _id3
    for chunk in headers.chunks(cast(ContentFile, file)):
        if chunk.name in readers or chunk.name in _AIFF_NAMES:
            body = file.read_at(chunk.start, min(chunk.size, MAX_TAG_BYTES))
            if chunk.name in readers:
                yield from readers[chunk.name](body)
            else:
                yield _AIFF_NAMES[chunk.name], decoded(body)
        elif not any(chunk.name):  # blank space, and no chunk
            return


def _bext(body: bytes) -> Iterator[Tag]:
    yield "bext description", decoded(body[DESCRIPTION])
    yield "originator", decoded(body[ORIGINATOR])
    yield "bwf origination date", decoded(body[ORIGINATION_DATE])
    yield "bwf origination time", decoded(body[ORIGINATION_TIME])


def _ixml(body: bytes) -> Iterator[Tag]:
    before, *sections = decoded(body).split("<![CDATA[")
    parts = (section.partition("]]>") for section in sections)
    text = before + "".join(html.escape(inside) + after for inside, _, after in parts)
    for name, value in (*_ELEMENT.findall(text), *_STEINBERG.findall(text)):
        yield name, re.sub(r"&(#\w{1,8}|\w{2,4});", lambda entity: html.unescape(entity[0]), value)


def _info(body: bytes) -> Iterator[Tag]:
    position = 4 if body.startswith(b"INFO") else len(body)
    while position + 8 <= len(body):
        name, size = body[position : position + 4], body[position + 4 : position + 8]
        stop = position + 8 + int.from_bytes(size, "little")
        yield name.decode("latin-1"), decoded(body[position + 8 : stop])
        position = stop + (body[stop : stop + 1] == b"\0")  # not every writer pads


def _guano(body: bytes) -> Iterator[Tag]:
    """Yield the standard fields. Those of a maker have its name and `|` before them."""
    for line in decoded(body).split("\n"):
        name, _, value = line.partition(":")
        if "|" not in name:
            yield name, value.replace("\\n", " ")


def _id3(body: bytes) -> Iterator[Tag]:
    with Content.in_memory("", body).open() as file:
        yield from id3.read_id3(file)
