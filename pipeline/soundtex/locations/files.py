"""Writing, moving and removing files, on a disk or at a URL, so that none is ever half there."""

import errno
import os
import re
import shutil
import sys
import threading
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from soundtex.errors import OptionError, SoundtexError, writing_to
from soundtex.locations import Location, Url
from soundtex.locations.guarding import require_not_ours
from soundtex.locations.temporary import PARTIAL, partial_name, remove_abandoned, temporary_folder
from soundtex.locations.url import PARALLEL_REQUESTS

Item = TypeVar("Item")
Result = TypeVar("Result")

TABLE_SUFFIXES = (".csv", ".json", ".parquet")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
IN_USE_PAUSES_SECONDS = (0.01, 0.03, 0.1, 0.3, 0.5, 1, 1, 2) if sys.platform == "win32" else ()
_SYSTEM_FILES = re.compile(
    r"\.DS_Store|\._.+|Thumbs\.db|desktop\.ini|lost\+found"
    r"|\.(nfs|fuse_hidden|__afs|smbdelete)[0-9A-Fa-f.]+"
)
_PARTIAL_FILE = re.compile(r"\.[0-9a-f]+\.partial$")


def is_system_file(name: str) -> bool:
    """Tell whether a file is the system's.

    NFS keeps a deleted file that is open as `.nfsXXXX`. On exFAT and on network drives, macOS keeps
    a file's attributes beside it, as `._NAME`.
    """
    return bool(_SYSTEM_FILES.fullmatch(name))


def folded(name: str) -> str:
    """Spell a name as macOS compares it: in one case, and with one form of each accent."""
    return unicodedata.normalize("NFD", name).casefold()


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map a function that waits on storage over the items, on threads, and keep their order.

    The first error is raised once no call is running, and the calls not yet begun are dropped.
    """
    todo = list(items)
    if len(todo) < 2:
        return [function(item) for item in todo]
    results: dict[int, Result] = {}
    numbered, stopped = enumerate(todo), threading.Event()

    def work() -> None:
        try:
            while not stopped.is_set() and (pair := next(numbered, None)):
                results[pair[0]] = function(pair[1])
        except BaseException:
            stopped.set()
            raise

    count = min(PARALLEL_REQUESTS, len(todo))
    with ThreadPoolExecutor(count) as threads:
        try:
            for future in [threads.submit(work) for _ in range(count)]:
                future.result()
        finally:
            stopped.set()
    return [results[index] for index in range(len(todo))]


def for_each(
    place: Location, function: Callable[[Item], Result], items: Iterable[Item]
) -> list[Result]:
    """Map a function that uses `place`: in parallel in object storage, where requests wait."""
    return in_parallel(function, items) if isinstance(place, Url) else list(map(function, items))


def file_sizes(folder: Location) -> dict[str, int]:
    """Return the size in bytes of each file in a folder, by name."""
    if isinstance(folder, Url):
        return {name: status.st_size for name, status in folder.files().items() if "/" not in name}
    sizes = {}
    for name in list_names(folder):
        with suppress(FileNotFoundError):  # a run may be replacing files
            sizes[name] = (folder / name).stat().st_size
    return sizes


def copy_file(source: Location, target: Location) -> None:
    """Copy a file that fits in memory, in one step. An object store copies on the server."""
    if isinstance(source, Url) and isinstance(target, Url) and source.protocol == target.protocol:
        source.copy_to(target)
    else:
        write_atomically(target, source.read_bytes())


def list_names(folder: Location) -> list[str]:
    """Return the sorted names of what a folder holds directly; none if it does not exist.

    macOS's `._NAME` files are left out, as they come and go with the files that they describe.
    """
    try:
        return sorted(path.name for path in folder.iterdir() if not path.name.startswith("._"))
    except FileNotFoundError:
        return []


def read_ranges(file: Location, ranges: Iterable[tuple[int, int]]) -> list[bytes]:
    """Return the bytes of each (start, stop) range of a file; from a URL, in parallel."""
    if isinstance(file, Url):
        return in_parallel(lambda span: file.read_range(*span), ranges)
    with file.open("rb", buffering=0) as opened:
        return [opened.read(stop - opened.seek(start)) for start, stop in ranges]


def when_free(action: Callable[[], Result]) -> Result:
    """Do something to a file, and on Windows keep trying for a few seconds.

    Windows refuses to replace or remove what a reader, a virus scanner or an indexer has open, and
    to open what is just being replaced or removed.
    """
    for pause in IN_USE_PAUSES_SECONDS:
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    return action()


def rename(source: Path, target: Path) -> None:
    """Give a file or a folder another name in one step, over any file that has that name."""
    when_free(lambda: source.replace(target))


def remove(file: Location) -> None:
    """Remove a file. One that is missing is no error."""
    when_free(lambda: file.unlink(missing_ok=True))


def move_all(pairs: Iterable[tuple[Location, Location]]) -> None:
    """Move each (source, target) file, in parallel, over any file that is there.

    Each target changes in one step, and its folder must exist. An object store copies on the
    server, and the sources are removed only once every copy is made.
    """

    def move(pair: tuple[Location, Location]) -> None:
        source, target = pair
        if isinstance(source, Path) and isinstance(target, Path):
            rename(source, target)
        else:
            assert isinstance(source, Url) and isinstance(target, Url)  # noqa: PT018
            source.copy_to(target)

    moves = list(pairs)
    in_parallel(move, moves)
    remove_all(source for source, _ in moves if isinstance(source, Url))


def remove_all(files: Iterable[Location]) -> None:
    """Remove files, in parallel."""
    in_parallel(remove, files)


def remove_tree(folder: Location) -> None:
    """Remove a folder with all that it holds, if it exists.

    NFS cannot remove a file that some process has open. A folder with such a file is renamed to a
    temporary name, which frees its own, and a later run removes it.
    """
    if isinstance(folder, Url):
        remove_all(folder / name for name in folder.files())
        return
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        try:
            when_free(lambda: shutil.rmtree(folder))
        except OSError as error:
            if error.errno not in (errno.EBUSY, errno.ENOTEMPTY, errno.ENOENT):
                raise
            with suppress(FileNotFoundError):
                folder.rename(folder.with_name(partial_name()))


def remove_partials(folder: Location) -> None:
    """Remove the half-written files of killed runs from a folder that this run has locked."""
    if isinstance(folder, Path):
        for leftover in folder.glob(f"*{PARTIAL}"):
            if _PARTIAL_FILE.search(leftover.name):
                if leftover.is_dir():
                    shutil.rmtree(leftover, ignore_errors=True)
                else:
                    leftover.unlink(missing_ok=True)


@contextmanager
def _renamed_when_done(path: Path, scratch: Path) -> Iterator[Path]:
    partial = scratch / partial_name()
    try:
        yield partial
        rename(partial, path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def write_atomically(path: Location, data: bytes, scratch: Location | None = None) -> None:
    """Write a file that gets its name only once it is whole. Until then it is in `scratch`."""
    if isinstance(path, Url):
        path.write_bytes(data)
        return
    with _renamed_when_done(path, scratch if isinstance(scratch, Path) else path.parent) as partial:
        partial.write_bytes(data)


@contextmanager
def replacing(path: Location) -> Iterator[Path]:
    """Give a local path to write to, whose file takes the place of `path` if the block ends well.

    For a URL the file is uploaded then. Half-written files that killed runs left are cleared.
    """
    if isinstance(path, Path) and re.match(r"[a-z0-9]{2,}:/", path.as_posix()):
        raise OptionError(f"{path.name}: this file cannot be written to a URL. Give a local path")
    with writing_to(path):
        require_not_ours(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(path, Url):
            with temporary_folder() as folder:
                yield folder / PARTIAL
                path.upload(folder / PARTIAL)
            return
        remove_abandoned(path.parent)
        with _renamed_when_done(path, path.parent) as partial:
            yield partial


def upload_tree(local: Path, folder: Url, last: str | None = None) -> None:
    """Upload every file under a local folder, in parallel, and the one named `last` after them."""
    names = [
        Path(parent, name).relative_to(local).as_posix()
        for parent, _, inside in os.walk(local)
        for name in inside
    ]
    for parent in {(folder / name).parent for name in names}:
        parent.mkdir(parents=True, exist_ok=True)
    for group in ([name for name in names if name != last], [last] if last else []):
        in_parallel(lambda name: (folder / name).upload(local / name), group)


def suffix_among(path: Location, suffixes: Sequence[str]) -> str:
    """Return the path's suffix in lower case, and refuse one that is not among these."""
    if path.suffix.lower() not in suffixes:
        raise OptionError(f"{path}: the name must end in {' or '.join(suffixes)}")
    return path.suffix.lower()


def require_vacant(folder: Location, what: str, lock: str) -> None:
    """Refuse a folder that holds anything but what a run leaves if it is killed as it starts.

    `what` is the kind of folder that was expected, and `lock` the path of its lock file within it.
    """
    if not folder.exists() and not folder.is_symlink():
        return
    if not folder.is_dir():
        raise SoundtexError(f"{folder}: is a file, not {what}. Choose a new or empty folder")
    lock_file = folder / lock
    inside: list[Location] = list(folder.iterdir())
    if lock_file.parent in inside and lock_file.parent.is_dir():
        inside.remove(lock_file.parent)
        inside += lock_file.parent.iterdir()
    for path in sorted(inside, key=str):
        is_lock = re.fullmatch(rf"{re.escape(str(lock_file))}(\.[0-9a-f]{{28}})?", str(path))
        if not (is_lock or _PARTIAL_FILE.match(path.name) or is_system_file(path.name)):
            raise SoundtexError(
                f"{folder}: holds other files ({path.name}) and is not {what}. "
                "Choose a new or empty folder"
            )


def shipped_folder(in_wheel: str, in_checkout: str) -> Path:
    """Find a folder from the top of the checkout, which the wheel carries inside the package."""
    package = Path(__file__).resolve().parents[1]
    checkout = package.parents[1]
    editable = package.parent.name == "pipeline" and (checkout / in_checkout).is_dir()
    return checkout / in_checkout if editable else package / in_wheel
