"""Progress on standard error: a bar in a terminal, and plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

FIRST_LINE_SECONDS, LONGEST_SILENCE_SECONDS = 2.0, 60.0


def clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


@dataclass
class _Count:
    total: int
    unit: str
    unfinished: Callable[[], float]
    done: int = 0
    start: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        self._head_start = self.unfinished()

    def advance(self, count: int = 1) -> None:
        self.done += count

    def reached(self) -> float:
        return min(self.done + self.unfinished(), self.total)

    def __str__(self) -> str:
        elapsed = time.monotonic() - self.start
        count = f"{self.done:,}/{self.total:,} {self.unit}"
        reached = self.reached()
        count += f" ({reached / self.total:.0%})" * (reached > self.done)
        if reached <= self._head_start and self.done < self.total:
            return f"{count}, {clock(elapsed)} so far"
        rate = max(reached - self._head_start, 1e-3) / elapsed
        left = f"{clock((self.total - reached) / rate)} left"
        end = f"took {clock(elapsed)}" if self.done == self.total else left
        speed = f"{rate:.{2 if rate < 10 else 0}f}/s" if rate > 0.1 else f"{1 / rate:.0f} s each"
        return f"{count}, {speed}, {end}"


@contextmanager
def progress(
    action: str, total: int, unit: str, show_progress: bool, unfinished: Callable[[], float] = float
) -> Iterator[Callable[..., None]]:
    """Gives a function to call as each unit is done. `unfinished` adds up those under way."""
    count = _Count(total, unit, unfinished)
    if not show_progress or not total:
        yield count.advance
        return
    with (_bar if sys.stderr.isatty() else _lines)(action, count):
        yield count.advance


@contextmanager
def _bar(action: str, count: _Count) -> Iterator[None]:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table

    def draw() -> Table:
        row = Table.grid(padding=(0, 1))
        row.add_row(action, ProgressBar(count.total, count.reached(), width=20), str(count))
        return row

    with Live(console=Console(stderr=True), get_renderable=draw, redirect_stdout=False):
        yield


@contextmanager
def _lines(action: str, count: _Count) -> Iterator[None]:
    ended = threading.Event()

    def report() -> None:
        wait = FIRST_LINE_SECONDS
        while not ended.wait(wait):
            print(f"{action}: {count}", file=sys.stderr, flush=True)
            wait = min(1.5 * wait, LONGEST_SILENCE_SECONDS)

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        ended.set()
        reporter.join()
    print(f"{action}: {count}", file=sys.stderr, flush=True)
