"""CSV and TSV.

Lines are split here because `csv` and Arrow take every leading quotation mark for syntax. In a
table that quotes nothing, they drop such a mark, or swallow the rows up to the next one.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import IO

from soundtex import limits
from soundtex.errors import SoundtexError
from soundtex.sources.manifests import encodings, headers
from soundtex.sources.manifests.headers import Header, Row
from soundtex.sources.manifests.table import Table, check_size

DELIMITERS = (",", "\t", ";", "|")
UNQUOTED_DELIMITERS = ("\t", "|")  # whose writers often quote nothing
COMMENT_LINES = 1000  # above the header
HEADER_LINES = 200  # of a header whose cells have line breaks


@dataclass
class _QuoteIsTextError(Exception):
    line: int
    message: str


def read_delimited(
    file: IO[bytes], encoding: str, path_column: str | None, time_columns: Sequence[str] = ()
) -> Table:
    """Read CSV, TSV or the like. If its quotes do not pair up, read it again with them as text."""
    with encodings.opened(file, encoding) as text:
        top = _first_rows(text.read(2 * limits.MAX_LINE_CHARACTERS))
    header = headers.find_header(top, path_column, time_columns)
    with encodings.opened(file, encoding) as text:
        check_size(_count_lines(text) - header.line, len(header.cells))
    try:
        with encodings.opened(file, encoding) as text:
            return headers.gather(header, _rows(text, header, quoting=True))
    except _QuoteIsTextError as stray:
        try:
            with encodings.opened(file, encoding) as text:
                table = headers.gather(header, _rows(text, header, quoting=False))
        except SoundtexError:
            raise SoundtexError(stray.message) from None
        table.notes.append(
            f"quotation marks are read as text, since line {stray.line} has a stray one"
        )
        return table


def _first_rows(start: str) -> list[Row]:
    """Split each line that may be the header by each delimiter."""
    lines = list(islice(io.StringIO(start, newline=""), COMMENT_LINES))
    rows, titles, last_lines = [], 0, dict.fromkeys(DELIMITERS, 0)
    for line, content in enumerate(lines, 1):
        titles += not content.startswith("#")
        if titles > headers.TITLE_ROWS:
            break
        for delimiter in DELIMITERS:
            if line > last_lines[delimiter]:
                rows.append(_top_row(lines, line, delimiter))
                last_lines[delimiter] = rows[-1].line
    return rows


def _top_row(lines: list[str], line: int, delimiter: str) -> Row:
    """Split the row that starts on a line. It goes on if a heading in quotes has line breaks."""

    def split(text: str) -> list[tuple[str, ...]]:
        found = _cell_pattern(delimiter).finditer(text.rstrip("\r\n") + delimiter)
        return [match.groups("") for match in islice(found, 20 * limits.MAX_COLUMNS)]

    text = lines[line - 1]
    cells = split(text)
    alone = Row(line, delimiter, [_cell(*cell) for cell in cells])
    if not cells[-1][1] or any(headers.is_time(cell) for cell in alone.cells[:2]):
        return alone
    for last, content in enumerate(lines[line - 1 : line - 1 + HEADER_LINES], line):
        if any(map(headers.is_audio_name, content.split(delimiter))):
            break  # a row of the table, so the quotation mark is text
        if last > line:
            text += content
            cells = split(text) if '"' in content else cells
            if any(stray for _, _, stray, _ in cells):
                break
            if not cells[-1][1]:
                return Row(last, delimiter, [_cell(*cell) for cell in cells])
    return alone


def _count_lines(text: IO[str]) -> int:
    """Count the lines to the last that holds anything, and refuse any that no table has."""
    count, filled, length, last = 0, 0, 0, ""
    for block in encodings.blocks(text):
        if "\r" in block:
            block = block.replace("\r\r\n", "\n").replace("\r\n", "\n")
        block, last = block.removeprefix("\n" * (last == "\r")).replace("\r", "\n"), block[-1]
        if (zero := block.find("\0")) >= 0:
            line = count + block.count("\n", 0, zero) + 1
            raise SoundtexError(
                f"line {line} holds a zero byte, so the file is damaged or not text"
            )
        if length + (block + "\n").find("\n") > limits.MAX_LINE_CHARACTERS:
            limit = f"{limits.MAX_LINE_CHARACTERS:,} characters, the limit"
            raise SoundtexError(f"line {count + 1} has more than {limit}")
        if content := block.rstrip("\n"):
            filled = count + content.count("\n") + 1
        length = len(block.rpartition("\n")[2]) + length * ("\n" not in block)
        count += block.count("\n")
        check_size(filled - COMMENT_LINES, 0)
    return filled


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    """Match a cell and its delimiter. Of the four groups, the one that matched tells its kind."""
    end = re.escape(delimiter)
    space, inside = rf"[^\S{end}]*+", r'(?:[^"]++|"")*+'
    quoted = rf'{space}"({inside})"{space}{end}'
    unclosed = rf'({space}"{inside})\Z'
    stray = rf'({space}"{inside}"[^{end}]*+){end}'  # as in: "Come in," she said
    return re.compile(rf"{quoted}|{unclosed}|{stray}|([^{end}]*+){end}")


def _cell(quoted: str, unclosed: str, stray: str, plain: str) -> str:
    return plain or quoted.replace('""', '"') or stray or unclosed[:-1]


def _rows(text: IO[str], header: Header, quoting: bool) -> Iterator[tuple[int, list[str]]]:
    """Yield each row under the header with the line on which it starts."""
    delimiter, end = header.delimiter, re.escape(header.delimiter)
    # Most quotes are round plain text, as in every cell that R writes, and can simply go.
    cell = rf'(?:"[^"{end}]*+"|[^"{end}]*+)'
    is_simple = re.compile(rf"{cell}(?:{end}{cell})*+").fullmatch
    lines = islice(enumerate(text, 1), header.line, None)
    for line, content in lines:
        bare = content.rstrip("\r\n")
        if not (quoting and '"' in bare):
            if bare:
                yield line, bare.split(delimiter)
        elif is_simple(bare):
            yield line, bare.replace('"', "").split(delimiter)
        else:
            yield line, _quoted_row(line, content, lines, header)


def _quoted_row(
    line: int, first: str, lines: Iterator[tuple[int, str]], header: Header
) -> list[str]:
    """Split a row that holds quotes, taking more `lines` while a cell is open."""
    delimiter, split = header.delimiter, _cell_pattern(header.delimiter).findall
    often_unquoted = delimiter in UNQUOTED_DELIMITERS
    content, length = first, len(first)
    found = split(content.rstrip("\r\n") + delimiter)
    while found[-1][1]:
        parts = [found.pop()[1][:-1], content[len(content.rstrip("\r\n")) :]]
        closed = False
        for _, content in lines:
            length += len(content)
            if _are_rows(first, content, header):
                if often_unquoted or '"' in content or any('"' in later for _, later in lines):
                    message = f"line {line} opens a quote that swallows the rows after it"
                    raise _QuoteIsTextError(line, message)
                break
            closed = '"' in content.replace('""', "")
            if closed or length > limits.MAX_LINE_CHARACTERS:
                break
            parts.append(content)
        if not closed or length > limits.MAX_LINE_CHARACTERS:
            message = f"line {line} opens a quote that is never closed"
            raise _QuoteIsTextError(line, message) if often_unquoted else SoundtexError(message)
        found += split("".join(parts) + content.rstrip("\r\n") + delimiter)
    if any(cell[2] for cell in found) and (often_unquoted or len(found) != len(header.cells)):
        raise _QuoteIsTextError(line, f"line {line} has text after a closing quote")
    return [plain or quoted.replace('""', '"') or stray for quoted, _, stray, plain in found]


def _are_rows(first: str, later: str, header: Header) -> bool:
    """Tell whether a line that opens a quote and one inside it are rather two rows of the table."""
    width = len(header.cells)
    if header.delimiter not in later and width > 1:
        return False
    rows = [line.split(header.delimiter, width) for line in (first, later)]
    name_files = [any(map(headers.is_audio_name, cells)) for cells in rows]
    if any(name_files):
        return all(name_files)
    return header.delimiter in UNQUOTED_DELIMITERS and len(rows[0]) == len(rows[1]) == width
