"""One run at a time in a store or an output folder."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from filelock import FileLock, Timeout

from soundtex.errors import SoundtexError, writing_to
from soundtex.locations import Location, Url


@contextmanager
def exclusive(lock_file: Location, folder: Location) -> Iterator[Callable[[], None]]:
    """Hold `folder` for this run. The lock of a run that dies does not count.

    Gives a function to call before writing, which raises if the hold has been lost.
    """
    in_use = f"{folder}: in use by another soundtex run. Wait for that one to end, or stop it"
    with ExitStack() as held:
        with writing_to(folder):
            lock_file.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(lock_file, Url):
                from soundtex.locations.leases import HeldError, leased

                try:
                    check = held.enter_context(leased(lock_file)).check
                except HeldError:
                    raise SoundtexError(in_use) from None
            else:
                try:
                    held.enter_context(FileLock(lock_file, blocking=False))
                except Timeout:
                    raise SoundtexError(in_use) from None
                check = _always_held
        yield check


def _always_held() -> None:
    """The system's lock lasts as long as its process."""
