"""Giving each column one type. Where a reading could be wrong, the column stays text."""

import json
import math
import os
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex import limits
from soundtex.errors import SoundtexError, shortened
from soundtex.sources import names, texts
from soundtex.sources.manifests.table import GUARDED_PATTERN, Table, narrowed
from soundtex.sources.texts import TEXT, matches
from soundtex_core.arrays import Array

MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>")
EXACT_INTEGER = 2**53
SAMPLE_ROWS = 1000

_SPACES = " \u00a0\u202f"
_INTEGER = r"^[+-]?(0|[1-9][0-9]*)$"  # no leading zeros: 007 is a name
_GROUPED = r"[1-9][0-9]{0,2}(?:[%s][0-9]{3})+"
_DECIMAL = r"^[+-]?(?:(?:0|[1-9][0-9]*|%s)(?:[%s][0-9]*)?|[%s][0-9]+)(?:[eE][+-]?[0-9]{1,3})?$"
_WITH_POINT = _DECIMAL % (_GROUPED % f",{_SPACES}", ".", ".")
_WITH_COMMA = _DECIMAL % (_GROUPED % f".{_SPACES}", ",", ",")
# 1:30 alone could be minutes or hours, so a clock needs three parts or a fraction.
_CLOCK = r"^(?:[0-9]{1,5}:[0-5]?[0-9]:[0-5]?[0-9](?:[.,][0-9]+)?|[0-9]{1,5}:[0-5]?[0-9][.,][0-9]+)$"


def as_text(value: Any) -> str:
    """Spell a Python value as a cell. One that is missing is empty."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, list | dict | tuple):
        value = json.dumps(value, ensure_ascii=False, default=str)
    elif isinstance(value, os.PathLike):
        value = names.escape(os.fspath(value))
    text = str(value)  # JSON can spell half a surrogate pair, which no store can hold
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


def common_type(kinds: set[type], largest_integer: int) -> pa.DataType:
    """Choose the type that holds values of these Python types exactly: their own, float or text."""
    if kinds == {bool}:
        return pa.bool_()
    if kinds == {int} and largest_integer < 2**63:
        return pa.int64()
    exact = kinds and kinds <= {int, float} and largest_integer <= EXACT_INTEGER
    return pa.float64() if exact else TEXT


def unified(values: list[Any]) -> list[Any]:
    """Give Python values their `common_type`, with None for those that are missing."""
    values = [None if isinstance(v, float) and math.isnan(v) else v for v in values]
    largest = max((abs(value) for value in values if type(value) is int), default=0)
    kind = common_type({type(value) for value in values if value is not None}, largest)
    if kind == TEXT:
        return [as_text(value) or None for value in values]
    return [float(v) if v is not None and kind == pa.float64() else v for v in values]


def stored_column(column: pa.Array | pa.ChunkedArray) -> pa.ChunkedArray:
    """Convert a column of any Arrow type to text, int64, float64 or booleans, with nulls."""
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    if pa.types.is_dictionary(column.type):
        chunks = [chunk.dictionary_decode() for chunk in chunks]
        column = pa.chunked_array(chunks, column.type.value_type)
    kind, values = column.type, pa.chunked_array(chunks, column.type)
    if values.null_count == len(values):
        return pa.chunked_array([pa.nulls(len(values), TEXT)])
    if pa.types.is_boolean(kind):
        return values
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        values = (values.cast(TEXT) if pa.types.is_decimal(kind) else values).cast(pa.float64())
        return pc.if_else(pc.is_nan(values), None, values)
    if pa.types.is_integer(kind):
        return values.cast(pa.int64() if pc.max(values).as_py() < 2**63 else TEXT)
    if kind in (pa.string(), TEXT, pa.binary(), pa.large_binary()):
        with suppress(pa.ArrowInvalid):  # bytes that are not UTF-8
            return _without_empty(values.cast(TEXT))
    spelt = (as_text(value) for block in texts.blocks(values) for value in block)
    return _without_empty(pa.chunked_array([pa.array(spelt, TEXT)]))


def _without_empty(column: pa.Array) -> pa.Array:
    empty = pc.equal(column, "")
    return pc.if_else(empty, None, column) if pc.any(empty).as_py() else column


def text_column(table: Table, name: str, strip: bool = True) -> pa.Array:
    """Return a column as text, with "" where it has no value."""
    column = table.columns[name]
    if column.type != TEXT:
        column = column.cast(TEXT) if column.type == pa.int64() else texts.mapped(as_text, column)
    column = column.fill_null("") if column.null_count else column
    if strip and not (stripped := pc.utf8_trim_whitespace(column)).equals(column):
        column = stripped
    if not table.typed and pc.any(pc.starts_with(column, "'")).as_py():
        column = pc.replace_substring_regex(column, GUARDED_PATTERN, r"\1", max_replacements=1)
    return column


def typed_column(table: Table, name: str, text: bool = False) -> pa.ChunkedArray:
    """Return a column with the type that all its cells have; with `text`, exactly as written."""
    if text:
        return pa.chunked_array([text_column(table, name, strip=False)])
    if table.typed:
        column = table.columns[name]
        return stored_column(column.cast(table.types.get(name, column.type)))
    cells = pc.utf8_trim_whitespace(
        table.columns[name]
    )  # a guard keeps its cell from being a number
    for some in (cells[:SAMPLE_ROWS], cells)[len(cells) <= SAMPLE_ROWS :]:
        present = _present(some)
        lower = pc.ascii_lower(present)
        if matches(pc.unique(lower).drop_null(), "^(true|false)$").all():
            values = pc.equal(lower, "true")
        elif (matches(present, f"{_WITH_POINT}|{_WITH_COMMA}").sum() + present.null_count) < len(
            some
        ):
            return stored_column(text_column(table, name))  # most text is told by its first rows
        else:
            values = _numbers(present, table)
    is_text = values is None or values.null_count == len(values)
    return stored_column(text_column(table, name)) if is_text else pa.chunked_array([values])


def are_numbers(column: pa.Array, *, decimal_commas: bool = False) -> bool:
    """Tell whether the first cells of a column of text all spell numbers."""
    cells = _present(column[:SAMPLE_ROWS]).drop_null()
    pattern = f"{_WITH_POINT}|{_WITH_COMMA}" if decimal_commas else _WITH_POINT
    return len(cells) > 0 and bool(matches(cells, pattern).all())


def _present(cells: pa.Array) -> pa.Array:
    """Make missing values null, and digits and the minus sign ASCII."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = texts.mapped(narrowed, cells, matches(cells, "[\uff10-\uff19]"))
        cells = pc.replace_substring(cells, "\u2212", "-")
    missing = pc.is_in(pc.ascii_lower(cells), pa.array(MISSING, TEXT))
    return pc.if_else(missing, None, cells) if pc.any(missing).as_py() else cells


def _numbers(cells: pa.Array, table: Table, *, expected: bool = False) -> pa.Array | None:
    """Read every cell as a number, or return None if they are not all numbers in one notation.

    Between commas, "1,5" may be a list, so it is a number only where one is `expected`.
    """
    encoded = cells.dictionary_encode()
    distinct = pc.utf8_ltrim(encoded.dictionary, "+")
    whole = matches(encoded.dictionary, _INTEGER)
    if whole.all():
        with suppress(pa.ArrowInvalid):  # past 64 bits
            return distinct.cast(pa.int64()).take(encoded.indices)
    if (texts.as_numpy(pc.binary_length(encoded.dictionary))[whole] > 15).any():
        return None
    point, comma = (bool(matches(encoded.dictionary, p).all()) for p in (_WITH_POINT, _WITH_COMMA))
    has_comma = matches(distinct, ",").any()
    if point and comma and (has_comma or matches(distinct, r"\.").any()):
        comma_table = _uses_decimal_commas(table)  # 1,234 or 1.234: a thousand, or one and a bit?
        if has_comma != comma_table:
            return None
        point = not comma_table
    elif not (point or comma) or (comma and has_comma and table.delimiter == "," and not expected):
        return None
    plain = pc.replace_substring_regex(distinct, f"[{_SPACES}{',' if point else '.'}]", "")
    return pc.replace_substring(plain, ",", ".").cast(pa.float64()).take(encoded.indices)


def _uses_decimal_commas(table: Table) -> bool:
    """Judge by the numbers that can be read only one way; failing those, by the delimiter."""
    if table.typed or table.delimiter == ",":
        return False
    rows = max(1, min(SAMPLE_ROWS, 20 * SAMPLE_ROWS // len(table.columns)))
    sample = pc.utf8_trim_whitespace(pa.concat_arrays([c[:rows] for c in table.columns.values()]))
    point, comma = matches(sample, _WITH_POINT), matches(sample, _WITH_COMMA)
    if (point != comma).any():
        return bool((comma & ~point).any())
    return table.delimiter == ";" and bool((comma & matches(sample, ",")).any())


def seconds_column(table: Table, name: str, scale: float = 1.0) -> Array:
    """Read a column of times, as numbers or as `h:mm:ss`, with NaN where it has none."""
    column = table.columns[name]
    if column.type in (pa.int64(), pa.float64()):
        seconds = texts.as_numpy(column) * scale
        bad = np.zeros(len(seconds), bool)
    else:
        cells = _present(text_column(table, name))
        clock = matches(cells, _CLOCK)
        plain = pc.if_else(clock, None, cells) if clock.any() else cells
        values = _numbers(plain, table, expected=True)
        seconds = np.zeros(len(cells)) if values is None else texts.as_numpy(values) * scale
        seconds[clock] = np.fromiter(
            (
                _clock_seconds(clock_text)
                for block in texts.blocks(cells.filter(clock))
                for clock_text in block
            ),
            float,
        )
        bad = texts.as_numpy(plain.is_valid()) & (values is None)
        if values is None:  # blame a cell that is no number, or else one that reads in two ways
            point, comma = matches(plain, _WITH_POINT), matches(plain, _WITH_COMMA)
            suspects = bad & ~point & ~comma, matches(plain, "[0-9]{15}"), matches(plain, ","), bad
            bad = next(mask for mask in suspects if mask.any())
    bad |= (seconds < 0) | (seconds > limits.MAX_OFFSET_SECONDS)
    if bad.any():
        row = int(bad.argmax())
        cell = shortened(as_text(column[row].as_py()).strip(), 60)
        raise SoundtexError(
            f"{table.where(row)}: cannot tell what {shortened(name, 60)} {cell!r} means. "
            "Write the whole column as seconds, such as 12.5"
        )
    return np.asarray(np.abs(seconds))  # -0.0 is 0


def _clock_seconds(text: str) -> float:
    parts = reversed(text.replace(",", ".").split(":"))
    return round(sum(float(part) * 60**power for power, part in enumerate(parts)), 9)
