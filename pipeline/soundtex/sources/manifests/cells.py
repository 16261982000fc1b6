"""Giving each column one type. Where a reading could be wrong, the column stays text."""

import json
import math
import re
from decimal import Decimal
from typing import Any

import pyarrow as pa

from soundtex.sources.catalogue import Value
from soundtex.sources.manifests.table import Table, Text

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"})
TRUTHS = {"true": True, "false": False}
EXACT_INTEGER = 2**53

# No leading zeros: 007 is a name.
_INTEGER = re.compile(r"[+-]?(0|[1-9][0-9]*)")
_GROUP = r"[1-9][0-9]{0,2}(?:[%s \u00a0\u202f][0-9]{3})+"
_DECIMAL = r"[+-]?(?:(?:0|[1-9][0-9]*|%s)(?:[%s][0-9]*)?|[%s][0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_WITH_POINT = re.compile(_DECIMAL % (_GROUP % ",", ".", "."))
_WITH_COMMA = re.compile(_DECIMAL % (_GROUP % ".", ",", ","))
_SPACES = str.maketrans("", "", " \u00a0\u202f")


def as_text(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, list | dict | tuple):
        value = json.dumps(value, ensure_ascii=False, default=str)
    # JSON can spell half a surrogate pair, which no store can hold.
    return str(value).encode("utf-8", "backslashreplace").decode()


def typed_column(table: Table, name: str, text: bool = False) -> list[Value]:
    cells = table.columns[name]
    if text:
        return [as_text(cell) for cell in cells]
    if table.typed:
        return unified([float(cell) if isinstance(cell, Decimal) else cell for cell in cells])
    spelt = [cell.replace("\u2212", "-") for cell in cells]  # the typographer's minus
    present = {cell for cell in spelt if cell.casefold() not in MISSING}
    values: dict[str, Any] | None = None
    if present and not any(isinstance(cell, Text) for cell in cells):
        if all(cell.casefold() in TRUTHS for cell in present):
            values = {cell: TRUTHS[cell.casefold()] for cell in present}
        else:
            values = numbers(present, table)
    if values is None:
        return [str(cell) or None for cell in cells]
    return unified([values.get(cell) for cell in spelt])


def stored_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Convert a column of any Arrow type to text, int64, float64 or booleans."""
    values = [float(v) if isinstance(v, Decimal) else v for v in column.to_pylist()]
    array = pa.array(unified(values))
    return pa.chunked_array([array.cast(pa.string()) if array.null_count == len(array) else array])


def unified(values: list[Any]) -> list[Value]:
    """Values of one type: numbers if they all are, exactly, and else text."""
    values = [None if isinstance(v, float) and math.isnan(v) else v for v in values]
    kinds = {type(value) for value in values if value is not None}
    largest = max((abs(value) for value in values if type(value) is int), default=0)
    if kinds == {bool} or (kinds == {int} and largest < 2**63):
        return values
    if kinds <= {int, float} and largest <= EXACT_INTEGER:
        return [None if value is None else float(value) for value in values]
    return [as_text(value) or None for value in values]


def numbers(cells: set[str], table: Table, *, expected: bool = False) -> dict[str, Any] | None:
    """Each cell's number, or None if they are not all numbers in one notation.

    Between commas, "1,5" may be a list, so it is a number only where one is `expected`.
    """
    if all(len(cell) < 20 and _INTEGER.fullmatch(cell) for cell in cells):
        return {cell: int(cell) for cell in cells}
    if any(len(cell) > 15 and _INTEGER.fullmatch(cell) for cell in cells):
        return None
    point = all(map(_WITH_POINT.fullmatch, cells))
    comma = all(map(_WITH_COMMA.fullmatch, cells))
    has_comma = any("," in cell for cell in cells)
    if point and comma and any("," in cell or "." in cell for cell in cells):
        comma_table = _uses_decimal_commas(table)  # 1,234 or 1.234: a thousand, or one and a bit?
        if has_comma != comma_table:
            return None
        point = not comma_table
    elif comma and has_comma and table.delimiter == "," and not expected:
        return None
    if point:
        return {cell: float(cell.translate(_SPACES).replace(",", "")) for cell in cells}
    if comma:
        return {c: float(c.translate(_SPACES).replace(".", "").replace(",", ".")) for c in cells}
    return None


def _uses_decimal_commas(table: Table) -> bool:
    """By the numbers that can be read only one way; failing those, by the delimiter."""
    if table.typed or table.delimiter == ",":
        return False
    sample = [cell for column in table.columns.values() for cell in column[:1000]]
    readings = {(bool(_WITH_POINT.fullmatch(c)), bool(_WITH_COMMA.fullmatch(c))) for c in sample}
    if (True, False) in readings or (False, True) in readings:
        return (False, True) in readings
    return table.delimiter == ";" and any("," in c and _WITH_COMMA.fullmatch(c) for c in sample)
