"""Excel workbooks (.xlsx)."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import IO, Any

from soundtex import limits
from soundtex.errors import SoundtexError, cause, shortened
from soundtex.sources.manifests import cells, headers
from soundtex.sources.manifests.table import Table

SHEET_ROWS = 2**20  # Excel's own limit
_UNCALCULATED = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>')


def is_workbook(file: IO[bytes]) -> bool:
    """Tell whether a ZIP file is an Excel workbook."""
    with (
        suppress(zipfile.BadZipFile, NotImplementedError, ValueError),
        zipfile.ZipFile(file) as archive,
    ):
        return "xl/workbook.xml" in archive.namelist()
    return False


@contextmanager
def _workbook_errors() -> Iterator[None]:
    """openpyxl raises errors of any type for a damaged file, and warns of styles that it skips."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except (SoundtexError, MemoryError):
            raise
        except Exception as error:
            raise SoundtexError(f"cannot be read as a workbook: {cause(error)}") from error


def read_workbook(file: IO[bytes], path_column: str | None, time_columns: Sequence[str]) -> Table:
    """Read the first visible sheet that has a header, as if it had been saved as CSV."""
    import openpyxl

    with _workbook_errors(), zipfile.ZipFile(file) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
            limit = f"{limits.MAX_WORKBOOK_BYTES >> 20} MiB"
            raise SoundtexError(f"inflates past the limit of {limit}; save the table as CSV")
        parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")]
        uncalculated = False
        for name in parts:
            with archive.open(name) as part:
                count = 0
                for block in iter(partial(part.read, 2**20), b""):
                    uncalculated |= b"</f>" in block and bool(_UNCALCULATED.search(block))
                    _check_cells(count := count + block.count(b"<c") + block.count(b":c "))
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        found, errors = [], []
        for sheet in (
            worksheet for worksheet in book.worksheets if worksheet.sheet_state == "visible"
        ):
            with closing(_sheet_rows(sheet)) as rows:
                top = [
                    headers.Row(line, "\t", row) for line, row in islice(rows, headers.TITLE_ROWS)
                ]
            try:
                found.append((sheet, headers.find_header(top, path_column, time_columns)))
            except SoundtexError as error:
                errors += [error] if top else []
        if not found:
            raise errors[0] if errors else SoundtexError("is empty")
        sheet, header = min(found, key=lambda candidate: bool(candidate[1].note))
        with closing(_sheet_rows(sheet)) as rows:
            width = max(len(row) for _, row in islice(rows, header.line + headers.TITLE_ROWS))
        names = header.cells + [""] * (width - len(header.cells))
        header = headers.Header(header.line, "\t", names, header.note)
        with closing(_sheet_rows(sheet)) as rows:
            table = headers.gather(header, (row for row in rows if row[0] > header.line), "row")
    if len(found) > 1:
        others = f"{len(found) - 1} more that list recordings"
        table.notes.append(f"read the sheet {shortened(sheet.title, 60)!r}, and not {others}")
    if uncalculated:
        table.notes.append(
            "its formulas read as empty; save it from a spreadsheet to calculate them"
        )
    return table


def _check_cells(count: int) -> None:
    if count > limits.MAX_WORKBOOK_CELLS:
        raise SoundtexError(f"has a sheet past the limit of {limits.MAX_WORKBOOK_CELLS:,} cells")


def _sheet_rows(sheet: Any) -> Generator[tuple[int, list[str]]]:
    """Yield each row that holds anything, as text, with its number."""
    sheet.reset_dimensions()  # some writers state them wrongly
    rows, count = enumerate(sheet.iter_rows(), 1), 0
    while True:
        with _workbook_errors():
            batch = [
                (
                    line,
                    [
                        "" if cell.value is None else _shown(cell.value, cell.number_format)
                        for cell in row
                    ],
                )
                for line, row in islice(rows, 64)
            ]
        if not batch:
            return
        for line, row in batch:
            _check_cells(count := count + len(row))
            if line > SHEET_ROWS:
                raise SoundtexError(f"has a sheet past the limit of {SHEET_ROWS:,} rows")
            if any(row):
                while not row[-1]:
                    row.pop()
                yield line, row


def _shown(value: Any, number_format: str | None) -> str:
    if type(value) is int and number_format and not number_format.strip("0"):
        return str(value).zfill(len(number_format))  # 7, shown as 007
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    if isinstance(value, str) and "_x" in value:
        value = value.replace("_x000D_", "")  # Excel's spelling of a carriage return
    return cells.as_text(value)
