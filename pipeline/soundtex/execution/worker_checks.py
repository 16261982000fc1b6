"""Whether a worker can do a run's work: it needs the same soundtex, and the same files in reach."""

import platform
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from soundtex.errors import SoundtexError, cause
from soundtex.locations import location
from soundtex.locations.retrying import NO_ANSWER
from soundtex.version import __version__

if TYPE_CHECKING:
    from distributed import Client

CHECK_SECONDS = 60  # for workers to answer; and for which they may get no answer from a URL
UNANSWERED = "gets no answer from"
_reached: set[str] = set()  # by this process, which does not look at them again


def access_problem(need: str) -> str | None:
    """Return why this process cannot reach a path or URL, or None if it can."""
    try:
        if location(need).exists():
            return None
    except (OSError, SoundtexError) as error:
        if getattr(error, "errno", None) == NO_ANSWER:
            return f"{UNANSWERED} {need}: {cause(error)}"
        return f"cannot reach {need}: {cause(error)}"
    return f"cannot reach {need}. Share that path with it, or give it credentials"


def first_problem(needs: Sequence[str]) -> tuple[str, str] | None:
    """Return the problem with the first of these paths that is out of reach, and that path."""
    for need in needs:
        if need not in _reached and (problem := access_problem(need)):
            return problem, need
        _reached.add(need)
    return None


def problems_of(
    client: "Client", workers: list[str], needs: Sequence[str]
) -> Iterator[tuple[str, str, str | None]]:
    """Ask some workers. Yield each one that has a problem, that problem, and its path if any."""
    ours = platform.python_version_tuple()[:2]
    options = {"workers": workers, "on_error": "ignore", "callback_timeout": CHECK_SECONDS}

    def ask(*call: Any) -> dict[str, Any]:
        with suppress(OSError, KeyError):  # a worker has left
            return dict(client.run(*call, **options))  # type: ignore[arg-type]
        return {}

    for worker, theirs in ask(platform.python_version_tuple).items():
        if tuple(theirs[:2]) != ours:
            problem = f"has Python {'.'.join(theirs[:2])}, and this is {'.'.join(ours)}"
            yield f"the worker at {worker}", problem, None
    for worker, (problem, need) in ask(checked_caller(needs), None).items():
        if problem:
            yield f"the worker at {worker}", problem, need


def why_unfit(client: "Client", needs: Sequence[str]) -> str | None:
    """Say why a Client's workers cannot do work that needs these paths, if they cannot."""
    if not (workers := list(client.nthreads())):
        return "it has no workers"
    for worker, problem, _ in problems_of(client, workers, needs):
        return f"{worker} {problem}"
    return None


def checked_caller(needs: Sequence[str]) -> Callable[[bytes | None], tuple[str | None, Any]]:
    """Return a function for workers, which checks its worker and then makes a pickled call.

    That returns (None, the call's result), or else (the problem, its path or None).
    It is sent by value and uses nothing of this module, as a worker may have no soundtex at all.
    """
    version, needs = __version__, list(needs)

    def check_and_call(call: bytes | None) -> tuple[str | None, Any]:
        import pickle

        try:
            from soundtex.version import __version__ as theirs
        except ImportError as error:
            return f"cannot import soundtex {version} ({error}). Install it there", None
        if theirs != version:
            return f"has soundtex {theirs}, and this is {version}. Install the same one there", None
        try:
            from soundtex.execution.worker_checks import first_problem
        except ImportError:
            return f"has an older build of soundtex {version}. Install the same one there", None
        return first_problem(needs) or (None, pickle.loads(call)() if call else None)

    return check_and_call
