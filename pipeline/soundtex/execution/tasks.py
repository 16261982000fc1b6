"""Doing a few items, each of which fails alone. Workers import this."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from soundtex.errors import cause
from soundtex.execution.threads import one_blas_thread
from soundtex.sources.decoding.watch import HungError, watched

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    """Stands for the result of an item that could not be done."""

    cause: str
    hung: bool = False


def run_items(
    function: Callable[[Item], Result], items: list[Item], hang_seconds: float | None
) -> list[Result | Failure]:
    results: list[Result | Failure] = []
    with one_blas_thread():
        for item in items:
            try:
                work = partial(function, item)
                results.append(watched(work, hang_seconds) if hang_seconds else work())
            except Exception as error:  # whatever a file brings
                results.append(Failure(cause(error), isinstance(error, HungError)))
    return results
