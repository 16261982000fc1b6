"""Expected failures and warnings, and plain words for the operating system's."""

import difflib
import errno
import inspect
import logging
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import PurePath

from soundtex_core.errors import OptionError, SoundtexError

__all__ = [
    "NeedsOptionError",
    "OptionError",
    "SoundtexError",
    "SoundtexWarning",
    "bug_report",
    "cause",
    "errors_about",
    "is_expected",
    "log_bug",
    "shortened",
    "suggest_name",
    "warn",
    "writing_to",
]


class SoundtexWarning(UserWarning):
    """The result stands, but something about the input deserves a look."""


class NeedsOptionError(SoundtexError):
    """A table can be read only with one of the options of `analyze`, which the message names."""


def warn(message: str) -> None:
    """Issue a `SoundtexWarning`, from the line of the user's program that called soundtex."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "soundtex":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SoundtexWarning, stacklevel=level)


def shortened(text: str, limit: int = 200) -> str:
    """Cut the middle out of a long text, so that no message grows with its input."""
    return text if len(text) <= limit else f"{text[: limit // 2]}...{text[3 - limit // 2 :]}"


def is_expected(error: BaseException) -> bool:
    """Tell whether the input or the machine is at fault. Any other exception is a bug of ours."""
    return isinstance(error, SoundtexError | OSError | MemoryError)


def cause(error: BaseException) -> str:
    """Say why something failed, in one line and without the path."""
    if isinstance(error, SoundtexError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror[0].lower() + error.strerror[1:]
    return shortened(" ".join(f"{type(error).__name__}: {error}".split()).rstrip(":"), 400)


def bug_report(error: BaseException) -> str:
    """Describe an unexpected exception as ours, so that nobody looks for a fault in their file."""
    return f"a bug in soundtex, not in your input: {cause(error)}"


def log_bug(report: str, traceback: str) -> None:
    """Log an error, which makes a command exit with 1. Its traceback goes to the debug level."""
    log = logging.getLogger("soundtex")
    log.error("error: %s. Please report it, with what `soundtex --debug ...` prints", report)
    log.debug("%s", traceback)


def suggest_name(wanted: str, known: Iterable[str]) -> str:
    """Suggest the known name that is nearest to a misspelt one, or else list the first few."""
    names = list(known)
    close = difflib.get_close_matches(wanted[:200], names, 1) or [n for n in names if wanted in n]
    if close:
        return f"did you mean {shortened(close[0])!r}?"
    first = ", ".join(shortened(name, 60) for name in names[:8])
    return f"it has {first}{', ...' if len(names) > 8 else ''}"


@contextmanager
def errors_about(subject: object) -> Iterator[None]:
    """Put a file's name before the errors that concern it."""
    try:
        yield
    except OptionError:
        raise
    except NeedsOptionError as error:
        raise NeedsOptionError(f"{subject}: {error}") from error
    except (SoundtexError, OSError) as error:
        raise SoundtexError(f"{subject}: {cause(error)}") from error


@contextmanager
def writing_to(path: object) -> Iterator[None]:
    """Turn a failure to write into an error that gives the way out."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            advice = ". Free some space and run the same command again; what was saved is kept"
        elif getattr(error, "winerror", None) in (5, 32):  # access denied, or in use
            name = PurePath(os.fsdecode(error.filename2 or error.filename or "it")).name
            advice = f". Close any program that has {name} open, or make it writable"
        elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            advice = ". It is read-only; make it writable, or choose another place"
        else:
            advice = ""
        raise SoundtexError(f"{path}: cannot write: {cause(error)}{advice}") from error
