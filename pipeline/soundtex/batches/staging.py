"""A folder where workers write, under names of their own, what is not committed yet.

A worker that was given up for dead can wake and write long afterwards, even during a later run.
Here that harms nothing: only the coordinator that asked for a file ever takes it. And a run's files
are removed before the next run begins, so a late worker finds nothing left to publish.
"""

import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from soundtex.errors import SoundtexError
from soundtex.locations import Location
from soundtex.locations.files import in_parallel, list_names, move_all, remove_all, remove_tree

OPEN_SUFFIX = ".open"
RETRY_SECONDS = 60  # before a worker looks again for a folder that was out of its reach
_missed_at: dict[Location, float] = {}


@dataclass(frozen=True)
class Staging:
    """One run's use of the folder. The file `marker` is in it for as long as the run lasts."""

    marker: Location

    def __truediv__(self, name: str) -> Location:
        return self.marker.with_name(name)

    def is_reachable(self) -> bool:
        """Whether this process sees the coordinator's own folder, and the run is still going."""
        if time.monotonic() < _missed_at.get(self.marker, -RETRY_SECONDS) + RETRY_SECONDS:
            return False
        with suppress(OSError, SoundtexError):
            if self.marker.exists():
                return True
        _missed_at[self.marker] = time.monotonic()
        return False

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write files, by name."""
        in_parallel(lambda name: (self / name).write_bytes(files[name]), files)

    def try_to_write(self, files: Mapping[str, bytes]) -> bool:
        """Write files if this worker can. If not, it sends them to the coordinator."""
        with suppress(OSError):
            if self.is_reachable():
                self.write(files)
                return True
        return False

    def try_to_publish(self, data: bytes, target: Location) -> bool:
        """Give `target` this content in one step, if this worker can and the run is still going.

        The marker is looked for after the write. If it is there, then the file was written in time
        for a later run to remove it, and the move either comes before that run or fails.
        """
        name = unique_name()
        with suppress(OSError):
            if self.try_to_write({name: data}) and self.marker.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                move_all([(self / name, target)])
                return True
        return False


def unique_name() -> str:
    """Make a file name that no other worker or run can have."""
    return uuid.uuid4().hex


@contextmanager
def staging_in(folder: Location) -> Iterator[Staging]:
    """Open the folder for one run, and remove it afterwards. The caller holds its parent's lock."""
    folder.mkdir(parents=True, exist_ok=True)
    marker = folder / (unique_name() + OPEN_SUFFIX)
    try:
        marker.write_bytes(b"")
        yield Staging(marker)
    finally:
        with suppress(OSError):  # or else the next run will
            marker.unlink()  # which is missing if another run has taken over, and the folder too
            remove_tree(folder)


def clear_staging(folder: Location) -> None:
    """Shut out the workers of earlier runs, and remove what they wrote."""
    if names := list_names(folder):
        remove_all(folder / name for name in names if name.endswith(OPEN_SUFFIX))
    if names or folder.exists():
        remove_tree(folder)
