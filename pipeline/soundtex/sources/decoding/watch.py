"""Giving up on a file that brings no more audio, as one on a dead mount does.

The work runs on a thread of its own, which can be left behind where it cannot be stopped.
"""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from soundtex.errors import SoundtexError

Result = TypeVar("Result")
IDLE_SECONDS = 0.5


class HungError(SoundtexError):
    pass


@dataclass
class Desk:
    """What one thread of work keeps from one file to the next, and when it last got on."""

    reader: Any = None
    shards: dict[Any, Any] = field(default_factory=dict)  # by location, the last used last
    pulsed: float = field(default_factory=time.monotonic)
    abandoned: bool = False
    thread: threading.Thread | None = None  # which takes from `work`
    work: queue.SimpleQueue[Any] = field(default_factory=queue.SimpleQueue)
    handing_over: threading.Lock = field(default_factory=threading.Lock)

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
    """Do the work on another thread. Raise `HungError` after so many seconds with no `pulse`."""
    own, outcome = desk(), Future[Result]()
    own.pulsed = time.monotonic()
    with own.handing_over:
        own.work.put((work, outcome))
        if not (own.thread and own.thread.is_alive()):
            own.thread = threading.Thread(target=_serve, args=[own], daemon=True)
            own.thread.start()
        thread = own.thread
    try:
        while True:
            with suppress(TimeoutError):
                outcome.exception(min(seconds, 1))
                break
            if time.monotonic() - own.pulsed > seconds:
                raise HungError(f"hung: reading it brought nothing for {seconds:g} s")
    except BaseException as error:
        own.abandoned, _own.desk = True, Desk()
        if isinstance(error, KeyboardInterrupt):  # Python aborts if it exits during compiled code
            thread.join(5)
        raise
    return outcome.result()


def _serve(own: Desk) -> None:
    """Work until there is a pause. A new thread for each file would add a tenth to its time."""
    _own.desk = own
    while not own.abandoned:
        try:
            work, outcome = own.work.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            with own.handing_over:
                if own.work.empty():
                    own.thread = None
                    return
            continue
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        del work, outcome
    own.close()
