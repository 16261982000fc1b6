"""Trying again after the errors that a network brings and takes away."""

import errno
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

Result = TypeVar("Result")

PAUSES_SECONDS = (0.2, 1, 3, 9)
_LASTING = (
    FileNotFoundError,
    FileExistsError,
    PermissionError,
    NotADirectoryError,
    IsADirectoryError,
)


def pauses() -> Iterator[float]:
    return iter(PAUSES_SECONDS)


def pause_after(error: Exception, left: Iterator[float]) -> float:
    """How long to wait. Raises an `OSError` instead if the error will not pass, or has not."""
    if isinstance(error, _LASTING):
        if isinstance(error, FileNotFoundError):  # whose message is only the key
            raise FileNotFoundError(errno.ENOENT, "no such file or bucket") from error
        raise type(error)(error.errno, error.strerror or str(error)) from error
    lasting = (
        isinstance(error, ValueError | NotImplementedError) or "Credential" in type(error).__name__
    )
    seconds = None if lasting else next(left, None)
    if seconds is None:
        raise OSError(
            errno.EIO, " ".join(str(error).split())[:200] or type(error).__name__
        ) from error
    return seconds


def retried(action: Callable[[], Result]) -> Result:
    left = pauses()
    while True:
        try:
            return action()
        except Exception as error:  # each file system has kinds of its own
            time.sleep(pause_after(error, left))
