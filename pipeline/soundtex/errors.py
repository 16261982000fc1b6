"""Expected failures and warnings, and plain words for the operating system's."""

import difflib
import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from soundtex_core.errors import OptionError, SoundtexError

__all__ = [
    "OptionError",
    "SoundtexError",
    "SoundtexWarning",
    "cause",
    "choose_from",
    "naming",
    "writing_to",
]


class SoundtexWarning(UserWarning):
    """The result stands, but something about the input deserves a look."""


def cause(error: BaseException) -> str:
    """Why something failed, in one line and without the path."""
    if isinstance(error, SoundtexError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror[0].lower() + error.strerror[1:]
    return " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")


def choose_from(wanted: str, known: Iterable[str]) -> str:
    """The way out of a misspelt name."""
    names = list(known)
    close = difflib.get_close_matches(wanted, names, 1) or [n for n in names if wanted in n]
    if close:
        return f"did you mean {close[0]!r}?"
    return f"it has {', '.join(names[:8])}{', ...' if len(names) > 8 else ''}"


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Put a file's name before the errors that concern it."""
    try:
        yield
    except OptionError:
        raise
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
        elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            advice = ". It is read-only; make it writable, or choose another place"
        else:
            advice = ""
        raise SoundtexError(f"{path}: cannot write: {cause(error)}{advice}") from error
