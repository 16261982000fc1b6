"""A task is a run of items, each of which fails alone. Workers import this."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from soundtex.errors import SoundtexError, bug_report, cause, is_expected
from soundtex.graphs import name_of
from soundtex.sources.decoding.watch import HungError, watched
from soundtex.threads import one_blas_thread

MAX_TASK_SECONDS = 25  # a task that has run this long hands back the items that it has not begun


@dataclass(frozen=True)
class Failure:
    """Stands for the result of an item that could not be done.

    It has a `traceback` only if the cause is a bug in soundtex, and not the item or the machine.
    """

    cause: str
    hung: bool = False
    traceback: str | None = None

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if is_expected(error):
            return cls(cause(error), hung=isinstance(error, HungError))
        return cls(bug_report(error), traceback="".join(traceback.format_exception(error)))


def attempt(function: Callable[[Any], Any], item: Any) -> Any:
    """Call a function, and return a `Failure` if the item or the machine is at fault."""
    try:
        return function(item)
    except (SoundtexError, OSError) as error:
        return Failure.of(error)


def _as_they_are(items: Any, results: list[Any]) -> list[Any]:
    return results


@dataclass(frozen=True)
class Task:
    """Call `function` on each of `items`, a list or an array, and `collect` on what that gives.

    `collect(items, results)` also runs on the worker, and only its value travels back. `cost` is a
    guess at the seconds that all the items take. A task that `gathers` joins the results of
    earlier ones, so it goes ahead of those that wait, and its items are not counted.
    """

    function: Callable[[Any], Any]
    items: Any
    cost: float = 0.0
    collect: Callable[[Any, list[Any]], Any] = _as_they_are
    gathers: bool = False

    @property
    def name(self) -> str:
        """What Dask's dashboard calls it."""
        return name_of(self.function)

    def part(self, start: int, stop: int | None = None) -> "Task":
        """The same task for some of its items."""
        items = self.items[start:stop]
        return replace(self, items=items, cost=self.cost * len(items) / len(self.items))


class Outcome(NamedTuple):
    """What came of the first `done` items of a task."""

    done: int
    value: Any  # from `collect`; None if no item was done
    seconds: float
    bugs: list[Failure]
    next_item_hung: bool


def run_task(task: Task, hang_seconds: float | None, stop_at_hang: bool = False) -> Outcome:
    """Do a task here. An item hangs if its file brings no audio for `hang_seconds`."""
    results: list[Any] = []
    start, hung = time.monotonic(), False
    with one_blas_thread():
        for item in task.items:
            try:
                work = partial(task.function, item)
                results.append(watched(work, hang_seconds) if hang_seconds else work())
            except Exception as error:
                if hung := stop_at_hang and isinstance(error, HungError):
                    break
                results.append(Failure.of(error))
            if time.monotonic() - start > MAX_TASK_SECONDS:
                break
        seconds = time.monotonic() - start
        value = task.collect(task.items[: len(results)], results) if results else None
    bugs = [result for result in results if isinstance(result, Failure) and result.traceback]
    return Outcome(len(results), value, seconds, bugs[:1], hung)
