"""The usable rows of a Dataset, a chunk at a time on Dask."""

import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from dask import config
from dask.base import compute
from dask.delayed import delayed

from soundtex import model_choice
from soundtex.analyses.vectors import masked
from soundtex.errors import SoundtexError
from soundtex.store.labelled import checked_array, with_ids
from soundtex.store.schema import CHUNK_ROWS, OK
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, StorableModel, storable

Result = TypeVar("Result")
Task = Callable[[Statistics, slice], Result]  # a chunk's statistics, and its place among the rows
FAN_IN = 4
PIECE_VALUES = 4_500_000  # a chunk of the default model; one of a wider model goes in pieces


@dataclass(frozen=True, eq=False)
class Corpus:
    """`used` marks the rows of `dataset` that count; `skipped` those asked for but not `ok`."""

    dataset: xr.Dataset
    model: StorableModel
    used: Array
    skipped: int

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Corpus":
        dataset = with_ids(dataset)
        if "model_config" not in dataset.attrs:
            raise SoundtexError("the Dataset has lost the attributes that name its model")
        everything = np.ones(dataset.sizes["sound"], bool)
        model = storable(model_choice.from_attributes(dataset.attrs))
        return cls(dataset, model, everything, 0).among(everything)

    def among(self, rows: Array) -> "Corpus":
        """The usable ones of these rows of `dataset`."""
        ok = self.dataset["status"].to_numpy() == OK if "status" in self.dataset else rows
        return replace(self, used=rows & ok, skipped=int(np.sum(rows & ~ok)))

    def __len__(self) -> int:
        return int(self.used.sum())

    @property
    def name(self) -> str:
        return str(self.dataset.encoding.get("source", "the Dataset"))

    def require(self, least: int, purpose: str) -> None:
        if len(self) < least:
            raise SoundtexError(
                f"{self.name}: {purpose} needs {least} usable row(s) or more, and has {len(self)}"
            )

    def column(self, name: str) -> Array:
        return np.asarray(self.dataset[name].to_numpy()[self.used])

    def attributes(self, analysis: str) -> dict[str, Any]:
        """For a result."""
        counts = {"analysis": analysis, "sounds": len(self), "skipped": self.skipped}
        return model_choice.as_attributes(self.model) | counts

    def map(self, task: Task[Result], names: Iterable[str]) -> list[Result]:
        return [piece for chunk in _computed(self._tasks(task, names)) for piece in chunk]

    def sum(self, task: Task[Result], names: Iterable[str]) -> Result:
        """Added in a tree, so that few results wait in memory."""
        level = self._tasks(task, names, summed=True)
        while len(level) > 1:
            level = [
                delayed(_total)(*level[at : at + FAN_IN]) for at in range(0, len(level), FAN_IN)
            ]
        result: Result = _computed(level)[0]
        return result

    def each(
        self, task: Task[Result], names: Iterable[str], *, raw: bool = False
    ) -> Iterator[Result]:
        """One chunk after another, in this thread, for results too large to hold together."""
        for chunk in self._tasks(task, names, raw):
            yield from chunk.compute(scheduler="synchronous")

    def _tasks(
        self, task: Task[Result], names: Iterable[str], raw: bool = False, summed: bool = False
    ) -> list[Any]:
        """Tasks get NaN for what is only rounding noise, unless `raw`."""
        wanted = set(names)
        sizes = self.dataset.sizes["sound"]
        chunks = {}
        for statistic in self.model.statistics:
            if statistic.name in wanted or statistic.group is None:
                array = checked_array(self.dataset, statistic, "sound")
                whole = dict.fromkeys(statistic.dims, -1) | {"sound": CHUNK_ROWS}
                chunks[statistic.name] = array.variable.chunk(whole).data.to_delayed().ravel()
        tasks, first = [], 0
        run = delayed(_Run(task, None if raw else self.model, self.name, summed), traverse=False)
        for index, start in enumerate(range(0, sizes, CHUNK_ROWS)):
            used = self.used[start : start + CHUNK_ROWS]
            if count := int(used.sum()):
                arrays = {name: parts[index] for name, parts in chunks.items()}
                tasks.append(run(arrays, used, first))
                first += count
        return tasks


class _Run:
    """A task with its chunk made ready. A plain class, so that Dask does not look inside it."""

    def __init__(self, task: Task[Any], model: Model | None, name: str, summed: bool) -> None:
        self.task, self.model, self.name, self.summed = task, model, name, summed

    def __call__(self, arrays: Statistics, used: Array, first: int) -> Any:
        """The results of its pieces, or their sum."""
        places = np.flatnonzero(used)
        step = max(1, PIECE_VALUES // sum(values[0].size for values in arrays.values()))
        if step >= len(used) == len(places):
            whole = self._piece(arrays, first)
            return whole if self.summed else [whole]
        results = (
            self._piece(
                {name: own[places[at : at + step]] for name, own in arrays.items()}, first + at
            )
            for at in range(0, len(places), step)
        )
        return reduce(operator.add, results) if self.summed else list(results)

    def _piece(self, sounds: Statistics, first: int) -> Any:
        for name, values in sounds.items():
            if not np.isfinite(values).all():
                raise SoundtexError(f"{self.name}: {name} holds NaN or infinity in a usable row")
        rows = slice(first, first + len(next(iter(sounds.values()))))
        return self.task(masked(self.model, sounds) if self.model else sounds, rows)


def _computed(tasks: list[Any]) -> list[Any]:
    """On the user's Dask client, if there is one. Dask would import `distributed` to look."""
    default = "distributed" in sys.modules or config.get("scheduler", None)
    return list(compute(*tasks, scheduler=None if default else "threads"))


def _total(*results: Any) -> Any:
    return reduce(operator.add, results)
