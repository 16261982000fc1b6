"""A Kaldi data folder as a table: `wav.scp`, and any `segments`, `utt2spk` and `text` beside it."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import IO

from soundtex import limits
from soundtex.errors import SoundtexError, errors_about, shortened
from soundtex.locations import Location
from soundtex.sources.manifests import encodings, headers
from soundtex.sources.manifests.results import CHANNEL_COLUMN
from soundtex.sources.manifests.table import (
    IS_A_COMMAND,
    REFUSAL_COLUMN,
    Table,
    check_size,
)

Opener = Callable[[Location], AbstractContextManager[IO[bytes]]]
Lines = dict[str, tuple[int, str]]  # by its first word: each line's number, and the rest of it

RECORDINGS, SEGMENTS = "wav.scp", "segments"
LABEL_FILES = {"utt2spk": "speaker", "utt2lang": "language", "text": "text"}
_COLUMNS = ["id", "path", REFUSAL_COLUMN]
_SEGMENT_COLUMNS = ["onset", "offset", CHANNEL_COLUMN]
_IN_ARCHIVE = re.compile(r":\d+(\[.*\])?$")  # a place in a file, whatever its name
_WORDS = re.compile(r"\s*(\S+)(.*)", re.ASCII | re.DOTALL)  # Kaldi knows no other spaces


def is_kaldi(path: Location) -> bool:
    return path.suffix.lower() == ".scp" or (
        path.name == SEGMENTS and (path.parent / RECORDINGS).is_file()
    )


def read_kaldi(path: Location, open_file: Opener, encoding: str | None) -> Table:
    """Read the utterances: the segments if there are any, and otherwise the recordings."""
    notes: list[str] = []

    def read(name: str) -> Lines:
        with open_file(path.parent / name) as file:
            found, more_notes = encodings.detect(file, encoding)
            notes.extend(more_notes)
            with encodings.opened(file, found) as text:
                return _keyed_lines(text)

    def beside(name: str) -> Lines | None:
        if path.name not in (RECORDINGS, SEGMENTS) or not (path.parent / name).is_file():
            return None
        with errors_about(name):
            return read(name)

    given = read(path.name)
    recordings = (beside(RECORDINGS) or {}) if path.name == SEGMENTS else given
    segments = given if path.name == SEGMENTS else beside(SEGMENTS)
    labels = {column: lines for name, column in LABEL_FILES.items() if (lines := beside(name))}

    def rows() -> Iterator[tuple[int, list[str]]]:
        for key, (line, rest) in (recordings if segments is None else segments).items():
            cells = _file(rest) if segments is None else _segment(line, rest, recordings)
            yield line, [key, *cells, *(lines.get(key, (0, ""))[1] for lines in labels.values())]

    names = [*_COLUMNS, *([] if segments is None else _SEGMENT_COLUMNS), *labels]
    table = headers.gather(headers.Header(0, "\t", names), rows())
    if segments is not None and path.name != SEGMENTS:
        notes.append("its rows, and their line numbers, are those of the file segments beside it")
    table.notes += notes
    return table


def _keyed_lines(text: IO[str]) -> Lines:
    lines: Lines = {}
    contents = iter(lambda: text.readline(limits.MAX_LINE_CHARACTERS + 1), "")
    for line, content in enumerate(contents, 1):
        check_size(line, 0)
        if len(content) > limits.MAX_LINE_CHARACTERS:
            limit = f"{limits.MAX_LINE_CHARACTERS:,} characters, the limit"
            raise SoundtexError(f"line {line} has more than {limit}")
        if not content.strip() or not (words := _WORDS.match(content)):
            continue
        key = words[1]
        if key in lines:
            both = f"lines {lines[key][0]} and {line}"
            raise SoundtexError(f"{both} both have the id {shortened(key, 60)!r}; remove one")
        lines[key] = line, words[2].strip()
    return lines


def _file(written: str) -> list[str]:
    """Return the path of a line of `wav.scp`, and why it is refused, if it is."""
    if written.endswith("|") or written.startswith("|"):
        return ["", IS_A_COMMAND]
    if _IN_ARCHIVE.search(written):
        return ["", "is in a Kaldi archive; write it as a file, with wav-copy"]
    return [written, ""]


def _segment(line: int, rest: str, recordings: Lines) -> list[str]:
    """Read a recording's id, a start, an end or -1 for the file's, and perhaps a channel from 0."""
    found = re.fullmatch(r"(\S+)\s+(\S+)\s+(\S+)(?:\s+([0-9]{1,3}))?", rest, re.ASCII)
    if not found:
        raise SoundtexError(f"line {line} of segments is not: utterance, recording, start, end")
    recording, start, end, channel = found.groups()
    file = ["", f"is of {shortened(recording, 60)!r}, which {RECORDINGS} does not list"]
    if recording in recordings:
        file = _file(recordings[recording][1])
    end = "" if re.fullmatch(r"-1(\.0*)?", end) else end
    return [*file, start, end, str(int(channel) + 1) if channel else ""]
