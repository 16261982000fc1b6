"""What an analysis hands to the page."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from soundtex.errors import SoundtexError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TooLittleError(SoundtexError):
    """The sounds that remain do not allow an analysis."""


@dataclass(frozen=True)
class Section:
    """`result` is set beside the paper's finding, and `method` says how it came about.

    Each of `figures` and `tables` becomes a file of that name. `shown` is printed on the page.
    """

    title: str
    result: str = ""
    method: str = ""
    figures: Mapping[str, Callable[[], "Figure"]] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    shown: tuple[pd.DataFrame, ...] = ()


def in_words(values: pd.Series, form: str) -> str:
    """Such as "rain 0.52; fire 0.31"."""
    return "; ".join(
        f"{name} {'none' if pd.isna(value) else form.format(value)}"
        for name, value in values.items()
    )


def by_condition(table: pd.DataFrame, titles: Mapping[str, str]) -> pd.DataFrame:
    """From a table whose index is the conditions' names, in any order."""
    ordered = table.reindex([name for name in titles if name in table.index])
    return ordered.rename(index=titles).rename_axis("condition")
