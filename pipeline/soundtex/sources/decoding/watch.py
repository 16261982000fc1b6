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
class ThreadState:
    """What one thread of work keeps from one file to the next, and when it last made progress."""

    reader: Any = None
    shards: dict[Any, Any] = field(default_factory=dict)  # by location, the last used last
    last_heartbeat: float = field(default_factory=time.monotonic)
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


_local = threading.local()


def thread_state() -> ThreadState:
    found: ThreadState = vars(_local).get("thread_state") or ThreadState()
    _local.thread_state = found
    return found


def heartbeat() -> None:
    """Record that the work is making progress, and stop it if it has been abandoned."""
    state = thread_state()
    state.last_heartbeat = time.monotonic()
    if state.abandoned:
        raise HungError("abandoned")


def watched(work: Callable[[], Result], seconds: float) -> Result:
    """Do the work on another thread. Raise `HungError` after `seconds` with no `heartbeat`."""
    state, outcome = thread_state(), Future[Result]()
    state.last_heartbeat = time.monotonic()
    with state.handing_over:
        state.work.put((work, outcome))
        if not (state.thread and state.thread.is_alive()):
            state.thread = threading.Thread(target=_serve, args=[state], daemon=True)
            state.thread.start()
        thread = state.thread
    try:
        while True:
            with suppress(TimeoutError):
                outcome.exception(min(seconds, 1))
                break
            if time.monotonic() - state.last_heartbeat > seconds:
                raise HungError(f"hung: reading it brought nothing for {seconds:g} s")
    except BaseException as error:
        state.abandoned, _local.thread_state = True, ThreadState()
        if isinstance(error, KeyboardInterrupt):  # Python aborts if it exits during compiled code
            thread.join(5)
        raise
    return outcome.result()


def _serve(state: ThreadState) -> None:
    """Work until there is a pause. A new thread for each file would add a tenth to its time."""
    _local.thread_state = state
    while not state.abandoned:
        try:
            work, outcome = state.work.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            with state.handing_over:
                if state.work.empty():
                    state.thread = None
                    return
            continue
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        del work, outcome
    state.close()
