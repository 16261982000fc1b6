"""Progress: a bar in a terminal or a notebook, or else lines logged to `soundtex.progress`."""

import html
import logging
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, field

from soundtex.execution.monitor import connected_workers

FIRST_LINE_SECONDS, LONGEST_SILENCE_SECONDS = 2.0, 60.0
NOTEBOOK_SECONDS = 0.5  # between updates
RATE_SECONDS = 300  # over which the rate is taken, as a cluster grows and shrinks

log = logging.getLogger("soundtex.progress")
if log.level == logging.NOTSET:  # progress is logged only for a caller who asks for it
    log.setLevel(logging.INFO)


def clock(seconds: float) -> str:
    """Write a duration as H:MM:SS."""
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


@dataclass
class _Count:
    """How far a job has come. `unfinished` gives the units' worth of work that is under way."""

    total: int | None  # None if it is not known
    unit: str
    unfinished: Callable[[], float]
    done: int = 0
    start: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        self._reached_at_start = self.unfinished()
        self._history = deque([(0.0, self._reached_at_start)])  # of (seconds, units reached)

    def advance(self, count: int = 1) -> None:
        self.done += count

    def reached(self) -> float:
        reached = self.done + self.unfinished()
        return reached if self.total is None else min(reached, self.total)

    def counted(self) -> str:
        of_total = "" if self.total is None else f"/{self.total:,}"
        return f"{self.done:,}{of_total} {self.unit}"

    def _rate(self, elapsed: float, reached: float, workers: int | None) -> float:
        """Return the units a second of late, leaving out the wait for a first worker."""
        history = self._history
        if self.done == self.total:
            return max(reached - self._reached_at_start, 1e-3) / elapsed
        if workers == 0 and reached <= self._reached_at_start:
            history[0] = elapsed, reached
        elif elapsed - history[-1][0] >= 1 and reached > history[-1][1]:
            history.append((elapsed, reached))
        while len(history) > 2 and elapsed - history[1][0] > RATE_SECONDS:
            history.popleft()
        return max(reached - history[0][1], 1e-3) / max(elapsed - history[0][0], 1e-6)

    def __str__(self) -> str:
        elapsed = max(time.monotonic() - self.start, 1e-6)
        count, reached = self.counted(), self.reached()
        if self.total is None:
            return f"{count} in {clock(elapsed)}"
        if reached > self.done:
            count += f" ({reached / self.total:.0%})"
        workers = connected_workers()
        noun = "worker" if workers == 1 else "workers"
        on = "" if workers is None else f", {workers:,} {noun}"
        rate = self._rate(elapsed, reached, workers)
        if reached <= self._reached_at_start and self.done < self.total:
            return f"{count}, {clock(elapsed)} so far{on}"
        left = f"{clock((self.total - reached) / rate)} left"
        end = f"took {clock(elapsed)}" if self.done == self.total else left
        speed = f"{rate:.{2 if rate < 10 else 0}f}/s" if rate > 0.1 else f"{1 / rate:.0f} s each"
        return f"{count}, {speed}, {end}{on}"


@contextmanager
def progress(
    action: str,
    total: int | None,
    unit: str,
    show_progress: bool,
    unfinished: Callable[[], float] = float,
) -> Iterator[Callable[..., None]]:
    """Show the progress of `total` units, and give a function `advance(count=1)` to count them.

    `unfinished()` is the sum of the finished fractions of the units that are under way.
    """
    count = _Count(total, unit, unfinished)
    if not show_progress or total == 0:
        yield count.advance
        return
    show = _notebook_bar if _in_notebook() else _bar if sys.stderr.isatty() else _lines
    with show(action, count):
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


def _log_line(line: str) -> None:
    if log.hasHandlers():
        log.info(line)
    elif log.isEnabledFor(logging.INFO):  # Python's handler of last resort takes only warnings
        print(line, file=sys.stderr, flush=True)


@contextmanager
def _lines(action: str, count: _Count) -> Iterator[None]:
    """Log the count at growing intervals, where no bar can be drawn."""

    def report() -> None:
        if count.done != count.total:  # or else the last line would come twice
            _log_line(f"{action}: {count}")

    with _repeating(report, FIRST_LINE_SECONDS, slowing=1.5):
        yield
    _log_line(f"{action}: {count}")


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _notebook_bar(action: str, count: _Count) -> Iterator[None]:
    """Update one output of the cell. It is plain HTML, so it needs no ipywidgets.

    Work that ends before the first update shows nothing, so that a loop does not fill the page.
    """
    display, output = sys.modules["IPython.display"].display, None

    def show(ended: bool = False) -> None:
        nonlocal output
        stopped = ended and count.done < (count.total or 0)
        text = f"{action}: {f'stopped after {count.counted()}' if stopped else count}"
        filled = f' value="{count.reached():.3f}" max="{count.total}"' if count.total else ""
        bar = f"<progress{filled}></progress>"
        content = {"text/plain": text, "text/html": f"{bar} {html.escape(text)}"}
        if output:
            output.update(content, raw=True)
        elif not ended:
            output = display(content, raw=True, display_id=True)

    try:
        with _repeating(show, NOTEBOOK_SECONDS):
            yield
    finally:
        show(ended=True)


@contextmanager
def _repeating(function: Callable[[], None], seconds: float, slowing: float = 1) -> Iterator[None]:
    """Call a function after `seconds`, and then after waits each `slowing` times the last."""
    ended = threading.Event()

    def repeat(wait: float) -> None:
        while not ended.wait(wait):
            function()
            wait = min(slowing * wait, LONGEST_SILENCE_SECONDS)

    # A Jupyter kernel knows from the context which cell the thread's output belongs to.
    thread = threading.Thread(target=copy_context().run, args=(repeat, seconds), daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
