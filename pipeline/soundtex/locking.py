"""One run at a time in a store or an output folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from soundtex.errors import SoundtexError, writing_to


@contextmanager
def exclusive(lock_file: Path, folder: Path) -> Iterator[None]:
    """Hold `folder` for this run. The system drops the lock of a run that dies."""
    lock = FileLock(lock_file, blocking=False)
    with writing_to(folder):
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise SoundtexError(
                f"{folder}: in use by another soundtex run. Wait for that one to end, or stop it"
            ) from None
    try:
        yield
    finally:
        lock.release()
