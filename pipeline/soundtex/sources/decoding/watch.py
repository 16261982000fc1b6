"""Giving up on a file that brings no more audio, as one on a dead mount does.

The work runs on a thread of its own, which can be left behind where it cannot be stopped.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any, TypeVar

from soundtex.errors import SoundtexError

Result = TypeVar("Result")


class HungError(SoundtexError):
    pass


@dataclass
class Desk:
    """What one thread of work keeps from one file to the next, and when it last got on."""

    reader: Any = None
    shards: dict[Any, Any] = field(default_factory=dict)  # by location, the last used last
    pulsed: float = field(default_factory=time.monotonic)
    abandoned: bool = False

    def close_reader(self) -> None:
        reader, self.reader = self.reader, None
        if reader:
            reader.close()

    def close(self) -> None:
        self.close_reader()
        while self.shards:
            self.shards.popitem()[1].close()


_own = threading.local()


def desk() -> Desk:
    found: Desk = vars(_own).setdefault("desk", Desk())
    return found


def pulse() -> None:
    """Say that the work is getting on."""
    own = desk()
    own.pulsed = time.monotonic()
    if own.abandoned:
        raise HungError("abandoned")


def watched(work: Callable[[], Result], seconds: float) -> Result:
    """Raises `HungError` after so many seconds with no `pulse`."""
    own, outcome = desk(), Future[Result]()

    def run() -> None:
        _own.desk = own
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        if own.abandoned:
            own.close()

    own.pulsed = time.monotonic()
    threading.Thread(target=run, daemon=True).start()
    try:
        while not wait([outcome], min(seconds, 1)).done:
            if time.monotonic() - own.pulsed > seconds:
                raise HungError(f"hung: reading it brought nothing for {seconds:g} s")
    except BaseException:
        own.abandoned, _own.desk = True, Desk()
        raise
    return outcome.result()
