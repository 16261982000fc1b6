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


@dataclass
class _QuoteIsTextError(Exception):
    line: int
    message: str


def read_delimited(
    file: IO[bytes], encoding: str, path_column: str | None, time_columns: Sequence[str] = ()
) -> Table:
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
    rows, titles = [], 0
    for line, content in enumerate(islice(io.StringIO(start, newline=""), COMMENT_LINES), 1):
        titles += not content.startswith("#")
        if titles > headers.TITLE_ROWS:
            break
        for delimiter in DELIMITERS:
            found = _cell_pattern(delimiter).finditer(content.rstrip("\r\n") + delimiter)
            cells = [_cell(*match.groups("")) for match in islice(found, 20 * limits.MAX_COLUMNS)]
            rows.append(Row(line, delimiter, cells))
    return rows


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
    delimiter, split = header.delimiter, _cell_pattern(header.delimiter).findall
    often_unquoted = delimiter in UNQUOTED_DELIMITERS
    lines = islice(enumerate(text, 1), header.line, None)
    for line, content in lines:
        if not (quoting and '"' in content):
            if content := content.rstrip("\r\n"):
                yield line, content.split(delimiter)
            continue
        found, length = split(content.rstrip("\r\n") + delimiter), len(content)
        while found[-1][1]:  # the last cell is open, and goes on in the lines that follow
            parts = [found.pop()[1][:-1], content[len(content.rstrip("\r\n")) :]]
            for _, content in lines:
                length += len(content)
                if _is_a_row(content, header):
                    raise (
                        _QuoteIsTextError(
                            line, f"line {line} opens a quote that swallows the rows after it"
                        )
                        if often_unquoted or _is_closed(content, lines)
                        else _never_closed(line)
                    )
                if '"' in content.replace('""', "") or length > limits.MAX_LINE_CHARACTERS:
                    break
                parts.append(content)
            else:
                length = limits.MAX_LINE_CHARACTERS + 1
            if length > limits.MAX_LINE_CHARACTERS:
                error = _never_closed(line)
                raise _QuoteIsTextError(line, str(error)) if often_unquoted else error
            found += split("".join(parts) + content.rstrip("\r\n") + delimiter)
        if any(cell[2] for cell in found) and (often_unquoted or len(found) != len(header.cells)):
            raise _QuoteIsTextError(line, f"line {line} has text after a closing quote")
        yield (
            line,
            [plain or quoted.replace('""', '"') or stray for quoted, _, stray, plain in found],
        )


def _is_a_row(content: str, header: Header) -> bool:
    """Tell whether a line inside a quoted cell is rather a row of the table."""
    cells = content.split(header.delimiter, limits.MAX_COLUMNS)
    if len(header.cells) == 1 or len(cells) < len(header.cells) - (header.delimiter == "\t"):
        return len(header.cells) == 1 and headers.is_audio_name(content)
    is_as_wide = header.delimiter in UNQUOTED_DELIMITERS and len(cells) == len(header.cells)
    return is_as_wide or (len(cells) > 1 and any(map(headers.is_audio_name, cells)))


def _is_closed(content: str, lines: Iterator[tuple[int, str]]) -> bool:
    return '"' in content or any('"' in later for _, later in lines)


def _never_closed(line: int) -> SoundtexError:
    return SoundtexError(f"line {line} opens a quote that is never closed")
