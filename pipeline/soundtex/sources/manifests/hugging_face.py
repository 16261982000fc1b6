"""What Hugging Face's `datasets` says of the columns of a Parquet file."""

import json
from contextlib import suppress
from typing import Any

import pyarrow as pa


def features_of(schema: pa.Schema) -> Any:
    """Return Hugging Face's description of the columns, if there is one."""
    with suppress(KeyError, TypeError, ValueError, RecursionError):
        return json.loads(schema.metadata[b"huggingface"])["info"]["features"]
    return {}


def feature(features: Any, name: str) -> dict[str, Any]:
    """Return a column's description, or that of its items if it holds lists."""
    found = features.get(name) if isinstance(features, dict) else None
    if isinstance(found, list) and found:
        found = found[0]
    found = found.get("feature", found) if isinstance(found, dict) else None
    return found if isinstance(found, dict) else {}


def with_class_names(column: pa.ChunkedArray, feature: dict[str, Any]) -> pa.ChunkedArray:
    """Replace the numbers in a Hugging Face `ClassLabel` column with the names of the classes."""
    classes = feature.get("names")
    if feature.get("_type") != "ClassLabel" or not isinstance(classes, list):
        return column

    def named(value: Any) -> Any:
        if isinstance(value, list):
            return [named(item) for item in value]
        if value is None or value == -1:  # the mark of a row with no label
            return None
        return str(
            classes[value] if isinstance(value, int) and 0 <= value < len(classes) else value
        )

    return pa.chunked_array([pa.array([named(value) for value in column.to_pylist()])])
