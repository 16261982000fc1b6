"""The columns by which a result of soundtex's, such as the table of `similar`, is a source again.

Their names are reserved, so a result's own `path`, `offset` or `start` can mean anything.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the command line needs the names, and must start without NumPy
    from soundtex.sources.manifests.table import Table

CHANNEL_COLUMN = "soundtex_channel"  # a plain `channel` often only describes the recording
PATH_COLUMN, OFFSET_COLUMN, DURATION_COLUMN = (
    "soundtex_path",
    "soundtex_offset",
    "soundtex_duration",
)
LOCATING_COLUMNS = (PATH_COLUMN, OFFSET_COLUMN, DURATION_COLUMN, CHANNEL_COLUMN)
# What a store finds out for itself, and a query may have copied from one.
_FACTS = (
    *("status", "message", "path", "offset", "duration", "requested_duration", "rms", "gone"),
    *("sample_rate", "audio_channels", "audio_channel"),
    *("file_size", "file_mtime_ns", "file_duration", "file_digest"),
)


def is_result(table: "Table") -> bool:
    return table.find(PATH_COLUMN) is not None


def as_frame(given: Any) -> Any:
    """Turn a result that is a Dataset into a DataFrame. Anything else stays as it is."""
    if hasattr(given, "data_vars") and "analysis" in given.attrs and len(given.dims) == 1:
        return given.to_dataframe().reset_index(drop="sound" not in given.dims)
    return given


def drop_facts(table: "Table") -> None:
    """Leave only the columns of a result that are worth keeping as the user's."""
    for name in _FACTS:
        table.columns.pop(name, None)
