"""The examples of a search, from whatever names them: ids, files, folders, tables or arrays."""

import logging
import os
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from soundtex import limits
from soundtex.analyses.corpus import Corpus
from soundtex.api.inputs import as_statistics
from soundtex.errors import OptionError, SoundtexError, shortened, suggest_name
from soundtex.locations import absolute, location
from soundtex.sources import names
from soundtex.sources.paths import AudioPath, as_member, locate
from soundtex.sources.samples import is_dataset
from soundtex_core.arrays import Statistics
from soundtex_core.model import checked_statistics

if TYPE_CHECKING:
    from soundtex.sources.samples import Samples

log = logging.getLogger("soundtex")
MAX_EXAMPLES = 1000
MAX_IDS_TO_SUGGEST_FROM = 20_000
_STRETCH = re.compile(r"(.+)@(\d+(?:\.\d*)?)[-:](\d+(?:\.\d*)?)", re.DOTALL)
_TABLE = re.compile(r"(?i)\.(csv|tsv|txt|jsonl?|xlsx|parquet)$")


@dataclass(frozen=True)
class Example:
    """A sound to search by. `row` is -1 unless it is a row of the corpus."""

    name: str
    statistics: Statistics
    row: int = -1


@dataclass(frozen=True)
class ExampleFinder:
    """Finds examples for a corpus. `offset` and `duration` choose a stretch of each recording."""

    whole: Corpus
    offset: float | None = None
    duration: float | None = None

    def __post_init__(self) -> None:
        if self.offset is not None:
            limits.number("offset", self.offset, 0, limits.MAX_OFFSET_SECONDS)
        if self.duration is not None:
            limits.number("duration", self.duration, limits.MIN_SECONDS, limits.MAX_OFFSET_SECONDS)

    def __call__(self, given: Any) -> list[Example]:
        """Take one sound, or a list of them."""
        is_pair = isinstance(given, tuple) and any(isinstance(part, Real) for part in given)
        several = list(given) if isinstance(given, list | tuple) and not is_pair else [given]
        _require_few(len(several))
        if several and all(map(self._is_a_word, several)):
            raise self._no_such_sound(several)
        examples = [example for one in several for example in self._examples(one)]
        _require_few(len(examples))
        for example in examples:
            checked_statistics(self.whole.model, example.statistics)
        return examples

    @property
    def _cuts(self) -> bool:
        return self.offset is not None or self.duration is not None

    def _row(self, name: str) -> int:
        return next(iter(np.flatnonzero(self.whole.rows.equals("sound", name)).tolist()), -1)

    def _is_a_word(self, one: Any) -> bool:
        is_plain = isinstance(one, str) and bool(re.fullmatch(r"\w[\w ,'-]{0,200}", one))
        return is_plain and self._row(one) < 0 and self._file(one) is None

    def _file(self, name: str) -> AudioPath | None:
        """Find a file from the working folder, or else from the library's."""
        if len(name) <= limits.MAX_PATH_CHARACTERS and name:
            if (path := as_member(absolute(name))).exists():
                return path
            root = self.whole.rows.attributes.get("root")
            if root and (path := locate(location(names.unescape(root)), name)).is_file():
                return path
        return None

    def _examples(self, one: Any) -> Iterator[Example]:
        if not isinstance(one, str | os.PathLike):
            yield from self._in_memory(one)
            return
        name = os.fspath(one)
        if (row := self._row(name)) >= 0:
            yield self._of_row(name, row)
        elif path := self._file(name):
            if _TABLE.search(name) or not path.is_file():
                yield from self._listed(name)
            else:
                yield self._measured(name, path, self.offset or 0.0, self.duration)
        elif (found := _STRETCH.fullmatch(name)) and (path := self._file(found[1])):
            start, end = float(found[2]), float(found[3])
            if not start + limits.MIN_SECONDS <= end <= limits.MAX_OFFSET_SECONDS:
                raise OptionError(
                    f"{name}: must end {limits.MIN_SECONDS} s or more after it starts"
                )
            yield self._measured(name, path, start, end - start)
        else:
            raise self._no_such_sound([name])

    def _of_row(self, name: str, row: int) -> Example:
        rows = self.whole.rows
        if self._cuts:
            path, start = (rows.fact(fact)[row] for fact in ("path", "offset"))
            if not path or "root" not in rows.attributes:
                raise OptionError(f"{name}: has no recording to take a stretch of")
            file = locate(location(names.unescape(rows.attributes["root"])), path)
            channel = int(rows.fact("audio_channel")[row])
            return self._measured(name, file, start + (self.offset or 0), self.duration, channel)
        if not self.whole.used[row]:
            raise SoundtexError(f"{name}: has no statistics, as its status is not ok")
        return Example(name, rows.statistics_at(row), row)

    def _listed(self, source: Any) -> Iterator[Example]:
        """Take each sound of a folder or a table: from the corpus if it is there, or its audio."""
        from soundtex.sources.source import read_source

        catalogue = read_source(source)
        _require_few(len(catalogue.table))
        root = location(names.unescape(self.whole.rows.attributes.get("root", "")))
        for entry in catalogue.table.to_pylist():
            name, path = entry["sound"], locate(catalogue.root, entry["path"])
            row = self._row(name)
            if row >= 0 and locate(root, self.whole.rows.fact("path")[row]) == path:
                yield self._of_row(name, row)
            else:
                start = entry["offset"] + (self.offset or 0)
                seconds = self.duration or entry["duration"]
                yield self._measured(name, path, start, seconds, entry["channel"])

    def _measured(
        self,
        name: str,
        path: "AudioPath | Samples",
        offset: float,
        duration: float | None,
        channel: int = 0,
    ) -> Example:
        from soundtex.sources.recordings import Excerpt, measure_once

        excerpt = Excerpt(path, offset, duration, channel)
        measurement = measure_once(self.whole.model, excerpt, name)
        for warning in measurement.warnings:
            log.warning("warning: %s: %s", name, warning)
        return Example(name, measurement.statistics)

    def _in_memory(self, one: Any) -> Iterator[Example]:
        if hasattr(one, "columns") or (is_dataset(one) and "analysis" in one.attrs):
            yield from self._listed(one)
        elif not is_dataset(one):
            from soundtex.sources.samples import Samples, as_sound

            samples = as_sound(one, name="the sound to match")
            assert isinstance(samples, Samples)
            yield self._measured("the given sound", samples, self.offset or 0.0, self.duration)
        elif self._cuts:
            raise OptionError(
                "offset and duration choose a stretch of audio, and not of statistics"
            )
        else:
            _require_few(count := one.sizes.get("sound", 1))
            for index in range(count):
                sound = one.isel(sound=index) if "sound" in one.dims else one
                found = as_statistics(sound, self.whole.model, "the sound to match")
                yield Example(found.sound or "the given statistics", found.statistics)

    def _no_such_sound(self, given: list[str]) -> SoundtexError:
        """Suggest an id, or for plain words, the query that searches the columns for them."""
        name, whole = " ".join(given), self.whole
        problem = f"{shortened(name)}: is no file, and no id in {whole.name}"
        if not all(map(self._is_a_word, given)):
            ids = whole.rows.read("sound")[:MAX_IDS_TO_SUGGEST_FROM]
            return SoundtexError(f"{problem}: {suggest_name(name, ids)}")
        columns = ["sound", *(c for c in whole.rows.user_columns if re.fullmatch(r"[\w -]+", c))]
        first = np.zeros(1, int)
        texts = [f'"{c}"' for c in columns if whole.rows.take(c, first).dtype.kind in "OUT"]
        words = (word.replace("'", "''") for word in re.findall(r"[\w'-]+", name))
        found = " AND ".join(f"concat_ws(' ', {', '.join(texts)}) ILIKE '%{w}%'" for w in words)
        sql = f"SELECT sound FROM sounds WHERE {found}".replace('"', '\\"')
        return SoundtexError(
            f"{problem}. similar searches by sound. To search the columns for words: "
            f'soundtex query {shlex.quote(whole.name)} "{sql}"'
        )


def _require_few(count: int) -> None:
    if count > MAX_EXAMPLES:
        raise OptionError(f"{count:,} examples pass the limit of {MAX_EXAMPLES:,}. Use label")
