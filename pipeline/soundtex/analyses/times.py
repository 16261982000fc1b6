"""Clock times, and sums over each hour of each day. A time is as its recorder's clock showed it."""

import json
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from soundtex import limits
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.sound_table import SoundTable, group_by
from soundtex.errors import SoundtexError, shortened
from soundtex.sources.tags.fields import CLOCK_COLUMN
from soundtex_core.arrays import Array

_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d(?::?\d\d)?)?")
MAX_CLASSES = 16
HOW_TO_GET_TIMES = (
    "Run analyze again to read them from the files, with --time-pattern if only their names tell"
)


def wall_clock(values: Array) -> tuple[Array, set[str]]:
    """Read ISO 8601 text as datetime64, with NaT for any other. Also list the zones that it names.

    No time is moved to another zone. The zone of one that names none is "".
    """
    if values.dtype.kind == "M":
        return values.astype("M8[ms]"), {""}
    found = [_TIME.fullmatch(text) if isinstance(text, str) else None for text in values.tolist()]
    texts = [match[1] if match else "NaT" for match in found]
    try:
        times = np.array(texts, "M8[ms]")
    except ValueError:  # such as the 30th of February
        times = np.array([_time_or_nat(text) for text in texts], "M8[ms]")
    return times, {match[2] or "" for match in found if match}


def _time_or_nat(text: str) -> np.datetime64:
    try:
        return np.datetime64(text, "ms")
    except ValueError:
        return np.datetime64("NaT", "ms")


def later_by(text: object, seconds: float) -> str:
    """Add seconds to a time that is written in ISO 8601, and keep its zone. Any other gives ""."""
    if not (match := _TIME.fullmatch(str(text))) or np.isnat(start := _time_or_nat(match[1])):
        return ""
    later = start + np.timedelta64(round(1000 * seconds), "ms")
    unit: Literal["s", "ms"] = "s" if "." not in match[1] else "ms"
    return str(np.datetime_as_string(later, unit)).replace("T", " ") + (match[2] or "")


@dataclass(frozen=True)
class Hours:
    """A value for each hour that has sounds. `starts` counts hours since 1970.

    `values` is (hours, classes): the share of each of the `classes`. For a column of numbers there
    are no classes, and it is (hours, 1): their mean. `weights` counts each hour's sounds.
    """

    title: str
    starts: Array
    weights: Array
    values: Array
    classes: list[str]
    zones: set[str]

    def as_json(self) -> str:
        """Write it as text, which a result's attribute can hold."""
        arrays = {name: getattr(self, name).tolist() for name in ("starts", "weights", "values")}
        return json.dumps(vars(self) | arrays | {"zones": sorted(self.zones)})

    @classmethod
    def from_json(cls, text: str) -> "Hours":
        fields = json.loads(text)
        arrays = {name: np.array(fields[name]) for name in ("starts", "weights", "values")}
        return cls(**fields | arrays | {"zones": set(fields["zones"])})

    @classmethod
    def of_classes(cls, title: str, times: Array, codes: Array, names: list[str]) -> "Hours | None":
        """Count the indexes of `names`, where -1 is none. The rarest classes count as one."""
        if len(names) > MAX_CLASSES:
            counts = np.bincount(codes[codes >= 0], minlength=len(names))
            kept = np.sort(np.argsort(-counts, kind="stable")[: MAX_CLASSES - 1])
            places = np.where(np.isin(codes, kept), np.searchsorted(kept, codes), len(kept))
            codes, names = np.where(codes < 0, -1, places), [*(names[i] for i in kept), "others"]
        return cls.of(title, times, codes, names)

    @classmethod
    def of(
        cls, title: str, times: Array, values: Array, classes: list[str] | None = None
    ) -> "Hours | None":
        """Average numbers, or count the indexes of `classes`, where -1 is none of them.

        Return None if no row has both a time and a value.
        """
        clock, zones = wall_clock(times)
        known = ~np.isnat(clock) & np.isfinite(values)
        if not known.any():
            return None
        starts, hour = np.unique(clock[known].astype("M8[h]").astype(np.int64), return_inverse=True)
        weights, values = np.bincount(hour), values[known]
        terms = [values == index for index in range(len(classes))] if classes else [values]
        sums = np.stack([np.bincount(hour, term) for term in terms], 1)
        return cls(title, starts, weights, sums / weights[:, None], classes or [], zones)


def hours_of_column(corpus: Corpus, column: str) -> Hours:
    """Average a column of numbers in each hour, or count the values of any other."""
    table = SoundTable(corpus.among(corpus.ok))
    if CLOCK_COLUMN not in corpus.rows.columns:
        raise SoundtexError(f"{corpus.name}: its rows have no clock times. {HOW_TO_GET_TIMES}")
    values = table[column][corpus.used] if column in table else np.empty(0, object)
    numbers = np.unique(values[~np.isnan(values)]) if values.dtype.kind in "iuf" else None
    if numbers is not None and (len(numbers) > MAX_CLASSES or (numbers % 1).any()):
        hours = Hours.of(column, corpus.column(CLOCK_COLUMN), values)
    else:
        codes, labels, has_value = group_by(corpus, column, limits.MAX_ROWS)
        names = [str(label) for label in labels[: codes[has_value].max(initial=-1) + 1]]
        names = names if numbers is None else [f"{number:.0f}" for number in numbers]
        codes = np.where(has_value, codes, -1)
        hours = (
            Hours.of_classes(column, corpus.column(CLOCK_COLUMN), codes, names) if names else None
        )
    if hours is None:
        raise SoundtexError(
            f"{corpus.name}: no row has both a clock time and a {shortened(column)}"
        )
    return hours
