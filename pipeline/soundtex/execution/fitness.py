"""Whether a worker can do a run's work: the same soundtex, and the same files in reach."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from soundtex.errors import SoundtexError
from soundtex.locations import location
from soundtex.version import __version__

_reached: set[str] = set()


def out_of_reach(needs: Sequence[str]) -> str | None:
    for need in (own for own in needs if own not in _reached):
        if not reaches(need):
            return need
        _reached.add(need)
    return None


def reaches(need: str) -> bool:
    with suppress(OSError, SoundtexError):
        return location(need).exists()
    return False


def guard(needs: Sequence[str]) -> Callable[[bytes | None], tuple[str | None, Any]]:
    """A function for workers, that gives what is wrong, or else the result of a pickled call.

    It travels by value and uses nothing of this module, as a worker may have no soundtex at all.
    """
    version, needs = __version__, list(needs)

    def guarded(call: bytes | None) -> tuple[str | None, Any]:
        import pickle

        try:
            from soundtex.version import __version__ as own
        except ImportError as error:
            return f"cannot import soundtex {version} ({error}). Install it there", None
        if own != version:
            return f"has soundtex {own}, and this is {version}. Install the same one there", None
        from soundtex.execution import fitness

        if need := fitness.out_of_reach(needs):
            return f"cannot reach {need}. Share that path with it, or give it credentials", need
        return None, pickle.loads(call)() if call else None

    return guarded
