"""The table of sounds, packed a column at a time for `page/columns.js` to unpack."""

import base64
import re
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from soundtex_core.arrays import Array

EXACT_INTEGER = 2**53  # JavaScript rounds a larger one, so its column goes as text
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")
_DIGITS = re.compile("[0-9]+")


def packed(values: Array, dtype: str) -> str:
    """Write an array's bytes in base64, which a browser reads far faster than a list of numbers."""
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def pack_column(values: Array, exact: bool) -> dict[str, Any] | None:
    """Pack a column as numbers, text or dates. Return None if no row has a value.

    Numbers are rounded to float32 unless `exact`, and NaN is a missing one. Text, which includes
    true and false, becomes its sorted `labels` and each row's index among them, or -1. Dates are
    text, with the `times` of its labels.
    """
    if values.dtype == object:  # a Dataset can hold numbers in this way too
        values = pd.Series(values).infer_objects().to_numpy()
    kind = values.dtype.kind
    if kind == "f" or (kind in "iu" and np.abs(values.astype(float)).max() < EXACT_INTEGER):
        numbers = np.where(np.isfinite(values), values, np.nan)
        if np.isnan(numbers).all():
            return None
        single = not exact or (kind == "f" and values.itemsize == 4)
        size = 4 if single else 8
        return {"kind": "number", "bytes": size, "numbers": packed(numbers, f"<f{size}")}

    codes, distinct = pd.factorize(pd.Series(values))
    texts = [_as_text(value) for value in distinct]
    labels = sorted(set(texts) - {""}, key=_natural_order)
    if not labels:
        return None
    index = {label: code for code, label in enumerate(labels)}
    codes = np.array([*(index.get(text, -1) for text in texts), -1])[codes]
    size = np.min_scalar_type(-len(labels)).itemsize
    column = {"kind": "text", "labels": labels, "bytes": size, "codes": packed(codes, f"<i{size}")}
    if kind in "biu":  # truths, or numbers too large for JavaScript
        return column | {"spelt": True}
    times = _milliseconds(labels)
    return column | {"kind": "date", "times": times} if times else column


def _as_text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)


def _natural_order(text: str) -> tuple[str, str]:
    """Make a key that sorts `take2` before `Take10`."""
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), text.casefold()), text


def _milliseconds(labels: list[str]) -> list[float] | None:
    """Read ISO 8601 dates as milliseconds since 1970, in UTC if they name no zone."""
    if not all(map(_DATE.fullmatch, labels)):
        return None
    try:
        dates = [datetime.fromisoformat(label) for label in labels]
    except ValueError:
        return None
    return [1000 * date.replace(tzinfo=date.tzinfo or UTC).timestamp() for date in dates]
