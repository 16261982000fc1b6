"""Trying a request again after the errors that a network or a restarting server brings."""

import errno
import logging
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

log = logging.getLogger("soundtex")
PAUSES_SECONDS = (0.2, 1, 3, 5)  # the last one repeats
# A server that has never answered is probably misnamed, so the user hears of that sooner.
FIRST_CONTACT_SECONDS, OUTAGE_SECONDS = 13.0, 600.0
NOTE_SECONDS = 60
NO_ANSWER = errno.EHOSTUNREACH  # the `errno` of a request that was given up
_PERMANENT = (
    FileNotFoundError,
    FileExistsError,
    PermissionError,
    NotADirectoryError,
    IsADirectoryError,
)
_REFUSED = (errno.EINVAL, errno.ENOSYS, errno.ENOSPC, errno.EDQUOT, errno.EMSGSIZE, errno.EROFS)

_answered: set[str] = set()  # the servers that have answered this process
_noted: dict[str, float] = {}  # when the user was last told of each one's outage


class Attempts:
    """The attempts at one request to `server`, which is a URL's bucket or host."""

    def __init__(self, server: str, seconds: float | None = None) -> None:
        self._server, self._failures, self._start = server, 0, time.monotonic()
        usual = OUTAGE_SECONDS if server in _answered else FIRST_CONTACT_SECONDS
        self._seconds = usual if seconds is None else seconds

    def succeeded(self) -> None:
        _answered.add(self._server)

    def pause_after(self, error: Exception) -> float:
        """Return the seconds to wait, or raise an `OSError` if the error is not going to pass."""
        if isinstance(error, FileNotFoundError):  # whose message is only the key
            if (behind := _web_failure(error)) is not None:
                raise OSError(errno.EIO, " ".join(str(behind).split())[:200]) from error
            raise FileNotFoundError(errno.ENOENT, "no such file or bucket") from error
        if isinstance(error, _PERMANENT):
            raise type(error)(error.errno, error.strerror or str(error)) from error
        now, message = time.monotonic(), " ".join(str(error).split())[:200] or type(error).__name__
        if _is_refusal(error):
            raise OSError(errno.EIO, message) from error
        if now - self._start >= self._seconds:
            raise OSError(NO_ANSWER, message) from error
        waited = now - self._start > FIRST_CONTACT_SECONDS
        if waited and now - _noted.get(self._server, -NOTE_SECONDS) >= NOTE_SECONDS:
            _noted[self._server] = now
            log.warning("note: waiting for %s, which does not answer: %s", self._server, message)
        self._failures += 1
        return PAUSES_SECONDS[min(self._failures, len(PAUSES_SECONDS)) - 1]


def _web_failure(error: FileNotFoundError) -> BaseException | None:
    """Find what went wrong, where fsspec has called any failure of a web server a missing file."""
    behind = error.__cause__
    is_of_http = type(behind).__module__.startswith("aiohttp") or isinstance(behind, TimeoutError)
    return behind if is_of_http and getattr(behind, "status", None) not in (404, 410) else None


def _is_refusal(error: Exception) -> bool:
    """Tell whether the request itself is at fault, so that asking again cannot help."""
    if isinstance(error, OSError) and str(error).startswith("Forbidden: "):  # gcsfs, for a 403
        return True
    response = getattr(error.__cause__, "response", None)  # botocore's, behind an error of s3fs
    # As aiohttp, Azure and gcsfs name it. adlfs puts Azure's error behind one of its own.
    names = ("status", "status_code", "code")
    statuses = (getattr(one, name, None) for one in (error, error.__cause__) for name in names)
    status = next(
        (status for status in statuses if isinstance(status, int) and status >= 400), None
    )
    if isinstance(response, dict):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        if response.get("Error", {}).get("Code") in ("RequestTimeout", "IncompleteBody"):
            return False
    if isinstance(status, int):
        return status == 501 or (400 <= status < 500 and status not in (408, 409, 429))
    return (
        isinstance(error, ValueError | TypeError | NotImplementedError)
        or getattr(error, "errno", None) in _REFUSED
        or "Credential" in type(error).__name__
    )


def retried(request: Callable[[], Result], server: str, seconds: float | None = None) -> Result:
    """Return the result of a request, which is tried for `seconds` or else as long as is usual."""
    attempts = Attempts(server, seconds)
    while True:
        try:
            result = request()
        except Exception as error:  # each file system has kinds of its own
            time.sleep(attempts.pause_after(error))
        else:
            attempts.succeeded()
            return result
