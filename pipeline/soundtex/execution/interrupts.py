"""Putting Ctrl-C off until a write is done."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# The last is Ctrl-Break, on Windows.
SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back these signals until the block ends, so that its writes are finished."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in SIGNALS
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if received:
        signal.raise_signal(received[0])
